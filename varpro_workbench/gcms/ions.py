"""Which ions belong to each spectrum of a fitted window.

Noise can only add to a spectrum that may not be negative. That would raise the areas. And the fit
gains a little from each ion that it lifts off zero, so it mixes the spectra of peaks that overlap.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.gcms.apexes import similarity
from varpro_workbench.gcms.choice import SAME
from varpro_workbench.gcms.trial import AS_GIVEN, Trial

_CLEAR = 2.5  # errors, by which an ion must stand above zero to be in a spectrum
_MAIN = 0.3  # of the base peak: such an ion stays, however little is known of it
_OVERLAP = 0.6  # the cosine between two profiles from which their spectra can mix
_SLIGHT = 0.005  # of a spectrum: less of a neighbour's is not worth a fit
_FEWEST_IONS = 3  # in one ratio to a neighbour's, to be taken for that neighbour's


def with_clear_ions(trial: Trial) -> Trial:
    """The fit again, with each spectrum held at zero where it has only noise or its neighbour."""
    trial = _unmixed(trial)
    least = _CLEAR * np.sqrt(trial.projection.variances)
    ions = trial.spectra > np.minimum(least, _MAIN * trial.spectra.max(axis=1, keepdims=True))
    return Trial(trial.section, trial.peaks, trial.shifts, trial.errors, trial.effort, ions)


def _unmixed(trial: Trial) -> Trial:
    """Of the spectra that fit about equally well, those that have least of their neighbours'."""
    if trial.effort == AS_GIVEN:
        return trial
    products = np.einsum("rtk,rtl->rkl", trial.profiles, trial.profiles)
    lengths = np.sqrt(np.einsum("rkk->rk", products)) + 1e-100
    overlaps = (products / lengths[:, None] / lengths[..., None]).max(axis=0)
    ions = np.ones(trial.spectra.shape, bool)
    for own, other in np.argwhere(overlaps > _OVERLAP).tolist():
        spectra, peaks = trial.spectra, list(trial.peaks)
        if peaks[own].row >= 0 or similarity(spectra[own], spectra[other]) > SAME:
            continue
        share, gone = _share_of(
            spectra[other],
            spectra[own],
            trial.projection.covariance[:, [own, other]][..., [own, other]],
        )
        if share * spectra[other].sum() <= _SLIGHT * spectra[own].sum():
            continue
        fewer = ions.copy()
        fewer[own] &= ~gone
        # The mixed peak may have stood in for the other's changes of shape as well.
        areas, free = peaks[other].areas + share * peaks[own].areas, peaks[other].own
        if (areas > 2 * peaks[other].areas).any():
            free = free | peaks[own].own
        peaks[other] = replace(peaks[other], areas=areas, own=free)
        tried = Trial(trial.section, peaks, trial.shifts, trial.errors, trial.effort, fewer)
        # Each ion that is held at zero costs 1 by chance.
        if tried.cost - trial.cost < trial.variance * (2 * gone.sum() + 10):
            trial, ions = tried, fewer
    return trial


def _share_of(part: Array, whole: Array, covariance: Array) -> tuple[float, Array]:
    """The most of one spectrum that another can hold, and the ions of which nothing is then left.

    `covariance` is that of `whole` and `part` at each mass.
    """
    clear = part > 5 * np.sqrt(covariance[:, 1, 1])
    share, gone = 0.0, clear
    # An ion that is zero has no variance in the fit, but is no better known than the other's.
    first = np.where(whole > 0, covariance[:, 0, 0], covariance[:, 1, 1])
    if clear.sum() >= _FEWEST_IONS:
        share = float(((whole + 2 * np.sqrt(first))[clear] / part[clear]).min())
        variances = first - 2 * share * covariance[:, 0, 1] + share**2 * covariance[:, 1, 1]
        gone = clear & (whole - share * part < 2 * np.sqrt(np.maximum(variances, 0)))
        weights = part[gone] / np.maximum(variances[gone], 1e-300)
        share, weight = weights @ whole[gone], weights @ part[gone]
        share = share / weight if share > 2 * np.sqrt(weight) else 0.0
    return (share if gone.sum() >= _FEWEST_IONS else 0.0), gone
