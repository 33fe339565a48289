"""`noise: correlated`, against a dense generalised least squares under the same covariance."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import least_squares

import varpro_workbench as vw
from tests.fitting.errors.simulations import MODEL, TRUTH, Setup, errors_of, values_of
from varpro_workbench.results.result import solution_of


def whitener(result):
    """For the points that count, of all datasets, from the covariance written out in full."""
    projection, parts, counted = solution_of(result).solver.projection, [], []
    for weights, loadings in zip(projection.weights, projection.loadings, strict=True):
        across = np.eye(len(loadings)) + loadings @ loadings.T
        used = weights.ravel() > 0
        whole = np.kron(across, np.eye(weights.shape[1]))[np.ix_(used, used)]
        parts.append(np.linalg.inv(np.linalg.cholesky(whole)) * weights.ravel()[used])
        counted.append(used)
    return block_diag(*parts), np.concatenate(counted)


@pytest.mark.parametrize(
    ("shape", "count", "bounded"),
    [((40, 12), 1, False), ((24, 30), 1, False), ((40, 12), 2, False), ((40, 12), 1, True)],
)
def test_it_is_the_dense_solution_with_a_chirp_and_missing_points(shape, count, bounded):
    setup, random = Setup(*shape), np.random.default_rng(0)
    values = np.array([setup.flicker(random) for _ in range(count)])
    values[random.random(values.shape) < 0.03] = np.nan
    datasets = {f"d{number}": setup.array(each) for number, each in enumerate(values)}
    rules = {"nonnegative": bounded}
    analysis = vw.Analysis(datasets=datasets, model=MODEL, parameters=TRUTH, amplitudes=rules)
    result = analysis.fit(noise="correlated", stderr="standard")
    assert result.converged
    assert all(each.shape[1] for each in solution_of(result).solver.projection.loadings)
    (matrix, used), size = whitener(result), 4 + setup.spectra.size

    def residual(p):
        model = setup.model(p[:4], p[4:].reshape(-1, 2))
        return matrix @ (values - model).ravel()[used]

    found, errors = values_of(result)[:size], errors_of(result)[:size]
    lower = np.r_[[-np.inf] * 4, [0 if bounded else -np.inf] * (size - 4)]
    dense = least_squares(residual, found + 1e-4, bounds=(lower, np.inf), xtol=1e-14, ftol=1e-14)
    assert result.rss == pytest.approx(np.square(residual(found)).sum(), rel=1e-8)
    assert (abs(found - dense.x) < 0.3 * errors).all()
    if not bounded:
        variance = result.rss / result.degrees_of_freedom
        expected = np.sqrt(np.linalg.inv(dense.jac.T @ dense.jac).diagonal() * variance)
        np.testing.assert_allclose(errors, expected, rtol=0.01)


def test_the_same_values_give_the_same_result_and_a_lower_bic(tmp_path):
    setup = Setup()
    analysis = setup.analysis(setup.flicker(np.random.default_rng(1)))
    result = analysis.fit(noise="correlated")
    assert result.bic < analysis.fit().bic - 1000
    again = result.analysis.fit(max_iterations=0)
    assert again.rss == pytest.approx(result.rss, rel=1e-9)
    np.testing.assert_allclose(errors_of(again), errors_of(result), rtol=1e-5)
    profile = result.profile("k1")
    width = 3.92 * result.parameters["k1"].stderr
    assert profile.high - profile.low == pytest.approx(width, rel=0.05)


def test_white_noise_gives_nearly_the_plain_fit():
    setup = Setup()
    analysis = setup.analysis(np.random.default_rng(2).normal(setup.mean, 0.01))
    result, plain = analysis.fit(noise="correlated"), analysis.fit()
    assert (abs(values_of(result) - values_of(plain)) < errors_of(plain)).all()
    np.testing.assert_allclose(errors_of(result)[:4], errors_of(plain)[:4], rtol=0.2)


@pytest.mark.parametrize(
    "option", [{"stderr": "sandwich"}, {"method": "alternating"}, {"errors_are": "absolute"}]
)
def test_what_it_cannot_do_is_refused(option):
    setup = Setup()
    with pytest.raises(vw.WorkbenchError, match=f"fit.{next(iter(option))}"):
        setup.analysis(setup.mean).fit(noise="correlated", **option)
