"""The phasors of measured images, against those that phasorpy reads and calibrates itself."""

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw

io, theirs, lifetime = (pytest.importorskip(f"phasorpy.{n}") for n in ("io", "phasor", "lifetime"))


def compare(file, signal, standard, standard_lifetime, harmonic):
    """phasorpy takes the whole record for one period, and knows no background and no shift."""
    time = vw.read(file)["time"]
    span = len(time) * float(time[1] - time[0])
    ours = vw.flim.phasor(
        file,
        irf=xr.DataArray(standard, [time]),
        reference_lifetime=standard_lifetime or None,
        harmonic=harmonic,
        lifetimes=1,
        window=(0, span),
        period=None,
        shift=0.0,
        background=False,
        irf_background=False,
    )
    mean, *raw = theirs.phasor_from_signal(signal, axis=-1, harmonic=harmonic)
    known = theirs.phasor_from_signal(standard, harmonic=harmonic)
    g, s = lifetime.phasor_calibrate(*raw, *known, 1e3 * harmonic / span, standard_lifetime)
    np.testing.assert_array_equal(np.isfinite(ours["g"]), mean > 0)
    assert (mean > 0).sum() > 30_000
    assert np.nanmax(np.hypot(ours["g"] - g, ours["s"] - s)) < 1e-3


@pytest.mark.parametrize("harmonic", [1, 2])
def test_the_sdt_image_with_its_response(reference, harmonic):
    image, irf = (reference / "data/flim" / name for name in ("SDT_c01.sdt", "IRF.sdt"))
    response = io.signal_from_sdt(irf, index=1).values.reshape(256, 16).sum(axis=1)
    compare(image, io.signal_from_sdt(image, index=1).values, response, 0.0, harmonic)


def test_the_ptu_image_with_a_part_of_it_as_the_reference_dye(reference):
    file = reference / "data/flim/ptu_stack_FLIM_z10.ptu"
    signal = io.signal_from_ptu(file, frame=-1, channel=0, dtime=None, keepdims=False).values
    compare(file, signal, signal[:128].sum(axis=(0, 1)), 1.5, 1)
