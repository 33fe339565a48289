"""The error of each point of a window, with saturated points and outliers weighed down."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.gcms.batch import Section
from varpro_workbench.gcms.detector import RELATIVE_ERROR, smoothed
from varpro_workbench.gcms.trial import Trial

_DOUBTED_FACTOR = 1e4  # on the error of a doubted point, which then has next to no weight


@dataclass(frozen=True)
class Weighing:
    """For each run, the errors and the points that are `doubted`."""

    errors: list[Array]
    doubted: list[Array]


def _weighing(section: Section, errors: list[Array], doubted: list[Array]) -> Weighing:
    weights = section.options.mass_weights(section.mz)
    final = [
        np.where(run.missing, np.nan, own * np.where(out, _DOUBTED_FACTOR, 1) / weights)
        for run, own, out in zip(section.runs, errors, doubted, strict=True)
    ]
    return Weighing(final, doubted)


def first_weighing(section: Section) -> Weighing:
    """From the data. Their neighbours count too, or a point that is low by chance would pull."""
    errors = [run.noise.of(np.maximum(smoothed(run.counts), 0)) for run in section.runs]
    return _weighing(section, errors, [run.saturated | run.spikes for run in section.runs])


def _misfit(trial: Trial) -> float:
    """The fraction by which the strong points stray from the fit, beyond their noise."""
    excess = []
    for run, fitted in zip(trial.section.runs, trial.fitted, strict=True):
        noise = run.noise.of(fitted, 0)
        # At 20 times the noise, a misfit of a few per cent shows beside it.
        strong = (fitted > 20 * noise) & ~(run.saturated | run.missing | run.spikes)
        residual, noise, fitted = (run.counts - fitted)[strong], noise[strong], fitted[strong]
        excess.append(np.array([residual / fitted, noise / fitted]))
    residual, noise = np.concatenate(excess, axis=1)
    if len(residual) < 10:
        return RELATIVE_ERROR
    choices = np.r_[0, np.geomspace(0.002, 0.3, 30)]
    # Three quarters of normal deviates lie within 1.15.
    sizes = np.quantile(np.abs(residual) / np.hypot(noise, choices[:, None]), 0.75, axis=1)
    return float(choices[min(int((sizes > 1.2).sum()), len(choices) - 1)])


def next_weighing(trial: Trial) -> Weighing:
    """From a fit. A saturated point is trusted again once the fit no longer rises above it."""
    section, relative, errors, doubted = trial.section, _misfit(trial), [], []
    for run, fitted in zip(section.runs, trial.fitted, strict=True):
        errors.append(run.noise.of(fitted, relative))
        residual = (run.counts - fitted) / errors[-1]
        out = run.spikes | (run.saturated & (residual < 0))
        if fence := section.options.outliers:
            # Tukey's fences for each mass. Where most points are zero, the spread is too,
            # so it is taken as no less than that of normal deviates.
            low, high = np.quantile(residual, [0.25, 0.75], axis=0)
            reach = fence * np.maximum(high - low, 1.35)
            out |= (residual < low - reach) | (residual > high + reach)
        doubted.append(out)
    return _weighing(section, errors, doubted)
