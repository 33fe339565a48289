"""The reasons to doubt each compound of a fitted window."""

from __future__ import annotations

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.gcms.apexes import ALIKE, SAME, similarity
from varpro_workbench.gcms.areas import Areas
from varpro_workbench.gcms.trial import Trial

_CLOSE = 0.25  # of a width. Nearer than this, simulated areas stray further than their errors say
_SHARED = 0.05  # of a compound's signal, that lies under a neighbour's ions
_TWIN = "A neighbour has almost the same spectrum: an isomer, or a part of one distorted peak."
_BROAD = 2  # times the width of the batch's narrower peaks


def notes_of(trial: Trial, areas: Areas, refined: Array, crowded: bool) -> list[str]:
    """`refined` are the profiles of free shape."""
    section, (times, widths), count = trial.section, trial.typical, len(trial.peaks)
    apart = np.abs(times - times[:, None]) + np.diag(np.full(count, np.inf))
    alike, both = similarity(areas.spectra, areas.spectra), (widths + widths[:, None]) / 2
    twins = (apart < np.select([alike > SAME, alike > ALIKE], [3, 1]) * both).any(axis=1)
    # Within one scan, the skew of a single compound can look like two.
    close = (apart < np.maximum(_CLOSE * both, section.step)) & (areas.detected @ areas.detected.T)
    shown = trial.located & areas.detected
    poor = shown & _fit_poorly(trial, refined, alike > ALIKE)
    unsure = twins | poor.any(axis=1)
    is_new = np.array([peak.row < 0 for peak in trial.peaks], bool)
    of_all = {
        "The fit did not converge.": not trial.converged,
        "Its window may hold more compounds: raise `max_compounds`.": crowded,
        _TWIN: twins,
        "A neighbour has almost the same time, so the errors may be too small.": close.any(axis=1)
        & ~twins,
        "It shares ions with a distorted neighbour, so the errors may be too small.": (
            ((_shared(trial) > _SHARED) & (apart < 3 * both))[:, unsure].any(axis=1) & ~unsure
        ),
        "The data do not determine its area.": (areas.errors > areas.values).all(axis=1) & is_new,
    }
    by_run = {
        "Saturated": shown & _saturated(trial),
        "The peak shape fits poorly": poor,
        "Over 30 % of its area lies outside the window": shown & (areas.outside > 0.3),
        "It lies over half a width from its usual time": (
            shown & (np.abs(trial.outlines[0] - times[:, None]) > widths[:, None] / 2)
        ),
    }
    notes, names = [], np.array(section.names, object)
    for at in range(count):
        said = [doubt for doubt, holds in of_all.items() if np.broadcast_to(holds, count)[at]]
        said += [
            f"{doubt} in {', '.join(names[own[at]])}."
            for doubt, own in by_run.items()
            if own[at].any()
        ]
        notes.append(" ".join(said))
    return notes


def _saturated(trial: Trial) -> Array:
    """Whether a peak is most of some point that is, as (peaks, runs)."""
    found = np.zeros(trial.areas.shape, bool)
    run, scan, mass = np.nonzero(trial.section.stack.saturated)
    own = (
        trial.profiles[run, scan] * trial.spectra[:, mass].T
        > trial.fitted[run, scan, mass, None] / 2
    )
    np.logical_or.at(found.T, run, own)
    return found


def _fit_poorly(trial: Trial, refined: Array, alike: Array) -> Array:
    """Free profiles cannot tell like spectra apart, so those are judged together.

    A broad peak is judged down to its feet, and more strictly, since it may be a hump of several.
    """
    sizes = trial.spectra.sum(axis=1)[:, None] * alike
    broad = trial.typical[1] > _BROAD * trial.section.width
    under = trial.profiles >= trial.profiles.max(axis=1, keepdims=True) * np.where(broad, 0.1, 0.5)
    under &= ~trial.section.stack.missing.all(axis=2, keepdims=True)
    model, free = (under * (own @ sizes) for own in (trial.profiles, refined))
    off = np.abs(free - model).sum(axis=1) > np.where(broad, 0.1, 0.2) * model.sum(axis=1)
    return np.asarray(off.T & (trial.strengths > 50))


def _shared(trial: Trial) -> Array:
    """For each peak, the largest share of its points' signal that each other has in some run."""
    shares = np.zeros((len(trial.peaks),) * 2)
    for r, profiles in enumerate(trial.profiles):
        inverse, clear = 1 / np.maximum(trial.fitted[r], 1e-100), trial.located[:, r]
        for at in np.flatnonzero(clear):
            own = np.outer(profiles[:, at], trial.spectra[at])
            found = (profiles * ((own * inverse) @ trial.spectra.T)).sum(axis=0)
            shares[at] = np.maximum(shares[at], found / max(own.sum(), 1e-300))
    return shares
