"""The Errors tab: the kind of errors, each method's plot, and their intervals side by side."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from varpro_workbench.analysis.editing import put
from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.progress import Watch
from varpro_workbench.fitting.vector import copy_names
from varpro_workbench.plots import diagnostics, style
from varpro_workbench.plots.corner import corner, corner_chart
from varpro_workbench.plots.style import Chart
from varpro_workbench.results import summary
from varpro_workbench.results.bootstrap import bootstrap
from varpro_workbench.results.posterior import posterior
from varpro_workbench.results.profile import Profile, profile, region
from varpro_workbench.results.result import Result, solution_of
from varpro_workbench.text import listed, plural, with_unit
from varpro_workbench.widgets.editors.forms import number_in
from varpro_workbench.widgets.field import Part, Plot, View, control
from varpro_workbench.widgets.session import Job, Screen, Session

# These are the defaults of a result's methods, which a test holds them to.
LEVEL, POINTS, SEED = 0.95, 24, 0
COUNTS = {"refits": 200, "samples": 400, "steps": 2000}
_ERRORS_A_SIDE = 1.959964  # of a normal distribution, at that level
_MOST_LISTED = 1000  # parameters in a menu or a table
_CORNER, _MOST_IN_CORNER = 3, 6
_SECONDS_A_NOTE = 0.25
Ends = tuple[float, float]
Control = Callable[[Screen], Part | None]


def _free(screen: Screen) -> list[str]:
    """The free parameters of a fit. Before a fit there is nothing to choose from."""
    if not screen.state.fitted:
        return []
    names = solution_of(screen.state.result).binding.vector.names
    return list(names[:_MOST_LISTED])


def _unit(result: Result, name: str) -> str:
    return result.parameters[name.partition("[")[0]].unit


def _done(screen: Screen) -> dict[tuple[Any, ...], Any]:
    """What has been computed for the fit on screen, by the method and its settings."""
    state = screen.state
    return screen.session.intervals.get(state.result, {}) if state.fitted else {}


# The kind of errors

_OPTIONS = {
    "stderr": ("Errors", ("auto", "standard", "sandwich")),
    "noise": ("Noise", ("gaussian", "correlated", "poisson")),
    "errors_are": ("Data's errors", ("relative", "absolute")),
}


def _options(screen: Screen) -> Part:
    controls = []
    for key, (label, kinds) in _OPTIONS.items():
        value = getattr(screen.analysis.options, key)
        choices = list(dict.fromkeys([*kinds, value]))
        controls.append(control("named", key, label, value, choices=choices, command="fit_option"))
    return {"controls": controls}


def fit_option(session: Session, key: str, value: str) -> None:
    """A fit is made again with it, which Undo takes back as one step."""
    before, step = session.now, object()
    session.edit(lambda old: put(old, ("fit",), old.options.replace(**{key: value})), step)
    if before.fitted and session.now.analysis != before.analysis:
        session.fit(gesture=step)


# What each method is set to


def _count(screen: Screen, key: str) -> int:
    return int(screen.choices.others.get(key, COUNTS[key]))


def _counter(key: str, label: str, hint: str) -> Control:
    return lambda screen: control(
        "count", key, label, str(_count(screen, key)), hint=hint, command="set_count"
    )


def set_count(session: Session, key: str, value: str) -> None:
    if not (1 <= (count := number_in(value)) < math.inf and count % 1 == 0):
        raise refuse(f"Give a whole number, such as {COUNTS[key]}.")
    session.choose(**{key: int(count)})


def _profiled(screen: Screen) -> tuple[str]:
    names, chosen = _free(screen), screen.choices.profile
    return (chosen if chosen in names else next(iter(names), ""),)


def _pair(screen: Screen) -> tuple[str, ...]:
    names, chosen = _free(screen), screen.choices.others
    first = chosen["first"] if chosen.get("first") in names else next(iter(names), "")
    rest = [name for name in names if name != first]
    return first, chosen["second"] if chosen.get("second") in rest else next(iter(rest), "")


def _chooser(key: str, label: str, place: int, of: Callable[[Screen], Sequence[str]]) -> Control:
    def chooser(screen: Screen) -> Part | None:
        chosen = of(screen)
        names = [name for name in _free(screen) if name not in chosen[:place]]
        return control("choice", key, label, chosen[place], choices=names) if names else None

    return chooser


def _draws(screen: Screen) -> list[str]:
    if not screen.state.fitted:
        return [""]
    solution = solution_of(screen.state.result)
    repeated = all(each.repeats is not None for each in solution.binding.traces.values())
    return [*solution.noise.bootstraps, *["scans"] * repeated]


def _draw(screen: Screen) -> str:
    kinds, chosen = _draws(screen), screen.choices.others.get("draw", "")
    return chosen if chosen in kinds else kinds[0]


def _draw_chooser(screen: Screen) -> Part | None:
    kind = _draw(screen)
    return (
        control("choice", "draw", "What is drawn", kind, choices=_draws(screen)) if kind else None
    )


# What each method gives


@dataclass(frozen=True)
class _Sampled:
    """A bootstrap or a posterior, with one entry for each copy of a parameter."""

    drawn: Mapping[str, Array]
    intervals: Mapping[str, Ends]
    about: str
    warnings: Sequence[str]


def _bootstrap(result: Result, watch: Watch, kind: str, refits: int) -> _Sampled:
    found, drawn, intervals = bootstrap(result, refits, kind, SEED, None, watch), {}, {}
    for name, values in found.samples.items():
        if values.ndim > 2 or values[0].size > _MOST_LISTED:
            continue
        labels = copy_names(name, values[values.dims[1]].values) if values.ndim > 1 else [name]
        ends = zip(*map(np.ravel, found.interval(name, level=LEVEL)), strict=True)
        columns = values.values.reshape(len(values), -1).T
        for label, column, (low, high) in zip(labels, columns, ends, strict=True):
            if np.ptp(column) > 0:
                drawn[label], intervals[label] = column, (float(low), float(high))
    count = len(next(iter(found.samples.values()), ()))
    failed = f"{plural(found.failed, 'refit')} of {count + found.failed} did not converge."
    doubts = [*found.warnings, *[f"{failed} The rest may scatter too little."] * bool(found.failed)]
    return _Sampled(drawn, intervals, f"From {plural(count, 'refit')}.", doubts)


def _posterior(result: Result, watch: Watch, samples: int, steps: int) -> _Sampled:
    found = posterior(solution_of(result), samples, steps, SEED, corner, watch)
    drawn = {str(name): each.values.ravel() for name, each in found.samples.items()}
    least, worst = min(found.effective_samples.values()), max(found.r_hat.values())
    return _Sampled(
        drawn,
        {name: found.interval(name, level=LEVEL) for name in drawn},
        f"At least {least:.0f} effective samples, and R-hat up to {worst:.2f}.",
        [each.replace("`max_steps`", "the steps") for each in found.warnings],
    )


def _cornered(screen: Screen, found: _Sampled) -> list[str]:
    chosen = [name for name in screen.choices.others.get("corner", ()) if name in found.drawn]
    usual = sorted(found.drawn, key=lambda name: name not in _free(screen))[:_CORNER]
    return chosen[-_MOST_IN_CORNER:] or usual


def _corner(screen: Screen, found: _Sampled) -> Chart:
    if not (names := _cornered(screen, found)):
        return style.nothing("No parameter scatters.")
    units = {name: _unit(screen.state.result, name) for name in names}
    chart = corner_chart({name: found.drawn[name] for name in names}, units, found.intervals)
    shown = control("several", "corner", "Parameters", names, choices=list(found.drawn))
    return chart | {"note": found.about, "warnings": found.warnings, "footer": [shown]}


def _profile_chart(screen: Screen, found: Profile) -> Chart:
    name, result = found.parameter, screen.state.result
    vector = solution_of(result).binding.vector
    place = vector.names.index(name)
    sides = ("lower", found.low, vector.lower[place]), ("upper", found.high, vector.upper[place])
    doubts = [
        f"The data set no {side} limit on {name}."
        + f" The interval ends at its bound, {bound:g}." * math.isfinite(bound)
        for side, end, bound in sides
        if end == bound
    ]
    return diagnostics.profile_interval(found, _unit(result, name)) | {"warnings": doubts}


def _region_chart(screen: Screen, found: Any) -> Chart:
    result, names = screen.state.result, list(found.data_vars)
    best = result.history["value"].sel(parameter=names).values[-1]
    covariance = result.covariance.sel(parameter=names, other=names).values
    titles = [with_unit(name, _unit(result, name)) for name in names]
    vector = solution_of(result).binding.vector
    bounds = dict(zip(vector.names, zip(vector.lower, vector.upper, strict=True), strict=True))
    unlimited = [name for name in names if np.isin(found[name], bounds[name]).any()]
    doubt = f"The region is open: on one side the data set no limit on {listed(unlimited)}."
    chart = diagnostics.joint_region(found, best, covariance, titles)
    return chart | {"warnings": [doubt] * bool(unlimited)}


@dataclass(frozen=True)
class _Method:
    """`compute` takes the fit, a watch, and then the `settings`."""

    title: str
    about: str
    settings: Callable[[Screen], tuple[Any, ...]]
    controls: tuple[Control, ...]
    compute: Callable[..., Any]
    draw: Callable[[Screen, Any], Chart]


_METHODS = {
    "profile": _Method(
        "Profile",
        "One parameter moves, and the others are refitted, until the fit is clearly worse.",
        _profiled,
        (_chooser("profile", "Parameter", 0, _profiled),),
        lambda result, watch, name: profile(result, name, LEVEL, None, watch),
        _profile_chart,
    ),
    "region": _Method(
        "Region",
        "Two parameters move, and the others are refitted, until the fit is clearly worse.",
        _pair,
        (_chooser("first", "Across", 0, _pair), _chooser("second", "Up", 1, _pair)),
        lambda result, watch, *names: region(result, list(names), LEVEL, POINTS, None, watch),
        _region_chart,
    ),
    "bootstrap": _Method(
        "Bootstrap",
        "The model is refitted to new data, drawn from the residual, the noise or repeat scans.",
        lambda screen: (_draw(screen), _count(screen, "refits")),
        (_draw_chooser, _counter("refits", "Refits", "How many refits are made")),
        _bootstrap,
        _corner,
    ),
    "posterior": _Method(
        "Posterior",
        "Markov chains sample all free parameters at once, which shows curved trade-offs.",
        lambda screen: (_count(screen, "samples"), _count(screen, "steps")),
        (
            _counter("samples", "Samples", "The effective samples that each parameter is to reach"),
            _counter("steps", "Steps", "The chains end after so many steps, at the latest"),
        ),
        _posterior,
        _corner,
    ),
}


def compute(session: Session, key: str, value: bool) -> None:
    """Start the method `key` as it is set, or stop it."""
    if not value:
        return session.stop()
    screen, method = Screen.of(session), _METHODS[key]
    if not (screen.state.fitted and (result := screen.state.result).converged):
        raise refuse(f"A {key} starts from a converged fit. Press Fit first.")
    if len(_free(screen)) < (least := 1 + (key == "region")):
        raise refuse(f"A {key} needs {plural(least, 'free parameter')}. Untick a Fix.")
    settings = method.settings(screen)

    def work(job: Job) -> None:
        told = -math.inf

        def tell(note: str, share: float | None) -> None:
            nonlocal told
            job.note, job.share = note, share
            if time.monotonic() - told > _SECONDS_A_NOTE:
                told = time.monotonic()
                session.changed()

        with suppress(CancelledError):
            found = method.compute(result, Watch(lambda: job.stopped, tell), *settings)
            others = session.intervals.get(result, {}).items()
            earlier = {each: kept for each, kept in others if each != (key, *settings)}
            session.intervals[result] = earlier | {(key, *settings): found}

    return session.start(method.title, work)


def _plot(key: str, method: _Method) -> Plot:
    def running(screen: Screen) -> Job | None:
        job = screen.session.job
        return job if job and job.title == method.title else None

    def button(screen: Screen) -> Part:
        job, busy = running(screen), screen.session.job is not None
        return control("run", key, "Run", bool(job), waits=busy and not job, command="compute")

    def draw(screen: Screen) -> Chart:
        if job := running(screen):
            note = "Stopping" if job.stopped else job.note.capitalize() or "Starting"
            return style.nothing(note) | {"progress": {"share": job.share}}
        if (found := _done(screen).get((key, *method.settings(screen)))) is not None:
            return method.draw(screen, found)
        return style.nothing(f"{method.about} Press {'Run' if screen.state.fitted else 'Fit'}.")

    def depends(screen: Screen) -> object:
        job = running(screen)
        progress = job and (job.note, job.stopped), screen.session.job is None
        return screen.state, screen.choices, progress, [id(each) for each in _done(screen).values()]

    return Plot(method.title, draw, (*method.controls, button), depends)


def _intervals(screen: Screen) -> Part:
    """For each parameter, a row from each method that has been run, with its latest settings."""
    if not screen.state.fitted or screen.state.glance:
        return {"rows": []}
    result, methods, doubted = screen.state.result, dict[str, dict[str, Ends]](), dict[str, str]()
    names = _free(screen)
    values = result.history["value"].values[-1, : len(names)].tolist()
    errors = solution_of(result).stderr[: len(names)].tolist()
    methods["errors"] = {
        name: (value - _ERRORS_A_SIDE * error, value + _ERRORS_A_SIDE * error)
        for name, value, error in zip(names, values, errors, strict=True)
    }
    for (key, *settings), found in _done(screen).items():
        if key == "profile":
            methods.setdefault("profile", {})[found.parameter] = found.low, found.high
        elif isinstance(found, _Sampled):
            head = "scans" if settings[0] == "scans" else key
            methods[head], doubted[head] = dict(found.intervals), " ".join(found.warnings)

    def text(end: float, error: float) -> str:
        return summary.rounded(end, error)[0].replace("inf", "∞").replace("-", "\N{MINUS SIGN}")

    rows = [
        {"name": name, "unit": _unit(result, name), "method": method, "doubt": doubted.get(method)}
        | {"low": text(ends[name][0], error), "high": text(ends[name][1], error)}
        for name, error in zip(names, errors, strict=True)
        for method, ends in methods.items()
        if name in ends
    ]
    return {"rows": rows}


def _correlations(screen: Screen) -> Chart:
    if screen.state.glance:
        return style.nothing("The errors follow…")
    return diagnostics.correlations(screen.state.result)


PLOTS = {
    "correlations": Plot("Correlations", _correlations),
    **{key: _plot(key, method) for key, method in _METHODS.items()},
}
PARTS: dict[str, Callable[[Screen], Part]] = {
    "fit_options": _options,
    "methods": lambda screen: {"plots": [(key, plot.title) for key, plot in PLOTS.items()]},
    "intervals": _intervals,
}
COMMANDS: dict[str, Callable[..., None]] = {
    each.__name__: each for each in (fit_option, set_count, compute)
}
VIEW = View("Errors", ("fit_options", "methods", "intervals", "verdict"))
