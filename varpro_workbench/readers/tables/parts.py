"""Tables whose last two columns are the real and the imaginary part of a signal."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import PlainValidator

from varpro_workbench.data.tables.labels import Caption, caption, value_and_unit
from varpro_workbench.data.units import convert, kind_of
from varpro_workbench.errors import refuse
from varpro_workbench.readers.file import File, labelled
from varpro_workbench.readers.tables.blocks import Layout
from varpro_workbench.readers.tables.header import header_cells
from varpro_workbench.readers.tables.rows import Row, check_axis, note_skipped, stack, usual_width
from varpro_workbench.spec.fields import describe

PARTS = ("{real}", "{imaginary}")  # as we write them, so that such a file needs no option
_REAL = re.compile(r"(?i)(?<![a-z])re(al)?(?![a-z])")
_IMAGINARY = re.compile(r"(?i)(?<![a-z])im(ag(inary)?)?(?![a-z])")
_SPECTRAL = re.compile(r"(?i)(?<![a-z])(ppm|k?hz|freq\w*|shift|fft)(?![a-z])")
_NO_PLACE = (
    "This point is missing, and the later ones would lose their place. Add a column of times."
)
_SPARSEST = 4  # points of the whole grid for each row, beyond which the first columns are no axes


def _time(value: Any) -> Any:
    found = value_and_unit(value.strip(), ".") if isinstance(value, str) else None
    if value is not None and not (found and kind_of(found[1]) == "time" and abs(found[0]) < 1e100):
        raise refuse(f"Expected a time with its unit, such as '0.1 ms', not {describe(value)}.")
    return value


Time = Annotated[str | None, PlainValidator(_time)]


def in_unit(time: str | None, unit: str) -> float:
    value, own = (value_and_unit(time.strip(), ".") if time else None) or (0.0, unit)
    return float(convert(np.array(value), own, unit))


def are_parts(labels: Sequence[str]) -> bool:
    """Whether these two labels name a real and then an imaginary part."""
    return len(labels) == 2 and bool(_REAL.search(labels[0]) and _IMAGINARY.search(labels[1]))


def complex_table(
    file: File, layout: Layout, dwell_time: str | None, dead_time: str | None
) -> xr.DataArray:
    """The columns before the parts are axes, with a row for each point."""
    body = layout.body
    for row in body:
        row.check_numbers(start=int(row.filled > 2))
    numbers = stack(body, min(usual_width(body), max(row.filled for row in body)))
    header = _header(layout.above, numbers.shape[1])
    labels = header_cells(header)[: numbers.shape[1]] if header else [""] * numbers.shape[1]
    if header and are_parts(labels[:-3:-1]):
        raise header.error(
            "The imaginary part stands before the real. Give their order with the option `columns`."
        )
    if header and (any(map(_SPECTRAL.search, labels)) or any(map(_REAL.search, labels[:-2]))):
        raise header.error(
            "Expected a time, or none, and then the two parts of one signal in time. Choose those "
            "columns with the option `columns`; a spectrum must be exported as its FID."
        )
    if not header and (lost := _lost_row(layout.above, numbers.shape[1])):
        lost.check_numbers()
        raise lost.error(_NO_PLACE)
    if numbers.shape[1] == 2:
        _check_two_columns(file, body, numbers)
    note_skipped(file, [row for row in (*layout.above, *layout.below) if row is not header])
    values = numbers[:, -2] + 0j
    values.imag = numbers[:, -1]
    sides = list(zip(map(caption, labels[:-2]), numbers.T, strict=False))
    if body[0].words:  # times that carry their unit
        times = [value_and_unit(row.first, row.dialect.decimal) for row in body]
        if not all(times) or len({each and each[1] for each in times}) > 1:
            body[0].check_numbers()
        sides[0] = Caption("time", times[0][1]), np.array([each[0] for each in times])  # type: ignore[index]
    for _, positions in sides:
        check_axis(file, positions, [row.line for row in body])
    array = _on_axes(file, body, values, sides)
    return _timed(file, array, dwell_time, dead_time)


def _check_two_columns(file: File, body: list[Row], numbers: np.ndarray) -> None:
    """Their rows count the time, and their first column must not be the time itself."""
    steps = np.diff(numbers[:, 0])
    if len(steps) > 3 and steps[0] and np.allclose(steps, steps[0], 0.05, 0):
        raise body[0].error(
            "The first of the two columns is an axis, so a part is missing. Export the real and "
            "the imaginary part, or leave out `complex`."
        )
    for before, row in pairwise(body):
        for line in range(before.line + 1, row.line):
            if re.search(r"(?i)^\W*n/?a", file.lines[line - 1]):
                raise file.error(_NO_PLACE, line)


def _header(above: list[Row], width: int) -> Row | None:
    fitting = [row for row in above[-2:] if len(header_cells(row)) == width and row.words]
    named = [row for row in fitting if any(map(_IMAGINARY.search, header_cells(row)))]
    return next(iter(named or fitting[::-1]), None)


def _lost_row(above: list[Row], width: int) -> Row | None:
    """Skipping a damaged first row would move every time by a step."""
    row = above[-1] if above else None
    return row if row and row.filled == width and len(row.words) < width else None


def _on_axes(
    file: File, body: list[Row], values: np.ndarray, sides: list[tuple[Caption, np.ndarray]]
) -> xr.DataArray:
    kind, counting = "Complex table", np.arange(len(values))
    if len(sides) > 1 and not sides[0][0].name and not np.ptp(sides[0][1] - counting):
        sides = sides[1:]  # pandas numbers the rows
    if not sides:
        return labelled(kind, values, (Caption("time"), counting))
    if len(sides) == 1:
        said, times = sides[0]
        if len(back := np.flatnonzero(np.diff(times) * (times[-1] - times[0]) <= 0)):
            raise body[back[0] + 1].error(
                "The first column is the time, but it repeats or turns back here. Mend it, or "
                "choose the columns with the option `columns`."
            )
        return labelled(kind, values, (Caption(said.name or "time", said.unit), times))
    grids, places = zip(*(np.unique(own, return_inverse=True) for _, own in sides), strict=True)
    shape = [len(each) for each in grids]
    dense = math.prod(shape) <= _SPARSEST * len(values)
    if not dense or len(np.unique(np.ravel_multi_index(places, shape))) < len(values):
        raise body[0].error(
            "The columns before the last two must be axes, with one row for each point. Choose "
            "the time and the two parts with the option `columns`."
        )
    whole = np.full(shape, np.nan, complex)
    whole[places] = values
    timed = any(said.exact and said.name == "time" for said, _ in sides)
    names = [
        said if said.exact or (timed and said.name) else Caption("series", said.unit)
        for said, _ in sides
    ]
    if not timed:
        longest = int(np.argmax(shape))
        names[longest] = Caption("time", sides[longest][0].unit)
        file.assumed.append(f"The axis with {shape[longest]} points is the time.")
    return labelled(kind, whole, *zip(names, grids, strict=True))


def _timed(file: File, array: xr.DataArray, dwell: str | None, dead: str | None) -> xr.DataArray:
    if "time" not in array.dims:
        return array
    times, unit = array["time"].to_numpy(), array["time"].attrs.get("units", "")
    counted = not unit and (np.diff(times) == 1).all()
    if dwell is not None:
        if not counted:
            raise file.error("The table has its own times. Leave out `dwell_time`.")
        if not in_unit(dwell, "s") > 0:
            raise file.error("The `dwell_time` must be above 0.")
        times, unit = np.arange(len(times)) * in_unit(dwell, "s"), "s"
    elif counted:
        file.assumed.append(
            "The axis 'time' counts the points; the option `dwell_time` gives times."
        )
    if dead is not None:
        if kind_of(unit) != "time" or times.min() != 0:
            raise file.error(
                "A `dead_time` is added to times that start at 0 and have a unit. Give a "
                "`dwell_time` too, or leave it out."
            )
        times = times + in_unit(dead, unit)
    return array.assign_coords(time=("time", times, {"units": unit} if unit else {}))
