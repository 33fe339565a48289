"""Alternating least squares, to set beside variable projection."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from varpro_workbench.core.optimise import Local, Search, Stop
from varpro_workbench.core.projection import Point


def alternating(search: Search, start: Point) -> Iterator[Point | Stop]:
    """Step as if the amplitudes were fixed, then search along that line, solving for them.

    The points must carry the derivatives at fixed amplitudes.
    """
    here = Local(search, start)
    while True:
        direction = here.step(here.hessian, here.scale, np.inf)
        slope = -2 * float(here.gradient @ direction)
        best, length = here.point, 1.0
        for _ in range(30):
            step = np.clip(length * direction, here.low, here.high)
            trial = search.evaluate(here.moved(step), here.point)
            if trial.finite and trial.cost < best.cost:
                best = trial
            elif best is not here.point:
                break
            bend = (trial.cost - here.cost + slope * length) / length**2 if trial.finite else np.inf
            factor = slope / (2 * bend * length) if bend > 0 else np.inf
            if best is trial and 0.9 < factor < 1.1:
                break
            length *= float(np.clip(factor, 0.1, 100))
        gained = here.cost - best.cost
        here = Local(search, best)
        yield best
        if gained <= max(search.tolerance * here.cost, search.rounding(here.cost)):
            yield Stop.CONVERGED
