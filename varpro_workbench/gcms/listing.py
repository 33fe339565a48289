"""A table of compounds as rows to read, and as MSP."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.gcms.naming import is_renamed, shown_names
from varpro_workbench.readers.mass_spectra.text import DOUBTFUL
from varpro_workbench.results.summary import rounded
from varpro_workbench.text import plural, significant, with_unit

LIMITS = "After < stands the upper limit of a compound that was not detected."


def main_ions(table: xr.Dataset) -> list[str]:
    mz, spectra = table["mz"].to_numpy(), table["spectrum"].to_numpy()
    strongest = np.argsort(-spectra, kind="stable")[:, :3]
    return [
        " ".join(str(mz[at]) for at in top if spectrum[at])
        for spectrum, top in zip(spectra, strongest, strict=True)
    ]


def as_msp(table: xr.Dataset) -> str:
    lines, unit = [], table["retention_time"].attrs.get("units", "")
    for number in table["compound"].to_numpy():
        own = table.sel(compound=number)
        time = f"{float(own['retention_time']):.6g} {unit}".strip()
        name = " ".join(str(own["name"].item()).split()) or f"Compound {number} at {time}"
        told = [f"compound {number}", f"retention time {time}", own["edited"].item()]
        told += [DOUBTFUL * bool(own["name_note"].item()), own["note"].item()]
        lines += [f"Name: {name}", f"Comments: {' '.join(', '.join(filter(None, told)).split())}"]
        if not math.isnan(index := float(own["retention_index"])):
            lines.append(f"RI: {index:.1f}")
        ions = own["spectrum"].to_series().items()
        peaks = [f"{mass} {9.99 * height:.4f}" for mass, height in ions if height > 0]
        lines += [f"Num Peaks: {len(peaks)}", *peaks, ""]
    return "\n".join(lines)


def measured(value: float, stderr: float, detected: bool, limit: float) -> str:
    """With its error, or its upper limit if it was not detected."""
    if math.isnan(value):
        return "no data"
    if not detected:
        return f"< {_rounded_up(limit)}" if 0 < limit < math.inf else "-"
    # Written out, so that the areas of a column compare at a glance.
    texts = (f"{float(text):.0f}" if "e+" in text else text for text in rounded(value, stderr))
    return " \N{PLUS-MINUS SIGN} ".join(filter(None, texts))


def _rounded_up(limit: float) -> str:
    step = 10.0 ** (math.floor(math.log10(limit)) - 1)
    return np.format_float_positional(significant(math.ceil(limit / step) * step, 2), trim="-")


def shown_rows(table: xr.Dataset) -> list[list[str]]:
    """The titles, and then a row for each compound, rounded for reading."""

    def formatted(values: Any, style: str) -> list[str]:
        return ["" if math.isnan(value) else format(value, style) for value in values.to_numpy()]

    times = table["retention_time"]
    columns = [
        ["#", *formatted(table["compound"], "d")],
        [with_unit("time", times.attrs.get("units")), *formatted(times, ".3f")],
        ["index", *formatted(table["retention_index"], ".0f")],
        ["name", *shown_names(table)],
        ["ions", *(ions.replace(" ", "\N{NO-BREAK SPACE}") for ions in main_ions(table))],
    ]
    if "hit" in table.dims:
        best = table.isel(hit=0).where((table["name"] != "") & ~is_renamed(table))
        columns.append(["match", *formatted(best["hit_match"], ".2f")])
        columns.append(["reverse", *formatted(best["hit_reverse_match"], ".2f")])
    for sample in table["sample"].to_numpy():
        own = table.sel(sample=sample)
        areas = (own[key].to_numpy() for key in ("area", "area_stderr", "detected", "upper_limit"))
        columns.append([str(sample), *map(measured, *areas)])
    columns.append(["edited", *table["edited"].to_numpy()])
    columns.append(["note", *table["note"].to_numpy()])
    filled = [column for column in columns if any(column[1:]) or len(column) == 1]
    return [list(row) for row in zip(*filled, strict=True)]


def caption(table: xr.Dataset) -> str:
    return f"{plural(table.sizes['compound'], 'compound')}. Areas: {table.attrs['areas']}."
