from itertools import permutations

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import lsq_linear

import varpro_workbench as vw
from tests import scenario as s
from varpro_workbench.fitting.binding import Binding
from varpro_workbench.fitting.solve import Solver

BASIS = s.populations(**s.STARTS)


def start(data=None, **amplitudes):
    return s.analysis(data, amplitudes=amplitudes).fit(max_iterations=0)


def two(first, second, second_keys=None, **keys):
    return s.analysis(datasets={"a": first, "b": {"data": second, **(second_keys or {})}}, **keys)


def test_zeros_are_not_free():
    result = start(zero=[{"component": "B", "wavelength": [400, 472]}])
    assert result.degrees_of_freedom == 10094 + 10
    held = result.datasets["s"].sel(wavelength=slice(400, 472))
    assert not held.amplitude.sel(component="B").any()
    alone = np.linalg.lstsq(BASIS[:, :1], held.data.values)[0][0]
    np.testing.assert_allclose(held.amplitude.sel(component="A"), alone)


def test_equal_ties_a_stretch_with_a_factor():
    result = start(equal=[{"component": "B", "to": "A", "factor": -2, "wavelength": [600, 700]}])
    tied = result.datasets["s"].sel(wavelength=slice(600, 700))
    alone = np.linalg.lstsq(BASIS @ [[1], [-2]], tied.data.values)[0][0]
    np.testing.assert_allclose(tied.amplitude, alone[:, None] * [1, -2])
    np.testing.assert_allclose(tied.amplitude_stderr[:, 1], 2 * tied.amplitude_stderr[:, 0])
    np.testing.assert_allclose((tied.basis * tied.amplitude).sum("component"), tied.fitted)
    assert result.degrees_of_freedom == 10094 + 13


@pytest.mark.parametrize(
    ("rules", "lower", "upper"),
    [
        ({"nonnegative": True}, [0, 0], np.inf),
        ({"nonnegative": ["B"]}, [-np.inf, 0], np.inf),
        ({"bounds": [{"component": "A", "min": 0.1, "max": 0.5}]}, [0.1, -np.inf], [0.5, np.inf]),
    ],
)
def test_bounded_amplitudes(rules, lower, upper):
    result = start(**rules)
    expected = [lsq_linear(BASIS, y, (lower, upper), "bvls").x for y in s.measurement().values.T]
    np.testing.assert_allclose(result.datasets["s"].amplitude, expected, atol=1e-9)
    assert result.degrees_of_freedom == 10094
    assert (result.datasets["s"].amplitude_stderr > 0).all()


def test_ridge():
    result = start(ridge=3)
    expected = np.linalg.solve(BASIS.T @ BASIS + 3 * np.eye(2), BASIS.T @ s.measurement().values)
    np.testing.assert_allclose(result.datasets["s"].amplitude, expected.T)
    assert result.parts["ridge"] == pytest.approx(3 * (expected**2).sum())


def test_empty_traces_get_zero_amplitudes_and_harm_no_others():
    data = s.measurement().where(lambda a: a.wavelength > 515, 0)
    result, rest = (
        s.analysis(d, amplitudes={"nonnegative": True}).fit() for d in (data, data[:, 15:])
    )
    assert not result.datasets["s"].amplitude[:15].any()
    assert s.values(result) == pytest.approx(s.values(rest), abs=1e-6)


def test_a_rank_deficient_basis_is_solved_and_reported():
    twin = {"type": "parallel", "names": ["twin"], "rates": ["k1"]}
    result = s.analysis(terms=[s.CHAIN, twin]).fit()
    assert result.rss == pytest.approx(s.analysis().fit().rss)
    assert s.warned(result, "A and twin", "rank-deficient")
    stderr = result.datasets["s"].amplitude_stderr
    assert np.isinf(stderr.sel(component=["A", "twin"])).all()
    assert np.isfinite(stderr.sel(component="B")).all()


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"zero": [{"component": "Bb"}]}, r"zero\[0\]\.component.*Did you mean 'B'"),
        ({"zero": [{"component": "B", "time": [0, 1]}]}, "do not vary along 'time'"),
        ({"zero": [{"component": "B", "mz": [0, 1]}]}, "no axis 'mz'"),
        ({"zero": [{"component": "A"}, {"component": "B"}]}, "Every amplitude"),
        ({"equal": [{"component": "A", "to": "B"}, {"component": "B", "to": "A"}]}, "back to it"),
        ({"equal": [{"component": "A", "to": "B"}] * 2}, "earlier rule"),
        ({"nonnegative": True, "equal": [{"component": "A", "to": "B", "factor": -1}]}, "negative"),
        ({"shared_over": ["temperature"]}, "shared_over"),
    ],
)
def test_bad_rules(rules, message):
    with pytest.raises(vw.WorkbenchError, match=message):
        start(**rules)


def test_shared_spectra_with_a_scale_and_a_rate_of_their_own():
    second = 0.4 * s.measurement(1, k1=0.25, times=s.TIMES[::2])
    parameters = {"scale": 1, "ratio": 1.5, "k1_heavy": {"expression": "k1 / ratio"}}
    keys = {"scale": "scale", "use": {"k1": "k1_heavy"}}
    result = two(s.measurement(), second, keys, parameters=parameters).fit()
    s.assert_recovers(result, s.TRUTH | {"scale": 0.4, "ratio": 2, "k1_heavy": 0.25})
    assert result.degrees_of_freedom == 15300 - 102 - 6
    a, b = result.datasets.values()
    np.testing.assert_array_equal(a.amplitude, b.amplitude)
    np.testing.assert_allclose((b.basis * b.amplitude).sum("component"), b.fitted, atol=1e-14)
    xr.testing.assert_equal(b.data, second)


def test_use_reaches_through_expressions_and_can_swap():
    keys = {"use": {"k1": "k2", "k2": "k1"}}
    terms = [{"type": "parallel", "rates": ["twice"]}]
    parameters = {"twice": {"expression": "2 * k1 + k2"}}
    analysis = two(s.measurement(), s.measurement(), keys, terms=terms, parameters=parameters)
    lifetimes = analysis.fit(max_iterations=0).lifetimes
    assert [1 / each.value.item() for each in lifetimes.values()] == pytest.approx([1.43, 0.76])


def test_sharing_in_part_agrees_with_a_dense_solve():
    first, second = s.measurement(), s.measurement(1)
    result = two(first, second, amplitudes={"shared": ["B"]}).fit(max_iterations=0)
    design = np.block([[BASIS, 0 * BASIS[:, :1]], [0 * BASIS[:, :1], BASIS[:, ::-1]]])
    solved = np.linalg.lstsq(design, np.vstack([first, second]))[0]
    np.testing.assert_allclose(result.datasets["a"].amplitude, solved[[0, 1]].T)
    np.testing.assert_allclose(result.datasets["b"].amplitude, solved[[2, 1]].T)


def test_pixels_are_not_shared_unless_asked():
    image = s.measurement().rename(wavelength="pixel")
    assert two(image, image).fit(max_iterations=0).degrees_of_freedom == 20400 - 204 - 4
    shared = two(image, image, amplitudes={"shared": True}).fit(max_iterations=0)
    assert shared.degrees_of_freedom == 20400 - 102 - 4


def test_the_order_of_declaration_does_not_matter():
    rates, found = {"A": "k1", "B": "k2", "C": "0.001"}, []
    for order in permutations(rates):
        terms = [{"type": "parallel", "names": order, "rates": [rates[n] for n in order]}]
        own = {"model": {"irf": s.IRF, "terms": terms}}
        common = [{"type": "parallel", "rates": list(rates.values())}]
        result = two(s.measurement(), s.measurement(1), own, terms=common).fit()
        found.append(result.datasets["b"].amplitude.sel(component=list(rates)))
    for other in found[1:]:
        np.testing.assert_allclose(other, found[0], atol=1e-8)


@pytest.mark.parametrize(
    ("apart", "tolerance", "linked"),
    [(0.3, None, 51), (3, None, 0), (3, 3.5, 51), (80.3, None, 41)],
)
def test_grids_are_linked_within_the_tolerance(apart, tolerance, linked):
    second = s.measurement(1, wavelengths=s.WAVELENGTHS[::-1] + apart)
    result = two(s.measurement(), second, amplitudes={"tolerance": tolerance}).fit()
    assert result.linked == {"a": linked, "b": linked}
    assert result.degrees_of_freedom == 20400 - 4 - 2 * (102 - linked)
    assert s.warned(result, "No amplitude", "tolerance") == (linked == 0)


def test_a_rule_applies_where_its_component_exists():
    extra = {"type": "parallel", "names": ["C"], "rates": [0.001]}
    own = {"model": {"irf": s.IRF, "terms": [s.CHAIN, extra]}}
    rules = {"shared": False, "equal": [{"component": "C", "to": "B", "factor": 0.5}]}
    result = two(s.measurement(), s.measurement(1), own, amplitudes=rules).fit(max_iterations=0)
    amplitude = result.datasets["b"].amplitude
    np.testing.assert_allclose(amplitude[:, 2], 0.5 * amplitude[:, 1])
    assert result.parts["a"] == pytest.approx(start().rss)


def test_equal_across_datasets_with_a_fitted_factor():
    second = (
        s.labelled(s.populations() @ (s.spectra() * [-0.3, 1.7]).T)
        + s.measurement(1)
        - s.measurement(noise=0)
    )
    rule = {"component": "B", "dataset": "b", "to": "B", "to_dataset": "a", "factor": "f"}
    rules = {"shared": False, "equal": [rule]}
    result = two(s.measurement(), second, amplitudes=rules, parameters={"f": 1}).fit()
    s.assert_recovers(result, s.TRUTH | {"f": 1.7})
    assert result.degrees_of_freedom == 20400 - 153 - 5


def test_datasets_in_different_units_need_the_model_to_choose():
    second = s.measurement(1).assign_coords(time=("time", s.TIMES * 1e3, {"units": "fs"}))
    weights = [{"time": [1e3, 2e3], "factor": 0.5}]
    analysis = two(s.measurement(), second, {"weights": weights})
    with pytest.raises(vw.WorkbenchError, match=r"datasets\.b: Its time is in fs.*units"):
        analysis.fit()
    converted = analysis.replace(model=analysis.model.replace(units={"time": "ps"})).fit()
    plain = two(s.measurement(), s.measurement(1), {"weights": [{"time": [1, 2], "factor": 0.5}]})
    assert converted.rss == pytest.approx(plain.fit().rss)


def test_copies_for_each_dataset():
    t0 = {"value": 0.1, "per": "dataset", "copies": {"a": {"value": 0, "fixed": True}}}
    parameters = {"t0": t0, "t0_fs": {"expression": "1000 * t0"}}
    result = two(s.measurement(), s.measurement(1, t0=0.3), parameters=parameters).fit()
    found = result.parameters["t0"]
    assert (found.value.sel(dataset="a"), found.stderr.sel(dataset="a")) == (0, 0)
    assert abs(found.value.sel(dataset="b") - 0.3) < 4 * found.stderr.sel(dataset="b")
    xr.testing.assert_allclose(result.parameters["t0_fs"].stderr, 1000 * found.stderr)
    assert result.analysis.fit(max_iterations=0).rss == result.rss


def test_copies_along_an_axis_that_repeats_a_position():
    temperatures, rates = np.array([280.0, 300, 320, 300]), np.array([0.1, 0.2, 0.4, 0.3])
    data = xr.DataArray(
        s.decay(s.TIMES[:, None], rates), {"time": s.TIMES, "temperature": temperatures}
    )
    terms = [{"type": "parallel", "rates": ["k1"]}]
    result = s.analysis(
        data, terms=terms, parameters={"k1": {"value": 1, "per": "temperature"}}
    ).fit()
    np.testing.assert_allclose(result.parameters["k1"].value, rates)
    again = vw.Analysis.from_yaml(result.analysis.to_yaml(), {"s": data}).fit(max_iterations=0)
    xr.testing.assert_equal(again.parameters["k1"].value, result.parameters["k1"].value)


def test_one_spectrum_for_all_temperatures_of_a_cube():
    layers = [s.measurement(n, k1=0.5 + 0.01 * step) for n, step in enumerate([0, 10, 20])]
    cube = xr.concat(layers, xr.DataArray([280, 290, 300], dims="temperature"))
    terms = [{"type": "sequential", "rates": ["k1 + slope * (temperature - 280)", "k2"]}]
    rules = {"shared_over": ["temperature"]}
    result = s.analysis(cube, terms=terms, parameters={"slope": 0}, amplitudes=rules).fit()
    s.assert_recovers(result, s.TRUTH | {"slope": 0.01})
    assert result.degrees_of_freedom == 30600 - 102 - 5
    assert result.datasets["s"].basis.dims == ("temperature", "time", "component")


def band(name):
    return {"type": "band", "name": name, "center": f"center_{name}", "width": "width"}


@pytest.mark.parametrize("shaped", ["AB", "B"])
def test_kinetics_and_band_shapes_together(shaped):
    starts = {"center_A": 530, "center_B": 650}
    parameters = {f"center_{name}": starts[f"center_{name}"] for name in shaped} | {"width": 100}
    result = s.analysis(parameters=parameters, amplitudes={"shapes": list(map(band, shaped))}).fit()
    width = 160 * np.sqrt(np.log(2))
    s.assert_recovers(result, s.TRUTH | {"center_B": 630, "width": width})
    assert result.parameters["width"].unit == "nm"
    assert result.degrees_of_freedom == (10200 - 7 - 2 if shaped == "AB" else 10200 - 6 - 52)
    found = result.datasets["s"].sel(band="B", component="B")
    assert abs(found.amplitude - s.spectra()[:, 1]).max() < 0.005
    assert (abs(found.band_area - 80 * np.sqrt(np.pi)) < 4 * found.band_area_stderr).all()


def test_a_known_spectrum_guides_the_fit():
    known = xr.DataArray(s.spectra()[None, :, 1], {"time": [0], "wavelength": s.WAVELENGTHS})
    guide = {"model": {"terms": [{"type": "guide", "name": "B"}]}, "weights": [{"factor": 100}]}
    result = two(s.measurement(), known, guide).fit()
    s.assert_recovers(result)
    assert abs(result.datasets["a"].amplitude[:, 1] - s.spectra()[:, 1]).max() < 1e-4


def penalised():
    reactions = {"A -> B": "branch * k1", "A -> ground": "(1 - branch) * k1", "B -> ground": "k2"}
    terms = [{"type": "scheme", "initial": {"A": 1}, "reactions": reactions}]
    rule = {"component": "B", "to": "A", "factor": "1 + k2 / 100", "weight": 0.5}
    first, second = (s.measurement(n, noise) for n, noise in enumerate([0.01, 0.05]))
    rules = {
        "equal_area": [rule],
        "equal": [{"component": "A", "to": "B", "factor": "k1", "wavelength": [800, 800]}],
    }
    return two(first, second, terms=terms, parameters={"branch": 0.6}, amplitudes=rules)


def test_an_equal_area_settles_a_branching_and_the_parts_add_up():
    analysis = penalised()
    assert np.isinf(analysis.replace(amplitudes={}).fit().parameters["branch"].stderr)
    result = analysis.fit()
    assert result.parameters["branch"].value == pytest.approx(1, abs=0.01)
    start = analysis.fit(max_iterations=0)
    areas = start.datasets["a"].amplitude.sum("wavelength").values
    wanted = [float((each.residual**2).sum()) for each in start.datasets.values()]
    wanted.append((0.5 * (areas[1] - 1.0003 * areas[0])) ** 2)
    assert list(start.parts.values()) == pytest.approx(wanted)
    assert sum(start.parts.values()) == pytest.approx(start.rss)


def test_the_jacobian_with_penalties_and_factors_agrees_with_differences():
    analysis = penalised()
    binding = Binding(analysis)
    exact, numerical = (
        Solver(binding, analysis.options.replace(method=method)).evaluate(
            binding.vector.gather("values")
        )
        for method in ("golub_pereyra", "finite_difference")
    )
    np.testing.assert_allclose(exact.gradient, numerical.gradient, rtol=1e-6)
    np.testing.assert_allclose(exact.hessian, numerical.hessian, rtol=1e-5)
