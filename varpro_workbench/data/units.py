"""The units of axes: their spellings, and conversion between them."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from varpro_workbench.errors import WorkbenchError, suggest


@dataclass(frozen=True)
class _Unit:
    """A value in this unit is `size * value + zero` in fs, nm, 1/cm, eV or K."""

    kind: str
    size: float
    spellings: str = ""
    zero: float = 0.0


_UNITS = {
    "fs": _Unit("time", 1, "fs fsec femtosecond"),
    "ps": _Unit("time", 1e3, "ps psec picosecond"),
    "ns": _Unit("time", 1e6, "ns nsec nanosecond"),
    "us": _Unit("time", 1e9, "us μs usec microsecond"),
    "ms": _Unit("time", 1e12, "msec millisecond"),
    "s": _Unit("time", 1e15, "sec second"),
    "min": _Unit("time", 60e15, "minute"),
    "h": _Unit("time", 3600e15, "hr hour"),
    "pm": _Unit("length", 1e-3, "picometer picometre"),
    "Å": _Unit("length", 0.1, "angstrom ångström"),
    "nm": _Unit("length", 1, "nanometer nanometre"),
    "um": _Unit("length", 1e3, "micron micrometer micrometre"),
    "mm": _Unit("length", 1e6, "millimeter millimetre"),
    "cm": _Unit("length", 1e7, "centimeter centimetre"),
    "m": _Unit("length", 1e9, "meter metre"),
    "1/cm": _Unit("wavenumber", 1, "cm-1 /cm"),
    "meV": _Unit("energy", 1e-3),
    "eV": _Unit("energy", 1, "ev electronvolt"),
    "keV": _Unit("energy", 1e3, "kev"),
    "K": _Unit("temperature", 1, "kelvin"),
    "°C": _Unit("temperature", 1, "°c oc degc celsius", zero=273.15),
}
_SPELLINGS = {word: name for name, unit in _UNITS.items() for word in unit.spellings.split()}

# The wavelength in nm of a photon of 1/cm and of 1 eV (h c / e, exact in the SI).
_PHOTON = {"wavenumber": 1e7, "energy": 6.62607015e-34 * 299792458 / 1.602176634e-19 * 1e9}


def _standard(unit: str) -> str:
    """Our spelling of a unit. Symbols keep their case, since meV is not MeV."""
    text = unicodedata.normalize("NFKC", unit)
    text = text.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"[\s^*{}()_]", "", text)
    if text in _UNITS:
        return text
    word = "nanometer" if text == "NM" else text.lower()  # but nM is nanomolar
    return (
        _SPELLINGS.get(word) or (len(word) > 3 and _SPELLINGS.get(word.removesuffix("s"))) or text
    )


def kind_of(unit: str) -> str:
    """What a unit measures: time, length, wavenumber, energy or temperature; "" if unknown."""
    known = _UNITS.get(_standard(unit))
    return known.kind if known else ""


def same_unit(a: str, b: str) -> bool:
    """Whether two texts spell one unit."""
    return _standard(a) == _standard(b)


def _known(unit: str) -> _Unit:
    if not kind_of(unit):
        raise WorkbenchError(f"Cannot convert the unknown unit '{unit}'. {suggest(unit, _UNITS)}")
    return _UNITS[_standard(unit)]


def convert(values: np.ndarray, unit: str, to: str) -> np.ndarray:
    """Positions on an axis in another unit. Wavelength, wavenumber and energy interconvert."""
    values = np.asarray(values, dtype=float)
    if same_unit(unit, to):
        return values
    old, new = _known(unit), _known(to)
    if old.kind == new.kind:
        # Dividing by 1000 is exact more often than multiplying by 0.001.
        up = old.size >= new.size
        scaled = values * (old.size / new.size) if up else values / (new.size / old.size)
        return np.asarray(scaled + (old.zero - new.zero) / new.size)
    if not {old.kind, new.kind} <= {"length", *_PHOTON}:
        raise WorkbenchError(
            f"Cannot convert {unit} ({old.kind}) to {to} ({new.kind}). Check the axis' `units`."
        )
    if "length" not in (old.kind, new.kind):
        return np.asarray(values * (old.size / new.size * _PHOTON[new.kind] / _PHOTON[old.kind]))
    if (values <= 0).any():
        raise WorkbenchError(
            f"Cannot convert {np.nanmin(values):g} {unit} to {to}: the values must be positive. "
            "Calibrate the axis, or select its positive part."
        )
    photon = _PHOTON[new.kind if old.kind == "length" else old.kind]
    return np.asarray(photon / (old.size * new.size) / values)
