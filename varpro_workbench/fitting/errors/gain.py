"""Counts that scatter more or less than Poisson's, as those of a detector with gain do."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from varpro_workbench.fitting.errors.auto import sample_of
from varpro_workbench.fitting.errors.pattern import SIGNIFICANT

if TYPE_CHECKING:
    from varpro_workbench.fitting.solution import Solution

# In a bin that expects less, one stray photon would outweigh all the other bins.
_LEAST_COUNT = 0.5
# With fewer degrees of freedom, chi-square is too far from normal for the test.
_LEAST_FREEDOM = 30


def gain_of(solution: Solution) -> float:
    """The variance of the counts over their mean; 1 unless the residual shows another."""
    total = bins = count = spread = 0.0
    lit = sum(int(np.count_nonzero(each.counts)) for each in solution.binding.traces.values())
    for name in solution.binding.traces:
        residual, weights, model = solution.weighted_residual(name, sample_of(solution, name))
        used = (model > _LEAST_COUNT) & (weights > 0) & np.isfinite(residual)
        # A bin has the say that the user's weight gives it in the fit.
        say = np.square(weights[used]) * model[used]
        total, bins = total + say @ np.square(residual[used]), bins + say.sum()
        spread += np.square(say) @ (2 + 1 / model[used])
        bins -= say.sum() / max(len(say), 1) * used.any(axis=1).sum() * solution.unknowns / lit
        count += len(say) - used.any(axis=1).sum() * solution.unknowns / lit
    if count < _LEAST_FREEDOM or total == 0:
        return 1.0
    # The cube root of a chi-square is near to normal.
    score = 3 * abs(np.cbrt(total / bins) - 1) * bins / np.sqrt(spread)
    return float(total / bins) if score > SIGNIFICANT else 1.0
