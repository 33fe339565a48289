"""JCAMP-DX: the spectra of a library, or the scans of a GC/MS run."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from varpro_workbench.data.tables.numbers import to_number
from varpro_workbench.data.units import convert, kind_of
from varpro_workbench.readers.file import File
from varpro_workbench.readers.mass_spectra.runs import ScanReader

_TABLES = ("XYDATA", "PEAKTABLE", "DATATABLE", "XYPOINTS")
_PAIRS = re.compile(r"\(\s*(X[YI])\s*\.\.\s*\1\s*\)")
_OF_ONE_SCAN = ("PAGE", "RETENTIONTIME", "NPOINTS")


@dataclass(frozen=True)
class Block:
    """A table of peaks, with the labels in force where it starts."""

    line: int
    labels: dict[str, str]
    peaks: np.ndarray


def is_jcamp(file: File) -> bool:
    return re.match(rb"(?:\xef\xbb\xbf)?\s*##\s*TITLE\s*=", file.head, re.IGNORECASE) is not None


def _records(file: File) -> Iterator[tuple[int, str, list[str]]]:
    """Each label with its line and its text. Case, spaces and `-/_` mean nothing in a label."""
    start, label, text = 0, "", list[str]()
    for number, line in enumerate(file.lines, 1):
        line = line.partition("$$")[0].strip()
        if line.startswith("##"):
            yield start, label, text
            key, _, line = line[2:].partition("=")
            start, label, text = number, re.sub(r"[\s\-/_.$]", "", key).upper(), []
        text.append(line.strip())
    yield start, label, text


def blocks(file: File) -> Iterator[Block]:
    labels: dict[str, str] = {}
    for line, label, text in _records(file):
        if label == "TITLE":
            labels = {}
        if label not in _TABLES:
            labels[label] = " ".join(text).strip()
            continue
        if not _PAIRS.match(text[0].upper()):
            raise file.error("Only tables of peaks, (XY..XY), are read. Export centroids.", line)
        try:
            peaks = np.array(re.sub("[,;]", " ", " ".join(text[1:])).split(), float).reshape(-1, 2)
            with np.errstate(all="ignore"):  # what is not finite is weeded out later
                # Pages list the factors of all their variables under one label.
                factors = [*labels.get("FACTOR", "").split(","), ""]
                keys = zip(("XFACTOR", "YFACTOR"), factors, strict=False)
                peaks *= [float(labels.get(key) or listed.strip() or 1) for key, listed in keys]
        except ValueError:
            message = "This table is not pairs of a mass and an intensity. Export it again."
            raise file.error(message, line) from None
        if (stated := labels.get("NPOINTS", "")).isdecimal() and int(stated[:18]) != len(peaks):
            message = f"This table has {len(peaks)} peaks, not {stated}. Export it again."
            raise file.error(message, line)
        yield Block(line, labels, peaks)
        labels = {key: value for key, value in labels.items() if key not in _OF_ONE_SCAN}


class JcampRun(ScanReader):
    """`time_unit` is that of the scans' times, where the file does not state it."""

    encoding: str | None = None
    time_unit: str | None = None

    @classmethod
    def recognises(cls, file: File) -> bool:
        return is_jcamp(file)

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        times, scans, stated = [], [], ""
        for block in blocks(file):
            text = block.labels.get("RETENTIONTIME") or block.labels.get("PAGE", "")
            time = to_number(text.rpartition("=")[2], ".")
            if time is None or np.isnan(time):
                raise file.error(
                    "This spectrum has no retention time, so the file is no GC/MS run. Open a "
                    "library with vw.gcms.Library.read.",
                    block.line,
                )
            times.append(time)
            scans.append(block.peaks)
            stated = block.labels.get("UNITS", "").rpartition(",")[2].strip()
        unit = self.time_unit or (stated if kind_of(stated) == "time" else "")
        if not unit:
            file.assumed.append("The scans' times are in seconds (option `time_unit`).")
        minutes = convert(np.array(times), unit or "s", "min")
        return self.run_of(file, "JCAMP-DX", minutes.tolist(), scans)
