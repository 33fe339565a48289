"""The numbers in each part, against closed forms, and what each option does to them."""

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import make_interp_spline

import varpro_workbench as vw
from tests import scenario as s
from varpro_workbench.plots.legends import with_error

NM = np.linspace(400, 800, 21)
UNITS = {"time": "ps", "wavelength": "nm"}
EV_NM = 1239.841984


def zero(nm):
    return 0.4 * (nm - 600) / 200


def chirped(k1=0.5, seed=0):
    rows = [s.populations(k1=k1, t0=zero(nm)) @ s.spectra(np.array([nm]))[0] for nm in NM]
    noise = 1e-3 * np.random.default_rng(seed).normal(size=(len(s.TIMES), len(NM)))
    return s.labelled(np.transpose(rows) + noise, wavelengths=NM).assign_attrs(units="OD")


def fitted(terms=(s.CHAIN,), **datasets):
    irf = s.IRF | {"center": "t0 + slope * (wavelength - 600) / 200"}
    starts = s.STARTS | {"slope": 0.3, "k1": {"value": 0.7, "per": "dataset"}}
    model = {"irf": irf, "terms": list(terms)}
    return vw.Analysis(datasets=datasets, model=model, parameters=starts).fit()


@pytest.fixture(scope="module")
def result():
    return fitted(run=chirped())


@pytest.fixture(scope="module")
def pair():
    return fitted(water=chirped(), heavy=chirped(0.25, 1).sel(wavelength=slice(500, None)))


def listed(figure):
    return {each.name: each for each in figure.data if each.showlegend is not False}


def title(axis):
    return axis.title.text


def cells(figure):
    """A map's values, and the true positions of its columns and rows."""
    return np.array(figure.data[0].z), *(np.array(figure.layout.meta[key]) for key in "xy")


def test_the_corrected_map_is_the_data_interpolated_from_each_time_zero(result):
    figure = result.plot("corrected_data", limits={"time": (-0.5, 1)})
    z, delays, nm = cells(figure)
    assert title(figure.layout.xaxis) == "delay (ps)"
    np.testing.assert_allclose(nm, NM)
    # A cell shows the nearest delay of the measured steps of 0.05 ps.
    data, zeros = (result.datasets["run"][key].values for key in ("data", "time_zero"))
    grid = s.TIMES - np.median(zeros)
    nearest = grid[np.abs(grid - delays[:, None]).argmin(axis=1)]
    for row, column, at in zip(z, data.T, zeros, strict=True):
        spline = make_interp_spline(s.TIMES, column, k=1)
        np.testing.assert_allclose(row, spline(nearest + at), atol=1e-12)
    np.testing.assert_allclose(z, s.spectra(NM) @ s.populations(nearest).T, atol=0.012)


def test_corrected_slices_lie_at_the_very_delays_and_invent_nothing():
    data = chirped().drop_isel(time=range(100, 120))  # from 3.9 to 7.2 ps
    data[50, 10] = np.nan  # at 0.5 ps and 600 nm
    result = fitted(run=data)
    figure = result.plot("corrected_slices", at={"time": [0.51, 3.6, 99.9]})
    early, cut, last = (each.y for each in figure.data if each.name.endswith("data"))
    truth = s.spectra(NM) @ s.populations(np.array([0.51]))[0]
    np.testing.assert_allclose(np.delete(early, 10), np.delete(truth, 10), atol=5e-3)
    assert np.isnan(early[10])
    assert (np.isnan(cut) == (3.6 + zero(NM) > s.TIMES[99])).all()
    assert (np.isnan(last) == (99.9 + zero(NM) > 100)).all()


def test_the_dispersion_curve_lies_over_the_data(result):
    figure = result.plot("dispersion", units={"time": "fs"})
    image, line = figure.data
    np.testing.assert_allclose(line.x, 1000 * zero(NM), atol=1)
    np.testing.assert_array_equal(line.y, NM)
    low, high = figure.layout.xaxis.range
    assert (image.type, -1500 < low < -400, 400 < high < 1500) == ("heatmap", True, True)


def test_cuts_units_and_limits(result):
    units = {"wavelength": "eV", "signal": "mOD", "time": "ns"}
    limits = {"time": (0.01, None), "residual": (-5, 5)}
    chosen = {"at": {"wavelength": EV_NM / 560}, "linear_until": np.inf, "limits": limits}
    figure = result.plot("traces", units=units, names={"signal": "ΔA"}, **chosen)
    seen, fit, residual = figure.data
    own = result.datasets["run"].sel(wavelength=560)
    assert fit.name == "2.214 eV"
    np.testing.assert_allclose(seen.x, s.TIMES / 1000)
    for line, key in [(seen, "data"), (fit, "fitted"), (residual, "residual")]:
        np.testing.assert_allclose(line.y, 1000 * own[key])
    layout = figure.layout
    assert (title(layout.xaxis), title(layout.yaxis)) == ("time (ns)", "ΔA (mOD)")
    assert (layout.xaxis.range, layout.yaxis2.range) == ((0.01, 0.1), (-5, 5))
    top = 1000 * own["data"].sel(time=slice(10, None)).max()
    assert top < layout.yaxis.range[1] < 1.1 * top  # it follows what is in view

    figure = result.plot("spectra", units=units, limits={"wavelength": (3, 2)}, components="B")
    (line,) = listed(figure).values()
    np.testing.assert_allclose(line.x, EV_NM / NM[::-1])
    np.testing.assert_allclose(line.y, 1000 * s.spectra(NM)[::-1, 1], atol=1)
    assert (title(figure.layout.xaxis), figure.layout.xaxis.range) == ("energy (eV)", (3, 2))


def test_the_time_axis_is_linear_up_to_the_threshold(result):
    line = result.plot("populations", linear_until=5).data[0]
    wanted = np.where(s.TIMES < 5, s.TIMES / 5, 1 + np.log10(np.abs(s.TIMES) / 5 + 1e-300))
    np.testing.assert_allclose(line.x, wanted)


def test_a_map_keeps_white_at_zero(result):
    (image,) = result.plot("data", limits={"signal": (-0.25, 0.75)}).data
    assert (image.zmin, image.zmax, dict(image.colorscale)[0.25]) == (-0.25, 0.75, "#f7f7f7")
    (image,) = result.plot("data", colours={"signal": "Greys"}).data
    assert image.colorscale[-1][1] == "rgb(0,0,0)"


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (24.567, 0.347, "24.57 ± 0.35 ps"),
        (1234.5, 156, "1230 ± 160 ps"),
        (0.10527, 0, "0.105 ps, fixed"),
        (3.2, np.inf, "3.2 ps, undetermined"),
        (np.inf, 0, "no decay"),
        ([2, 3], [0.1, 0.1], "2 to 3 ps"),
    ],
)
def test_a_lifetime_is_rounded_to_its_error(value, error, text):
    assert with_error(np.array(value), np.array(error), "ps") == text


def numbers_in(name):
    return [float(each.strip("()")) for each in name.split() if each.strip("()")[0].isdigit()]


def test_legends_carry_each_states_own_lifetime():
    """The slow state comes first here, so the order of the decays is not that of the states."""
    reactions = {"A -> B": "k2 / 4", "A -> ground": "3 * k2 / 4", "B -> ground": "k1"}
    scheme = {"type": "scheme", "initial": {"A": 1, "B": 1}, "reactions": reactions}
    result = s.analysis(terms=[scheme]).fit()
    k1, k2 = (result.parameters[key] for key in ("k1", "k2"))
    slow, fast = ([1 / k.value, k.stderr / k.value**2] for k in (k2, k1))
    a, b = listed(result.plot("spectra", names={"A": "S₁"}))
    assert (a[:4], b[:3], a[-4:]) == ("S₁ (", "B (", " ps)")
    for name, (value, error) in [(a[4:], slow), (b, fast)]:
        assert numbers_in(name) == pytest.approx([value, error], abs=0.05 * error)
    (name,) = listed(result.plot("decay_spectra", decays=2, units={"time": "fs"}))
    assert numbers_in(name) == pytest.approx(1000 * np.array(slow), abs=50 * slow[1])
    assert list(listed(result.plot("spectra", lifetimes=False))) == ["A", "B"]
    assert list(listed(result.plot("populations", lifetimes=True)))[1] == b


def test_a_state_in_an_equilibrium_has_no_lifetime_of_its_own():
    reactions = {"A -> B": "k1", "B -> A": 0.1, "B -> ground": "k2"}
    scheme = {"type": "scheme", "initial": {"A": 1}, "reactions": reactions}
    assert list(listed(s.analysis(terms=[scheme]).fit().plot("spectra"))) == ["A", "B"]


def test_components_come_in_the_order_and_colours_given(result):
    chosen = {"components": ["B", "A"], "colours": {"A": "teal"}, "at": {"wavelength": 700}}
    b, a = result.plot("populations", normalise=True, **chosen).data
    assert (b.name, a.name, a.line.color) == ("B", "A", "#008080")
    truth = s.populations(t0=zero(700))
    np.testing.assert_allclose(np.transpose([a.y, b.y]), truth / truth.max(axis=0), atol=3e-3)
    lines = listed(result.plot("slices", at={"time": [1, 10]}, colours=["red", "#00f"]))
    assert [each.line.color for each in lines.values()] == ["#ff0000", "#0000ff"]


def test_an_overlaid_dataset_shows_only_the_cuts_that_it_has(pair):
    figure = pair.plot(
        "traces", overlay=True, at={"wavelength": [420, 600]}, names={"heavy": "D₂O"}
    )
    assert list(listed(figure)) == ["water, 420 nm", "600 nm", "water", "D₂O"]
    (dashed,) = (t for t in figure.data if t.line.dash == "dash" and t.name.endswith("data"))
    np.testing.assert_array_equal(dashed.y, pair.datasets["heavy"]["data"].sel(wavelength=600))
    assert dashed.line.color == listed(figure)["600 nm"].line.color


def test_results_are_compared_in_the_first_ones_units(result):
    data = chirped(0.25) * 1000
    data = data.assign_coords(time=("time", s.TIMES * 1000, {"units": "fs"}))
    model = {"irf": {"type": "gaussian", "center": "2 * (wavelength - 600)", "sigma": 100}}
    other = vw.Analysis(
        datasets={"again": data.assign_attrs(units="mOD")},
        model=model | {"terms": [s.CHAIN]},
        parameters={"k1": 3e-4, "k2": 3e-5},
    ).fit()
    figure = result.plot("spectra", compare={"cold": other, "warm": result}, components="A")
    (warm, first), (cold, second) = listed(figure).items()
    assert (warm[:9], cold[:9], cold[-4:]) == ("warm, A (", "cold, A (", " ps)")
    assert [numbers_in(each)[0] for each in (warm, cold)] == pytest.approx([2, 4], rel=0.01)
    np.testing.assert_allclose(second.y, s.spectra(NM)[:, 0], atol=2e-3)
    assert first.line.color != second.line.color


def test_a_grid_has_a_plot_with_its_residual_for_each_trace(result):
    figure = result.plot("trace_grid", at={"wavelength": [500, 600, 700]})
    assert [note.text for note in figure.layout.annotations] == [
        f"<b>{nm} nm</b>" for nm in (500, 600, 700)
    ]
    residual = result.datasets["run"]["residual"].sel(wavelength=700)
    np.testing.assert_array_equal(figure.data[-1].y, residual)
    assert len({each.yaxis for each in figure.data}) == 6


def test_panels_share_the_figures_options_and_have_their_own(pair):
    parts = ["traces", {"part": "traces", "dataset": "heavy", "at": {"wavelength": 700}}, "spectra"]
    figure = pair.plot(parts, at={"wavelength": 500}, components="B")
    assert [name[:6] for name in listed(figure)] == ["500 nm", "700 nm", "B<br>("]
    assert figure.layout.annotations[2].text == "<b>c  Spectra</b>"
    assert len(pair.plot("model_overview").layout.annotations) == 6


def test_oscillations_have_their_amplitude_and_an_unwrapped_phase():
    times, size, phase = np.linspace(0, 3, 240), s.spectra(NM)[:, 1], (NM - 620) / 50
    size[:3] = 0
    wave = np.exp(-times[:, None] / 1.5) * size * np.cos(2 * np.pi * 6 * times[:, None] - phase)
    noise = 1e-3 * np.random.default_rng(0).normal(size=wave.shape)
    term = {"type": "oscillation", "name": "mode", "wavenumber": "nu", "lifetime": "tau"}
    data = {"run": s.labelled(wave + noise, times, NM)}
    result = vw.Analysis(datasets=data, model={"terms": [term]}, parameters={"nu": 199, "tau": 1})
    result = result.fit()
    ((name, line),) = listed(result.plot("oscillation_spectra")).items()
    np.testing.assert_allclose(line.y, size, atol=1e-3)
    wavenumber, _, damping, _ = numbers_in(name)
    assert (wavenumber, damping) == pytest.approx((6 / 0.0299792458, 1.5), rel=1e-3)
    (line,) = listed(result.plot("oscillation_phases", components="mode")).values()
    assert np.isnan(line.y[:3]).all()
    np.testing.assert_allclose(line.y[5:], phase[5:], atol=0.02)


def test_the_anisotropy_is_free_of_the_g_factor_the_scale_and_the_background():
    times, other = np.linspace(0, 40, 201), np.linspace(0, 40, 801)

    def signal(t, weight):
        r = 0.3 * np.exp(-t / 2) + 0.05
        values = np.outer(np.exp(-t / 4) * (1 + weight * r), [1, 2]) + 0.2
        return s.labelled(values, t, np.array([500, 600]))

    noise = 1e-4 * np.random.default_rng(0).normal(size=(201, 2))
    datasets = {
        "vh": {"data": 3 * signal(other, -1) / 1.25, "polarization": "perpendicular", "scale": 3},
        "vv": {"data": signal(times, 2) + noise, "polarization": 0},
    }
    dye = {"amplitudes": ["r0"], "times": ["theta"], "limit": "rest"}
    model = {
        "terms": [{"type": "parallel", "lifetimes": ["tau"]}, {"type": "offset"}],
        "anisotropy": {"g_factor": 1.25, "components": {"A": dye}},
    }
    starts = {"tau": 3, "r0": 0.2, "theta": 3, "rest": 0.1}
    keys = {"model": model, "parameters": starts, "amplitudes": {"shared": True}}
    result = vw.Analysis(datasets=datasets, **keys).fit()
    seen, fit = result.plot("anisotropy", at={"wavelength": 600}).data
    truth, early = 0.3 * np.exp(-times / 2) + 0.05, times < 15
    np.testing.assert_allclose(fit.y[early], truth[early], atol=1e-4)
    np.testing.assert_allclose(seen.y[early], truth[early], atol=3e-3)
    assert np.isnan(seen.y[times > 35]).all()  # where there is only noise
    twice = vw.Analysis(datasets=datasets | {"again": datasets["vv"]}, **keys).fit()
    with pytest.raises(vw.WorkbenchError, match="vv and again are all parallel"):
        twice.plot("anisotropy")
    assert len(twice.plot("anisotropy", overlay="again").data) == 4


def test_counts_have_their_weighted_residual():
    result = vw.flim.fit(vw.examples.fluorescence_decay())
    figure = result.plot("traces", logarithmic=True, limits={"signal": (10, 1000)})
    seen, fit, residual = (each.y for each in figure.data)
    np.testing.assert_allclose(residual, (seen - fit) / np.sqrt(fit))
    assert (title(figure.layout.yaxis), figure.layout.yaxis.range) == ("signal (counts)", (1, 3))


def test_a_further_axis_is_cut_where_it_is_asked():
    data = s.measurement(wavelengths=NM)
    cube = xr.concat([data, 2 * data], "pH").assign_coords(pH=[7, 9])
    figure = s.analysis(cube).fit().plot("traces", at={"pH": 9, "wavelength": 500})
    np.testing.assert_array_equal(figure.data[0].y, 2 * data.sel(wavelength=500))


def test_a_datasets_name_alone_is_its_overview_even_if_a_part_has_that_name():
    result = fitted(data=chirped())
    assert len(result.plot().to_json()) < 1e6  # it is kept in the notebook
    assert len(result.plot("data").layout.annotations) == 8
    maps = (
        result.plot(part="data"),
        result.plot("data", dataset="data"),
        result.plot("data", part="data"),
    )
    assert [[each.type for each in figure.data] for figure in maps] == [["heatmap"]] * 3


@pytest.mark.parametrize(
    ("part", "options", "message"),
    [
        ("spectrum", {}, "no figure 'spectrum'. Choose from: scheme"),
        ("run", {"normalise": True}, "give dataset='run'"),
        ("anisotropy", {}, "needs a dataset with `polarization: parallel`"),
        ("oscillation_phases", {}, "needs a term of the type `oscillation`"),
        ("traces", {"normalize": True}, "Did you mean 'normalise'"),
        (
            "data",
            {"normalise": True},
            "normalise: It does not apply to 'data'. What does: .*limits",
        ),
        ("traces", {"components": "A"}, "components: It does not apply to 'traces'"),
        ("spectra", {"linear_until": 1}, "linear_until: It does not apply"),
        ("correlations", {"names": {"A": "B"}}, "names: It does not apply"),
        (
            "traces",
            {"at": {"time": 1}},
            "'time' does not apply to 'traces'. Choose from: wavelength",
        ),
        ("traces", {"at": {"wavelength": 900}}, "no data at 900 nm. They run from 400 to 800 nm"),
        ("traces", {"at": {"wavelength": []}}, "The list is empty"),
        ("traces", {"at": [500]}, "at: Expected keys with values"),
        ("spectra", {"limits": {"signal": (0, 1)}}, "Choose from: wavelength, amplitude"),
        ("spectra", {"limits": {"wavelength": (1, 2)}}, "No data lie between these"),
        ("spectra", {"limits": {"amplitude": (50, None)}}, "wholly outside"),
        ("traces", {"limits": {"signal": (0, 1)}, "logarithmic": True}, "must be above 0"),
        ("spectra", {"components": ["a"]}, "has no 'a'. Did you mean 'A'"),
        ("decay_spectra", {"decays": [3]}, "count from 1 to 2"),
        ("spectra", {"colours": {"A": "blurple"}}, "colours.A: 'blurple' is no colour"),
        ("spectra", {"colours": ["red"]}, "There are 2 lines"),
        ("data", {"colours": {"signal": "virdis"}}, "Did you mean 'viridis'"),
        ("traces", {"units": {"time": "nm"}}, "units.time: Cannot convert ps"),
        ("traces", {"units": {"signal": "V"}}, "Only a prefix can change"),
        ("traces", {"overlay": True}, "one dataset. For other fits, use `compare`"),
        ("traces", {"compare": {"x": 1}}, "compare.x: Expected the result of a fit"),
        ("traces", {"width": 8.5}, "width: Give it in mm"),
        ("traces", {"linear_until": 0}, "above 0"),
        ([], {}, "Give a name or a list"),
        (["data", {"part": "data", "decays": 1}], {}, r"part\[1\].decays: It does not apply"),
        ([{"part": "data", "width": 85}], {}, "belongs to the whole figure"),
        (["scheme", "spectra"], {"colours": {"A": "red"}}, "A scheme has the model's own"),
    ],
)
def test_what_does_not_apply_is_refused(result, part, options, message):
    with pytest.raises(vw.WorkbenchError, match=message):
        result.plot(part, **options)
