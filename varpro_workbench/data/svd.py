"""The leading singular vectors of a matrix."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from varpro_workbench.core.threads import single_blas_thread
from varpro_workbench.errors import WorkbenchError

# The Gram matrix squares the singular values, so it blurs those below this fraction of the first.
_RESOLVED = 1e-5
_BLOCK = 4096


@dataclass(frozen=True, eq=False)
class SingularVectors:
    """The best approximation of its rank is `(left * values) @ right.T`."""

    left: np.ndarray
    values: np.ndarray
    right: np.ndarray


def singular_vectors(matrix: np.ndarray, count: int) -> SingularVectors:
    """The `count` largest singular values and their vectors. NaN counts as zero.

    `count` is clipped to the smaller side. The largest entry of each left vector is positive.
    """
    work = np.array(matrix, dtype=float)
    if work.ndim != 2:
        raise WorkbenchError(f"Singular vectors need two axes, but the data have {work.ndim}.")
    count = min(count, *work.shape)
    if count <= 0:
        return SingularVectors(np.zeros((len(work), 0)), np.zeros(0), np.zeros((work.shape[1], 0)))
    work[np.isnan(work)] = 0
    scale = max(work.max(), -work.min()) or 1.0
    if np.isinf(scale):
        raise WorkbenchError("Singular vectors need finite data. Set infinite values to NaN.")
    work /= scale  # or the squares could overflow

    wide = work.shape[0] < work.shape[1]
    tall = work.T if wide else work
    basis = _leading_basis(tall, count)
    long, values, rotation = np.linalg.svd(tall @ basis, full_matrices=False)
    short = basis @ rotation.T
    left, right = (short, long) if wide else (long, short)
    signs = np.sign(left[np.abs(left).argmax(axis=0), np.arange(count)])
    return SingularVectors(left * signs, values * scale, right * signs)


def _leading_basis(tall: np.ndarray, count: int) -> np.ndarray:
    """Columns that span the first right singular vectors.

    A direct method, since iterations crawl on the flat spectrum of a good fit's residual.
    """
    from scipy.linalg import eigh  # slow to import

    size = tall.shape[1]
    gram = tall.T @ tall
    wanted = (size - count, size - 1)
    with single_blas_thread():  # on a busy machine, threads wait for each other at every column
        squares, vectors = eigh(
            gram.T, subset_by_index=wanted, overwrite_a=True, check_finite=False
        )
    # LAPACK can return too few of a cluster of equal eigenvalues.
    if len(squares) == count and squares[0] >= _RESOLVED**2 * squares[-1]:
        return np.asarray(vectors)
    triangle = np.empty((0, size))
    for start in range(0, len(tall), _BLOCK):
        block = np.vstack([triangle, tall[start : start + _BLOCK]])
        triangle = np.asarray(np.linalg.qr(block, mode="r"))
    return np.linalg.svd(triangle)[2][:count].T
