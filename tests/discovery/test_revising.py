"""What next, other schemes, constraints and lifetime densities."""

import numpy as np
import pytest

import varpro_workbench as vw
from tests import scenario as s


@pytest.fixture(scope="module")
def right():
    return s.analysis().fit()


def scheme(reactions, **starts):
    term = {"type": "scheme", "initial": {"A": 1}, "reactions": reactions}
    return s.analysis(terms=[term], parameters=starts).fit()


def test_the_right_model_needs_nothing(right):
    revisions = right.what_next()
    assert {"An offset", "An artifact", "A linear chirp"} < {r.description for r in revisions}
    assert not any(each.better for each in revisions)
    assert "None of" in repr(revisions)


@pytest.mark.parametrize("kind", ["sequential", "parallel"])
def test_a_missing_component_comes_first(kind):
    result = s.analysis(terms=[{"type": kind, "rates": ["k1"]}]).fit()
    first = result.what_next()[0]
    assert (first.description, first.better) == ("One component more", True)
    assert first.gain == pytest.approx(1 - first.result.rss / result.rss, abs=1e-5)
    np.testing.assert_allclose(first.result.lifetimes["s"].value, [2, 20], rtol=0.02)


def test_a_spare_component_goes_with_its_rate_and_rules():
    terms = [{"type": "sequential", "rates": ["k0", "k1", "k2"], "names": ["X", "A", "B"]}]
    rules = {"zero": [{"component": "X", "wavelength": [780, 800]}]}
    result = s.analysis(terms=terms, parameters={"k0": 8}, amplitudes=rules).fit()
    first = result.what_next()[0]
    assert first.description.startswith("One component fewer")
    assert len(first.analysis.parameters) == 4
    np.testing.assert_allclose(first.result.lifetimes["s"].value, [2, 20], rtol=0.02)


def test_a_missing_chirp_artifact_or_offset():
    shifts = 0.5 * (s.WAVELENGTHS - 600) / 200
    chirped = np.transpose(
        [s.populations(t0=t) @ a for t, a in zip(shifts, s.spectra(), strict=True)]
    )
    bell = np.exp(-0.5 * (s.TIMES[:, None] / 0.1) ** 2) * np.cos(s.WAVELENGTHS / 50)
    for data, wanted in [
        (s.measurement() - s.measurement(noise=0) + chirped, "A linear chirp"),
        (s.measurement() + 0.3 * bell, "An artifact"),
        (s.measurement() + 0.02, "An offset"),
    ]:
        assert s.analysis(data).fit().what_next()[0].description == wanted


def two(second, **parameters):
    datasets = {"one": s.measurement(), "two": second}
    return s.analysis(datasets=datasets, parameters=parameters).fit()


def test_a_parameter_is_freed_or_linked_across_datasets():
    first = two(s.measurement(1, k2=0.04)).what_next()[0]
    assert first.description == "One k2 for each dataset"
    np.testing.assert_allclose(first.result.parameters["k2"].value, [0.05, 0.04], rtol=0.02)
    apart = two(s.measurement(1), k1={"value": 0.6, "per": "dataset"})
    assert apart.what_next()[0].description == "One k1 for all datasets"


def test_free_spectra_put_all_schemes_in_one_group(right):
    found = right.schemes()
    assert len(found.groups) == 1
    assert len(found) == 4
    assert [each.rss for each in found] == pytest.approx([right.rss] * 4, rel=1e-5)
    assert "cannot choose" in found.notes[0]
    lost = {each.description: each.undetermined for each in found}
    assert lost["A -> B -> ground"] == ()
    assert lost["A -> B -> ground; A -> ground"] == ("k1", "k3")


@pytest.mark.parametrize(
    "rules", [{"nonnegative": True}, {"zero": [{"component": "A", "wavelength": [730, 800]}]}]
)
def test_a_rule_tells_a_chain_from_decays_side_by_side(right, rules):
    chain, apart = right.schemes(["A -> ground; B -> ground", "A -> B -> ground"], **rules)
    assert (chain.description, chain.allowed, chain.group) == ("A -> B -> ground", True, 1)
    assert (apart.allowed, apart.group) == (False, 2)


def test_a_second_dataset_tells_them_apart_too():
    result = two(s.measurement(1, k2=0.15), k2={"value": 0.1, "per": "dataset"})
    found = result.schemes(["A -> ground; B -> ground", "A -> B -> ground"])
    assert [each.description for each in found if each.allowed] == ["A -> B -> ground"]


def test_a_false_rule_allows_no_scheme(right):
    found = right.schemes(zero=[{"component": name, "wavelength": [580, 600]} for name in "AB"])
    assert "None of" in found.notes[0]


def test_a_lasting_product_stays_in_every_scheme():
    found = vw.fit(s.measurement(k2=1e-12), "A -> B").schemes()
    assert [each.description for each in found] == ["A -> B", "A -> ground", "A -> B; A -> ground"]
    assert len(found.groups) == 1


def test_a_constraint_settles_a_branch():
    # Half of A is lost, and B is twice as bright: the data are the same.
    result = scheme({"A -> B": "k1", "A -> ground": "k3", "B -> ground": "k2"}, k3=0.1)
    found = result.identifiability()
    assert found.undetermined == ("k1", "k3")
    assert "one spectrum" in found[0].description
    assert not any("no signal" in each.description for each in found)
    for each in found:
        assert not any("Undetermined" in warning for warning in each.analysis.fit().warnings)


def test_constraints_are_joined_where_one_is_not_enough(right):
    reactions = {"A -> B": "k1", "B -> A": "k4", "A -> ground": "k3", "B -> ground": "k2"}
    found = scheme(reactions, k3=0.1, k4=0.01).identifiability()
    assert ", and " in found[0].description
    assert found[0].leaves == ()
    assert right.identifiability().undetermined == ()


def test_the_density_is_the_ridge_solution_and_gcv_is_as_defined():
    result = s.analysis(terms=[s.CHAIN, {"type": "offset"}]).fit()
    grid, values = np.geomspace(0.2, 200, 25), s.values(result)
    density = result.lifetime_density(strength="gcv", lifetimes=grid)
    curves = [s.decay(s.TIMES, 1 / time, values["t0"], values["sigma"]) for time in grid]
    matrix, data = np.transpose([*curves, np.ones(200)]), s.measurement().values
    ridge = np.diag([density.strength**2] * 25 + [0])
    inverse = np.linalg.solve(matrix.T @ matrix + ridge, matrix.T)
    np.testing.assert_allclose(density.amplitude.T, (inverse @ data)[:-1], atol=1e-8)
    misfit = ((data - matrix @ inverse @ data) ** 2).sum()
    gcv = misfit * 199 * 51 / (51 * (200 - np.trace(matrix @ inverse))) ** 2
    assert float(density.curve.gcv.min()) == pytest.approx(gcv, rel=1e-6)


@pytest.mark.parametrize("rule", ["gcv", "l-curve"])
def test_the_density_peaks_at_the_lifetimes(rule):
    density = vw.fit(s.measurement(), "A -> B -> ground").lifetime_density(strength=rule)
    trace = density.amplitude.sel(wavelength=664)
    assert float(trace.idxmin()) == pytest.approx(2, rel=0.4)
    assert float(trace.idxmax()) == pytest.approx(20, rel=0.4)
    assert density.plot().data[0].z.shape == density.amplitude.shape


def test_refusals(right):
    flat = s.analysis(terms=[{"type": "offset"}]).fit()
    for call, words in [
        (lambda: right.lifetime_density(strength=-1), "strength"),
        (lambda: right.lifetime_density(lifetimes=[1, -2]), "lifetimes"),
        (lambda: right.lifetime_density(dataset="t"), "no dataset"),
        (flat.lifetime_density, "no decays"),
        (flat.schemes, "first-order"),
        (lambda: right.schemes("A + A -> B"), "first-order"),
        (lambda: right.schemes("A"), "no arrow"),
        (lambda: right.schemes(nonegative=True), "nonnegative"),
        (lambda: right.schemes("X -> Y", nonnegative=["A"]), "same names"),
    ]:
        with pytest.raises(vw.WorkbenchError, match=words):
            call()


@pytest.mark.parametrize("schemes", [5, [], [["A -> ground"]]])
def test_schemes_are_text(right, schemes):
    with pytest.raises(vw.WorkbenchError, match="schemes as text"):
        right.schemes(schemes)


def test_a_revision_is_not_credited_with_an_unfinished_fit():
    start = s.analysis().with_parameters({"k1": 3}).replace(fit={"max_iterations": 0}).fit()
    assert not any(each.better for each in start.what_next())
