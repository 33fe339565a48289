"""The kinds of noise. Each has its own objective, weights, goodness of fit and resampling."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from varpro_workbench.core.batches import Batch, map_batches
from varpro_workbench.core.problem import Array, Basis, Columns, take
from varpro_workbench.core.reduction import Reduction, least_squares

if TYPE_CHECKING:
    from varpro_workbench.core.projection import Point

# A bin that expects fewer counts than this tells nothing about the goodness of a fit.
LEAST_MEAN = 1e-6


@dataclass(frozen=True)
class Noise:
    """Gaussian noise, whose size the residual tells. The other kinds say how they differ."""

    name = "gaussian"
    objective = "Sum of squares"
    words = "Gaussian noise"
    counts = False  # whether the model's value is its own variance, and so is never negative
    shared = False  # whether the fit estimates a covariance across the traces
    size_power = 2  # the objective's scale is the weighted sum of this power of the data
    bootstraps = ("residual", "parametric")  # the usual one first

    def reduce(
        self, bases: Sequence[Basis], batch: Batch, start: Array | None, precision: float
    ) -> Reduction:
        """The best amplitudes of one batch. If they are iterated for, it is from `start`."""
        return least_squares(bases, batch)

    def curves(self, basis: Basis, columns: Columns = slice(None)) -> Array:
        """As the fit uses them: (columns, curves, points)."""
        return basis.curves(columns)

    def weights(self, weights: Array, model: Array, floor: float = LEAST_MEAN) -> Array:
        """Those that make the noise even, given the user's. A mean under `floor` counts as that."""
        return weights

    def residual(self, data: Array, model: Array) -> Array:
        """Signed, with each point's part of the objective as its square."""
        return data - model

    def variance(self, cost: float, freedom: float) -> float:
        """Of a weighted point."""
        return cost / freedom if freedom > 0 else np.inf

    def chi_square(self, point: Point, points: int, freedom: int) -> float:
        """For each degree of freedom. It is near 1 for a good fit with true errors."""
        return self.variance(float(point.block_costs.sum()), freedom)

    def goodness(self, chi_square: float) -> tuple[str, str]:
        return "Weighted noise", f"{np.sqrt(chi_square):.4g} (root mean square)"

    def misfit(self, cost: float, points: float) -> float:
        """Minus twice the logarithm of the likelihood, up to a constant."""
        return float(points * np.log(cost / points + 1e-300))

    def rise(self, count: int, level: float, freedom: int, variance: float) -> float:
        """Of the objective, at the edge of the confidence region of `count` parameters."""
        from scipy.special import fdtri  # slow to import

        return float(count * fdtri(count, freedom, level) * variance)

    def draw(self, model: Array, spread: Array | float, random: np.random.Generator) -> Array:
        """New data. `spread` is each point's standard deviation, unless the model sets it."""
        return model + spread * random.normal(size=model.shape)


class Correlated(Noise):
    """Gaussian noise that traces share. `generalised.py` fits it, from where a plain fit ends."""

    name = "correlated"
    objective = "Whitened sum of squares"
    words = "Gaussian noise that traces share"
    shared = True


class Known(Noise):
    """Gaussian noise whose size is given, so that the objective is a chi-square."""

    objective = "Chi-square"

    def variance(self, cost: float, freedom: float) -> float:
        return 1.0

    def chi_square(self, point: Point, points: int, freedom: int) -> float:
        return super().variance(float(point.block_costs.sum()), freedom)

    def goodness(self, chi_square: float) -> tuple[str, str]:
        return "Reduced chi-square", f"{chi_square:.4g}"

    def misfit(self, cost: float, points: float) -> float:
        return cost

    def rise(self, count: int, level: float, freedom: int, variance: float) -> float:
        from scipy.special import chdtri  # slow to import

        return float(chdtri(count, 1 - level))


class Poisson(Known):
    """Counts, fitted by their likelihood."""

    name = "poisson"
    objective = "Deviance"
    words = "the Poisson noise of counts"
    counts = True
    size_power = 1
    bootstraps = ("parametric",)  # type: ignore[assignment]

    def reduce(
        self, bases: Sequence[Basis], batch: Batch, start: Array | None, precision: float
    ) -> Reduction:
        from varpro_workbench.core.poisson import likelihood  # which compiles its kernel

        return likelihood(bases, batch, start, precision)

    def curves(self, basis: Basis, columns: Columns = slice(None)) -> Array:
        shapes: Array = np.maximum(take(basis.mixing, columns) @ basis.atoms(columns), 0.0)
        return shapes if basis.gain is None else shapes * take(basis.gain, columns)[:, :, None]

    def weights(self, weights: Array, model: Array, floor: float = LEAST_MEAN) -> Array:
        return np.where(model > LEAST_MEAN, weights / np.sqrt(np.maximum(model, floor)), 0.0)

    def residual(self, data: Array, model: Array) -> Array:
        with np.errstate(all="ignore"):
            logarithm = np.where(data > 0, data * np.log(data / model), 0.0)
            return np.asarray(np.sign(data - model) * np.sqrt(2 * abs(model - data + logarithm)))

    def chi_square(self, point: Point, points: int, freedom: int) -> float:
        """Pearson's. Unlike the deviance, it is 1 at low counts too."""
        sums = map_batches(partial(self._pearson, point.bases), point.batches, point.amplitudes)
        total, counted = np.sum(sums, axis=0)
        return float(total / (counted * freedom / points)) if counted * freedom > 0 else np.nan

    def _pearson(self, bases: Sequence[Basis], batch: Batch, amplitudes: Array | None) -> Array:
        assert amplitudes is not None
        sums, of_pieces = np.zeros(2), batch.amplitudes(amplitudes)
        for part in batch.parts:
            curves = self.curves(bases[part.block], part.columns)
            own = of_pieces[part.pieces, : curves.shape[1]]
            model = own @ curves[0] if len(curves) == 1 else (own[:, None, :] @ curves)[:, 0]
            weights = part.weights.dense() * (model > LEAST_MEAN)
            terms = ((part.data - model) * weights) ** 2 / np.maximum(model, LEAST_MEAN)
            sums += terms.sum(), np.count_nonzero(weights)
        return sums

    def draw(self, model: Array, spread: Array | float, random: np.random.Generator) -> Array:
        return np.asarray(random.poisson(np.maximum(model, 0)))


NOISES = {kind.name: kind() for kind in (Noise, Poisson, Correlated)}


def noise_named(name: str, errors_are: str) -> Noise:
    return Known() if errors_are == "absolute" and name == Noise.name else NOISES[name]
