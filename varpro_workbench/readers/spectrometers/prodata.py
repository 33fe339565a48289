"""The ProDataCSV files of Applied Photophysics: stopped flow and circular dichroism."""

from __future__ import annotations

import re

import xarray as xr

from varpro_workbench.data.tables.labels import Caption, caption
from varpro_workbench.readers.file import File
from varpro_workbench.readers.reader import TextReader, labelled
from varpro_workbench.readers.tables.matrix import Matrix

_UNITS = {"time": "s", "wavelength": "nm", "temperature": "°C"}
_POINTS = re.compile(r"\W*time\W+(\d{1,15}) time points", re.IGNORECASE)
_WORDS = re.compile(r"""[\s"']*(?!nan\b)[a-z]""", re.IGNORECASE)


class ProData(TextReader):
    """After `Data:`, for each property its name, the names of its axes, and a table."""

    variable: str | None = None

    @classmethod
    def recognises(cls, file: File) -> bool:
        return any(_cells(text) == ["ProDataCSV"] for text in file.lines[:10])

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        blocks = _blocks(file)
        name = next(iter(blocks)) if self.variable is None else self.variable
        if self.variable is None and len(blocks) > 1:
            file.assumed.append(f"Of {', '.join(blocks)}, the data are the first.")
        line, last = blocks[file.named("variable", name, blocks)]
        names = [caption(cell).name or cell.lower() for cell in _cells(file.lines[line - 1])]
        options = {key: getattr(self, key) for key in TextReader.model_fields}
        options |= {"lines": (line + 1, last), "axis_row": len(names) > 1, "axis_column": True}
        table = Matrix(**options).table(file)
        values = table.values[:, 0] if table.values.shape[1] == len(names) == 1 else table.values
        if values.ndim != len(names):
            raise file.error("The table does not fit these axes. Export one matrix a file.", line)
        captions = [Caption(name, _UNITS.get(name, "")) for name in names]
        sides = zip(captions, (side.values for side in table.sides), strict=False)
        array = labelled("Applied Photophysics CSV", values, *sides)
        stated = next(filter(None, map(_POINTS.match, file.lines[:line])), None)
        if stated and (found := array.sizes.get("time", int(stated[1]))) != int(stated[1]):
            file.assumed.append(f"The header says {stated[1]} times, but the table has {found}.")
        return array


def _cells(text: str) -> list[str]:
    return [cell for part in re.split(r"[,;\t|]", text) if (cell := part.strip("\"' \xa0"))]


def _blocks(file: File) -> dict[str, tuple[int, int]]:
    """For each property, the line that names its axes and the last line of its table."""
    worded = [(line, _cells(text)) for line, text in enumerate(file.lines, 1) if _WORDS.match(text)]
    start = next((at for at, (_, cells) in enumerate(worded) if cells == ["Data:"]), len(worded))
    worded = [*worded[start + 1 :], (len(file.lines) + 1, ["History:"])]
    blocks: dict[str, tuple[int, int]] = {}
    triples = zip(worded[::2], worded[1::2], worded[2::2], strict=False)
    for (_, name), (line, _), (end, _) in triples:
        if name[0].startswith("History"):
            break
        blocks.setdefault(name[0], (line, end - 1))
    if not blocks:
        raise file.error("No table follows a line 'Data:'. Export the data again.")
    return blocks
