"""Real runs, and short versions of the studies in benchmarks/."""

import numpy as np
import pytest

import varpro_workbench as vw
from benchmarks import gcms_coeluting as coeluting
from benchmarks import gcms_mixtures as mixtures
from benchmarks import gcms_pairs as pairs

APEXES = [
    *(1.558, 1.856, 2.255, 2.736, 3.269, 3.826, 4.388, 4.933, 5.467, 5.976, 6.463, 6.938, 7.389),
    *(7.823, 8.239, 8.637, 9.024, 9.399, 9.757, 10.102, 10.436, 10.776, 11.140, 11.538, 11.990),
]
SCAN = 0.00586


@pytest.fixture(scope="module")
def agilent(reference):
    return pairs.read_runs(reference)


def test_the_alkane_run_needs_no_hand_work(reference):
    run = vw.read(reference / "data/gcms/FKB-FA-060-RI.mzML")
    library = vw.gcms.Library.read(reference / "data/libraries/massbank_alkanes")
    carbons = {name: int(library.spectrum(name).formula[1:3]) for name in library.names}
    library = library.with_retention_indices({name: 100 * n for name, n in carbons.items()})
    found = vw.gcms.resolve(run, library=library, ladder=run)
    table = found.table
    # Any piece of an alkane would have an alkane's base peak, or lie on its flanks.
    near = np.abs(table["retention_time"].values[:, None] - APEXES).min(axis=1) < 0.04
    alkanes = table.isel(compound=near | (table["spectrum"].idxmax("mz") == 57).values)
    np.testing.assert_allclose(alkanes["retention_time"], APEXES, atol=SCAN)
    np.testing.assert_allclose(alkanes["retention_index"], np.arange(1000, 3500, 100))
    pairs_found = zip(table["name"].values, table["retention_index"].values / 100, strict=True)
    assert [pair for pair in pairs_found if pair[0]] == sorted(carbons.items(), key=lambda p: p[1])
    assert not found.failures


def test_agilent_runs_go_through_together(agilent):
    found = vw.gcms.resolve(agilent, time=(2.2, 2.8))
    assert not found.failures
    for time, width in [(2.258, 0.04), (2.509, 0.045)]:
        own = found.table.isel(
            compound=abs(found.table["retention_time"] - time).argmin("compound")
        )
        for name in ("C12", "F12"):
            total = agilent[name].sel(time=slice(time - width, time + width)).sum("mz")
            plain = float((total - total[0]).integrate("time"))
            assert own["area"].sel(sample=name) == pytest.approx(plain, rel=0.04)
    assert own["detected"].values.tolist() == [True, False, True]


def test_two_real_peaks_a_fifth_of_a_width_apart(agilent):
    count, matches, errors = pairs.resolve_pair(agilent, *pairs.PEAKS[:2])
    assert count == 2
    assert matches.min() > 0.999
    assert np.abs(errors).max() < 0.05


@pytest.mark.parametrize("separation", coeluting.SEPARATIONS[1:])
def test_the_thesis_study(reference, separation):
    spectra = coeluting.true_spectra(reference)
    draws = [coeluting.simulated(spectra, separation, seed) for seed in range(2)]
    matches = [coeluting.matches(spectra, coeluting.METHODS["Poisson"](runs)) for runs in draws]
    assert np.mean(matches, axis=0).min() > 0.99


def test_mcr_als_needs_more_separation(reference):
    spectra = coeluting.true_spectra(reference)
    close, apart = (
        coeluting.matches(spectra, coeluting.METHODS["MCR-ALS"](coeluting.simulated(spectra, d, 0)))
        for d in (0.5, 6)
    )
    assert close.min() < 0.9
    assert apart.min() > 0.99


def test_a_random_mixture():
    missed, extra, shares, *_ = mixtures.judged(1)
    assert (missed, extra) == (0, 0)
    assert np.median(np.abs(shares)) < 0.01
