import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw
from tests import scenario as s


def start(data=None, **dataset):
    return s.analysis(data, dataset=dataset).fit(max_iterations=0)


def dense_rss(data, weights):
    basis = s.populations(**s.STARTS)
    return sum(
        np.linalg.lstsq(basis * w[:, None], y * w)[1].sum()
        for y, w in zip(data.values.T, weights.T, strict=True)
    )


def test_overlapping_weights_multiply_the_residual():
    rules = [
        {"time": [-0.21, 0.21], "factor": 0.1},
        {"wavelength": [600, 400], "factor": 2},
        {"time": [0, None], "wavelength": [560, 800], "factor": 0.5},
    ]
    t, w = s.TIMES[:, None], s.WAVELENGTHS
    weights = np.where(abs(t) < 0.21, 0.1, 1) * np.where(w <= 600, 2, 1)
    weights *= np.where((t >= 0) & (w >= 560), 0.5, 1)
    for data in (s.measurement(), s.measurement()[::-1, ::-1], s.measurement().T):
        assert start(data, weights=rules).rss == pytest.approx(dense_rss(s.measurement(), weights))


def test_missing_values_are_points_of_weight_zero():
    data = s.measurement()
    data.loc[{"time": slice(5, 9), "wavelength": slice(500, 560)}] = np.nan
    data.loc[{"wavelength": 720}] = np.nan
    rules = [
        {"time": [5, 9], "wavelength": [500, 560], "factor": 0},
        {"wavelength": [720, 720], "factor": 0},
    ]
    missing, weighted = s.analysis(data).fit(), s.analysis(dataset={"weights": rules}).fit()
    assert s.values(missing) == pytest.approx(s.values(weighted))
    assert missing.points == weighted.points == data.count()
    assert missing.degrees_of_freedom == missing.points - 4 - 100
    amplitude = missing.datasets["s"].amplitude
    assert amplitude.sel(wavelength=720).isnull().all()
    assert amplitude.count() == 100
    assert missing.warnings == []


@pytest.mark.parametrize("factor", [-1, np.inf, np.nan, "much"])
def test_a_bad_weight_names_its_place(factor):
    with pytest.raises(vw.WorkbenchError, match=r"datasets\.s\.weights\[0\]\.factor"):
        start(weights=[{"factor": factor}])


def test_a_weight_on_an_unknown_axis_is_refused_and_one_off_the_axis_reported():
    with pytest.raises(vw.WorkbenchError, match=r"weights\[0\]\.wavelenght.*'wavelength'"):
        start(weights=[{"wavelenght": [1, 2], "factor": 2}])
    assert s.warned(start(weights=[{"wavelength": [1, 2], "factor": 2}]), "covers no point")


def test_errors_are_matched_by_axis_and_position():
    errors = s.labelled(np.random.default_rng(1).uniform(0.5, 2, (200, 51)))
    kept = {"wavelength": slice(480, 720)}
    result = start(errors=errors.T[::-1], prepare=[{"select": {"wavelength": [480, 720]}}])
    expected = dense_rss(s.measurement().sel(kept), 1 / errors.sel(kept).values)
    assert result.rss == pytest.approx(expected)


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        (s.labelled(np.ones((200, 51)))[:, :40], "no error for wavelength = 720"),
        (xr.DataArray(np.ones(3), dims="pixel"), "no axis 'pixel'"),
        (s.labelled(np.ones((200, 51))).where(lambda a: a.wavelength != 480, -1), "= 480"),
        (s.labelled(np.full((200, 51), np.inf)), "infinite"),
        (np.ones((3, 3)), "DataArray"),
        ("poisson", "'counts'"),
    ],
)
def test_bad_errors_name_their_place(errors, message):
    with pytest.raises(vw.WorkbenchError, match=rf"datasets\.s\.errors.*{message}"):
        start(errors=errors)


def test_count_weights_are_one_over_the_root():
    counts = s.labelled(np.random.default_rng(0).poisson(50 * s.measurement(noise=0)))
    weights = 1 / np.sqrt(np.maximum(counts.values, 1))
    assert start(counts, errors="counts").rss == pytest.approx(dense_rss(counts, weights))


@pytest.mark.parametrize("errors", ["traces", {"baseline": {"time": [-2, -0.5]}}])
def test_each_wavelengths_noise_is_found(errors):
    noise = np.geomspace(0.003, 0.1, 51)
    result = s.analysis(s.measurement(noise=noise), dataset={"errors": errors}).fit()
    ratio = noise * result.datasets["s"].weight[0]
    assert float(ratio.mean()) == pytest.approx(1, abs=0.06)
    assert ratio.std() < 0.2  # a baseline of 31 points knows its noise to 13 %
    assert result.warnings == []
    assert s.warned(s.analysis(s.measurement(noise=noise)).fit(stderr="standard"), "uneven")


def test_weights_on_counts_are_doubted_unless_the_errors_allow_for_them():
    mean = 200 * s.measurement(noise=0, wavelengths=np.linspace(540, 640, 6)) + 5
    counts = mean.copy(data=np.random.default_rng(0).poisson(mean))

    def fit(stderr="standard", **dataset):
        analysis = s.analysis(counts, dataset=dataset, terms=[s.CHAIN, {"type": "offset"}])
        return analysis.fit(noise="poisson", stderr=stderr)

    heavy, plain = [{"factor": 10}], fit(weights=[{"time": [-2, -1.9], "factor": 0}])
    assert not s.warned(plain, "likelihood knows")
    assert s.warned(fit(weights=heavy), "likelihood knows")
    assert s.warned(fit(errors="counts"), "likelihood knows")
    mended = fit("sandwich", weights=heavy)
    assert not s.warned(mended, "likelihood knows")
    assert mended.parameters["k1"].stderr == pytest.approx(plain.parameters["k1"].stderr, rel=0.15)
