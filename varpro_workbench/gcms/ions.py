"""Which ions belong to each spectrum of a fitted window.

Noise can only add to a spectrum that may not be negative. That would raise the areas. And the fit
gains a little from each ion that it lifts off zero, so it mixes the spectra of peaks that overlap.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.gcms.apexes import ALIKE, SAME, similarity
from varpro_workbench.gcms.trial import AS_GIVEN, Trial

_CLEAR = 2.5  # errors, by which an ion must stand above zero to be in a spectrum
_MAIN = 0.3  # of the base peak: such an ion stays, however little is known of it
_OVERLAP = 0.3  # the cosine between two profiles from which their spectra can mix
_SLIGHT = 0.005  # of a spectrum: less of a neighbour's is not worth a fit
_FOREIGN = 0.65  # the similarity below which the difference of two spectra is a compound's
_PRICE = 6  # in chi-square, that a spectrum may cost for each ion that it gives up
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
    np.fill_diagonal(overlaps, 0)
    ions = np.ones(trial.spectra.shape, bool)
    for own, other in np.argwhere(overlaps > _OVERLAP).tolist():
        spectra, peaks = trial.spectra, list(trial.peaks)
        twins = similarity(spectra[own], spectra[other]) > SAME
        if peaks[own].row >= 0 or (twins and not are_blends(trial, own, other)):
            continue
        share, gone, _ = _share_of(trial, other, own)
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
        # Each ion that is held at zero costs 1 by chance. A mixed spectrum mends small misfits of
        # shape besides, and many ions in one ratio are no chance unless the spectra are alike.
        price = 2 if ALIKE < similarity(spectra[own], spectra[other]) < SAME else _PRICE
        if tried.cost - trial.cost < trial.variance * (price * gone.sum() + 20):
            trial, ions = tried, fewer
    return trial


def are_blends(trial: Trial, one: int, other: int) -> bool:
    """Whether two like spectra are blends of two compounds, and not of one distorted peak.

    Compounds at one time fit as well in any two blends. But what one blend has beyond the other is
    then a spectrum of its own.
    """
    if similarity(trial.spectra[one], trial.spectra[other]) < SAME:
        return False
    for part, whole in (one, other), (other, one):
        rest = _share_of(trial, part, whole)[2]
        known = similarity(rest, np.delete(trial.spectra, whole, axis=0)).max()
        if (rest > 0).sum() >= 2 * _FEWEST_IONS and known < _FOREIGN:
            return True
    return False


def _share_of(trial: Trial, inner: int, outer: int) -> tuple[float, Array, Array]:
    """The most of one spectrum that another can hold, the ions of which nothing is then left, and
    what is clearly left of the others."""
    part, whole, matrix = trial.spectra[inner], trial.spectra[outer], trial.projection.ion_block
    # The covariance of the two at each mass, as if neither were held at zero.
    one, other, cross = matrix[:, inner, inner], matrix[:, outer, outer], matrix[:, inner, outer]
    scale = np.maximum(one * other - cross**2, 1e-12 * one * other + 1e-150)
    first, second, both = (one + 1e-100) / scale, (other + 1e-100) / scale, -cross / scale
    if (clear := part > 5 * np.sqrt(second)).sum() < _FEWEST_IONS:
        return 0.0, clear, 0 * whole
    most = ((whole + 2 * np.sqrt(first))[clear] / part[clear]).min()
    errors = np.sqrt(np.maximum(first - 2 * most * both + most**2 * second, 1e-300))
    gone = clear & (whole - most * part < 2 * errors)
    weights = part[gone] / errors[gone] ** 2
    pull, weight = weights @ whole[gone], weights @ part[gone]
    if gone.sum() < _FEWEST_IONS or pull <= 2 * np.sqrt(weight):
        return 0.0, gone, 0 * whole
    rest = whole - pull / weight * part
    return float(pull / weight), gone, rest * (rest > 4 * errors)
