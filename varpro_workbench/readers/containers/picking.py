"""Among a container's arrays: which is the data, and which are the positions along its sides."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, permutations, product
from typing import Any

import numpy as np
import xarray as xr
from pydantic import StrictBool

from varpro_workbench.data.tables import guess
from varpro_workbench.data.tables.labels import Caption, caption
from varpro_workbench.data.units import kind_of
from varpro_workbench.errors import suggest
from varpro_workbench.readers.file import File, Reader, labelled

_MOST_TRIED = 12  # readings, and vectors for one side
_MOST_AXES = 8
# Names too short to tell what a vector is, so that its values may.
_SHORTHAND = re.compile(r"(?i)t+\d?|t[ad]u?|dt|[xy]|w[a-z]{0,3}|l|lam[a-z]*|(?:idx|ax|axis)_?\d*")
_USUAL_AXES = {
    1: [["time"]],
    2: [["time", "wavelength"], ["wavelength", "time"]],
    3: [["y", "x", "time"], ["time", "y", "x"], ["scan", "time", "wavelength"]],
}


@dataclass(eq=False)
class Entry:
    """An array of real numbers, which is loaded only if it is needed."""

    name: str  # with its groups in front, as in "run/delay"
    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    label: str = ""  # what the file calls it, beside its name
    unit: str = ""
    side: int | None = None  # the axis of the data that the file says it is
    attrs: dict[str, Any] = field(default_factory=dict)

    @property
    def leaf(self) -> str:
        """Its name without the groups. That of a cell's element keeps the cell's: 'axes_2'."""
        return "_".join(self.name.split("/")[-2 if re.search(r"/\d+$", self.name) else -1 :])

    @property
    def groups(self) -> tuple[str, ...]:
        return tuple(self.name.split("/")[:-1])

    @cached_property
    def said(self) -> Caption:
        """What its name and its unit tell. A length alone could as well be a stage's."""
        own = caption(self.label or self.leaf)
        unit = self.unit or own.unit
        implied = caption(f"({unit})").name if kind_of(unit) != "length" or unit == "nm" else ""
        if own.name == "time" and kind_of(unit) == "temperature":  # T in K
            return Caption(implied, unit)
        return Caption(own.name or implied, unit)

    @cached_property
    def values(self) -> np.ndarray:
        values = self.load()
        return values.astype("f4") if values.dtype.str[1:] == "f2" else values

    @cached_property
    def rank(self) -> int:
        """How surely a vector is an axis. At 0 it is none, such as a background."""
        known = self.side is not None, bool(self.said.name)
        return 4 * known[0] + 2 * known[1] + guess.ordered(self.values)


def chosen(
    file: File,
    shapes: Mapping[str, tuple[int, ...]],
    wanted: str | None,
    complete: Callable[[str], bool] = lambda name: False,
    labels: Mapping[str, str] | None = None,
) -> str:
    """The name of the data. `complete` tells whether an array has positions for all its sides."""
    if wanted:
        return file.named("variable", wanted, shapes)
    names = list(shapes)
    if len(names) == 1:
        return names[0]

    def fullest(names: Collection[str]) -> list[str]:
        most = max((len(shapes[name]) for name in names), default=0)
        return [name for name in names if len(shapes[name]) == most]

    called = [name for name in fullest(names) if name.rpartition("/")[2] == "data"]
    fitting = set(filter(complete, names))
    sizes = {name: math.prod(shape) for name, shape in shapes.items()}
    # The sides of a small matrix may fit some vectors by chance.
    most = max(sizes.values())
    if len(best := called or fullest(fitting)) == 1 and (called or sizes[best[0]] == most):
        file.assumed.append(f"Of its {len(names)} arrays, '{best[0]}' is read (option `variable`).")
        return best[0]
    names.sort(key=lambda name: (name not in called, -sizes[name], name not in fitting))
    raise file.ask(
        f"Name one of its {len(names)} arrays with the option `variable`. {suggest('', names)}",
        {
            f"{number}. {(labels or {}).get(name) or name[-60:]}, {_size(shapes[name])}": {
                "variable": name
            }
            for number, name in enumerate(names[:_MOST_TRIED], 1)
        },
    )


def _size(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))


class Container(Reader):
    """A format of named arrays that need not say which belong together."""

    variable: str | None = None
    axis_variables: tuple[str, ...] | None = None
    axis_row: StrictBool | None = None
    axis_column: StrictBool | None = None

    def picked(
        self, file: File, kind: str, entries: Sequence[Entry], axes: tuple[str, ...] | None
    ) -> xr.DataArray:
        entries = [entry for entry in entries if entry.shape and len(entry.shape) <= _MOST_AXES]
        if not entries:
            raise file.error("It holds no array of real numbers. Save the data as floats.")
        for entry in entries:
            if len(entry.shape) == 1:  # any vector may be loaded, to see whether it is an axis
                file.check_size(*entry.shape)
        data = self._data(file, entries, axes)
        file.check_size(*data.shape)
        for option, given in (("axes", axes), ("axis_variables", self.axis_variables)):
            if given and len(given) != len(data.shape):
                message = f"'{data.name}' has the shape {data.shape}."
                raise file.error(f"{message} Give `{option}` a name for each axis.")
        vectors = _vectors_for(data, entries)
        values, borders = self._borders(file, data, vectors, axes)
        if self.axis_variables:
            found = _stated(file, values.shape, entries, self.axis_variables)
        else:
            open_sides = {at: size for at, size in enumerate(values.shape) if at not in borders}
            found = _fitted(file, data, open_sides, vectors, axes)
        sides = [own or borders.get(at) for at, own in enumerate(found)]
        captions = _captions(file, data, sides, axes)
        for own, said in zip(sides, captions, strict=True):
            if own is None:
                file.assumed.append(f"The axis '{said.name}' counts from 0.")
            elif own.name and own.side is None and own.leaf != said.name:
                file.assumed.append(f"The axis '{said.name}' is '{own.name}'.")
            if said.name == "time" and kind_of(said.unit) == "length":
                file.assumed.append(f"The delays are a stage's positions, in {said.unit}.")
        positions = [
            own.values if own else np.arange(size)
            for own, size in zip(sides, values.shape, strict=True)
        ]
        array = labelled(kind, values, *zip(captions, positions, strict=True))
        return array.assign_attrs(data.attrs | ({"units": data.unit} if data.unit else {}))

    def _data(self, file: File, entries: list[Entry], axes: tuple[str, ...] | None) -> Entry:
        free = [e for e in entries if e.side is None and e.name not in (self.axis_variables or ())]
        matrices = [entry for entry in free if len(entry.shape) > 1]
        most = max((math.prod(entry.shape) for entry in matrices), default=0)
        curves = [e for e in free if len(e.shape) == 1 and e.shape[0] > most and not e.said.name]
        if matrices:  # beside them, a vector needs positions of its own to pass for the data
            lengths = Counter(entry.shape for entry in entries)
            curves = [entry for entry in curves if lengths[entry.shape] > 1]
        suited = [entry for entry in matrices if axes and len(entry.shape) == len(axes)]
        likely = suited or matrices + curves or entries
        known = {entry.name: entry for entry in (entries if self.variable else likely)}

        def complete(name: str) -> bool:
            if len(known) > 100 * _MOST_TRIED:  # the search takes a time of the square of this
                return False
            data = known[name]
            lengths = {own.shape[0] for own in _vectors_for(data, entries) if own.rank}
            return len(data.shape) > 1 and set(data.shape) <= lengths

        shapes = {name: entry.shape for name, entry in known.items()}
        labels = {name: entry.label for name, entry in known.items() if entry.label != entry.leaf}
        return known[chosen(file, shapes, self.variable, complete, labels)]

    def _borders(
        self, file: File, data: Entry, vectors: list[Entry], axes: tuple[str, ...] | None
    ) -> tuple[np.ndarray, dict[int, Entry]]:
        """The data without a first row or column that is an axis, and those axes by side."""
        table, row, column = data.values, self.axis_row, self.axis_column
        if row is None and column is None and table.ndim == 2 and not self.axis_variables:
            row, column = _bordered(file, data, vectors, axes)
        if not (row or column):
            return table, {}
        if table.ndim != 2 or min(table.shape) < 2:
            raise file.error("Only a matrix has `axis_row` and `axis_column`. Leave them out.")
        top, left = int(bool(row)), int(bool(column))
        inner, borders = table[top:, left:], {}
        if column:
            borders[0] = Entry("", inner.shape[:1], lambda: table[top:, 0])
        if row:
            borders[1] = Entry("", inner.shape[1:], lambda: table[0, left:])
        for side in borders:
            file.assumed.append(f"The first {('column', 'row')[side]} of '{data.name}' is an axis.")
        return inner, borders


def _vectors_for(data: Entry, entries: Sequence[Entry]) -> list[Entry]:
    """Those in the data's group or above it, or aside in a group with no data of its own."""
    taken = {entry.groups for entry in entries if len(entry.shape) > 1}
    above = {data.groups[:depth] for depth in range(len(data.groups) + 1)}
    lengths = {size - border for size in data.shape for border in (0, 1)}
    if len(data.shape) > 2 and all(entry.side is None for entry in entries):
        lengths -= {1}  # any lone number would fit, such as a date
    return [
        entry
        for entry in entries
        if entry is not data and len(entry.shape) == 1 and entry.shape[0] in lengths
        if entry.groups in above or (entry.groups[:-1] in above and entry.groups not in taken)
    ]


def _bordered(
    file: File, data: Entry, vectors: list[Entry], axes: tuple[str, ...] | None
) -> tuple[bool, bool]:
    """Whether the first row and the first column are axes."""
    table, lengths = data.values, {own.shape[0] for own in vectors if own.rank}
    rows, columns = table.shape
    if min(rows, columns) < 3:
        return False, False
    runs = guess.ordered(table[0, 1:]), guess.ordered(table[1:, 0])
    # A vector that is one too short shows that the matrix holds the other axis.
    row = rows - 1 in lengths and rows not in lengths and runs[0]
    column = columns - 1 in lengths and columns not in lengths and runs[1]
    if row or column or lengths & {rows, columns} or not any(runs):
        return row, column
    table = table.astype(float)
    filler, table[0, 0] = not abs(table[0, 0]) > 0, np.nan_to_num(table[0, 0])
    present = guess.axes_present(table)
    clear = present == runs == (True, True) and filler
    if clear and guess.time_position(table[1:, 0], table[0, 1:]) is not None:
        return True, True
    if axes:
        file.assumed.append(
            f"All of '{data.name}' is data. If it holds axes, set `axis_row` or `axis_column`."
        )
        return False, False
    raise _ask_borders(file, data, runs, (runs[0] and filler, runs[1]))


def _ask_borders(
    file: File, data: Entry, runs: tuple[bool, bool], likeliest: tuple[bool, bool]
) -> Exception:
    """Each reading also names the axes, so that one answer is enough."""
    ways = product(*({False, each} for each in runs))
    readings, table = {}, data.values
    for row, column in sorted(ways, key=lambda way: (way != likeliest, way)):
        down = f"{table[int(row), 0]:.4g} to {table[-1, 0]:.4g}" if column else "counted"
        across = f"{table[0, int(column)]:.4g} to {table[0, -1]:.4g}" if row else "counted"
        for names in _USUAL_AXES[2]:
            label = f"Rows are the {names[0]} ({down}), and columns the {names[1]} ({across})"
            readings[label] = {"axis_row": row, "axis_column": column, "axes": names}
    return file.ask(
        f"It is not clear whether '{data.name}' holds its own axes. Set the options `axis_row` "
        "and `axis_column`, and name the axes with `axes`.",
        readings,
    )


def _stated(
    file: File, shape: tuple[int, ...], entries: Sequence[Entry], names: Sequence[str]
) -> list[Entry | None]:
    known = {entry.name: entry for entry in entries}
    found = [known[file.named("variable", name, known)] if name else None for name in names]
    for at, (own, size) in enumerate(zip(found, shape, strict=True)):
        if own and own.shape != (size,):
            raise _misfit(file, own, size, at, "axis_variables")
    return found


def _misfit(file: File, vector: Entry, size: int, at: int, option: str) -> Exception:
    return file.error(
        f"'{vector.name}' does not have the {size} values of axis {at + 1} of the data. "
        f"Give `{option}` in the order of the data's shape."
    )


def _fitted(
    file: File,
    data: Entry,
    sizes: Mapping[int, int],
    vectors: list[Entry],
    axes: tuple[str, ...] | None,
) -> list[Entry | None]:
    """The vector of each side. Lengths, names and order can tell, and else the user is asked."""
    found: list[Entry | None] = [None] * len(data.shape)
    for at, size in sizes.items():
        fitting = [own for own in vectors if own.shape == (size,)]
        own = [each for each in fitting if each.side == at]
        if not own and axes:
            own = [each for each in vectors if axes[at] == each.leaf] or [
                each for each in vectors if axes[at] == each.said.name
            ]
            if own and not set(own) & set(fitting):
                raise _misfit(file, own[0], size, at, "axes")
        if len(best := _best(data, [each for each in own if each in fitting], 1)) == 1:
            found[at] = best[0]
    rest = [own for own in vectors if own.rank and own not in found]
    ways, places = [], []
    for size in set(sizes.values()):
        sides = [at for at in sizes if sizes[at] == size and found[at] is None]
        if not sides:
            continue
        elsewhere = set(axes or ()) - {axes[at] for at in sides if axes}
        fitting = [
            own
            for own in rest
            if own.shape == (size,) and not {own.leaf, own.said.name} & elsewhere
            if own.side in (None, *sides) or sizes.get(own.side or 0) != size
        ]
        pool: list[Entry | None] = [*_best(data, fitting, len(sides))]
        pool += [None] * (len(sides) - len(pool))
        ways.append(list(dict.fromkeys(islice(permutations(pool, len(sides)), 1000))))
        places += sides
    readings = []
    for way in islice(product(*ways), _MOST_TRIED):
        own_of = dict(zip(places, (own for part in way for own in part), strict=True))
        readings.append([own_of.get(at, settled) for at, settled in enumerate(found)])
    if len(readings) == 1:
        return readings[0]
    names = [[own.name if own else "" for own in reading] for reading in readings]
    raise file.ask(
        f"It is not clear which arrays are the axes of '{data.name}', of shape {data.shape}. "
        "Name them in that order with `axes` or with the option `axis_variables`.",
        {" by ".join(n[-40:] or "a count" for n in own): {"axis_variables": own} for own in names},
    )


def _best(data: Entry, vectors: Collection[Entry], count: int) -> list[Entry]:
    """The `count` likeliest to be axes, and those that tie with them. Copies count once."""

    def merit(own: Entry) -> tuple[int, int]:
        pairs = enumerate(zip(own.groups, data.groups, strict=False))
        shared = next(
            (at for at, (a, b) in pairs if a != b), min(len(own.groups), len(data.groups))
        )
        return own.rank, shared

    kept: list[Entry] = []
    for own in sorted(vectors, key=merit, reverse=True)[:_MOST_TRIED]:
        if len(kept) >= count and merit(own) < merit(kept[count - 1]):
            break
        if len(kept) < count or not any(np.array_equal(own.values, k.values) for k in kept):
            kept.append(own)
    return kept


def _captions(
    file: File, data: Entry, sides: list[Entry | None], axes: tuple[str, ...] | None
) -> list[Caption]:
    units = [own.said.unit if own else "" for own in sides]
    if axes:
        return [Caption(name, unit) for name, unit in zip(axes, units, strict=True)]
    told = [own.said.name if own else "" for own in sides]
    # A name that two sides claim goes to the one that has it by a word, and not by a unit alone.
    worded = {name for name, unit in zip(told, units, strict=True) if not unit}
    told = ["" if unit and name in worded else name for name, unit in zip(told, units, strict=True)]
    names = [
        name if name and told.count(name) == 1 else (own.label or own.leaf) if own else ""
        for name, own in zip(told, sides, strict=True)
    ]
    if len(sides) == 2 and sides[0] and sides[1]:
        names = _by_values(file, sides[0], sides[1], names)
    unnamed = [own for own, name in zip(sides, names, strict=True) if own and not name]
    if unnamed or not any(names):
        shape = [own.shape[0] if own else n for own, n in zip(sides, data.shape, strict=True)]
        usual = _USUAL_AXES.get(len(sides), [[f"axis_{at}" for at in range(len(sides))]])
        raise file.ask(
            f"Nothing tells what the axes of '{data.name}' are, of shape {tuple(shape)}. Name them "
            f"in that order with `axes`, as in axes={usual[0]}.",
            {
                ", ".join(f"{n} of {name}" for n, name in zip(shape, own, strict=True)): {
                    "axes": own
                }
                for own in usual
            },
        )
    spare = ("row", "column") if len(sides) == 2 else [f"axis_{at}" for at in range(len(sides))]
    return [Caption(name or own, unit) for name, own, unit in zip(names, spare, units, strict=True)]


def _by_values(file: File, rows: Entry, columns: Entry, names: list[str]) -> list[str]:
    """Sides with no telling name are the time and the wavelength, if their values show it."""
    sides = rows, columns
    vague = [
        not (own.label or own.said.unit) and (not name or bool(_SHORTHAND.fullmatch(name)))
        for own, name in zip(sides, names, strict=True)
    ]
    if not any(vague) or not all(
        own.values.size and np.isfinite(own.values).all() for own in sides
    ):
        return names
    if "time" in names or "wavelength" in names:
        time = names.index("time") if "time" in names else 1 - names.index("wavelength")
        sure = "time" in names or guess.time_position(rows.values, columns.values) == time
    else:
        position = guess.time_position(rows.values, columns.values)
        time, sure = position or 0, position is not None and all(vague)
    if not sure or not guess.could_be_nanometres(sides[1 - time].values):
        return names
    meant = ["time", "wavelength"][:: 1 - 2 * time]
    for where, name, doubt in zip(("rows", "columns"), meant, vague, strict=True):
        if doubt:
            file.assumed.append(f"Going by their values, the {where} are the {name}.")
    return [new if doubt else old for new, old, doubt in zip(meant, names, vague, strict=True)]
