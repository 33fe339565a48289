"""The text files that jMRUI exports, and that many programs write for it."""

from __future__ import annotations

import math
import re
from itertools import pairwise

import numpy as np
import xarray as xr

from varpro_workbench.data.tables.labels import Caption, to_number
from varpro_workbench.readers.file import File, TextReader
from varpro_workbench.readers.magnetic_resonance.decays import decays
from varpro_workbench.readers.tables.rows import read_rows, stack, usual_width, without_notes

_SETTING = re.compile(r"""[\s"]*([A-Za-z]+)\s*:[\s",;]*(.*?)[\s",;]*""")
_COLUMNS = re.compile(r"(?i)\W*sig\W*real.*")
_SIGNAL = re.compile(r"(?i)\W*signal\W+(?:number\W+)?\d+\W+out\W+of\W+\d+.*")
_NUCLEI = {1.0: "1H", 2.0: "31P", 3.0: "13C", 4.0: "19F", 5.0: "23Na"}
# Files state the field roughly, as 3 T for 2.89 T. Fluorine lies 6 % below the proton's 42.58.
_PROTON = (40.7, 45.0)  # MHz/T
_LEAST_HERTZ = 1e4  # a lower number must be in MHz, as some programs write it


class Jmrui(TextReader):
    telltale = re.compile(r"(?i)\W*jMRUI\W+Data\W+Textfile\W*"), 20

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        labels = file.lines_like(_COLUMNS)
        if not labels:
            raise file.error(
                "It has no column 'sig(real)'. Export the signal, and not its FFT alone."
            )
        found = (_SETTING.fullmatch(text[:500]) for text in file.lines[: labels[0] - 1])
        stated = {each[1].lower(): each[2] for each in found if each}

        def number(key: str, otherwise: float | None = None) -> float:
            if not (text := stated.get(key.lower())) and otherwise is not None:
                return otherwise
            value = to_number((text or "?").replace(",", "."), ".")
            if value is None or not math.isfinite(value):
                raise file.error(f"It states no number as '{key}'. Mend that line.")
            return value

        values = self._signals(file, labels[0])
        expected = number("PointsInDataset", len(values)), number("DatasetsInFile", values.shape[1])
        if values.shape[1] == 1 and values.size == math.prod(expected) and min(expected) >= 1:
            values = values.reshape(int(expected[1]), -1).T  # with no line between the signals
        if values.shape != expected:
            raise file.error(
                f"It announces {expected[1]:g} signals of {expected[0]:g} points, but holds "
                f"{values.shape[1]} of {len(values)}. Export the data again."
            )
        hertz = number("TransmitterFrequency", 0.0)
        mhz = hertz if hertz < _LEAST_HERTZ else hertz / 1e6
        kind, field = stated.get("typeofnucleus", ""), stated.get("magneticfield", "")
        nucleus = _NUCLEI.get(to_number(kind.replace(",", "."), ".") or 0.0, "")
        tesla = to_number(field.replace(",", "."), ".") or math.nan
        if _PROTON[0] < mhz / tesla < _PROTON[1]:
            nucleus = nucleus or "1H"
        return decays(
            file,
            "jMRUI text",
            values,
            (Caption("signal"), np.arange(1, values.shape[1] + 1)),
            dwell=number("SamplingInterval") / 1000,
            start=number("BeginTime", 0.0) / 1000,
            mhz=mhz,
            nucleus=kind if kind in _NUCLEI.values() else nucleus,
        )

    def _signals(self, file: File, labels: int) -> np.ndarray:
        """(points, signals)."""
        starts = [line for line in file.lines_like(_SIGNAL) if line > labels] or [labels]
        found = []
        for first, last in pairwise([*starts, len(file.lines) + 1]):
            rows = without_notes(read_rows(file, self, first + 1, last - 1))
            for row in rows:
                row.check_numbers()
            if not rows or (width := min(usual_width(rows), max(r.filled for r in rows))) < 2:
                raise file.error("No real and imaginary parts follow. Export again.", first)
            numbers = stack(rows, width)
            found.append(np.ascontiguousarray(numbers[:, :2]).view(complex)[:, 0])
            if len(found[-1]) != len(found[0]):
                message = f"This signal has {len(found[-1])} points, but the first {len(found[0])}."
                raise file.error(f"{message} Export the data again.", first)
        return np.transpose(found)
