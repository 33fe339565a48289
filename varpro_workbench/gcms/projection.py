"""Variable projection for a window, on arrays of all its runs at once.

A window is a sum of products, profile times spectrum, with a few curves that are far from
dependent. So its normal equations are a few matrix products, where the general fit would reduce
each mass of each run on its own, and a window needs some tens of fits.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from varpro_workbench.core.problem import Array

# After this many exchanges, amplitudes may only go to zero, which rules out a cycle.
_EXCHANGES = 8
_RIDGE = 1e-13  # for two profiles that are the same


class Projection:
    """The best spectra (peaks, mz) and baselines (runs, 2, mz) for some profiles, none below zero.

    `curves` are (runs, peaks + 2, time): the profiles, then the baseline's two ramps. `weights` are
    inverse variances. Amplitudes that are not `allowed` stay as in `held`, or zero for a baseline.
    Those that are `free` are first tried away from zero. Both are pairs, for spectra and baselines.
    """

    def __init__(
        self,
        curves: Array,
        counts: Array,
        weights: Array,
        held: Array,
        allowed: tuple[Array, Array],
        free: tuple[Array, Array],
    ) -> None:
        self.curves, self.weights = curves, weights
        (runs, size, scans), peaks, masses = curves.shape, len(held), counts.shape[2]
        pairs = (curves[:, :, None] * curves[:, None]).reshape(runs, size * size, scans)
        gram = (pairs @ weights).reshape(runs, size, size, masses)
        self._own = gram[:, :peaks, :peaks].sum(axis=0)
        self._cross, self._base = gram[:, peaks:, :peaks], gram[:, peaks:, peaks:]
        if held.any():
            counts = counts - curves[:, :peaks].swapaxes(1, 2) @ held
        pulls = curves @ (weights * counts)
        self._pulls = pulls[:, :peaks].sum(axis=0), pulls[:, peaks:]
        self._scale = np.sqrt(np.einsum("kkm->km", self._own))
        seen = self._scale > 1e-9 * self._scale.max(axis=1, keepdims=True)
        self._scale = np.where(seen & (self._scale > 1e-100), self._scale, np.inf)
        allowed = (
            allowed[0] & np.isfinite(self._scale),
            allowed[1] & (np.einsum("riim->rim", self._base) > 0),
        )
        self.free = free[0] & allowed[0], free[1] & allowed[1]
        spectra, self.baselines = self._solved(allowed)
        self.spectra = spectra + held
        amplitudes = np.broadcast_to(spectra, (runs, *spectra.shape)), self.baselines
        self.residual = counts - curves.swapaxes(1, 2) @ np.concatenate(amplitudes, axis=1)
        self.weighted = weights * self.residual
        self.cost = float(np.vdot(self.weighted, self.residual))

    def _reduced(self, masses: Array | slice) -> tuple[Array, Array, Array]:
        """With the free baselines solved for: the inverse of their own block, their response to
        the spectra, and what is left of the spectra's block as (mz, peaks, peaks)."""
        base, cross, free = (a[..., masses] for a in (self._base, self._cross, self.free[1]))
        early, late = (np.where(free[:, at], base[:, at, at], 1) for at in (0, 1))
        both = np.where(free.all(axis=1), base[:, 0, 1], 0) * -1.0
        inverse = np.array([[late * free[:, 0], both], [both, early * free[:, 1]]])
        inverse /= np.maximum(early * late - both**2, _RIDGE * early * late)
        response = np.einsum("ijrm,rjkm->rikm", inverse, cross)
        matrix = self._own[..., masses] - np.einsum("rikm,rilm->klm", cross, response)
        return inverse, response, np.moveaxis(matrix, 2, 0)

    def _scaled(self, matrix: Array, masses: Array | slice) -> tuple[Array, Array]:
        """For the free ions alone, with a diagonal near 1, and the factors that made it so."""
        free = self.free[0][:, masses].T
        factors = free / self._scale[:, masses].T
        ridge = np.where(free, _RIDGE, 1)[:, None] * np.eye(free.shape[1])
        return matrix * factors[:, None] * factors[:, :, None] + ridge, factors

    def _solved(self, allowed: tuple[Array, Array]) -> tuple[Array, Array]:
        """Block principal pivoting (Portugal, Judice and Vicente), for all masses side by side."""
        found = np.zeros(self.free[0].shape), np.zeros(self.free[1].shape)
        masses, done = np.arange(self._scale.shape[1]), 0
        while len(masses):
            inverse, response, matrix = self._reduced(masses)
            own, base = (pull[..., masses] for pull in self._pulls)
            scaled, factors = self._scaled(matrix, masses)
            pull = own - np.einsum("rikm,rim->km", response, base)
            spectra = (np.linalg.solve(scaled, (factors * pull.T)[..., None])[..., 0] * factors).T
            base = base - np.einsum("rikm,km->rim", self._cross[..., masses], spectra)
            baselines = np.einsum("ijrm,rjm->rim", inverse, base)
            wanted = (
                pull - np.einsum("mkl,lm->km", matrix, spectra),
                base - np.einsum("rijm,rjm->rim", self._base[..., masses], baselines),
            )
            changed = np.zeros(len(masses), bool)
            for at, values in enumerate((spectra, baselines)):
                was, found[at][..., masses] = self.free[at][..., masses], values
                now = np.where(was, values > 0, (wanted[at] > 0) & (done < _EXCHANGES))
                self.free[at][..., masses] = now = now & allowed[at][..., masses]
                changed |= (now != was).any(axis=tuple(range(now.ndim - 1)))
            masses, done = masses[changed], done + 1
        return found

    @cached_property
    def _whole(self) -> tuple[Array, Array, Array]:
        return self._reduced(slice(None))

    @cached_property
    def covariance(self) -> Array:
        """Of the free ions at each mass, for these very profiles, as (mz, peaks, peaks)."""
        scaled, factors = self._scaled(self._whole[2], slice(None))
        return np.asarray(np.linalg.inv(scaled) * factors[:, None] * factors[:, :, None])

    @property
    def variances(self) -> Array:
        """Of the ions (peaks, mz), for these very profiles."""
        return np.asarray(np.einsum("mkk->km", self.covariance))

    @property
    def ion_block(self) -> Array:
        """The normal matrix of all ions, free or not, as (mz, peaks, peaks)."""
        return self._whole[2]

    def ion_equations(self) -> tuple[Array, Array]:
        """The normal equations of a change of all ions, free or not, for each mass."""
        peaks = len(self.spectra)
        return self.ion_block, (self.curves[:, :peaks] @ self.weighted).sum(axis=0).T

    def equations(self, slopes: Array, links: Array) -> tuple[Array, Array, Array]:
        """Kaufman's normal equations, and how each ion (mz, peaks) follows each parameter.

        `slopes` are the profiles' (runs, peaks, kinds, time), and `links` (runs, peaks, kinds,
        parameters) say which parameters have each of them.
        """
        from scipy.sparse import csr_array

        runs, peaks, kinds, scans = slopes.shape
        size, masses, count = peaks * kinds, self.spectra.shape[1], links.shape[3]
        summing = csr_array(links.reshape(runs * size, count).T)
        pull = np.einsum("rkdt,rkt->rkd", slopes, self.spectra @ self.weighted.swapaxes(1, 2))
        pairs = (self.spectra[:, None] * self.spectra).reshape(peaks * peaks, masses)
        overlap = (pairs @ self.weights.swapaxes(1, 2)).reshape(runs, peaks, peaks, 1, scans)
        own = slopes @ (overlap * slopes[:, None]).reshape(runs, peaks, size, scans).swapaxes(2, 3)
        pairs = slopes[:, :, :, None] * self.curves[:, None, None]
        cross = (pairs.reshape(runs, -1, scans) @ self.weights).reshape(runs, peaks, -1, masses)
        cross = (cross * self.spectra[:, None]).reshape(runs, size, peaks + 2, masses)
        inverse, response, _ = self._whole
        base, cross = cross[:, :, peaks:], cross[:, :, :peaks]
        solved = np.einsum("ijrm,rpjm->rpim", inverse, base).reshape(runs, size, -1)
        own = own.reshape(runs, size, size) - solved @ base.reshape(runs, size, -1).swapaxes(1, 2)
        cross = cross - np.einsum("rpim,rikm->rpkm", base, response)
        cross = (summing @ cross.reshape(runs * size, -1)).reshape(count, peaks, masses)
        cross = np.ascontiguousarray(cross.T)
        follows, free = -(self.covariance @ cross), self.free[0].T
        hessian = summing @ (own @ links.reshape(runs, size, count)).reshape(runs * size, count)
        return hessian + cross[free].T @ follows[free], summing @ pull.ravel(), follows
