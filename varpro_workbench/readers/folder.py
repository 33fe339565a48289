"""A folder with one spectrum, trace or whole scan in each file, and its position in the name."""

from __future__ import annotations

import re
from collections import Counter
from fnmatch import fnmatchcase
from glob import escape
from pathlib import Path

import numpy as np
import xarray as xr

from varpro_workbench.data.prepare import to_step
from varpro_workbench.data.source import Source
from varpro_workbench.data.tables.labels import Caption, caption, values_with_units
from varpro_workbench.data.tables.naming import Axis, name_axes
from varpro_workbench.data.units import convert, kind_of, same_unit
from varpro_workbench.errors import Question, Readings, WorkbenchError
from varpro_workbench.readers.companions import without_companions
from varpro_workbench.readers.file import File, labelled
from varpro_workbench.readers.tables.matrix import Matrix
from varpro_workbench.spec.base import keys_of
from varpro_workbench.spec.fields import Number

# 0p5 is how a decimal point is often kept out of a name.
_NUMBER = re.compile(r"(\d+(?:[.,p]\d+)?(?:[eE][-+]?\d+)?)")
_UNIT = re.compile(r"[ _]?(cm-1|[^\W\d_]+|°C)")
_SUFFIX = re.compile(r"\.[A-Za-z]\w*$")
_SYSTEM_FILES = ("thumbs.db", "desktop.ini")
_ALIKE = 0.5  # a file with less than this share of the largest one's bytes is no other scan
_CURVES = {
    "Each file is a spectrum at one time": {"axes": ["time", "wavelength"]},
    "Each file is a trace at one wavelength": {"axes": ["wavelength", "time"]},
    "Each file is a repeat of one trace": {"axes": ["scan", "time"]},
}


class Folder(Matrix):
    pattern: str | None = None
    positions: tuple[Number, ...] | None = None

    @classmethod
    def recognises(cls, file: File) -> bool:
        return file.is_folder

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        sizes = _sizes(file)
        bare, matrix = self._bare_matrix(file, sizes, axes)
        if matrix is not None:
            sizes = {n: size for n, size in sizes.items() if n not in matrix.encoding["beside"]}
            if [name for name, size in sizes.items() if size > _ALIKE * sizes[bare]] == [bare]:
                file.assumed += [f"The data are in {bare}.", matrix.attrs["assumed"]]
                _note_left_out(file, set(sizes) - {bare})
                return matrix
        names = self._names(file, list(sizes))
        if len(axes) > 2 if axes else self._holds_scans(file, names[0]):
            return self._scans(file, names, axes)
        across = self._positions(file, names)
        if axes is None and not across.caption.name:
            raise file.ask(
                "Nothing tells what changes from file to file. With `axes`, name that and then "
                "the first column of each file, as in axes=['time', 'wavelength'].",
                _CURVES,
            )
        first, values = self._curve(file, names[0])
        file.check_size(len(names), len(values))
        curves = [values]
        for name in names[1:]:
            side, values = self._curve(file, name)
            if not _same(side, first):
                raise file.error(
                    f"The first column of {name} differs from that of {names[0]}. Leave one out "
                    "with the option `pattern`, or combine the files with a `join` step."
                )
            curves.append(values)
        captions = name_axes(file, [across, first], [], axes)
        order = np.argsort(across.values, kind="stable")
        sides = zip(captions, (across.values[order], first.values), strict=True)
        return labelled("Folder of tables", np.array(curves)[order], *sides)

    def _bare_matrix(
        self, folder: File, sizes: dict[str, int], axes: tuple[str, ...] | None
    ) -> tuple[str, xr.DataArray | None]:
        """The largest file, and its data if smaller ones are its axes."""
        name = max(sizes, key=sizes.__getitem__, default="")
        if name and self.pattern is None and min(sizes.values()) < _ALIKE * sizes[name]:
            try:
                matrix = self._whole(folder, name, axes and ("scan", *axes[-2:]))
            except WorkbenchError:
                return name, None
            return name, matrix if matrix.encoding["beside"] else None
        return name, None

    def _holds_scans(self, folder: File, name: str) -> bool:
        """Whether a file is a whole measurement, and not a table of one spectrum or trace."""
        try:
            first = self._whole(folder, name, None)
        except Question as question:
            readings = {label: dict(options) for label, options in question.readings.items()}
            named = [options for options in readings.values() if "axes" in options]
            if not named or len(named[0]["axes"]) < 2:
                return False
            for options in named:
                options["axes"] = ["scan", *options["axes"]]
            message = question.message.partition(" Name them")[0]
            raise Question(message, folder.given, readings, question.lines) from None
        except WorkbenchError:
            return False
        return first.squeeze().ndim > 1 or first.attrs.get("sampling") == "bins"

    def _whole(self, folder: File, name: str, axes: tuple[str, ...] | None) -> xr.DataArray:
        from varpro_workbench.readers import read  # which lists this reader

        options = {k: v for k, v in keys_of(self).items() if k not in ("pattern", "positions")}
        return read(Path(folder.name) / name, axes=axes and axes[1:], **options)

    def _scans(self, file: File, names: list[str], axes: tuple[str, ...] | None) -> xr.DataArray:
        """Each file is a whole measurement, in any format."""
        if self.positions is None and not _from_names([_stem(name) for name in names]):
            across = Axis(np.arange(1.0, len(names) + 1))
            file.assumed.append(f"The files are counted from 1, {names[0]} first.")
        else:
            across = self._positions(file, names)
        first = self._whole(file, names[0], axes)
        file.check_size(len(names), first.size)
        axis = axes[0] if axes else across.caption.name or "scan"
        if axis in first.dims or "scan" in first.dims:
            raise file.error(
                "Name what changes from file to file, and then the axes of each, as in "
                "axes=['scan', 'time', 'wavelength']."
            )
        others = [self._whole(file, name, axes) for name in names[1:]]
        try:
            stacked = Source(data=first, prepare=(to_step({"join": {"scan": others}}),)).prepared()
        except WorkbenchError as error:
            fault = getattr(error, "faults", [None])[0]
            at = fault.place[-1] if fault and fault.place else None
            which = names[at + 1] if isinstance(at, int) else "The other files"
            raise file.error(
                f"{which} cannot be stacked with {names[0]}. {fault.message if fault else error} "
                "The option `pattern` chooses among the files."
            ) from None
        file.assumed += filter(None, [first.attrs["assumed"]])
        unit = {"units": across.caption.unit} if across.caption.unit else {}
        stacked = stacked.assign_coords(scan=("scan", across.values, unit)).sortby("scan")
        stacked = stacked.transpose("scan", ...).rename(scan=axis).copy()
        return stacked.assign_attrs(format=f"Folder of files: {first.attrs['format']}")

    def _names(self, file: File, found: list[str]) -> list[str]:
        """The data files, in the order of the numbers in their names."""
        found.sort(key=_by_numbers)
        if self.pattern is not None:
            names = [name for name in found if fnmatchcase(name.lower(), self.pattern.lower())]
        else:
            numbered = [name for name in found if self.positions or _NUMBER.search(_stem(name))]
            usual = dict(Counter(map(_suffix, numbered)).most_common(1))
            names = [name for name in numbered if _suffix(name) in usual]
            _note_left_out(file, set(found) - set(names))
        if len(names) < 2:
            which = "match `pattern`" if self.pattern else "have a number in their name"
            raise file.error(
                f"This is a folder, and fewer than two of its files {which}. Name a data file, "
                "or a folder with one spectrum or one trace in each file."
            )
        axis = _from_names([_stem(name) for name in names])  # which knows of signs and units
        return [names[at] for at in np.argsort(axis.values, kind="stable")] if axis else names

    def _positions(self, file: File, names: list[str]) -> Axis:
        if self.positions is not None:
            if len(self.positions) != len(names):
                raise file.error(f"Give `positions` one value for each of the {len(names)} files.")
            shown = names if len(names) < 10 else [*names[:7], "...", names[-1]]
            file.assumed.append(f"`positions` are those of {', '.join(shown)}, in this order.")
            return Axis(np.array(self.positions))
        axis = _from_names([_stem(name) for name in names])
        if axis is None:
            raise file.ask(
                f"This is a folder, and its files ({names[0]} to {names[-1]}) do not differ in "
                "just one number. Name one file, choose some with the option `pattern`, or list "
                "their `positions`.",
                _series(names),
            )
        last = f"{axis.values[-1]:g} {axis.caption.unit}".rstrip()
        file.assumed.append(f"Positions are in the names: {names[-1]} is at {last}.")
        return axis

    def _curve(self, folder: File, name: str) -> tuple[Axis, np.ndarray]:
        file = File(str(Path(folder.name) / name), self.encoding)
        table = self.table(file, one_axis=True)
        if table.values.shape[1] != 1:
            raise file.error(
                "A file in a folder needs two columns, an axis and the data. Name this file "
                "alone, or leave it out with the option `pattern`. If each file is a whole scan, "
                "give axes=['scan', 'time', 'wavelength']."
            )
        folder.assumed += [note for note in file.assumed if note not in folder.assumed]
        said = table.corner[0] if table.corner else table.sides[0].caption
        return Axis(table.sides[0].values, said), table.values[:, 0]


def _sizes(folder: File) -> dict[str, int]:
    """The bytes in each file, but for those that a system or an editor leaves."""
    with folder.opening():
        return {
            path.name: path.stat().st_size
            for path in map(Path, without_companions(sorted(map(str, folder.path.iterdir()))))
            if path.is_file()
            and path.name[0] not in ".~"
            and path.name.lower() not in _SYSTEM_FILES
        }


def _note_left_out(folder: File, names: set[str]) -> None:
    if names:
        folder.assumed.append(f"Files left out ({len(names)}): {', '.join(sorted(names)[:8])}.")


def _series(names: list[str]) -> Readings:
    """A reading for each set of files that differ only in the last number of their names."""
    patterns = Counter(
        escape(name[: last.start()]) + "[0-9]*" + escape(name[last.end() :])
        for name in names
        for last in list(_NUMBER.finditer(_stem(name)))[-1:]
    )
    return {
        f"The {count} files {pattern.replace('[0-9]*', '*')}": {"pattern": pattern}
        for pattern, count in patterns.most_common()
        if 1 < count < len(names)
    }


def _stem(name: str) -> str:
    return re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", _SUFFIX.sub("", name))


def _suffix(name: str) -> str:
    return name[len(_stem(name)) :].lower()


def _by_numbers(name: str) -> list[str | float]:
    parts = enumerate(_NUMBER.split(name))
    return [float(re.sub("[,p]", ".", part)) if at % 2 else part for at, part in parts]


def _same(side: Axis, first: Axis) -> bool:
    values, unit, wanted = side.values, side.caption.unit, first.caption.unit
    if unit and wanted and not same_unit(unit, wanted):
        if not kind_of(unit) or kind_of(unit) != kind_of(wanted):
            return False
        values = convert(values, unit, wanted)
    return values.shape == first.values.shape and np.allclose(values, first.values, 1e-6, 0)


def _from_names(stems: list[str]) -> Axis | None:
    """The axis in names that are the same but for one number, its sign and its unit."""
    for at in range(len(_NUMBER.findall(stems[0]))):
        cuts = [cut for stem in stems if (cut := _cut(stem, at))]
        if len(cuts) < len(stems) or len({(cut[0].rstrip("+-"), cut[3]) for cut in cuts}) > 1:
            continue
        lead = cuts[0][0].rstrip("+-")
        dashes = [cut[0].removeprefix(lead).count("-") for cut in cuts]
        # In run-5 the dash parts the words, if every name has it. In run_-5 it is a sign.
        parting = int(min(dashes) > 0 and lead[-1:].isalnum())
        numbers = ["-" * (n > parting) + cut[1] for n, cut in zip(dashes, cuts, strict=True)]
        if not any(cut[2] for cut in cuts):
            return Axis(np.array(numbers, dtype=float), Caption(_word_before(lead)))
        cells = [f"{number} {cut[2]}" for number, cut in zip(numbers, cuts, strict=True)]
        found = values_with_units(cells, ".")
        return Axis(*found) if found else None
    return None


def _cut(stem: str, at: int) -> tuple[str, str, str, str] | None:
    """What comes before one of a name's numbers, that number, its unit, and the rest."""
    numbers = list(_NUMBER.finditer(stem))
    if at >= len(numbers):
        return None
    found = numbers[at]
    after = _UNIT.match(stem, found.end())
    unit, end = (after[1], after.end()) if after and kind_of(after[1]) else ("", found.end())
    return stem[: found.start()], re.sub("[,p]", ".", found[0]), unit, stem[end:]


def _word_before(lead: str) -> str:
    """The axis that the last word names. A lone letter, as in t1, may number a trial."""
    word = re.split(r"[\W_]+", lead.rstrip("_= "))[-1]
    return caption(word).name if len(word) > 1 else ""
