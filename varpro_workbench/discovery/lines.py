"""Models of a free induction decay: a first one by HSVD, and the search for a better one."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import Analysis, dataset_named
from varpro_workbench.analysis.dataset import Dataset, as_dataset
from varpro_workbench.analysis.editing import lines as edits
from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import unit_of
from varpro_workbench.data.fid import common_phase
from varpro_workbench.data.tables.labels import to_number
from varpro_workbench.errors import WorkbenchError, refuse, within
from varpro_workbench.fitting.line_starts import hankel_of, least_width, strongest_lines
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.solve import solve
from varpro_workbench.fitting.traces import Traces, arrange
from varpro_workbench.model.model import resonances
from varpro_workbench.readers.tables.parts import are_parts
from varpro_workbench.results.lines import line_variables
from varpro_workbench.results.result import Result
from varpro_workbench.results.verdict.lines import Peak, even_residual, strongest_peak
from varpro_workbench.spec.base import check_keys, text_keys
from varpro_workbench.spec.expression import substituted
from varpro_workbench.spec.fields import describe, to_float
from varpro_workbench.text import listed, plural

MOST_LINES, MOST_ASKED = 20, 60
_STEPS = 30  # of a trial fit. One that needs more has lines that the data do not determine
_ROUNDS = 40
# A trial fit costs its points times the square of its lines. A search ends at this sum over all
# steps, which takes about half a minute.
_WORK = 6e9
_WEAK = 6.0  # standard errors, under which a line's amplitude makes it worth a fit without it
_SURE = 30.0  # standard errors, beyond which a line's shape limits its phase more than noise does
_ROUNDING = 1e-7  # of the largest point: a zero that has been through single precision
_FADING = 1.5  # the early noise's variance over the whole's, beyond what chance gives
_NAMED = re.compile(r"\s*(.*?)[\s:=]+(\S+)\s*")
_OWN_KEYS = ["shift", "frequency", "linewidth", "lines"]
Move = tuple[str, Analysis]
Wanted = int | str | Mapping[str, Any] | None


def as_fid(dataset: Dataset) -> Dataset | None:
    """None unless the data are complex, or a table whose two columns are labelled as the parts."""
    if dataset.data is None or dataset.data.dtype.kind == "c":
        return None if dataset.data is None else dataset
    raw = dataset.data
    axis = str(raw.dims[-1])
    labels = raw[f"{axis}_label" if f"{axis}_label" in raw.coords else axis].values[:3].tolist()
    if raw.ndim != 2 or not are_parts(list(map(str, labels))):
        return None
    axes = dataset.axes and dataset.axes[:1]
    if dataset.file is not None:
        return as_dataset(dataset.replace(read={**dataset.read, "complex": True}, axes=axes))
    real, imaginary = (raw.isel({axis: at}, drop=True) for at in (0, 1))
    return dataset.replace(data=real.copy(data=real.values + 1j * imaginary.values), axes=axes)


def fids_in(data: Any) -> dict[str, Dataset] | None:
    """Of whatever `discover` takes, by name. None unless all are free induction decays."""
    if isinstance(data := data.analysis if isinstance(data, Result) else data, Analysis):
        data = {n: d.replace(model=None, use={}, scale=1) for n, d in data.datasets.items()}
    elif isinstance(data, xr.Dataset) or not isinstance(data, Mapping):
        data = {"data": data}
    found = {}
    for name, each in data.items():
        with within(*(("datasets", name) if len(data) > 1 else ())):
            if (fid := as_fid(as_dataset(each))) is None:
                return None
        found[name] = fid
    return found or None


def recorded(dataset: Dataset) -> Dataset:
    """Without zeros that were added at the end, which would pass for points with no noise."""
    traces = arrange(dataset, "time", {})
    sizes = np.abs(traces.joined(traces.data)).max(axis=0)
    filled = (sizes > _ROUNDING * sizes.max()) & (traces.grid.samples >= 0)
    if not filled.any():
        raise refuse("The data are zero at every time from 0 on. Check the file.")
    times, last = traces.grid.samples, traces.grid.samples[filled].max()
    if (times > last).sum() < 2:
        return dataset
    return dataset.replace(prepare=[*dataset.prepare, {"select": {"time": [None, float(last)]}}])


def _analysis(datasets: Mapping[str, Dataset], terms: Sequence[Any], starts: Any) -> Analysis:
    units = {unit_of(each.prepared(), "time") for each in datasets.values()}
    first = unit_of(next(iter(datasets.values())).prepared(), "time")
    model = {"terms": terms, "units": {"time": first} if len(units) > 1 and first else {}}
    return Analysis(datasets=datasets, model=model, parameters=starts)


def _numbered(datasets: Mapping[str, Dataset], frequencies: Array, widths: Array) -> Analysis:
    """From the highest frequency down, as a spectrum is read."""
    traces, terms, starts = arrange(next(iter(datasets.values())), "time", {}), [], dict[str, Any]()
    for number, at in enumerate(np.argsort(-frequencies), 1):
        width = max(widths[at], least_width(traces))
        term, own = edits.line_keys(f"line{number}", frequencies[at], width, traces.grid.ppm)
        terms.append(term)
        starts |= own
    return _analysis(datasets, terms, starts)


def first_lines(
    datasets: Mapping[str, Dataset], wanted: Wanted = None, most: int = MOST_LINES
) -> Analysis:
    """Lorentzians with complex amplitudes: those named, so many, or all that stand out of noise."""
    datasets = {name: recorded(each) for name, each in datasets.items()}
    traces = arrange(next(iter(datasets.values())), "time", {})
    with within("lines"):
        if isinstance(wanted := parsed(wanted), Mapping):
            return _analysis(datasets, *_named(traces, wanted))
    if wanted is None:
        hankel = hankel_of(traces, most)
        found = hankel.lines(max(hankel.above_noise, 1))
    elif (count := len((found := strongest_lines(traces, wanted)).widths)) < wanted:
        raise refuse(f"So few points show no more than {plural(count, 'line')}.", "lines")
    return _numbered(datasets, found.frequencies, found.widths)


def parsed(wanted: Wanted) -> int | Mapping[str, Any] | None:
    """As text, lines are a number, or names with positions as in "PCr 0; Pi 4.8"."""
    if isinstance(wanted, str) and not wanted.strip().isdecimal():
        pairs = [
            _NAMED.fullmatch(each) for each in re.split(r"[;\n]|,(?!\d)", wanted) if each.strip()
        ]
        found = {each[1]: to_number(each[2], ".") for each in pairs if each and each[1]}
        if not found or len(found) < len(pairs) or None in found.values():
            raise refuse(
                "Give a number of lines, or a name and a position for each, as in "
                f"'PCr 0; Pi 4.8', not {describe(wanted)}."
            )
        return found
    if wanted is None or (isinstance(wanted, Mapping) and wanted):
        return wanted
    count: Any = int(wanted) if isinstance(wanted, str) else wanted
    if (
        isinstance(count, bool)
        or not isinstance(count, Integral)
        or not 0 < int(count) <= MOST_ASKED
    ):
        raise refuse(
            f"Give a number from 1 to {MOST_ASKED}, or each line's position by its name, not "
            f"{describe(wanted)}."
        )
    return int(count)


def _named(traces: Traces, wanted: Mapping[str, Any]) -> tuple[list[Any], dict[str, Any]]:
    """Each stays on its own side of half way to its neighbours, so that it keeps its name."""
    ppm, given, places = traces.grid.ppm, {}, []
    hankel = hankel_of(traces, MOST_LINES)
    found = hankel.lines(max(hankel.above_noise, 1))
    reach = 0.5 / (hankel.times[1] - hankel.times[0])
    for name, each in text_keys(wanted).items():
        with within(name):
            key = "shift" if ppm else "frequency"
            given[name] = keys = text_keys(each) if isinstance(each, Mapping) else {key: each}
            check_keys(keys, _OWN_KEYS[not ppm :])
            if ("shift" in keys) == ("frequency" in keys):
                raise refuse("Give either 'shift' or 'frequency'.")
            place = to_float(keys.get("shift", keys.get("frequency")))
            places.append(float(ppm.frequency(place)) if ppm and "shift" in keys else place)
            if abs(places[-1]) > reach:
                ends = ppm.shift(np.array([-reach, reach])) if ppm else (-reach, reach)
                raise refuse(f"The spectrum runs from {ends[0]:.4g} to {ends[1]:.4g}. Move it.")
    terms, starts = [], dict[str, Any]()
    for (name, keys), place in zip(given.items(), places, strict=True):
        if places.count(place) > 1:
            raise refuse("Another line has the same position. Move one of them.", name)
        low = (place + max((each for each in places if each < place), default=-math.inf)) / 2
        high = (place + min((each for each in places if each > place), default=math.inf)) / 2
        start, width = place, float(np.median(found.widths[:3]))
        near = np.abs(found.frequencies - place) < 2 * np.minimum(found.widths, width)
        for at in np.flatnonzero(near & (low < found.frequencies) & (found.frequencies < high))[:1]:
            start = place if "lines" in keys else found.frequencies[at]
            width = min(found.widths[at], 3 * width)
        with within(name, "linewidth"):
            width = to_float(keys.get("linewidth", max(width, least_width(traces))))
        term, own = edits.line_keys(name, start, width, ppm, starts)
        position, ends = next(iter(own)), np.array([low, high])
        bounds = zip(
            ("min", "max"), (ppm.shift(ends) if ppm else ends).round(9).tolist(), strict=True
        )
        terms.append(term | ({"lines": keys["lines"]} if "lines" in keys else {}))
        starts |= own | {
            position: {"value": own[position], **{k: v for k, v in bounds if math.isfinite(v)}}
        }
    return terms, starts


@dataclass(frozen=True, eq=False)
class LineTrial:
    """A fitted model. What is told of its lines is of one dataset, by default the first."""

    solution: Solution
    dataset: str | None = None
    inflation: float = 1.0  # by which a line that fits noise gains more than on white noise

    @property
    def analysis(self) -> Analysis:
        return self.solution.analysis

    @property
    def name(self) -> str:
        return dataset_named(self.solution.binding.analysis, self.dataset)

    @property
    def count(self) -> int:
        return len(resonances(self.solution.binding.analysis.model_of(self.name)))

    @cached_property
    def bic(self) -> float:
        """The amplitudes of a series' further decays count as in Akaike's criterion, or a line
        would have to stand far out of the noise in each of them."""
        fit = self.solution
        own = len(fit.x) + len(fit.binding.analysis.model_of(self.name).components)
        floor = 1e-20 * fit.solver.search.size  # of data with no noise, which any model fits
        misfit = fit.points * math.log(max(fit.rss, floor) / fit.points) / self.inflation
        return misfit + own * math.log(fit.points) + 2 * max(fit.unknowns - own, 0)

    @cached_property
    def empty_bic(self) -> float:
        """That of no line at all."""
        points = self.solution.points
        return points * math.log(self.solution.solver.search.size / points) / self.inflation

    def calibrated(self) -> LineTrial:
        """The noise of a decay that was smoothed fades, and lines lie where it is strongest."""
        residual = even_residual(self.solution, self.name)[1]
        residual = residual[:, residual.any(axis=0)]
        early, whole = (
            (
                np.median(np.abs(np.fft.fft(residual[:, :count], norm="ortho")) ** 2)
                for count in (max(residual.shape[1] // 8, 32), None)
            )
            if residual.size
            else (0.0, 0.0)
        )
        return (
            replace(self, inflation=float(early / whole)) if early > _FADING * whole > 0 else self
        )

    @cached_property
    def lines(self) -> dict[str, Array]:
        """Each of the result's `line_` variables, as (decays or 1, lines)."""
        with np.errstate(all="ignore"):
            found = line_variables(self.solution, self.name, self.solution.scope(self.name))
            return {key[5:]: own.values.reshape(-1, self.count) for key, own in found}

    @cached_property
    def strengths(self) -> Array:
        """Each line's amplitude in standard errors, over all decays."""
        ratios = np.nan_to_num(100 / self.lines["crlb"].clip(1e-9))
        return np.asarray(np.sqrt((np.square(ratios).sum(axis=0) - len(ratios) + 1).clip(0)))

    @cached_property
    def peak(self) -> Peak:
        """The strongest that is left in the residual."""
        return strongest_peak(*even_residual(self.solution, self.name))

    @cached_property
    def words(self) -> str:
        terms = resonances(self.solution.binding.analysis.model_of(self.name))
        phases = {term.phase for term in terms}
        shape = terms[0].shape
        phase = (
            "free phases"
            if None in phases
            else "one phase"
            if len(phases) == 1
            else "linked phases"
        )
        return f"{plural(self.count, f'{shape} line')}, {phase}"


def tried(analysis: Analysis, inflation: float = 1.0) -> LineTrial:
    keys = {"max_iterations": _STEPS, "stderr": "standard", "starts": 1, "method": "kaufman"}
    points = 2 * sum(each.prepared().size for each in analysis.datasets.values())
    return LineTrial(solve(analysis, tolerance=0.01 / points, **keys), None, inflation)  # type: ignore[arg-type]


def more_lines(trial: LineTrial) -> Iterator[Move]:
    """Where the residual has a peak, though it may be one of noise."""
    if (peak := trial.peak).excess > 0.5:
        yield "Add a line", edits.with_line(trial.analysis, trial.name, peak.frequency, peak.width)


def fewer_lines(trial: LineTrial) -> Iterator[Move]:
    names = [term.name for term in resonances(trial.analysis.model_of(trial.name))]
    for at in np.argsort(trial.strengths)[: 2 * (len(names) > 1)]:
        if trial.strengths[at] < _WEAK:
            yield f"Remove {names[at]}", edits.without_line(trial.analysis, trial.name, names[at])


def other_phases(trial: LineTrial) -> Iterator[Move]:
    analysis, name = trial.analysis, trial.name
    if any(term.phase is not None for term in resonances(analysis.model_of(name))):
        yield "Free the phase of each line", edits.with_phase(analysis, name, None)
        return
    for phase, slope in phases_for(trial):
        words = "Give all lines one phase" if slope is None else "Let the phase grow with position"
        yield words, edits.with_phase(analysis, name, phase, slope)


def phases_for(free: LineTrial) -> Iterator[tuple[float, float | None]]:
    """The phase that best suits lines with phases of their own; and then one with a slope."""
    terms, lines = resonances(free.analysis.model_of(free.name)), free.lines
    traces, sizes = (
        free.solution.binding.traces[free.name],
        np.nan_to_num(lines["amplitude"]).sum(axis=1),
    )
    # The last of the strong decays is to be positive, as after an inversion's longest delay.
    late = traces.positions(traces.axes[0]) if len(traces.axes) == 1 else sizes
    phases = np.nan_to_num(
        lines["phase"][np.where(sizes >= sizes.max() / 2, late, -np.inf).argmax()]
    )
    frequencies, weights = (
        np.median(lines["frequency"], axis=0),
        free.strengths.clip(1e-9, _SURE) ** 2,
    )
    yield common_phase(frequencies, phases, weights)[0], None
    grid = traces.grid
    if len(terms) > 2 and len({term.shift is None for term in terms}) == 1:
        step = float(np.ptp(grid.samples)) / len(grid.samples)
        phase, delay = common_phase(frequencies, phases, weights, step)
        slope = 2 * math.pi * delay
        if grid.ppm and terms[0].shift is not None:
            phase, slope = phase - slope * grid.ppm.size * grid.ppm.carrier, slope * grid.ppm.size
        yield phase, slope


def other_shapes(trial: LineTrial) -> Iterator[Move]:
    terms = resonances(trial.analysis.model_of(trial.name))
    if not any(term.gaussian_width for term in terms):
        widths = np.median(trial.lines["width"], axis=0)
        width = 0.5 * float(widths[np.argsort(-trial.strengths)[:3]].min())
        yield (
            "Give all lines one Gaussian width",
            edits.with_gaussian(trial.analysis, trial.name, width),
        )
    elif all(term.linewidth for term in terms):
        yield "Make the lines Lorentzian", edits.with_gaussian(trial.analysis, trial.name, None)


def moved_line(trial: LineTrial) -> Iterator[Move]:
    """The weakest goes to the residual's peak, so that their number stays."""
    if trial.peak.excess > 0.5:
        weakest = resonances(trial.analysis.model_of(trial.name))[trial.strengths.argmin()].name
        for _, analysis in more_lines(trial):
            yield f"Move {weakest}", edits.without_line(analysis, trial.name, weakest)


Family = Callable[[LineTrial], Iterator[Move]]


class LineSearch:
    """It takes each change that lowers the BIC, family by family, until none does."""

    def __init__(self, most: int = MOST_LINES) -> None:
        self.most, self.trials, self.finished, self.work = most, list[LineTrial](), False, 0.0

    @property
    def leader(self) -> LineTrial:
        return min(self.trials, key=lambda trial: trial.bic)

    def run(self, first: Analysis, *stages: Sequence[Family]) -> Generator[LineTrial, None, None]:
        """By default the lines are counted with free phases, which cannot hide one."""
        yield self._attempt(first)
        counting = (fewer_lines, more_lines)
        for families in stages or (counting, (other_shapes, other_phases, *counting)):
            seen: set[tuple[LineTrial, Family]] = set()
            for _ in range(_ROUNDS):
                before = self.leader
                for family in families:
                    if (self.leader, family) not in seen and self.work < _WORK:
                        seen.add((self.leader, family))
                        yield from self._each(family)
                if self.leader is before:
                    break
        self.finished = True

    def _each(self, family: Family) -> Iterator[LineTrial]:
        for _, analysis in list(family(self.leader)):
            if len(resonances(analysis.model_of(dataset_named(analysis)))) <= self.most:
                with suppress(WorkbenchError):  # a start at which the model overflows
                    yield self._attempt(analysis)

    def _attempt(self, analysis: Analysis) -> LineTrial:
        trial = (
            tried(analysis, self.trials[0].inflation)
            if self.trials
            else tried(analysis).calibrated()
        )
        self.trials.append(trial)
        points = sum(len(each.grid.points) for each in trial.solution.binding.traces.values())
        self.work += trial.solution.outcome.evaluations * points * trial.count**2
        return trial


def in_order(trial: LineTrial, options: Any) -> Analysis:
    """A search's lines, numbered anew from the highest frequency down. `options` are the fit's."""
    analysis = trial.analysis
    terms = resonances(analysis.model_of(trial.name))
    order = np.argsort(-np.median(trial.lines["frequency"], axis=0))
    renamed, ordered = dict[str, str](), []
    for number, term in enumerate((terms[at] for at in order), 1):
        own = [edits.position_of(term), str(term.linewidth)]
        new = {old: f"{old.partition('_')[0]}_line{number}" for old in own}
        keys = {
            key: substituted(value, new) if isinstance(value, str) else value
            for key, value in term.to_dict().items()
        }
        ordered.append(keys | {"name": f"line{number}"})
        renamed |= new
    names = {name: name for name in analysis.parameters if name not in renamed} | renamed
    parameters = {new: analysis.parameters[old] for old, new in names.items()}
    model = analysis.model_of(trial.name).replace(terms=ordered)
    return analysis.replace(model=model, parameters=parameters, fit=options)


def propose_lines(
    datasets: Mapping[str, Dataset], wanted: Wanted, *families: Family
) -> tuple[Analysis, list[str]]:
    """The model of those lines, with the best that `families` offer, and what was assumed."""
    first = first_lines(datasets, wanted)
    wanted, search = parsed(wanted), LineSearch(MOST_LINES if wanted is None else MOST_ASKED + 1)
    if wanted is None:
        stages = [(fewer_lines, more_lines), (*families, fewer_lines, more_lines)]
    else:
        stages = [() if isinstance(wanted, Mapping) else (moved_line,), families]
    list(search.run(first, *stages))
    best = search.leader
    if wanted is None and best.bic >= best.empty_bic:
        raise refuse(NO_LINE)
    analysis = best.analysis.replace(fit=first.options)
    if not isinstance(wanted, Mapping):
        analysis = in_order(best, first.options)
    return analysis, notes_of(search, datasets, wanted is None)


NO_LINE = "There is no signal: no line stands out of the noise."


def notes_of(
    search: LineSearch, datasets: Mapping[str, Dataset], counted: bool = True
) -> list[str]:
    best = search.leader
    notes = [f"The model has {best.words}."]
    cut = [n for n, d in best.analysis.datasets.items() if d.prepare != datasets[n].prepare]
    notes += [f"The zeros at the end of {listed(cut)} are left out."] * bool(cut)
    if search.work >= _WORK:
        notes.append(
            "The search was cut short, since its fits are slow. A step `select` of fewer times "
            "makes them faster."
        )
    elif counted and best.count >= search.most:
        notes.append(f"No more than {search.most} lines were tried.")
    return notes
