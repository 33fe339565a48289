from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from benchmarks.discovery_study import labelled, random_noise, simulation
from tests import scenario as s


def lifetimes(result, name="data"):
    return result.lifetimes[name].value.to_numpy()


def terms(result):
    return [term.type for term in result.analysis.model.terms]


@pytest.fixture(scope="module")
def found():
    return vw.discover(s.measurement())


@pytest.mark.parametrize(("count", "artifact"), [(1, True), (2, False), (3, True), (5, False)])
def test_the_count_the_lifetimes_and_the_artifact_are_found(count, artifact):
    data, true = simulation(count, count, artifact)
    best = vw.discover(data).best
    np.testing.assert_allclose(lifetimes(best), true, rtol=0.1)
    assert terms(best) == ["scheme", "artifact"][: 1 + artifact]
    assert best.warnings == []


def test_the_best_is_a_plain_chain_that_saves_and_loads(found, tmp_path):
    assert list(found.best.parameters) == ["k1", "k2", "t0", "fwhm"]
    assert dict(found.best.analysis.model.terms[0].reactions) == {
        "A -> B": "k1",
        "B -> ground": "k2",
    }
    s.assert_recovers(found.best, {"k1": 0.5, "k2": 0.05, "t0": 0, "fwhm": 0.23548})
    found.best.analysis.save(tmp_path / "found.yaml")
    assert vw.Analysis.load(tmp_path / "found.yaml").fit().rss == pytest.approx(found.best.rss)


def test_the_ranking_gives_reasons(found):
    assert (found[0].bic, found[0].cross_validation, found[0].residual) == (0, 1, "noise")
    fewer = next(each for each in found if each.components == 1)
    more = next(each for each in found if each.components == 3)
    assert "leaves structure" in fewer.reason
    assert min(more.bic, fewer.bic) > 0
    assert more.result.rss < found.best.rss < fewer.result.rss
    assert "equally well" in repr(found)
    drawn = found.plot().data[0]
    assert list(drawn.x) == [each.components for each in found]


def test_the_estimates_come_from_the_data_alone(found):
    estimates = found.estimates["data"]
    assert float(estimates.noise.median()) == pytest.approx(0.01, rel=0.1)
    assert estimates.components == 2
    assert abs(float(estimates.time_zero.sel(wavelength=552))) < 0.1
    assert estimates.fwhm == pytest.approx(0.235, rel=0.4)


@pytest.mark.parametrize("kind", ["white", "drift", "flicker", "drift and flicker"])
def test_noise_is_no_signal(kind):
    found = vw.discover(labelled(random_noise(np.random.default_rng(1), kind)))
    assert not found.signal
    assert "no signal" in repr(found)
    with pytest.raises(vw.WorkbenchError, match="no signal"):
        _ = found.best


@pytest.mark.parametrize("level", [0.0, 5.0, s.spectra()[:, 0]])
def test_what_does_not_change_is_no_signal(level):
    noise = s.measurement() - s.measurement(noise=0) if np.ndim(level) else 0 * s.measurement()
    assert not vw.discover(noise + level).signal


def test_correlated_noise_earns_no_component_though_plain_bic_gives_one():
    found = vw.discover(simulation(6, 2, noise="drift and flicker")[0])
    assert found[0].components == 2
    assert min(each.result.bic for each in found if each.components > 2) < found.best.bic


@pytest.mark.parametrize(
    ("height", "unit", "noise"), [(1e-9, 1e-12, 0.01), (1e9, 1e3, 0.01), (1, 1, 0)]
)
def test_scales_order_and_exact_data_change_nothing(height, unit, noise):
    data = (s.measurement(noise=noise) * height).assign_coords(time=s.TIMES * unit)[::-1, ::-1].T
    best = vw.discover(data).best
    np.testing.assert_allclose(lifetimes(best), [2 * unit, 20 * unit], rtol=0.02)
    assert terms(best) == ["scheme"]


def test_dead_traces_and_scatter_are_left_out_and_named():
    data = s.measurement(wavelengths=np.linspace(400, 800, 101))
    data[:, :4], data[::3, 4], data[40:60, 70] = -21.47, -21.47, np.nan
    data.loc[{"wavelength": slice(500, 512)}] += 0.8
    found = vw.discover(data)
    assert found.estimates["data"].dead == [(400, 416)]
    assert found.estimates["data"].scatter == [(500, 512)]
    assert "scatter: wavelength 500 to 512" in " ".join(found.notes)
    np.testing.assert_allclose(lifetimes(found.best), [2, 20], rtol=0.02)
    s.assert_recovers(vw.fit(data[:, :24], "A -> B -> ground"), {"k1": 0.5})


def test_an_offset_and_a_lasting_component():
    data = s.measurement(k2=1e-12) + 0.05 * np.cos(s.WAVELENGTHS / 90)
    best = vw.discover(data).best
    assert terms(best) == ["scheme", "offset"]
    np.testing.assert_allclose(lifetimes(best), [2, np.inf], rtol=0.02)


@pytest.mark.parametrize("first", [0.0, 500.0, -3.0])
def test_a_series_of_spectra_with_no_pulse(first):
    times = np.linspace(0, 30, 60)
    a = np.exp(-times / 2)
    b = 9 / 7 * (np.exp(-times / 9) - a)
    bands = np.exp(-(((s.WAVELENGTHS - [[480], [600], [700]]) / 60) ** 2))
    noise = np.random.default_rng(0).normal(0, 0.003, (60, 51))
    data = s.labelled(np.transpose([a, b, 1 - a - b]) @ bands + noise, times + first)
    np.testing.assert_allclose(lifetimes(vw.discover(data).best), [2, 9, np.inf], rtol=0.03)


def test_data_that_begin_within_the_pulse():
    best = vw.discover(s.measurement(times=s.TIMES[37:])).best
    s.assert_recovers(best, {"k1": 0.5, "k2": 0.05, "fwhm": 0.23548})


TICKS = np.arange(400) * 0.04


def histogram(values):
    return xr.DataArray(values, {"time": TICKS}, ["time"])


def photons(shape=()):
    mean = 5000 * s.decay(TICKS, 2, 1.5) + 2000 * s.decay(TICKS, 0.4, 1.5) + 5
    return np.random.default_rng(0).poisson(mean / np.prod(shape), (*shape, len(TICKS)))


@pytest.mark.parametrize("measured", [False, True])
def test_photons_are_fitted_as_counts(measured):
    irf = histogram(np.exp(-0.5 * ((TICKS - 1.45) / 0.1) ** 2)) if measured else None
    best = vw.discover(histogram(photons()), irf=irf).best
    assert best.analysis.options.noise == "poisson"
    assert terms(best) == ["scheme", "offset"]
    np.testing.assert_allclose(lifetimes(best), [0.5, 2.5], rtol=0.05)
    if measured:
        assert best.parameters["shift"].value == pytest.approx(0.05, abs=0.005)


def test_a_sparse_image_is_pooled():
    image = xr.DataArray(photons((20, 20)), {"time": TICKS}, ["y", "x", "time"])
    found = vw.discover(image, max_components=3)
    assert found[0].components == 2
    assert found[0].analysis.datasets["data"].prepared().shape == image.shape


@pytest.mark.parametrize(("shape", "drift"), [("gaussian", 0), ("lorentzian", 0), ("gaussian", 8)])
def test_bands_are_found_along_a_spectral_axis(shape, drift):
    axis, heat = np.linspace(1500, 1800, 150), np.linspace(0, 1, 9)[:, None]
    values = 0.1 + np.random.default_rng(2).normal(0, 0.005, (9, 150))
    for center, height in [(1600 + drift * (heat - 0.5), 1 - heat / 2), (1650, 0.2 + heat)]:
        x = 2 * (axis - center) / 40
        values += height * (1 / (1 + x**2) if shape == "lorentzian" else 0.5 ** (x**2))
    best = vw.discover(
        xr.DataArray(values, {"temperature": 300 + 50 * heat[:, 0], "wavenumber": axis})
    ).best
    assert [getattr(term, "shape", "offset") for term in best.analysis.model.terms] == [
        shape,
        shape,
        "offset",
    ]
    assert best.parameters["center_B"].value == pytest.approx(1650, abs=0.3)
    assert ("drift_A" in best.parameters) == bool(drift)


def test_several_datasets_share_their_rates():
    best = vw.discover({"<b>": s.measurement(), "late": 3 * s.measurement(1, t0=0.4)}).best
    np.testing.assert_allclose(lifetimes(best, "late"), [2, 20], rtol=0.02)
    np.testing.assert_allclose(best.parameters["t0"].value, [0, 0.4], atol=0.01)


def test_names_stay_text_in_html():
    data = s.measurement()[::2, ::6]
    html = vw.discover({"<b>": data, "c": data}, max_components=1)._repr_html_()
    assert "<b>" not in html
    assert "&lt;b&gt;" in html


def test_an_executor_changes_nothing(found):
    with ThreadPoolExecutor(2) as pool:
        again = vw.discover(s.measurement(), executor=pool)
    assert [(c.description, c.bic) for c in again] == [(c.description, c.bic) for c in found]


def test_a_search_can_be_stopped():
    def stop(so_far):
        if len(so_far) == 3:
            raise StopIteration

    found = vw.discover(s.measurement(), progress=stop)
    assert (len(found), found.finished, found[0].components) == (3, False, 2)
    assert "not finished" in repr(found)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (s.measurement()[:5], {}, "12 or more points"),
        (s.measurement().rename(time="a", wavelength="b"), {}, "None of the axes"),
        (s.measurement(), {"along": "tmie"}, "Did you mean 'time'"),
        (s.measurement(), {"max_components": 0}, "max_components"),
        (s.measurement(), {"noise": "pink"}, "noise"),
        (s.measurement(), {"noise": "poisson"}, "cannot be negative"),
        (s.measurement(), {"irf": {"perod": 3}}, "irf"),
        (s.measurement() * np.nan, {}, "No point is left"),
        (s.measurement().values, {}, "xarray"),
        (3, {}, "Expected data"),
        ({}, {}, "no data"),
    ],
)
def test_refusals(data, options, words):
    with pytest.raises(vw.WorkbenchError, match=words):
        vw.discover(data, **options)


def test_datasets_in_other_units_are_taken_in_those_of_the_first():
    data = s.measurement()[:, ::10]
    slow = data.assign_coords(time=("time", data.time.values / 1000, {"units": "ns"}))
    result = vw.discover({"a": data, "b": slow}, max_components=2).best
    assert lifetimes(result, "b") == pytest.approx([2, 20], rel=0.05)


@pytest.mark.parametrize("key", ["executor", "progress"])
def test_a_wrong_argument_is_named(key):
    with pytest.raises(vw.WorkbenchError, match=f"{key}: Give"):
        vw.discover(s.measurement(), **{key: 4})


def test_the_variables_of_an_xarray_dataset_are_not_taken_for_measurements():
    data = s.measurement()
    with pytest.raises(vw.WorkbenchError, match="data, weight"):
        vw.discover(xr.Dataset({"data": data, "weight": xr.ones_like(data)}))


def test_the_ranking_can_be_written_as_a_figure(found, tmp_path):
    vw.write(found.plot(), tmp_path / "a.svg")
    assert "components" in (tmp_path / "a.svg").read_text()
