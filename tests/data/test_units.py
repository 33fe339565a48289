import numpy as np
import pytest
from scipy import constants

from varpro_workbench.data.units import convert, kind_of, same_unit
from varpro_workbench.errors import WorkbenchError

INVERSE_CM_PER_EV = constants.value("electron volt-inverse meter relationship") / 100


@pytest.mark.parametrize(
    ("value", "unit", "expected", "to"),
    [
        (1500, "fs", 1.5, "ps"),
        (2, "minutes", 1.2e8, "µs"),
        (500, "nm", 20000, "cm^-1"),
        (5000, "Å", 0.5, "micron"),
        (1000, "meV", INVERSE_CM_PER_EV, "1/cm"),
        (1, "eV", 1e7 / INVERSE_CM_PER_EV, "nm"),
        (25, "°C", 298.15, "K"),
    ],
)
def test_conversion_both_ways(value, unit, expected, to):
    assert convert(np.array([value]), unit, to) == pytest.approx([expected], rel=1e-9)
    assert convert(np.array([expected]), to, unit) == pytest.approx([value], rel=1e-9)


def test_spellings():
    assert same_unit("μs", "usec")
    assert same_unit("cm⁻¹", "1/cm")
    assert same_unit("µs".upper(), "us")
    assert not same_unit("nM", "nm")
    assert not same_unit("meV", "MeV")
    assert [kind_of(unit) for unit in ("Picoseconds", "nm", "OD")] == ["time", "length", ""]


@pytest.mark.parametrize(
    ("unit", "to", "message"),
    [("ps", "nm", r"ps \(time\) to nm"), ("pss", "s", "Did you mean"), ("nm", "eV", "positive")],
)
def test_refusals(unit, to, message):
    with pytest.raises(WorkbenchError, match=message):
        convert(np.array([0.0, 1.0]), unit, to)
