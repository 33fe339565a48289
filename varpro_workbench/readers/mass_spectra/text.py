"""Mass spectra as text: libraries in MSP, MGF, JCAMP-DX and MassBank, and runs in JCAMP-DX."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from varpro_workbench.data.tables.labels import to_number
from varpro_workbench.data.units import convert, kind_of
from varpro_workbench.readers.file import File
from varpro_workbench.readers.mass_spectra.runs import HEAVIEST, ScanReader, nominal
from varpro_workbench.text import listed

# JCAMP-DX: the spectra of a library, or the scans of a GC/MS run.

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
                # Some programs write a factor of 0 for none.
                peaks *= [float(labels.get(key) or own.strip() or 1) or 1 for key, own in keys]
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


# Libraries of mass spectra: MSP, MGF, JCAMP-DX and MassBank records.

_SUFFIXES = (".msp", ".jdx", ".dx", ".jcamp", ".mgf", ".txt")
_BEGIN = re.compile(r"\s*BEGIN IONS\s*", re.IGNORECASE)
_INDEX_KEYS = ("RI", "RETENTIONINDEX", "KOVATSRTI", "KOVATS")
_INDEX = re.compile(r"(?<![\d.,-])\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?")
_COMMENTED_INDEX = re.compile(r'(?:retention.index|\bRI)=([^"]{1,100})', re.IGNORECASE)
# NIST lists an index for each kind of column, by a word or a letter: the common 5 % phenyl phase,
# pure dimethylsiloxane, and one that is not told. A polar column's is hundreds higher.
_COLUMNS = ("semistdnp|s", "stdnp|n", "any|a")
_POLAR = re.compile(r"(?<!non)(?<!non.)polar|\bp\s*=|wax", re.IGNORECASE)
# From methane to an alkane of 100 carbons. Others are on another scale, such as Fiehn's.
_INDICES = 100, 10_000
# Libraries begin at masses up to this one. A record is not blamed for ions below its first.
_LATEST_START = 85
DOUBTFUL = "DOUBTFUL NAME"  # in the comments of a record that we write


@dataclass(frozen=True, eq=False)
class Record:
    """One spectrum, on nominal masses. `retention_index` is NaN if it has none."""

    name: str
    mz: np.ndarray
    intensity: np.ndarray
    retention_index: float = np.nan
    formula: str = ""
    doubtful: bool = False  # whether its own comments say so of its name

    @property
    def first_mass(self) -> int:
        """From which its instrument is known to have scanned."""
        return int(self.mz.min(initial=_LATEST_START))


def read_records(path: str) -> list[Record]:
    """The spectra of a file, or of all library files in a folder."""
    file = File(path)
    if file.is_folder:
        with file.opening():
            paths = sorted(each for each in file.path.iterdir() if not each.name.startswith("."))
        wanted = [each for each in paths if each.suffix.lower() in _SUFFIXES]
        records = [record for each in wanted for record in read_records(str(each))]
    elif is_jcamp(file):
        records = [
            _record(file, block.line, block.labels.get("TITLE", ""), block.labels, block.peaks)
            for block in blocks(file)
        ]
    elif file.lines_like(_BEGIN, 200):
        records = list(_mgf(file))
    else:
        massbank = file.head.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"ACCESSION:")
        records = list(_massbank(file) if massbank else _msp(file))
    empty = [each.name for each in records if not each.intensity[each.mz > 0].any()]
    if empty and len(empty) == len(records):
        raise file.error("None of its spectra has a peak. Export them again.")
    if empty:
        warnings.warn(f"{path}: Records with no peaks are left out: {listed(empty)}.", stacklevel=2)
        records = [each for each in records if each.intensity[each.mz > 0].any()]
    if not records:
        raise file.error("It holds no spectra. Give MSP, MGF, JCAMP-DX or MassBank records.")
    return records


def _record(file: File, line: int, name: str, keys: dict[str, str], peaks: np.ndarray) -> Record:
    masses, heights = peaks.T
    if not ((masses >= 0) & (masses <= HEAVIEST) & (heights >= 0) & np.isfinite(heights)).all():
        raise file.error("This spectrum has an impossible mass or intensity. Mend it.", line)
    mz, place = np.unique(nominal(masses), return_inverse=True)
    formula = keys.get("FORMULA") or keys.get("MOLFORM", "").replace(" ", "")
    name = name or keys.get("CASNAME") or f"{file.path.name}, line {line}"
    doubtful = DOUBTFUL in keys.get("COMMENTS", "")
    return Record(name, mz, np.bincount(place, heights), _index(keys), formula, doubtful)


def _index(keys: dict[str, str]) -> float:
    """The retention index on a non-polar column, or NaN."""
    remarked = _COMMENTED_INDEX.search(keys.get("COMMENTS", "") + keys.get("COMMENT", ""))
    for text in [*(keys.get(key, "") for key in _INDEX_KEYS), remarked[1] if remarked else ""]:
        own = (re.search(rf"(?i)\b(?:{column})\s*=\s*(\S*)", text) for column in _COLUMNS)
        text = next((found[1] for found in own if found), "" if _POLAR.search(text) else text)
        number = _INDEX.search(text)
        if number and _INDICES[0] <= (index := float(number[0].replace(",", "."))) <= _INDICES[1]:
            return index
    return np.nan


def _numbers(file: File, line: int, words: list[str]) -> list[float]:
    try:
        if len(words) % 2 == 0:
            return [float(word) for word in words]
    except ValueError:
        pass
    raise file.error("Expected pairs of a mass and an intensity. Mend the line.", line)


def _counted(file: File, line: int, stated: str, numbers: list[float]) -> np.ndarray:
    if stated != str(len(numbers) // 2):
        raise file.error(
            f"This spectrum has {len(numbers) // 2} peaks, but states {stated or 'no number'}. "
            "Mend it, or copy the file again.",
            line,
        )
    return np.reshape(numbers, (-1, 2))


def _msp(file: File) -> Iterator[Record]:
    """Keys up to `Num Peaks`, then the peaks in any of the usual punctuations."""
    keys: dict[str, str] = {}
    numbers: list[float] = []
    start = 0

    def finished() -> Record:
        peaks = _counted(file, start, keys.get("NUMPEAKS", ""), numbers)
        name = keys.get("MSTN") or keys.get("NAME") or keys.get("COMPOUNDNAME", "")
        return _record(file, start, name, keys, peaks)

    for number, line in enumerate(file.lines, 1):
        if not (line := line.strip()) or line.startswith("#"):
            continue
        if "NUMPEAKS" in keys and not line[0].isalpha():
            words = re.sub(r'"[^"]*"|[,;:()\[\]{}]', " ", line).split()
            numbers += _numbers(file, number, words)
            continue
        key, colon, value = line.partition(":")
        key = re.sub(r"[\s_]", "", key).upper()
        if not (colon or keys):
            raise file.error("Expected 'Name: ...'. Give MSP, MGF, JCAMP-DX or MassBank.", number)
        if "NUMPEAKS" in keys or (key == "NAME" and key in keys):
            yield finished()
            keys, numbers = {}, []
        start = start if keys else number
        keys.setdefault(key, value.strip())
    if keys:
        yield finished()


def _mgf(file: File) -> Iterator[Record]:
    """From BEGIN IONS to END IONS: keys, and a peak a line, perhaps with a charge or a remark."""
    keys: dict[str, str] = {}
    numbers: list[float] = []
    start = 0
    for number, line in enumerate(file.lines, 1):
        if not (line := line.strip()) or line[0] in "#;!/":
            continue
        if _BEGIN.fullmatch(line):
            if start:
                break
            keys, numbers, start = {}, [], number
        elif not start:  # settings for a search may stand between the records
            if "=" not in line:
                raise file.error("Expected BEGIN IONS. Mend the line.", number)
        elif line.upper() == "END IONS":
            name = keys.get("NAME") or keys.get("COMPOUNDNAME") or keys.get("TITLE", "")
            yield _record(file, start, name, keys, np.reshape(numbers, (-1, 2)))
            start = 0
        elif "=" in line and not line[0].isdigit():
            key, _, value = line.partition("=")
            keys.setdefault(re.sub(r"[\s_]", "", key).upper(), value.strip())
        else:
            numbers += _numbers(file, number, line.split()[:2])
    if start:
        raise file.error("This spectrum has no END IONS. Mend it, or copy the file again.", start)


def _massbank(file: File) -> Iterator[Record]:
    keys: dict[str, str] = {}
    numbers: list[float] = []
    key, start = "", 1
    for number, line in enumerate([*file.lines, "//"], 1):
        if line.startswith("//"):
            if keys:
                peaks = _counted(file, start, keys.get("NUM_PEAK", ""), numbers)
                yield _record(file, start, keys.get("NAME", ""), keys, peaks)
            keys, numbers, start = {}, [], number + 1
        elif line.startswith(" "):
            numbers += _numbers(file, number, line.split()[:2]) if key == "PEAK" else []
        elif line:
            key, _, value = line.partition(":")
            key = key.rpartition("$")[2]
            if key == "CHROMATOGRAPHY":
                key, _, value = value.strip().partition(" ")
            keys.setdefault("RI" if key.endswith("_RTI") else key, value.strip())
