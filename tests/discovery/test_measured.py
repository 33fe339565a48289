import numpy as np
import pytest

import varpro_workbench as vw

PERYLENE = "data/pyglotaran/perylene/demo_data_Hippius_etal_JPCC2007_111_13988_Figs5_9.ascii"


def lifetimes(result):
    return result.lifetimes["data"].value.to_numpy()


def test_perylene(reference):
    best = vw.discover(reference / PERYLENE).best
    assert best.points == 335 * 346
    assert float((best.datasets["data"].residual ** 2).sum()) <= 0.0565
    assert len(lifetimes(best)) <= 6


def test_one_line_finds_the_deeper_minimum_of_perylene(reference):
    assert vw.fit(reference / PERYLENE, "A -> B -> C -> D -> ground").rss < 0.0555


def test_photosystem(reference):
    *fast, long = lifetimes(vw.discover(reference / "data/pyglotaran/fluorescence/data.ascii").best)
    np.testing.assert_allclose(fast, [4, 15, 48], rtol=0.3)
    assert long > 500


def test_ruthenium_with_dead_cells_and_scatter(reference):
    found = vw.discover(reference / "data/transient/TA_Ru-dppz_400nm_ACN.SIA")
    ((low, high),) = found.estimates["data"].scatter
    assert 370 < low < 390 < 400 <= high < 410
    fitted = found.best.datasets["data"]
    assert float(fitted.data.min()) > -0.2
    assert float(fitted.residual.std()) < 0.1 * float(fitted.data.std())
    slope = fitted.time_zero.differentiate("wavelength").to_numpy()[::20]
    assert (np.diff(slope) < 0).all()  # as the dispersion of glass
    assert any(2 < time < 6 for time in lifetimes(found.best))
    assert any(50 < time < 200 for time in lifetimes(found.best))
    assert lifetimes(found.best)[-1] > 1800


def test_stopped_flow(reference):
    best = vw.discover(reference / "data/transient/average-sample-10s-1.csv").best
    assert best.analysis.model.irf is None
    assert list(lifetimes(best)) == [pytest.approx(11, rel=0.15), np.inf]


def test_atto550_with_its_measured_response(reference):
    def window(name, *steps):
        return {"file": reference / "data/tcspc/lifefit" / name, "prepare": steps}

    decay = vw.Dataset(**window("lifetime/Atto550_DNA.txt", {"select": {"time": [5.66, 106.7]}}))
    irf = window("IRF/irf.txt", {"subtract_baseline": {"time": [8.24, 24.7]}})
    found = vw.discover(decay, irf=irf, max_components=2)
    np.testing.assert_allclose(lifetimes(found.best), [1.71, 4.33], rtol=0.02)
    assert "No more than 2 components" in " ".join(found.notes)
