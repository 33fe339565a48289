"""Sharing the work between columns whose curves differ only in when the pulse comes.

Far from the pulse, a decay or an oscillation that starts later is a sum of the same few atoms. So
one factorisation serves those points of all columns. A column's own atoms are computed near the
pulse, and at as many far points as there are atoms, which fix all its other far values.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgeqrf, dgetrf, dlaswp, dorgqr

from varpro_workbench.core.problem import Array, Basis, Columns, Weights


@dataclass(frozen=True)
class SharedFar:
    atoms_at: Callable[[Columns, Array], Array]
    far: Columns  # a slice if the far points have no gaps, which is far quicker to take
    points: Array  # the near ones, and then the chosen far ones
    pattern: Array  # the weights of the near points, and then ones
    ortho: Array  # (atoms, far points): spans the weighted atoms there
    to_ortho: Array  # from the values at the chosen points

    def shortened(
        self, columns: Columns, data: Array, weights: Weights
    ) -> tuple[Array, Array, Weights, Array]:
        """Atoms, data and weights with the same least squares, but for a sum of squares."""
        atoms, count, far = self.atoms_at(columns, self.points), len(self.ortho), self.far
        ends = atoms.reshape(-1, atoms.shape[2])[:, -count:]
        ends[:] = ends @ self.to_ortho
        rest = data[:, far] * weights.patterns[0, far]
        short = np.empty((len(data), len(self.points)))
        short[:, :-count], short[:, -count:] = data[:, self.points[:-count]], rest @ self.ortho.T
        rest -= short[:, -count:] @ self.ortho
        outside = np.vecdot(rest, rest) * weights.scale**2
        return atoms, short, Weights(self.pattern[None], weights.pattern, weights.scale), outside


def shared_far(basis: Basis, pattern: Array) -> SharedFar | None:
    """For columns with this pattern of weights."""
    far = basis.far
    assert far is not None
    weighted = far.spanning() * pattern[far.points]
    if not np.isfinite(weighted).all():
        return None
    ortho = dorgqr(*dgeqrf(weighted.T, overwrite_a=True)[:2])[0]
    # The pivots of an LU factorisation are points from which it is stable to interpolate.
    places = np.arange(len(ortho), dtype=float)[:, None]
    chosen = dlaswp(places, dgetrf(ortho)[1])[: len(weighted), 0].astype(np.int64)
    to_ortho = (np.linalg.inv(ortho[chosen]) * pattern[far.points[chosen]]).T
    near = np.delete(np.arange(len(pattern)), far.points)
    points, weights = np.append(near, far.points[chosen]), np.append(pattern[near], chosen * 0 + 1)
    first, last = far.points[[0, -1]].tolist()
    run = slice(first, last + 1) if last - first < len(far.points) else far.points
    return SharedFar(far.atoms_at, run, points, weights, ortho.T, to_ortho)
