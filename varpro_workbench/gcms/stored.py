"""A table of compounds as a netCDF file, to which later runs can be added."""

from __future__ import annotations

import json
import os
from dataclasses import astuple

import numpy as np
import xarray as xr

from varpro_workbench.analysis.storage import replacing
from varpro_workbench.errors import refuse
from varpro_workbench.gcms.compounds import Compounds, Origin
from varpro_workbench.gcms.edits import Ledger, Step
from varpro_workbench.gcms.options import Options

_FORMAT = 1
_KEY = "varpro_compounds"


def write_table(compounds: Compounds, path: str) -> None:
    """The table is the file's root, so xarray opens it. Its groups have what lies behind it."""
    origin, ledger = compounds._origin, compounds._origin.ledger
    about = {
        "format": _FORMAT,
        "options": origin.options.to_dict(),
        "notes": list(origin.notes),
        "corrected": origin.corrected,
        "failures": compounds.failures,
        "failed_runs": compounds.failed_runs,
        "steps": ledger and list(map(astuple, ledger.steps)),
        "scans": {name: len(time) for name, (time, _) in origin.totals.items()},
    }
    totals = np.hstack([np.zeros((2, 0)), *map(np.array, origin.totals.values())])
    groups = {"totals": xr.Dataset({"time": ("scan", totals[0]), "total": ("scan", totals[1])})}
    groups |= {"peaks": ledger.pool.rename_dims(compound="peak")} if ledger else {}
    with replacing(path) as draft:
        compounds.table.assign_attrs({_KEY: json.dumps(about)}).to_netcdf(draft, engine="h5netcdf")
        for name, group in groups.items():
            group.to_netcdf(draft, "a", group=name, engine="h5netcdf")


def with_plain_text(table: xr.Dataset) -> xr.Dataset:
    """netCDF gives text a fixed length, which would cut a longer note short."""
    texts = [name for name, own in table.items() if own.dtype.kind == "U" or name == "note"]
    return table.drop_encoding().assign({name: table[name].astype(object) for name in texts})


def read_table(path: str | os.PathLike[str]) -> Compounds:
    def group(name: str | None) -> xr.Dataset:
        file = os.path.expanduser(path)
        return with_plain_text(xr.load_dataset(file, engine="h5netcdf", group=name))

    try:
        about = json.loads((table := group(None)).attrs.pop(_KEY))
        if about["format"] > _FORMAT:
            raise refuse(f"{os.fspath(path)} was written by a later release. Install that.")
        steps = tuple(Step(told, call, tuple(rows)) for told, call, rows in about["steps"] or ())
        ledger = Ledger(group("peaks").rename_dims(peak="compound"), steps) if steps else None
        cuts = np.cumsum(list(about["scans"].values()))[:-1]
        parts = np.split(group("totals")[["time", "total"]].to_array().to_numpy(), cuts, axis=1)
    except (OSError, KeyError) as error:
        cause = (
            "There is no such file" if isinstance(error, FileNotFoundError) else "It is no table"
        )
        raise refuse(
            f"{os.fspath(path)}: {cause}. Give a table of compounds, or one exported as .nc."
        ) from None
    origin = Origin(
        {name: (own[0], own[1]) for name, own in zip(about["scans"], parts, strict=False)},
        Options(**about["options"]),
        notes=about["notes"],
        corrected=about["corrected"],
        failed_runs=about["failed_runs"],
        ledger=ledger,
    )
    return Compounds(table, origin, list(map(tuple, about["failures"])))
