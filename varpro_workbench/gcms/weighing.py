"""The errors that weigh a window's points, and the points that are doubted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.gcms.batch import Section
from varpro_workbench.gcms.detector import RELATIVE_ERROR, smoothed
from varpro_workbench.gcms.trial import Trial

_DOUBTED_FACTOR = 1e4  # on the error of a doubted point, which then has next to no weight
_STRONG = 10  # times the noise: a signal beside which a misfit of some per cent shows
FAR = 5  # errors, by which no noise takes a point from its fit
_SHARES = np.r_[0, np.geomspace(0.002, 0.3, 30)]


@dataclass(frozen=True)
class Weighing:
    """Both are (runs, time, mz)."""

    errors: Array
    doubted: Array


def _weighing(section: Section, errors: Array, doubted: Array) -> Weighing:
    errors = (
        errors * np.where(doubted, _DOUBTED_FACTOR, 1) / section.options.mass_weights(section.mz)
    )
    return Weighing(np.where(section.stack.missing, np.nan, errors), doubted)


def first_weighing(section: Section) -> Weighing:
    """From the data. Their neighbours count too, or a point that is low by chance would pull."""
    stack = section.stack
    errors = stack.noise.of(np.array([smoothed(counts) for counts in stack.counts]))
    return _weighing(section, errors, stack.saturated | stack.replaced)


def _likely_shares(residual: Array, noise: Array) -> tuple[float, float]:
    """The least and the most by which points may stray beyond their noise, as shares of the fit."""
    if len(residual) < 10:
        return 0.0, float(_SHARES[-1])
    # Three quarters of normal deviates lie within 1.15, and n of them tell that to 1.05 / root n.
    within = (np.abs(residual) < 1.15 * np.hypot(noise, _SHARES[:, None])).mean(axis=1)
    margin = 2 * np.sqrt(0.75 * 0.25 / len(residual))
    least, most = (
        min((within < 0.75 + side).sum(), len(_SHARES) - 1) for side in (-margin, margin)
    )
    return float(_SHARES[least]), float(_SHARES[most])


def _misfits(trial: Trial) -> Array:
    """The fraction by which each run's strong points stray from the fit, beyond their noise.

    It is that of all runs unless the run shows another, so a distorted peak weighs less.
    """
    stack, fitted = trial.section.stack, trial.fitted
    noise = stack.noise.of(fitted, 0)
    strong = (fitted > _STRONG * noise) & ~(stack.saturated | stack.missing | stack.replaced)
    if strong.sum() < 10:
        return np.full(len(fitted), RELATIVE_ERROR)
    shares = np.array([(stack.counts - fitted)[strong], noise[strong]]) / fitted[strong]
    common = _likely_shares(*shares)[0]
    runs = np.split(shares, strong.sum(axis=(1, 2)).cumsum()[:-1], axis=1)
    return np.array([np.clip(common, *_likely_shares(*own)) for own in runs])


def next_weighing(trial: Trial) -> Weighing:
    """From a fit. A saturated point is trusted again once the fit no longer rises above it."""
    section, stack = trial.section, trial.section.stack
    shares = _misfits(trial)[:, None, None]
    residual = (stack.counts - trial.fitted) / stack.noise.of(trial.fitted, shares)
    # A signal that the fit lacks has its own noise too, or it would pull the peaks out of shape.
    least = stack.counts - FAR * stack.noise.of(stack.counts, shares)
    errors = stack.noise.of(np.maximum(trial.fitted, least), shares)
    doubted = stack.replaced | (stack.saturated & (residual < 0))
    if fence := section.options.outliers:
        for r, run in enumerate(section.runs):
            # Tukey's fences for each mass. Where most points are zero, the spread is too,
            # so it is taken as no less than that of normal deviates.
            own = residual[r, : len(run.time)]
            low, high = np.sort(own, axis=0)[[len(own) // 4, -1 - len(own) // 4]]
            reach = fence * np.maximum(high - low, 1.35)
            doubted[r, : len(own)] |= (own < low - reach) | (own > high + reach)
    return _weighing(section, errors, doubted)
