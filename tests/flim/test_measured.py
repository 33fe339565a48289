import numpy as np
import pytest

import varpro_workbench as vw
from tests.flim.counts import lifetimes


@pytest.mark.parametrize("by_hand", [True, False])
def test_atto550(reference, by_hand):
    folder = reference / "data/tcspc/lifefit"
    decay = vw.read(folder / "lifetime/Atto550_DNA.txt")
    time = decay.time.values
    options = {"window": time[[206, 3888]], "irf_background": time[[300, 899]]} if by_hand else {}
    result = vw.flim.fit(decay, irf=folder / "IRF/irf.txt", **options)
    assert result.converged
    assert lifetimes(result) == pytest.approx([1.71, 4.33], rel=0.03)
    assert float(vw.flim.maps(result).fraction[0]) == pytest.approx(0.43, rel=0.03)
    assert result.parameters["shift"].value == pytest.approx(0.10, rel=0.03)


def test_the_sdt_image_fits_with_its_finer_response(reference):
    folder = reference / "data/flim"
    result = vw.flim.fit(folder / "SDT_c01.sdt", irf=folder / "IRF.sdt", binning=4, min_photons=15)
    assert result.converged
    assert result.analysis.model.irf.period == pytest.approx(12.5, rel=1e-4)
    assert lifetimes(result) == pytest.approx([0.33, 2.57], rel=0.07)  # its author's pooled fit
    found = vw.flim.maps(result)
    assert found.mean_lifetime.shape == (128, 128)
    assert 0.5 < found.mean_lifetime.median() < 0.8


def test_the_ptu_image_fits_without_a_response(reference):
    result = vw.flim.fit(reference / "data/flim/ptu_stack_FLIM_z10.ptu", 3, binning=2)
    assert result.converged
    assert result.reduced_chi_square < 1.25
    assert 0.1 < result.parameters["fwhm"].value < 0.3
    table = vw.flim.statistics(result).intensity_lifetime.sel(statistic="value")
    # With no model: how long after time zero the photons above the background arrive.
    decay = vw.read(reference / "data/flim/ptu_stack_FLIM_z10.ptu").sum(["y", "x"])[:131]
    arrival = np.average(decay.time, weights=decay - decay[:7].mean())
    assert table.item() == pytest.approx(arrival - result.parameters["t0"].value, rel=0.15)


def test_a_flim_image_file_takes_a_response_of_bare_counts(reference):
    folder = reference / "data/timp"
    result = vw.flim.fit(folder / "25_650-75_2700.txt", irf=folder / "xtoh_256.txt")
    assert result.converged
    assert result.reduced_chi_square < 1.1
    assert np.isfinite(vw.flim.maps(result).mean_lifetime).sum() == 587


def test_the_cells_with_an_acceptor_decay_faster(reference):
    donor, both = (
        vw.Analysis.load(reference / f"cases/fret_{name}.yaml").fit()
        for name in ("donor", "acceptor")
    )
    for name in both.datasets:
        found = vw.flim.maps(both, dataset=name, donor=donor)
        assert found.efficiency.dims == ("pixel",)
        assert found.efficiency.median() > 0.1
        assert found.mean_rate.median() > 1.2 * vw.flim.maps(donor, dataset=name).mean_rate.median()
