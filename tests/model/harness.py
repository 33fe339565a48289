"""Evaluates a model without a fit, and gives independent numerics to hold it against."""

import numpy as np
from scipy.linalg import expm

from varpro_workbench.model.model import Model, parts_of
from varpro_workbench.model.parts import assemble
from varpro_workbench.model.scope import Grid, Scope
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.expression import CONSTANTS


class Bench:
    """A model on some points. `columns` gives the coordinates of the other axes."""

    def __init__(self, model, points, *, columns=None, shape=None, widths=None, unit="", **scope):
        self.model = Model(**model)
        points = np.asarray(points, float)
        widths = None if widths is None else np.broadcast_to(widths, points.shape).astype(float)
        self.grid = Grid(self.model.along, points, unit, widths)
        self.columns, self.shape, self.scope = columns or {}, shape, scope

    def basis(self, values, free):
        known = {**CONSTANTS, self.grid.name: Dual(self.grid.nodes)}
        known |= {axis: Dual(np.array(at, float)[:, None]) for axis, at in self.columns.items()}
        known |= {k: Dual(v, {k: 1.0} if k in free else None) for k, v in values.items()}
        scope = Scope(self.grid, known.__getitem__, **self.scope)
        with np.errstate(all="ignore"):
            parts = parts_of(self.model, scope, self.shape)
            basis = assemble(parts, self.model.components, {k: n for n, k in enumerate(free)})
            return basis.select(slice(None))

    def curves(self, **values):
        """(columns, components, points), without the first axis if there is one column."""
        return _squeezed(self.basis(values, []).curves())

    def slopes(self, **values):
        """The analytic derivative of the curves along each parameter."""
        basis = self.basis(values, list(values))
        by_input = basis.slopes @ basis.atoms(slice(None))[:, None]
        table = (basis.chain[..., None, None] * by_input[:, None]).sum(axis=2)
        return {name: _squeezed(table[:, n]) for n, name in enumerate(values)}

    def check(self, truth, tolerance=1e-8, slope_tolerance=1e-6, steps=None, **values):
        """Hold the curves and every derivative against `truth(**values)`."""
        expected = truth(**values)
        close(self.curves(**values), expected, tolerance)
        close(_squeezed(self.basis(values, list(values)).curves()), expected, tolerance)
        for name, slope in self.slopes(**values).items():
            step = (steps or {}).get(name, 1e-3 * (abs(values[name]) or 0.1))
            numerical = difference(lambda x, k=name: truth(**{**values, k: x}), values[name], step)
            noise = 1e-3 * tolerance * np.abs(expected).max() / step
            close(slope, numerical, slope_tolerance, noise, name)

    def check_slopes(self, tolerance=1e-6, steps=None, **values):
        """Hold every derivative against differences of the curves."""
        self.check(self.curves, 1e-9, tolerance, steps, **values)


def _squeezed(array):
    return array[0] if len(array) == 1 else array


def close(found, expected, tolerance, noise=0.0, what="values"):
    """Equal to within `tolerance` of the largest expected value."""
    found, expected = np.broadcast_arrays(found, expected)
    assert np.isfinite(found).all(), what
    error, size = np.abs(found - expected).max(), np.abs(expected).max()
    assert error <= tolerance * size + noise, f"{what}: off by {error:.3g} in {size:.3g}"


def difference(function, x, step):
    """A central difference of fourth order."""
    near, far = (function(x + n * step) - function(x - n * step) for n in (1, 2))
    return (8 * near - far) / (12 * step)


def rate_matrix(names, reactions):
    """K of dc/dt = K c, from {"A -> B": rate}."""
    matrix = np.zeros((len(names), len(names)))
    for text, rate in reactions.items():
        source, target = text.split(" -> ")
        matrix[names.index(source), names.index(source)] -= rate
        if target != "ground":
            matrix[names.index(target), names.index(source)] += rate
    return matrix


def populations(matrix, start, times):
    """The matrix exponential's populations, zero before time 0: (components, points)."""
    times = np.asarray(times, float)
    matrix = matrix + 1e-200  # SciPy's shortcut for triangular matrices fails at close rates
    return (expm(matrix * np.maximum(times, 0)[:, None, None]) @ np.asarray(start)).T * (times >= 0)


def gaussian(times, center, sigma):
    return np.exp(-0.5 * ((times - center) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))


def quadrature(edges, order=12):
    """Gauss-Legendre nodes and weights on each interval between `edges`, along the last axis."""
    x, w = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[..., None] / 2
    nodes, shape = edges[..., :-1, None] + half * (1 + x), (*edges.shape[:-1], -1)
    return nodes.reshape(shape), (half * w).reshape(shape)


def blurred(response, times, center, sigma, graded=0):
    """`response(t)`, which is zero before 0, convolved with a Gaussian by quadrature.

    `graded` halves the first interval that many times, for a response that is steep at 0.
    """
    times = np.asarray(times, float) - center
    first, last = np.maximum(times - 8.5 * sigma, 0), np.maximum(times + 8.5 * sigma, 0)
    share = np.concatenate([[0], 0.5 ** np.arange(graded, 0, -1), np.arange(1, 9)]) / 8
    nodes, weights = quadrature(first[:, None] + (last - first)[:, None] * share)
    values = response(nodes.ravel())
    values = values.reshape(*values.shape[:-1], *nodes.shape)
    return (values * weights * gaussian(times[:, None], nodes, sigma)).sum(axis=-1)


def decays(*rates):
    return lambda t: np.exp(-np.outer(rates, t))
