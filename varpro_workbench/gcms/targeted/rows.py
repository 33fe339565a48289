"""A table of concentrations as rows to read. The first row has the titles."""

from __future__ import annotations

import math

import xarray as xr

from varpro_workbench.gcms.listing import measured
from varpro_workbench.text import brief, plural, with_unit


def caption(table: xr.Dataset) -> str:
    counts = (plural(table.sizes[dim], noun) for dim, noun in (("target",) * 2, ("sample", "run")))
    unit = table["concentration"].attrs.get("units", "the unit of the sheet's amounts")
    return f"{' in '.join(counts)}. Concentrations: {unit}, before any dilution."


def cells_of(own: xr.Dataset) -> list[str]:
    """One target's concentration in each run."""
    keys = ("concentration", "stderr", "detected", "upper_limit")
    columns = zip(*(own[key].to_numpy() for key in keys), strict=True)
    return ["-" if math.isnan(figures[0]) else measured(*figures) for figures in columns]


def of_samples(table: xr.Dataset) -> list[list[str]]:
    """A row for each run, with each target's concentration and its flags."""
    columns = [["run", *map(str, table["sample"].to_numpy())], ["type", *table["type"].to_numpy()]]
    for name in table["target"].to_numpy():
        own = table.sel(target=name)
        pairs = zip(cells_of(own), own["flags"].to_numpy(), strict=True)
        columns.append([str(name), *(with_unit(text, flags) for text, flags in pairs)])
    return [list(row) for row in zip(*columns, strict=True)]


def shown(value: float, style: str = "", factor: float = 1) -> str:
    if math.isnan(value):
        return ""
    return format(factor * value, style) if style else brief(factor * value)


def of_targets(table: xr.Dataset) -> list[list[str]]:
    """A row for each target, with the figures of its curve."""

    def column(title: str, key: str, style: str = "", factor: float = 1) -> list[str]:
        return [title, *(shown(value, style, factor) for value in table[key].to_numpy())]

    ends = zip(table["lowest"].to_numpy(), table["highest"].to_numpy(), strict=True)
    columns = [
        ["target", *map(str, table["target"].to_numpy())],
        column(
            with_unit("time", table["retention_time"].attrs.get("units")), "retention_time", ".3f"
        ),
        column("match", "match", ".2f"),
        ["internal standard", *table["standard"].to_numpy()],
        ["range", *(shown(low) and f"{shown(low)} to {shown(high)}" for low, high in ends)],
        column("R\N{SUPERSCRIPT TWO}", "r_squared", ".5f"),
        column("LOD", "lod"),
        column("LOQ", "loq"),
        column("QC scatter (%)", "qc_scatter", ".1f", 100),
    ]
    filled = [own for own in columns if any(own[1:])]
    return [list(row) for row in zip(*filled, strict=True)]
