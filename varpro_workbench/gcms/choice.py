"""How many compounds a window holds, and which of them need more than a plain peak.

A real peak never has just the shape of the model, so a lower sum of squares does not prove another
compound. It needs an apex of its own, or ions that the others' spectra cannot explain. Each choice
rests on the run that shows it best, so other runs in the batch cannot outvote that one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from varpro_workbench.core.nnls import bounded
from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import inside
from varpro_workbench.gcms.apexes import ALIKE, SAME, similarity
from varpro_workbench.gcms.batch import Section
from varpro_workbench.gcms.detector import RELATIVE_ERROR
from varpro_workbench.gcms.ions import are_blends
from varpro_workbench.gcms.peaks import MEAN, OWN, SHARE, SIZE, SLOW, Peak, curves, outlines
from varpro_workbench.gcms.trial import Trial

_STRONG = 150  # the ratio of signal to noise from which a second tail is tried
_REFUSALS = 2  # candidates in vain, after which the search for more compounds ends
# The fraction of a run's sum of squares under a peak that an addition must gain, since any would
# gain a little.
_COMPOUND_GAIN, _TAIL_GAIN = 0.05, 0.05
_OWN_GAIN = 20  # in chi-square. Chance gives three parameters as much once in 6,000 times
_HUMP_COST = 1.3  # times the sum of squares, that a fit without a real hump has
_MOST_SWAPS = 2  # of ions between neighbouring masses. More are those of a labelled compound
_FURTHEST_MOVE = 3  # widths, of one compound against the others in a run


def seeded(section: Section) -> list[Peak]:
    """The compounds of an earlier table, and the strongest other apexes."""
    seeds = sorted(section.seeds, key=lambda seed: (seed.row < 0, -seed.apex.strength))
    count, peaks = max(section.options.max_compounds, sum(seed.row >= 0 for seed in seeds)), []
    for seed in seeds[:count]:
        apex = seed.apex
        peak = Peak.near(apex.time, apex.before, apex.after, seed.amounts)
        if seed.row >= 0:
            spectrum = apex.heights[np.isin(section.scanned, section.mz)] / apex.heights.sum()
            peak = replace(peak, row=seed.row, spectrum=spectrum, areas=seed.amounts * apex.width)
        peaks.append(peak)
    return peaks


def placed(section: Section, time: float, others: Sequence[Peak] = ()) -> Peak:
    """A start at a time that a user points at."""
    taken = [outlines(peak.form)[0] for peak in others]
    for seed in section.seeds:
        apex = seed.apex
        if abs(apex.time - time) < apex.width / 2 < min(np.abs(apex.time - np.r_[taken, np.inf])):
            return Peak.near(time, apex.before, apex.after, seed.amounts)
    half = section.width / 2
    return Peak.near(time, half, half, np.ones(len(section.runs)))


def chosen(trial: Trial) -> Trial:
    trial = _grown(pruned(trial))
    # What stood in for a shape may have hidden a compound.
    if (fewer := pruned(trial)) is not trial:
        trial = pruned(_grown(fewer))
    return _plainest(trial)


def _grown(trial: Trial) -> Trial:
    trial = with_better_shapes(trial)
    refused: list[float] = []
    most = trial.section.options.max_compounds
    for _ in range(most + 2 * _REFUSALS):
        if is_crowded(trial) or len(refused) >= _REFUSALS:
            break
        if (found := _candidate(trial, refused)) is None:
            break
        more = pruned(trial.again([*trial.peaks, found[1]]))
        if len(more.peaks) >= len(trial.peaks) and _better(more, trial, found[0]):
            trial = with_better_shapes(more)
        else:
            refused.append(found[0])
    return trial


def is_crowded(trial: Trial) -> bool:
    """Flanks of compounds that peak outside the window do not count."""
    section, times = trial.section, trial.typical[0]
    return bool(inside(times, (section.start, section.end)).sum() >= section.options.max_compounds)


def _plainest(trial: Trial) -> Trial:
    """Shapes that were freed for want of a compound that has since been found are tied again."""
    plain = [
        replace(
            peak,
            form=np.r_[peak.form[:SHARE], 0],
            own=np.zeros_like(peak.own),
            changes=0 * peak.changes,
            slow=False,
        )
        for peak in trial.peaks
    ]
    freed = sum(peak.own.sum() + peak.slow for peak in trial.peaks)
    if not freed or (tied := trial.again(plain)).cost - trial.cost > freed * _OWN_GAIN / 2:
        return trial
    # A small peak may have left its compound to stand in for a shape.
    sizes = np.array([[peak.form[SIZE] for peak in each.peaks] for each in (tied, trial)])
    return tied if (sizes[0] - sizes[1] < np.log(1.5)).all() else trial


def _better(new: Trial, old: Trial, time: float) -> bool:
    near = np.abs(old.time - time) < 1.5 * old.section.width
    gains, least = (old.costs - new.costs).sum(axis=1), old.section.options.threshold**2
    needed = np.maximum(_COMPOUND_GAIN * (old.costs * near).sum(axis=1), least / 2)
    return bool((gains > needed).any() and old.cost - new.cost > least)


def with_better_shapes(trial: Trial) -> Trial:
    everyone = list(range(len(trial.peaks)))
    if (moved := _relocated(trial, everyone)) is not None:
        trial = min(trial, trial.again(moved), key=lambda each: each.cost)
    peaks = reshaped(trial)
    return trial if same_freedom(peaks, trial.peaks) else trial.again(peaks)


def same_freedom(peaks: Sequence[Peak], others: Sequence[Peak]) -> bool:
    pairs = zip(peaks, others, strict=True)
    return all(one.slow == other.slow and (one.own == other.own).all() for one, other in pairs)


def reshaped(trial: Trial) -> list[Peak]:
    """The peaks, with a form of their own in each run that shows one, and a slow tail if one does.

    An overloaded or polar compound changes its shape and its place with its amount. Active sites
    hold some of it back for longer than one exponential allows. Both are judged by score tests.
    """
    if not trial.peaks:
        return []
    forms, plain = trial.forms.copy(), [not peak.slow for peak in trial.peaks]
    forms[:, plain, SLOW] = forms[:, plain, SIZE] + np.log(3)
    slopes = curves(trial.time[:, None], forms, slow=True)[:, :, [0, 1, 2, 3, 1 + SHARE]]
    projection = trial.projection
    weights = trial.spectra**2 @ projection.weights.swapaxes(1, 2)
    matrix = (slopes * weights[:, :, None]) @ slopes.swapaxes(2, 3)
    matrix += (1e-9 * matrix + 1e-300) * np.eye(5)
    pull = slopes @ (trial.spectra @ projection.weighted.swapaxes(1, 2))[..., None]
    steps = [np.linalg.solve(matrix[..., :n, :n], pull[..., :n, :]) for n in (1, 1 + OWN, 5)]
    area, form, tail = ((step * pull[..., : step.shape[2], :]).sum(axis=(2, 3)).T for step in steps)
    own = (form - area > _OWN_GAIN) & trial.located & (len(trial.shifts) > 1)
    under = trial.profiles > 0.01 * trial.profiles.max(axis=1, keepdims=True)
    needed = np.maximum(_TAIL_GAIN * np.einsum("rtk,rt->kr", under, trial.costs), _OWN_GAIN)
    slow = (tail - form > needed) & (steps[2][..., -1, 0].T > 0) & (trial.strengths > _STRONG)
    # Only their times tell like spectra apart, so neither may take the other's place.
    means = np.array([peak.form[MEAN] for peak in trial.peaks])
    twins = similarity(trial.spectra, trial.spectra) > ALIKE
    np.fill_diagonal(twins, False)
    leeways, peaks = np.where(twins, np.abs(means - means[:, None]) / 3, np.inf).min(axis=1), []
    for number, peak in enumerate(trial.peaks):
        peak = replace(peak, own=own[number] | peak.own, leeway=float(leeways[number]))
        if slow[number].any() and not peak.slow:
            peak = peak.with_slow_tail(peak.form[SIZE] + np.log(3), 0.05)
        peaks.append(peak)
    return peaks


def _relocated(trial: Trial, kept: Sequence[int]) -> list[Peak] | None:
    """The `kept` peaks, each moved to where its spectrum is in any run that has it elsewhere."""
    from scipy.ndimage import gaussian_filter1d

    section, peaks, moved = trial.section, [trial.peaks[at] for at in kept], False
    if len(section.runs) + any(peak.row >= 0 for peak in peaks) < 2 or not peaks:
        return None
    sigma = section.width / section.step / 4
    free = gaussian_filter1d(trial.refined(trial.errors, kept), sigma, 1)
    spectra, (apexes, widths) = trial.spectra[kept], (own[kept] for own in trial.outlines)
    model = gaussian_filter1d(trial.profiles[..., kept], sigma, 1)
    twins = (similarity(spectra, spectra) > ALIKE).sum(axis=1) > 1
    for k in np.flatnonzero(~twins).tolist():
        apart = trial.time - apexes[k][:, None]
        reached = free[..., k] * (np.abs(apart) < _FURTHEST_MOVE * widths[k][:, None])
        for r, at in enumerate(reached.argmax(axis=1)):
            top, here = reached[r, at], model[r, :, k].max()
            is_apex = (
                0 < at < len(section.runs[r].time) - 1 and top >= free[r, at - 1 : at + 2, k].max()
            )
            # Its spectrum must be a fair part of that scan, or this is only what others leave over.
            share = top * spectra[k].sum() / max(free[r, at] @ spectra.sum(axis=1), 1e-300)
            clear = np.linalg.norm(np.nan_to_num(top * spectra[k] / trial.errors[r, at]))
            if is_apex and top > 3 * here and share > 0.2 and clear > section.options.threshold:
                own, changes, areas = (
                    each.copy() for each in (peaks[k].own, peaks[k].changes, peaks[k].areas)
                )
                own[r], areas[r] = True, 1.2 * top * widths[k, r]
                changes[r, MEAN] += apart[r, at]
                peaks[k], moved = replace(peaks[k], own=own, changes=changes, areas=areas), True
    return peaks if moved else None


def _evidence(deviations: Array) -> Array:
    """What the ions amount to, along the last axis, beyond those that chance would give."""
    return np.asarray(np.sqrt((np.square(deviations) * (deviations > 3)).sum(axis=-1)))


def _candidate(trial: Trial, refused: Sequence[float]) -> tuple[float, Peak] | None:
    """A time and a peak, where most is left over once the profiles are free to take any shape."""
    from scipy.ndimage import gaussian_filter1d

    section, stack = trial.section, trial.section.stack
    errors = np.maximum(trial.errors, stack.noise.of(np.maximum(stack.counts, trial.fitted)))
    left = stack.counts - trial.baselines - trial.refined(errors) @ trial.spectra
    sigma = section.width / section.step / 3
    mean = gaussian_filter1d(np.nan_to_num(left / errors), sigma, 1, mode="constant")
    # Averaging lessens noise, but not an ion's steady departure from its spectrum.
    steady = np.nan_to_num(1 - (stack.noise.of(trial.fitted, 0) / errors) ** 2)
    scores = _evidence(mean / np.sqrt(steady + (1 - steady) / max(3.5 * sigma, 1)))
    for old in refused:
        scores[np.abs(trial.time - old) < section.width] = 0
    if scores.max() < section.options.threshold:
        return None
    at = float(trial.time.flat[scores.argmax()])
    amounts = np.array([np.interp(at, *pair) for pair in zip(trial.time, scores, strict=True)])
    return at, Peak.near(at, section.width / 2, section.width / 2, amounts + 0.1 * amounts.max())


def pruned(trial: Trial) -> Trial:
    """A second hump of a distorted peak stays, or a small neighbour would be drawn to fill it."""
    spared: list[int] = []
    while gone := _redundant(trial, spared):
        kept = [at for at in range(len(trial.peaks)) if at not in gone]
        peaks = _relocated(trial, kept) or [trial.peaks[at] for at in kept]
        tailed = [_with_tail(trial, at, gone) for at in kept]
        fewer = trial.again([new or own for new, own in zip(tailed, peaks, strict=True)])
        humps = [at for at in gone if _is_hump(trial, at)]
        if humps and not any(tailed) and fewer.cost > _HUMP_COST * trial.cost:
            spared += humps
        else:
            trial, spared = fewer, []
    return trial


def _is_hump(trial: Trial, number: int) -> bool:
    """Whether a peak lies well beside another of its spectrum, in the runs that show both."""
    (apexes, widths), alike = trial.typical, similarity(trial.spectra[number], trial.spectra)[0]
    beside = np.abs(apexes - apexes[number]) > np.minimum(widths, widths[number])
    together = (trial.located & trial.located[number]).any(axis=1)
    return bool(((alike > SAME) & beside & together).any())


def _with_tail(trial: Trial, number: int, gone: Sequence[int]) -> Peak | None:
    """A broad peak behind one with its spectrum was its tail. Else another would take its place."""
    peak, sizes = trial.peaks[number], trial.areas.sum(axis=1) * trial.spectra.sum(axis=1)
    for other in gone:
        later, wider = (trial.peaks[other].form - peak.form)[[MEAN, SIZE]]
        alike = similarity(trial.spectra[number], trial.spectra[other]) > ALIKE
        is_tail = alike and wider > np.log(1.5) and 0 < later < 2 * np.exp(peak.form[SIZE] + wider)
        if is_tail and not peak.slow and sizes[other] < sizes[number]:
            return peak.with_slow_tail(
                peak.form[SIZE] + wider, sizes[other] / sizes[[number, other]].sum()
            )
    return None


def _redundant(trial: Trial, spared: Sequence[int]) -> list[int]:
    """Peaks that are no compounds of their own, and far enough apart to go together.

    Of two that explain each other, the one goes that has less of its own for its size.
    """
    strengths, threshold = trial.strengths.max(axis=1), trial.section.options.threshold
    alike, doubts = similarity(trial.spectra, trial.spectra), []
    for number in (at for at, peak in enumerate(trial.peaks) if peak.row < 0 and at not in spared):
        joined = _joined(trial, number)
        joined = joined[[not are_blends(trial, number, other) for other in joined]]
        if strengths[number] < threshold or alike[number, joined].max(initial=0) > SAME:
            doubts.append((0.0, strengths[number], number))
        elif (own := _unexplained(trial, number, joined)) < 0.7 * threshold:
            doubts.append(((1 + own) / strengths[number], 0.0, number))
    (apexes, widths), gone = trial.typical, list[int]()
    for *_, number in sorted(doubts):
        if (np.abs(apexes[gone] - apexes[number]) >= 2 * (widths[gone] + widths[number])).all():
            gone.append(number)
    return gone


def _joined(trial: Trial, number: int) -> Array:
    """The other peaks that may account for one, in the run that shows it best."""
    run, sums = int(trial.strengths[number].argmax()), trial.spectra.sum(axis=1)
    (apexes, widths), strengths = (own[:, run] for own in trial.outlines), trial.strengths[:, run]
    time = np.linspace(apexes[number], apexes, 30, axis=1)
    pairs = np.stack(np.broadcast_arrays(trial.forms[run, number], trial.forms[run]))
    sizes = np.stack(
        np.broadcast_arrays((sums * trial.areas[:, run])[number], sums * trial.areas[:, run])
    )
    total = (curves(time, pairs)[:, :, 0] * sizes[..., None]).sum(axis=0)
    no_valley = total.min(axis=1) >= 0.85 * total[:, [0, -1]].min(axis=1)
    # A far weaker neighbour cannot account for this peak, unless it has moved here: then the runs
    # that have one of the two lack the other.
    weaker = strengths < 0.1 * strengths[number]
    shown = trial.strengths > 0.1 * trial.strengths.max(axis=1, keepdims=True)
    instead = ~(shown & shown[number]).any(axis=1) & (shown.sum(axis=1) >= shown[number].sum())
    instead &= np.abs(apexes - apexes[number]) < _FURTHEST_MOVE * widths
    instead &= strengths < trial.section.options.threshold
    same_place = np.abs(apexes - apexes[number]) < widths / 2
    instead |= same_place & (trial.strengths.max(axis=1) > strengths[number])
    others = np.where(weaker, instead, no_valley) & (np.arange(len(sums)) != number)
    return np.flatnonzero(others)


def _unexplained(trial: Trial, number: int, others: Array) -> float:
    """How far a peak's ions stand out from any mixture of some others' spectra.

    Those within a scan of it may be tilted along the masses, as skew tilts a narrow peak's flanks.
    """
    r, mz = int(trial.strengths[number].argmax()), trial.section.mz
    run, profile = trial.section.runs[r], trial.profiles[r][:, number]
    near = profile >= profile.max() / 2
    fitted = trial.fitted[r][near]
    noise = np.sqrt((run.noise.of(fitted, 0) ** 2).sum(axis=0))
    errors = np.hypot(noise, RELATIVE_ERROR * fitted.sum(axis=0))
    own, heavy = profile[near].sum() * trial.spectra[number], (mz - mz[0]) / max(np.ptp(mz), 1)
    tilts = [heavy**power * (1 - heavy) ** (3 - power) for power in range(4)]
    apexes = trial.outlines[0][:, r]
    close = others[np.abs(apexes[others] - apexes[number]) < 1.5 * run.step]
    spectra = np.vstack([trial.spectra[others], *(trial.spectra[close] * tilt for tilt in tilts)])
    weights, is_next = 1 / errors, np.diff(mz) == 1
    for _ in range(_MOST_SWAPS + 1):
        left = weights * (own - bounded(spectra, own[None], weights[None])[0] @ spectra)
        # An ion half-way between two whole masses is rounded up in one run and down in another.
        swaps = np.minimum(np.abs(left[1:]), np.abs(left[:-1])) * (
            is_next & (left[1:] * left[:-1] < 0)
        )
        if swaps.max(initial=0) < 3:
            break
        weights[swaps.argmax() + np.arange(2)] = 0
    return float(_evidence(left))
