"""First profiles for MCR-ALS, and the nearest profile with one maximum."""

from __future__ import annotations

import numpy as np

from varpro_workbench.core.problem import Array


def evolving_factors(data: Array, count: int) -> Array:
    """Maeder's evolving factor analysis: the first to appear is taken as the first to leave."""

    def growing(rows: Array) -> Array:
        values = np.zeros((len(rows), count))
        for end in range(len(rows)):
            found = np.linalg.svd(rows[: end + 1], compute_uv=False)[:count]
            values[end, : len(found)] = found
        return values

    # The leading factors hold all that matters, and keep each decomposition small.
    left, sizes, _ = np.linalg.svd(data, full_matrices=False)
    scores = (left * sizes)[:, : count + 5]
    return np.asarray(np.minimum(growing(scores), growing(scores[::-1])[::-1, ::-1]))


def purest_variables(data: Array, count: int) -> Array:
    """Windig's SIMPLISMA: columns that vary most for their mean, each unlike those before."""
    mean, spread = np.abs(data.mean(axis=0)), data.std(axis=0)
    offset = 0.03 * np.maximum(mean, spread / 10).max()  # so that noise does not pass for purity
    purity = spread / (mean + offset)
    rest, chosen = data / np.hypot(mean, spread + offset), list[int]()
    for _ in range(count):
        # The determinant of the method is what is left of a column beside the chosen ones.
        merit = purity * np.square(rest).sum(axis=0)
        merit[[*chosen, *np.flatnonzero(~data.any(axis=0))]] = -1
        chosen.append(int(merit.argmax()))
        unit = rest[:, chosen[-1]] / (np.linalg.norm(rest[:, chosen[-1]]) or 1)
        rest = rest - np.outer(unit, unit @ rest)
    return np.array(chosen)


def _rising_costs(values: Array) -> Array:
    """The sum of squares of the best rising fit to each beginning of the values, from none."""
    pools: list[tuple[float, int]] = []  # a mean and its number of points
    costs = [0.0]
    for mean in values.tolist():
        size, cost = 1, costs[-1]
        while pools and pools[-1][0] >= mean:
            other, points = pools.pop()
            cost += (other - mean) ** 2 * size * points / (size + points)
            mean, size = (mean * size + other * points) / (size + points), size + points
        pools.append((mean, size))
        costs.append(cost)
    return np.array(costs)


def unimodal(values: Array) -> Array:
    """The least-squares fit that rises and then falls, wherever its maximum is best put."""
    from scipy.optimize import isotonic_regression

    at = int((_rising_costs(values) + _rising_costs(values[::-1])[::-1]).argmin())
    sides = (values[:at], True), (values[at:], False)
    return np.concatenate(
        [isotonic_regression(side, increasing=up).x for side, up in sides if len(side)]
    )
