"""The folders of Bruker's TopSpin and of Varian's and Agilent's VnmrJ, through nmrglue."""

from __future__ import annotations

import math
import re
import warnings
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from varpro_workbench.data.fid import CARRIER
from varpro_workbench.data.tables.labels import Caption
from varpro_workbench.extras import require
from varpro_workbench.readers.file import File, Reader
from varpro_workbench.readers.magnetic_resonance.decays import Side, decays

_BLOCK = 1024  # bytes, to a multiple of which Bruker fills each decay of a series
_DELAY = re.compile(r"([\d.]+(?:e[-+]?\d+)?)([mus]?)", re.IGNORECASE)
_SECONDS = {"m": 1e-3, "u": 1e-6}


class _Experiment(Reader):
    """A folder with the file `settings` and one of `signals`. That file will do as well."""

    settings: ClassVar[str]
    signals: ClassVar[tuple[str, ...]]

    @classmethod
    def signal_in(cls, folder: Path) -> Path | None:
        found = (folder / name for name in cls.signals if (folder / name).is_file())
        return next(found, None) if (folder / cls.settings).is_file() else None

    @classmethod
    def experiments(cls, file: File) -> list[Path]:
        """The file of each one's signal. A folder may hold several, each under its number."""
        with file.opening():
            if file.is_folder and not cls.signal_in(file.path):
                folders = [each for each in file.path.iterdir() if each.name.isdecimal()]
                folders.sort(key=lambda each: int(each.name))
            elif file.is_folder or file.path.name in (cls.settings, *cls.signals):
                folders = [file.path if file.is_folder else file.path.parent]
            else:
                folders = []
            return list(filter(None, map(cls.signal_in, folders)))

    @classmethod
    def recognises(cls, file: File) -> bool:
        return bool(cls.experiments(file))

    def read(self, file: File, axes: tuple[str, ...] | None) -> xr.DataArray:
        kind, signals = type(self).__name__, self.experiments(file)
        with warnings.catch_warnings(action="ignore"), file.parsed_as(f"{kind} data"):
            nmrglue = require("nmrglue", f"Reading {kind} data")
            file.check_size(sum(each.stat().st_size for each in signals))
            first, *others = (self.one(file, nmrglue, each) for each in signals)
        file.assumed[:] = dict.fromkeys(file.assumed)
        if not others:
            return first
        for path, other in zip(signals[1:], others, strict=True):
            moved = abs(other.attrs.get(CARRIER, 0) - first.attrs.get(CARRIER, 0)) > 1e-3
            if moved or other.shape != first.shape or not other.coords.equals(first.coords):
                raise file.error(
                    f"The experiments {signals[0].parent.name} and {path.parent.name} differ in "
                    "their times or their frequency, so they are no series. Open one of them."
                )
        numbers = xr.DataArray([int(each.parent.name) for each in signals], dims="experiment")
        return xr.concat([first, *others], numbers).transpose(..., "experiment")

    def one(self, file: File, nmrglue: Any, signal: Path) -> xr.DataArray:
        raise NotImplementedError


class Bruker(_Experiment):
    settings, signals = "acqus", ("ser", "fid")

    def one(self, file: File, nmrglue: Any, signal: Path) -> xr.DataArray:
        stated = nmrglue.bruker.read_jcamp(str(signal.with_name("acqus")), "latin-1")
        if stated.get("AQ_mod", 3) not in (1, 3):
            raise file.error("Its points are real, or were sampled in turn. Export complex data.")
        double, points = stated.get("DTYPA") == 2, int(stated["TD"]) // 2
        with signal.open("rb") as stream:
            numbers = nmrglue.bruker.get_data(stream, stated.get("BYTORDA") == 1, double)
        block = _BLOCK // numbers.itemsize
        length = -(-2 * points // block) * block if signal.name == "ser" else len(numbers)
        if not 0 < 2 * points <= length <= len(numbers) or len(numbers) % length:
            raise file.error(f"Its '{signal.name}' is cut short. Copy the folder again.")
        rows = numbers.reshape(-1, length)[:, : 2 * points].astype(float)
        values = rows.view(complex).T * (1.0 if double else 2.0 ** stated.get("NC", 0))
        # The digital filter delays the signal by so many points, and those before it hold none.
        delay = stated.get("GRPDLY", 0)
        if not delay > 0:
            version = stated.get("DSPFVS", 0)
            filtered = stated.get("DIGMOD", 1) and 10 <= version < 14 and stated["DECIM"] > 1
            delay = nmrglue.bruker.bruker_dsp_table[version][stated["DECIM"]] if filtered else 0
        if skipped := math.ceil(delay):
            file.assumed.append(f"The first {skipped} points, the filter's delay, are left out.")
        reference = stated["BF1"]
        if (processed := signal.parent / "pdata/1/procs").is_file():
            reference = nmrglue.bruker.read_jcamp(str(processed), "latin-1").get("SF") or reference
        return decays(
            file,
            "Bruker",
            values[skipped:],
            _delays(signal.with_name("vdlist"), values.shape[1]),
            dwell=1 / stated["SW_h"],
            start=(skipped - delay) / stated["SW_h"],
            mhz=reference,
            carrier=1e6 * (stated["SFO1"] / reference - 1),
            nucleus=str(stated.get("NUC1", "")),
        )


def _delays(listed: Path, count: int) -> Side:
    words = listed.read_text("latin-1").split() if listed.is_file() else []
    found = [each for each in map(_DELAY.fullmatch, words) if each]
    if len(words) == len(found) == count:
        seconds = [float(each[1]) * _SECONDS.get(each[2].lower(), 1.0) for each in found]
        return Caption("delay", "s"), np.array(seconds)
    return Caption("series"), np.arange(count)


class Varian(_Experiment):
    settings, signals = "procpar", ("fid",)

    def one(self, file: File, nmrglue: Any, signal: Path) -> xr.DataArray:
        found = nmrglue.varian.read_procpar(str(signal.with_name("procpar")))
        stated = {key: each["values"] for key, each in found.items()}
        with signal.open("rb") as stream:
            header = nmrglue.varian.fileheader2dic(nmrglue.varian.get_fileheader(stream))
        claimed = header["nblocks"] * header["ntraces"] * header["np"] * 2
        if not 0 < claimed <= signal.stat().st_size:
            raise file.error("Its 'fid' is cut short. Copy the folder again.")
        values = nmrglue.varian.read_fid(str(signal), as_2d=True)[1].T
        width, mhz = float(stated["sw"][0]), float(stated.get("reffrq", stated["sfrq"])[0])
        carrier = None
        if {"rfl", "rfp"} <= stated.keys():  # a line's place from the right edge, and its own Hz
            carrier = (width / 2 - float(stated["rfl"][0]) + float(stated["rfp"][0])) / mhz
        side: Side = Caption("series"), np.arange(values.shape[1])
        varied = stated.get("array", [""])[0]
        if varied in found and found[varied]["basictype"] == "1":
            positions = np.array(stated[varied], float)
            if len(np.unique(positions)) == len(positions) == values.shape[1]:
                side = Caption(varied), positions
        return decays(
            file,
            "Varian",
            values.conj(),  # it has a higher shift turn clockwise
            side,
            dwell=1 / width,
            mhz=mhz,
            carrier=carrier,
            nucleus=re.sub(r"(\D+)(\d+)", r"\2\1", stated.get("tn", [""])[0]),
        )
