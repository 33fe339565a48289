"""The partitioned solve and its Jacobians, on random problems, against dense linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize

from varpro_workbench.core import batches, jacobian
from varpro_workbench.core.covariance import amplitude_errors, covariance
from varpro_workbench.core.influence import sandwich
from varpro_workbench.core.noise import NOISES
from varpro_workbench.core.pointwise import residuals
from varpro_workbench.core.problem import Basis, Block, Problem, Weights, take
from varpro_workbench.core.projection import Projection

GROUPS, AMPLITUDES, CURVES, PARAMETERS = 6, 4, 3, 5
X = np.array([0.3, 1.0, 2.5, 0.6, 1.7])


def random_problem(seed, bounded=False, ridge=0.0, poisson=False):
    """Curves are gain x exp(-rate t), where each column takes its rates from its own places."""
    random = np.random.default_rng(seed)
    blocks, times, stretch = [], [], []
    for columns in (GROUPS, 4, 3):
        points = random.integers(15, 30)
        times.append(np.sort(random.uniform(0, 3, points)))
        stretch.append(random.uniform(0.8, 1.2, (columns if seed % 2 else 1, 1)))
        weights = random.uniform(0.5, 2, (columns, points)) * (random.random(points) > 0.1)
        places = [random.permutation(PARAMETERS)[:CURVES] for _ in stretch[-1]]
        target = np.array([random.permutation(AMPLITUDES)[:CURVES] for _ in range(columns)])
        target[random.random(target.shape) < (0 if poisson else 0.15)] = -1
        signal = np.exp(-times[-1]) * np.ones((columns, 1))
        data = random.poisson(20 * signal) if poisson else random.normal(signal, 0.3)
        group = random.permutation(GROUPS)[:columns]
        parameters = np.broadcast_to(places, (columns, CURVES))
        blocks.append(Block(data, Weights.of(weights), group, target, parameters))

    def basis(block, t, factor, x):
        own = x[block.parameters[: len(factor)]]
        decays = np.exp(-(own * factor)[:, :, None] * t)
        atoms = np.concatenate([decays, -t * decays], axis=1)
        slopes = np.zeros((1, CURVES, CURVES, 2 * CURVES))
        slopes[0, range(CURVES), range(CURVES), range(CURVES, 2 * CURVES)] = 1
        return Basis(
            lambda columns: take(atoms, columns),
            len(atoms) > 1,
            np.eye(CURVES, 2 * CURVES)[None],
            slopes,
            factor[:, :, None] * np.eye(CURVES),
            1 + np.roll(own, 1, axis=1),
            np.roll(np.eye(CURVES), 1, axis=1)[None],
        )

    shape = (GROUPS, AMPLITUDES)
    return Problem(
        blocks,
        lambda x, _: [basis(*each, x) for each in zip(blocks, times, stretch, strict=True)],
        np.full(shape, 0.0 if bounded else -np.inf),
        np.full(shape, 0.4 if bounded and not poisson else np.inf),
        np.full(shape, ridge),
        NOISES["poisson" if poisson else "gaussian"],
    )


def dense(problem, x):
    """The unweighted design matrix over all amplitudes, the data and the weights."""
    rows = []
    for block, basis in zip(problem.blocks, problem.bases(x, False), strict=True):
        curves = np.broadcast_to(basis.curves(), (*block.target.shape, block.data.shape[1]))
        for own, group, target in zip(curves, block.group, block.target, strict=True):
            matrix = np.zeros((own.shape[1], GROUPS, AMPLITUDES))
            matrix[:, group, target[target >= 0]] = own[target >= 0].T
            rows.append(matrix.reshape(own.shape[1], -1))
    data = np.concatenate([block.data.ravel() for block in problem.blocks])
    weights = np.concatenate([block.weights.dense().ravel() for block in problem.blocks])
    return np.vstack(rows), data, weights


def differences(function, x=X, step=1e-6):
    return np.array(
        [(function(x + step * e) - function(x - step * e)) / (2 * step) for e in np.eye(len(x))]
    )


@pytest.fixture(params=["one batch", "many batches"])
def cutting(request, monkeypatch):
    if request.param == "many batches":
        for limit in ("_POINTS_SHARED", "_POINTS_VARYING", "_POINTS_OF_COUNTS"):
            monkeypatch.setattr(batches, limit, 40)


KINDS = [{}, {"bounded": True}, {"ridge": 0.3}, {"bounded": True, "ridge": 0.3}]


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("seed", range(6))
def test_solve_agrees_with_a_dense_one(seed, kind, cutting):
    problem = random_problem(seed, **kind)
    point = Projection(problem).evaluate(X)
    matrix, data, weights = dense(problem, X)
    used = matrix.any(axis=0)
    stacked = np.vstack([matrix * weights[:, None], np.diag(problem.ridge.ravel())])[:, used]
    wanted = np.concatenate([data * weights, np.zeros(len(used))])
    bounds = problem.lower.ravel()[used], problem.upper.ravel()[used]
    best = lsq_linear(stacked, wanted, bounds, method="bvls", tol=1e-14)
    assert point.cost == pytest.approx(2 * best.cost, rel=1e-11)
    np.testing.assert_allclose(point.amplitudes.ravel()[used], best.x, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("seed", range(6))
def test_golub_pereyra_is_the_jacobian_of_the_residual(seed, kind, cutting):
    problem = random_problem(seed, **kind)
    projection = Projection(problem)
    point = projection.evaluate(X, "golub_pereyra")
    numerical = differences(lambda x: residuals(problem, projection.evaluate(x, None)))
    np.testing.assert_allclose(point.hessian, numerical @ numerical.T, rtol=1e-5, atol=1e-6)
    for method in ("golub_pereyra", "kaufman", "fixed"):
        gradient = projection.evaluate(X, method).gradient
        np.testing.assert_allclose(gradient, numerical @ residuals(problem, point), atol=1e-6)


def full_jacobian(problem, point):
    matrix, data, weights = dense(problem, X)
    amplitudes = point.amplitudes.ravel()
    slopes = differences(lambda x: dense(problem, x)[0] @ amplitudes).T
    used = matrix.any(axis=0)
    whole = np.hstack([slopes, matrix[:, used]]) * weights[:, None]
    return whole, (data - matrix @ amplitudes) * weights, used


def amplitude_variances(errors, matrix):
    local = np.pad(matrix, (0, 1))[errors.index[:, :, None], errors.index[:, None, :]]
    variance = (errors.root**2).sum(2) + (errors.slopes @ local * errors.slopes).sum(2)
    if errors.cross is not None:
        variance += 2 * (errors.cross * errors.slopes).sum(2)
    return variance.ravel()


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_covariance_is_that_of_the_full_problem(seed, robust, cutting):
    problem = random_problem(seed)
    point = Projection(problem).evaluate(X)
    whole, residual, used = full_jacobian(problem, point)
    influence = np.linalg.pinv(whole)
    found, errors = covariance(point, np.ones(PARAMETERS, bool), 1.0), amplitude_errors(point)
    if robust:
        influence = influence * residual / np.sqrt(1 - (whole * influence.T).sum(axis=1))
        found, errors = sandwich(
            problem, point, found, errors, amplitude_errors(point, hold_bounds=True)
        )
    expected = influence @ influence.T
    np.testing.assert_allclose(
        found.pseudo_inverse[0], expected[:PARAMETERS, :PARAMETERS], rtol=1e-4
    )
    variances = amplitude_variances(errors, found.pseudo_inverse[0])[used]
    np.testing.assert_allclose(variances, expected.diagonal()[PARAMETERS:], rtol=1e-4)


def test_projection_by_difference_agrees(monkeypatch):
    problem = random_problem(1)
    whole = [replace(block, group=0 * block.group) for block in problem.blocks]
    wide = [replace(b, parameters=b.parameters + PARAMETERS * n) for n, b in enumerate(whole)]
    bounds = {key: getattr(problem, key)[:1] for key in ("lower", "upper", "ridge")}
    problem = replace(problem, blocks=wide, **bounds)
    direct = Projection(problem).evaluate(np.tile(X, 3))
    monkeypatch.setattr(jacobian, "_DIRECT_LIMIT", 0)
    other = Projection(problem).evaluate(np.tile(X, 3))
    assert other.rounding.max() > 1e6 * direct.rounding.max()
    np.testing.assert_allclose(other.hessian, direct.hessian, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(other.gradient, direct.gradient, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_poisson_amplitudes_have_the_greatest_likelihood(seed, cutting):
    problem = random_problem(seed, bounded=True, poisson=True)
    point = Projection(problem).evaluate(X)
    matrix, counts, weights = dense(problem, X)

    def deviance(amplitudes):
        mean = matrix @ amplitudes + 1e-300
        terms = mean - counts + counts * np.log(np.maximum(counts, 1) / mean)
        return 2 * weights**2 @ terms, 2 * (weights**2 * (1 - counts / mean)) @ matrix

    start, tight = np.ones(matrix.shape[1]), {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 5000}
    best = minimize(deviance, start, jac=True, bounds=[(1e-12, None)] * len(start), options=tight)
    assert point.cost == pytest.approx(deviance(point.amplitudes.ravel())[0], rel=1e-10)
    assert point.cost == pytest.approx(best.fun, rel=1e-8)


@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_poisson_gradient_is_that_of_the_profiled_deviance(seed, bounded):
    projection = Projection(random_problem(seed, bounded=bounded, poisson=True))
    numerical = differences(lambda x: projection.evaluate(x, None).cost, step=1e-5)
    np.testing.assert_allclose(2 * projection.evaluate(X).gradient, numerical, rtol=1e-4, atol=1e-4)


def test_the_number_of_threads_changes_nothing(monkeypatch):
    monkeypatch.setattr(batches, "_POINTS_VARYING", 40)
    found = []
    for threads in ("1", "3"):
        monkeypatch.setenv("VARPRO_THREADS", threads)
        found.append(Projection(random_problem(1)).evaluate(X))
    assert found[0].cost == found[1].cost
    np.testing.assert_array_equal(found[0].hessian, found[1].hessian)
