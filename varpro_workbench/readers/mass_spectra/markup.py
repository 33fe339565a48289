"""GC/MS runs in XML: mzML through pymzml, and mzXML through pyteomics."""

from __future__ import annotations

import base64
import logging
import zlib
from collections import Counter
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from varpro_workbench.data.units import convert, kind_of
from varpro_workbench.extras import require
from varpro_workbench.readers.file import File
from varpro_workbench.readers.mass_spectra import numpress
from varpro_workbench.readers.mass_spectra.runs import ScanReader


@dataclass(frozen=True)
class _Scan:
    """A spectrum of MS level 1. `polarity` is "" if it is not stated."""

    minutes: float
    peaks: np.ndarray
    mode: str
    polarity: str


class _Markup(ScanReader):
    """A run may take turns between modes or polarities, of which one is read."""

    mode: Literal["scan", "sim"] | None = None
    polarity: Literal["positive", "negative"] | None = None

    def of_one_kind(self, file: File, kind: str, scans: list[_Scan], others: int) -> xr.DataArray:
        if others:
            file.assumed.append(f"Spectra that are not of MS level 1 are left out: {others}.")
        choices: list[tuple[str, str | None, str]]
        choices = [("mode", self.mode, "scan"), ("polarity", self.polarity, "positive")]
        for option, wanted, usual in sorted(choices, key=lambda choice: choice[1] is None):
            counts = Counter(getattr(scan, option) for scan in scans)
            if wanted and wanted not in counts:
                raise file.error(f"No spectrum has the {option} '{wanted}'. Leave out `{option}`.")
            if not wanted and len(stated := counts.keys() - {""}) > 1:
                wanted, other = usual, (stated - {usual}).pop()
                file.assumed.append(
                    f"The {counts[usual]} '{usual}' spectra are read, and "
                    f"{len(scans) - counts[usual]} are left out: {option}='{other}' reads those."
                )
            scans = [scan for scan in scans if not wanted or getattr(scan, option) == wanted]
        return self.run_of(file, kind, [s.minutes for s in scans], [s.peaks for s in scans])


def _opens_with(file: File, *tags: bytes) -> bool:
    start = file.head.lstrip(b"\xef\xbb\xbf \t\r\n")
    return start.startswith(b"<") and any(tag in start for tag in tags)


def _no_time(file: File, number: int) -> Exception:
    return file.error(f"Scan {number} has no time with a known unit. Convert the run again.")


# Scans are read in order, so a file needs no index.
logging.getLogger("pymzml.file_classes.standardMzml").addFilter(
    lambda record: not record.getMessage().startswith("No index found")
)

# Terms of the PSI-MS vocabulary.
_SIM, _ARRAYS, _ZLIB = "MS:1000582", ("MS:1000514", "MS:1000515"), "MS:1000574"
_POLARITIES = {"MS:1000130": "positive", "MS:1000129": "negative"}
_PACKED = {"MS:1002312": numpress.linear, "MS:1002313": numpress.pic, "MS:1002314": numpress.slof}
_PACKED_AND_ZIPPED = dict(zip(("MS:1002746", "MS:1002747", "MS:1002748"), _PACKED, strict=True))


class MzML(_Markup):
    @classmethod
    def recognises(cls, file: File) -> bool:
        return _opens_with(file, b"<mzML", b"<indexedmzML")

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        pymzml = require("pymzml", f"{file.name}: Reading mzML")
        scans, others = list[_Scan](), 0
        with file.parsed_as("mzML"), pymzml.run.Reader(str(file.path)) as spectra:
            for number, spectrum in enumerate(spectra, 1):
                if spectrum.ms_level != 1:
                    others += 1
                    continue
                time, unit = spectrum.scan_time
                if time is None or kind_of(unit) != "time":
                    raise _no_time(file, number)
                terms = _terms(spectrum.element)
                polarity = next((word for term, word in _POLARITIES.items() if term in terms), "")
                mode = "sim" if _SIM in terms else "scan"
                minutes = float(convert(time, unit, "min"))
                scans.append(_Scan(minutes, _peaks(spectrum), mode, polarity))
        return self.of_one_kind(file, "mzML", scans, others)


def _terms(element: Any) -> set[str]:
    return {term.get("accession") for term in element.iterfind(".//{*}cvParam")}


def _peaks(spectrum: Any) -> np.ndarray:
    """pymzml unpacks numpress only in part, and only with a package that damage can crash."""
    unpacked: dict[str, np.ndarray] = {}
    for array in spectrum.element.iterfind(".//{*}binaryDataArray"):
        terms = _terms(array)
        zipped = {_PACKED_AND_ZIPPED[term] for term in terms & _PACKED_AND_ZIPPED.keys()}
        for packing in (terms | zipped) & _PACKED.keys():
            data = base64.b64decode(array.findtext("{*}binary") or "")
            data = zlib.decompress(data) if data and (zipped or _ZLIB in terms) else data
            values = _PACKED[packing](data) if data else np.empty(0)
            unpacked |= dict.fromkeys(terms.intersection(_ARRAYS), values)
    pairs = zip(_ARRAYS, ("mz", "i"), strict=True)
    return np.column_stack(
        [unpacked[a] if a in unpacked else getattr(spectrum, b) for a, b in pairs]
    )


class MzXML(_Markup):
    @classmethod
    def recognises(cls, file: File) -> bool:
        return _opens_with(file, b"<mzXML", b"<msRun")

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        require("lxml", f"{file.name}: Reading mzXML")
        mzxml = require("pyteomics.mzxml", f"{file.name}: Reading mzXML")
        scans, others = list[_Scan](), 0
        # Reading the schema would fetch it from the address that the file names.
        options = {"read_schema": False, "use_index": False}
        with file.parsed_as("mzXML"), mzxml.MzXML(str(file.path), **options) as spectra:
            for number, scan in enumerate(spectra, 1):
                if scan.get("msLevel") != 1:
                    others += 1
                    continue
                if getattr(scan.get("retentionTime"), "unit_info", None) != "minute":
                    raise _no_time(file, number)
                peaks = np.column_stack([scan["m/z array"], scan["intensity array"]])
                if len(peaks) != int(scan.get("peaksCount", len(peaks))):
                    raise file.error(
                        f"Scan {number} has not the peaks that it states. Convert again."
                    )
                mode = "sim" if str(scan.get("scanType")).upper() == "SIM" else "scan"
                polarity = {"+": "positive", "-": "negative"}.get(scan.get("polarity"), "")
                scans.append(_Scan(float(scan["retentionTime"]), peaks, mode, polarity))
        return self.of_one_kind(file, "mzXML", scans, others)
