"""The areas of a fitted window, and their errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.gcms.ions import with_clear_ions
from varpro_workbench.gcms.peaks import curves
from varpro_workbench.gcms.trial import Trial
from varpro_workbench.gcms.weighing import FAR

# The size of an ion that is too weak to tell from noise, as a share of the base peak at most.
_HIDDEN = 0.1
_CHANCE = 6  # a chi-square that noise seldom gives one scan of a profile


@dataclass(frozen=True)
class Areas:
    """Each is (peaks, runs), but for the `spectra`. `outside` is a share of the area."""

    spectra: Array
    values: Array
    errors: Array
    detected: Array
    outside: Array
    strengths: Array


def _hidden_ions(trial: Trial) -> tuple[Array, Array]:
    """What the ions left out of each spectrum add to its sum, and the variance of that."""
    matrix, pull = trial.projection.ion_equations()
    unit = _HIDDEN * trial.spectra.max(axis=1)
    left_out = (trial.spectra == 0).T
    matrix = matrix * unit * unit[:, None]
    # The fitted ions make room for them, and those of a held spectrum cannot.
    stiffness = np.where([peak.row < 0 for peak in trial.peaks], 1e-12, 1e12)
    ridge = np.where(left_out, 1, stiffness * (1 + np.einsum("mkk->mk", matrix)))
    covariance = np.linalg.inv(matrix + ridge[:, None] * np.eye(len(unit)))
    added = np.einsum("mkl,ml->k", covariance, pull * left_out * unit) * unit
    variance = np.einsum("mkk->k", covariance) * unit**2 - trial.projection.variances.sum(axis=1)
    variance = np.maximum(variance, 0)
    # A sum within its noise is left out, or it would move the areas with each run that is added.
    counted = added * np.maximum(1 - 4 * variance / np.maximum(added**2, 1e-300), 0)
    return counted, variance + (added - counted) ** 2 / 2


def _residual_areas(trial: Trial, uncounted: Array) -> Array:
    """The residuals as areas, each shared out as the fit of its point is.

    Without them, a peak whose shape is not quite the model's could be several per cent off.
    """
    stack = trial.section.stack
    # Stray counts where next to nothing is fitted belong to no compound.
    fitted = np.maximum(trial.fitted, stack.noise.of(trial.fitted, 0) / 10)
    excess = np.where(uncounted | stack.missing, 0, trial.projection.residual / fitted)
    steps = np.gradient(stack.time, axis=1)
    return np.asarray(np.einsum("rtk,rtk,rt->kr", trial.profiles, excess @ trial.spectra.T, steps))


def _outlying_areas(trial: Trial, uncounted: Array) -> Array:
    """The large residuals that are in no area, each shared out as its scan is. They may be real."""
    stack, residual = trial.section.stack, trial.projection.residual
    large = np.abs(residual) > FAR * stack.noise.of(trial.fitted)
    unowned = np.where(uncounted, 1, trial.baselines / np.maximum(trial.fitted, 1e-100))
    unowned[trial.fitted <= 0] = 1
    left = (residual * unowned * (large & ~(stack.saturated | stack.replaced | stack.missing))).sum(
        axis=2
    )
    left *= np.gradient(stack.time, axis=1) / np.maximum(trial.fitted.sum(axis=2), 1e-100)
    return np.asarray(np.einsum("rtk,rt,k->kr", trial.profiles, left, trial.spectra.sum(axis=1)))


def _misfit_variances(trial: Trial) -> Array:
    """Of the areas, from a misfit that has a compound's spectrum and is more than noise.

    Real peaks and baselines are not of the model's shape. That does no harm where a scan's ions are
    the compound's alone, since its residuals count. Elsewhere they may as well be another's.
    """
    projection, spectra = trial.projection, trial.spectra
    information = np.maximum(projection.weights @ spectra.T**2, 1e-300)
    excess = (
        np.maximum((projection.weighted @ spectra.T) ** 2 / information - _CHANCE, 0) / information
    )
    own = trial.profiles * ((1 / np.maximum(trial.fitted, 1e-100)) @ spectra.T**2)
    others = np.maximum(spectra.sum(axis=1) - own, 0) * np.gradient(trial.time, axis=1)[..., None]
    apexes, widths = (each.T[:, None] for each in trial.outlines)
    near = np.abs(trial.time[..., None] - apexes) < 2 * widths
    # Such a misfit lasts for about a peak's width, so it does not average out from scan to scan.
    scans = np.maximum(trial.outlines[1] / trial.section.step, 1)
    return np.asarray((near * excess * others**2).sum(axis=1).T * scans)


def _outside(trial: Trial) -> tuple[Array, Array]:
    """A shape's sum over the window's scans, and its part beyond them. For a peak that is hardly
    wider than a scan, the two need not add up to 1."""
    scans, time = trial.time.shape[1], trial.time
    steps = np.gradient(time, axis=1)
    real = np.arange(scans) < np.array([[len(run.time)] for run in trial.section.runs])
    more = steps[:, :1] * np.arange(1, 2 * scans)
    time = np.hstack([time, time[:, :1] - more[:, :scans], time[:, -1:] + more])
    shapes = curves(time[:, None], trial.forms)[:, :, 0]
    inside = np.einsum("rkt,rt->kr", shapes[..., :scans], steps * real)
    rest = np.hstack([steps * ~real, np.repeat(steps[:, :1], 3 * scans - 1, axis=1)])
    return inside, np.einsum("rkt,rt->kr", shapes, rest)


def areas_of(trial: Trial, uncounted: Array) -> Areas:
    """The residuals of the `uncounted` points are in no area."""
    if not trial.peaks:
        nothing = trial.areas
        return Areas(trial.spectra, nothing, nothing, nothing.astype(bool), nothing, nothing)
    trial = with_clear_ions(trial)
    noise = trial.variance
    (inside, outside), sums = _outside(trial), trial.spectra.sum(axis=1, keepdims=True)
    (of_areas, of_ions), (hidden, unsure) = trial.spread(), _hidden_ions(trial)
    residual = _residual_areas(trial, uncounted)
    values = np.maximum(trial.areas * sums * (inside + outside) + residual, 0)
    root = sums[..., None] * of_areas + trial.areas[..., None] * of_ions.sum(axis=1)[:, None]
    own = trial.areas**2 * trial.projection.variances.sum(axis=1, keepdims=True)
    errors = np.sqrt(noise * (np.square(root).sum(axis=2) + own))
    # What follows bears on a compound's size, and not on its presence.
    detected = (values > 3 * errors) | (values == values.max(axis=1, keepdims=True))
    detected &= trial.strengths >= trial.section.options.threshold / 2
    sums = np.where(sums > 0, sums, np.inf)
    values = values * np.clip(1 + hidden[:, None] / sums, 0.5, 1.5)
    outside = outside / np.maximum(inside + outside, 1e-300)
    doubts = noise * unsure[:, None] * (values / sums) ** 2 + (outside * values / 2) ** 2
    doubts += _misfit_variances(trial) + _outlying_areas(trial, uncounted) ** 2
    errors = np.sqrt(errors**2 + doubts)
    return Areas(trial.spectra, values, errors, detected, outside, trial.strengths)
