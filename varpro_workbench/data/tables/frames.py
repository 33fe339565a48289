"""A pandas table as a labelled array, with its axes named as those of a table in a file are."""

from __future__ import annotations

import re
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import xarray as xr

from varpro_workbench.data.tables.cells import to_number
from varpro_workbench.data.tables.labels import Caption, axis_in, corner_captions
from varpro_workbench.data.tables.naming import SPECTRAL, Axis, name_axes
from varpro_workbench.errors import refuse

_HOW = "vw.Dataset(data=table, axes=[...]) names the axes."


def from_pandas(table: pd.DataFrame | pd.Series, axes: tuple[str, ...] | None) -> xr.DataArray:
    """The index and the columns are the axes. What had to be inferred is a warning."""
    if table.empty:
        raise refuse(f"The data need points along every axis, but their shape is {table.shape}.")
    if isinstance(table.index, pd.RangeIndex) and table.index.name is None and not axes:
        raise refuse("The index only counts the rows. Make a column the axis, with set_index.")
    sides, corner = [_side(labels) for labels in table.axes], corner_captions(str(table.index.name))
    if len(corner) == 2:  # pandas takes a file's corner cell for the name of the index
        sides[0].caption = Caption()
    if table.shape[1:] == (1,) and (len(axes) == 1 if axes else not sides[1].stated):
        table, sides = table.iloc[:, 0], sides[:1]
    if axes and (sides[0].caption.name == axes[-1] or sides[-1].caption.name == axes[0]):
        axes = axes[::-1]  # as with an array, its own names may come in any order
    notes = SimpleNamespace(assumed=[], error=lambda message: refuse(f"{message} {_HOW}"))
    captions, coords = name_axes(notes, sides, corner * (len(corner) == 2), axes), []
    for labels, side, caption in zip(table.axes, sides, captions, strict=True):
        named = not side.stated and not isinstance(labels, pd.RangeIndex)
        numbers = [to_number(str(label), ".") for label in labels if named]
        if named and (caption.name in ("time", *SPECTRAL) or any(map(pd.notna, numbers))):
            raise refuse(
                f"The label {labels[numbers.index(None) if None in numbers else 0]!r} is no "
                "position. Replace it by a number, or make its column the axis with set_index."
            )
        positions = np.array(labels, str) if named else side.values
        coords.append((caption.name, positions, {"units": caption.unit} if caption.unit else {}))
    if assumed := " ".join(notes.assumed):
        warnings.warn(f"{assumed} {_HOW}", stacklevel=2)
    values = table.to_numpy()
    if values.dtype == object and all(map(pd.api.types.is_numeric_dtype, np.ravel(table.dtypes))):
        values = table.to_numpy(float, na_value=np.nan)  # pandas' own types, which have NA
    return xr.DataArray(values, coords, attrs={"assumed": assumed} if assumed else {})


def _side(labels: pd.Index) -> Axis:
    if isinstance(labels, pd.MultiIndex):
        raise refuse("An axis has several levels. Use unstack() or to_xarray() on the table.")
    name = "" if labels.name is None else str(labels.name)
    said = next(iter(corner_captions(name)), Caption(name))
    if pd.api.types.is_any_real_numeric_dtype(labels):
        counts = isinstance(labels, pd.RangeIndex) and not name
        return Axis(labels.to_numpy(), said, stated=not counts)
    cells = [str(label).strip() for label in labels]
    if doubtful := next((cell for cell in cells if re.search(r"\d,\d", cell)), ""):
        raise refuse(f"The comma in {doubtful!r} may mark decimals or thousands. Give numbers.")
    if found := axis_in(cells, "."):
        return Axis(found[0], Caption(said.name or found[1].name, found[1].unit or said.unit))
    return Axis(np.arange(len(labels)), said, stated=False)
