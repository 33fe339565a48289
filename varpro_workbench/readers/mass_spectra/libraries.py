"""Libraries of mass spectra: MSP, JCAMP-DX and MassBank records."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from varpro_workbench.readers.file import File
from varpro_workbench.readers.mass_spectra.jcamp import blocks, is_jcamp
from varpro_workbench.readers.mass_spectra.runs import HEAVIEST, nominal

_SUFFIXES = (".msp", ".jdx", ".dx", ".jcamp", ".txt")
# NIST lists an index for each kind of column. That of the common 5 % phenyl phase goes first.
_INDEX_KEYS = ("RI", "RETENTIONINDEX", "KOVATSRTI", "KOVATS")
_INDEX = re.compile(r"(?:.*SemiStdNP=|\D*)(\d{1,6}(?:[.,]\d+)?)")
_COMMENTED_INDEX = re.compile(r"(?:retention.index|\bRI)=(\d{1,6}(?:\.\d+)?)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Record:
    """One spectrum, on nominal masses. `retention_index` is NaN if it has none."""

    name: str
    mz: np.ndarray
    intensity: np.ndarray
    retention_index: float = np.nan
    formula: str = ""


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
    else:
        massbank = file.head.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"ACCESSION:")
        records = list(_massbank(file) if massbank else _msp(file))
    if not records:
        raise file.error("It holds no spectra. Give MSP, JCAMP-DX or MassBank records.")
    return records


def _record(file: File, line: int, name: str, keys: dict[str, str], peaks: np.ndarray) -> Record:
    masses, heights = peaks.T
    if not ((masses >= 0) & (masses <= HEAVIEST) & (heights >= 0) & np.isfinite(heights)).all():
        raise file.error("This spectrum has an impossible mass or intensity. Mend it.", line)
    mz, place = np.unique(nominal(masses), return_inverse=True)
    stated = next((keys[key] for key in _INDEX_KEYS if keys.get(key)), "")
    remarks = keys.get("COMMENTS", "") + keys.get("COMMENT", "")
    found = None if stated.startswith("-") else _INDEX.match(stated)
    found = found or _COMMENTED_INDEX.search(remarks)
    index = float(found[1].replace(",", ".")) if found else 0.0
    formula = keys.get("FORMULA") or keys.get("MOLFORM", "").replace(" ", "")
    name = name or keys.get("CASNAME") or f"{file.path.name}, line {line}"
    return Record(name, mz, np.bincount(place, heights), index or np.nan, formula)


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
            raise file.error("Expected 'Name: ...'. Give MSP, JCAMP-DX or MassBank.", number)
        if "NUMPEAKS" in keys or (key == "NAME" and key in keys):
            yield finished()
            keys, numbers = {}, []
        start = start if keys else number
        keys.setdefault(key, value.strip())
    if keys:
        yield finished()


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
