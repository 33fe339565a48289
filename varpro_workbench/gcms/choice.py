"""How many compounds a window holds, and which of them need more than a plain peak.

A real peak never has just the shape of the model, so a lower sum of squares does not prove another
compound. It needs an apex of its own, or ions that the others' spectra cannot explain.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from varpro_workbench.core.nnls import bounded
from varpro_workbench.core.problem import Array
from varpro_workbench.gcms.apexes import similarity
from varpro_workbench.gcms.batch import Section
from varpro_workbench.gcms.detector import RELATIVE_ERROR
from varpro_workbench.gcms.peaks import Peak
from varpro_workbench.gcms.trial import Trial

SAME = 0.96  # the similarity above which two spectra are taken for one
_STRONG = 150  # the ratio of signal to noise from which a second tail is tried
_REFUSALS = 2  # candidates in vain, after which the search for more compounds ends
# The fraction of the sum of squares that each addition must gain, since any would gain a little.
_COMPOUND_GAIN, _TAIL_GAIN, _SHAPES_GAIN = 0.03, 0.05, 0.1


def seeded(section: Section) -> list[Peak]:
    seeds = sorted(section.seeds, key=lambda seed: -seed.apex.strength)
    strongest = seeds[: section.options.max_compounds]
    return [Peak.near(s.apex.time, s.apex.before, s.apex.after, s.amounts) for s in strongest]


def placed(section: Section, time: float, others: Sequence[Peak] = ()) -> Peak:
    """A start at a time that a user points at."""
    taken = [peak.outline()[0] for peak in others]
    for seed in section.seeds:
        apex = seed.apex
        if abs(apex.time - time) < apex.width / 2 < min(np.abs(apex.time - np.r_[taken, np.inf])):
            return Peak.near(time, apex.before, apex.after, seed.amounts)
    half = section.width / 2
    return Peak.near(time, half, half, np.ones(len(section.runs)))


def chosen(trial: Trial) -> Trial:
    trial = pruned(with_slow_tails(trial))
    refused: list[float] = []
    most = trial.section.options.max_compounds
    for _ in range(most + _REFUSALS):
        if len(trial.peaks) >= most or len(refused) >= _REFUSALS:
            break
        if (found := _candidate(trial, refused)) is None:
            break
        more = pruned(trial.again([*trial.peaks, found]))
        if len(more.peaks) >= len(trial.peaks) and _better(more, trial, _COMPOUND_GAIN):
            trial = more
        else:
            refused.append(found.outline()[0])
    return pruned(with_better_shapes(trial))


def with_better_shapes(trial: Trial) -> Trial:
    return with_own_shapes(with_slow_tails(trial))


def _better(new: Trial, old: Trial, fraction: float) -> bool:
    return old.cost - new.cost > max(fraction * old.cost, old.section.options.threshold**2)


def with_slow_tails(trial: Trial) -> Trial:
    """Active sites hold some of a compound back for longer than one exponential allows."""
    peaks = list(trial.peaks)
    for number, peak in enumerate(peaks):
        if not peak.slow_area and trial.strengths[number].max() > _STRONG:
            slow = 3 * max(abs(peak.tail[peak.best_run]), peak.fwhm[peak.best_run] / 2)
            peaks[number] = replace(peak, slow=slow, slow_area=0.1, tail=0.7 * peak.tail)
    return _if_better(trial, peaks, _TAIL_GAIN)


def with_own_shapes(trial: Trial) -> Trial:
    """An overloaded or polar compound changes its shape and its place with its amount."""
    for number in range(len(trial.peaks)):
        peaks = list(trial.peaks)
        if peaks[number].located.sum() > 1 and _shape_differs(trial, number):
            peaks[number] = replace(peaks[number], own_shapes=True)
            trial = _if_better(trial, peaks, _SHAPES_GAIN)
    return trial


def _if_better(trial: Trial, peaks: Sequence[Peak], fraction: float) -> Trial:
    if all(new is old for new, old in zip(peaks, trial.peaks, strict=True)):
        return trial
    more = trial.again(peaks)
    return more if _better(more, trial, fraction) else trial


def _shape_differs(trial: Trial, number: int) -> bool:
    """Whether some run's profile of free shape is far enough from the model's to be worth a fit."""
    for r in np.flatnonzero(trial.peaks[number].located).tolist():
        profile = trial.profiles[r][:, number]
        free = trial.refined(r, trial.errors[r])[:, number]
        if np.linalg.norm(free - profile) > 0.12 * np.linalg.norm(profile):
            return True
    return False


def _evidence(deviations: Array) -> Array:
    """What the ions amount to, along the last axis, beyond those that chance would give."""
    return np.asarray(np.sqrt((np.square(deviations) * (deviations > 3)).sum(axis=-1)))


def _candidate(trial: Trial, refused: Sequence[float]) -> Peak | None:
    """A peak where most is left over once the profiles are free to take any shape."""
    from scipy.ndimage import gaussian_filter1d

    section, scores = trial.section, []
    for r, run in enumerate(section.runs):
        errors = np.fmax(trial.errors[r], run.noise.of(np.maximum(run.counts, trial.fitted[r])))
        left = run.counts - trial.baselines[r] - trial.refined(r, errors) @ trial.spectra
        sigma = section.width / run.step / 3
        mean = gaussian_filter1d(np.where(run.missing, 0, left / errors), sigma, 0, mode="constant")
        # Averaging lessens noise, but not an ion's steady departure from its spectrum.
        steady = 1 - (run.noise.of(trial.fitted[r], 0) / errors) ** 2
        deviations = mean / np.sqrt(steady + (1 - steady) / max(3.5 * sigma, 1))
        score, time = _evidence(deviations), run.time - trial.shifts[r]
        for old in refused:
            score[np.abs(time - old) < 1.5 * section.width] = 0
        scores.append((time, score))
    time, score = max(scores, key=lambda pair: pair[1].max())
    if score.max() < section.options.threshold:
        return None
    at = float(time[score.argmax()])
    amounts = np.array([np.interp(at, *pair) for pair in scores])
    peak = Peak.near(at, section.width / 2, section.width / 2, amounts + 0.2 * amounts.max())
    return replace(peak, located=amounts == amounts.max())


def pruned(trial: Trial) -> Trial:
    while (number := _redundant(trial)) is not None:
        trial = trial.again([peak for at, peak in enumerate(trial.peaks) if at != number])
    return trial


def _redundant(trial: Trial) -> int | None:
    """The weakest peak that is no compound of its own."""
    strengths = trial.strengths.max(axis=1)
    alike = similarity(trial.spectra, trial.spectra)
    for number in np.argsort(strengths, kind="stable").tolist():
        if strengths[number] < trial.section.options.threshold:
            return int(number)
        others = (other for other in range(len(strengths)) if other != number)
        joined = [other for other in others if not _valley(trial, number, other)]
        if joined and alike[number, joined].max() > SAME:
            return int(number)
        if _unexplained(trial, number, joined) < trial.section.options.threshold * 0.7:
            return int(number)
    return None


def _valley(trial: Trial, number: int, other: int) -> bool:
    """Whether two peaks lie apart, or at least their sum dips between them."""
    run = trial.peaks[number].best_run
    time = np.linspace(trial.outlines[number, 0], trial.peaks[other].outline(run)[0], 30)
    total = sum(
        trial.peaks[at].shape(time, run) * trial.peaks[at].areas[run] * trial.spectra[at].sum()
        for at in (number, other)
    )
    if np.min(total) < 0.85 * min(np.take(total, [0, -1])):
        return True
    # A far weaker neighbour cannot account for this peak.
    return bool(trial.strengths[other, run] < 0.1 * trial.strengths[number, run])


def _unexplained(trial: Trial, number: int, others: Sequence[int]) -> float:
    """How far a peak's ions stand out from any mixture of some others' spectra."""
    r = trial.peaks[number].best_run
    run, profile = trial.section.runs[r], trial.profiles[r][:, number]
    near = profile >= profile.max() / 2
    fitted = trial.fitted[r][near]
    noise = np.sqrt((run.noise.of(fitted, 0) ** 2).sum(axis=0))
    errors = np.hypot(noise, RELATIVE_ERROR * fitted.sum(axis=0))
    own = profile[near].sum() * trial.spectra[number]
    spectra = trial.spectra[list(others)]
    left = own - bounded(spectra, own[None], 1 / errors[None])[0] @ spectra
    return float(_evidence(left / errors))
