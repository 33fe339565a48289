"""From data to a fit with no start values: of a given scheme, or of the best model found."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Literal, Unpack

import numpy as np

from varpro_workbench.analysis.analysis import Analysis, FitKeys, FitOptions
from varpro_workbench.analysis.dataset import Data, Dataset, as_dataset
from varpro_workbench.analysis.editing.schemes import scheme_from
from varpro_workbench.analysis.editing.structure import with_terms
from varpro_workbench.discovery import lines
from varpro_workbench.discovery.features import Features
from varpro_workbench.discovery.first_model import LEAST_POINTS, FirstModel, with_assumptions
from varpro_workbench.discovery.line_ranking import LineDiscovery
from varpro_workbench.discovery.ranking import Discovery, Ranking
from varpro_workbench.discovery.scores import Judge
from varpro_workbench.discovery.search import MOST_COMPONENTS, Search
from varpro_workbench.discovery.trials import Move, Trial, in_order, rough_fit
from varpro_workbench.errors import WorkbenchError, refuse
from varpro_workbench.fitting.progress import progress_bar
from varpro_workbench.fitting.solve import solve
from varpro_workbench.fitting.traces import traces_of
from varpro_workbench.model.terms.base import Term
from varpro_workbench.model.terms.coherent import Artifact
from varpro_workbench.model.terms.curves import Offset
from varpro_workbench.model.terms.scheme import reactions_in
from varpro_workbench.results.result import Progress, Result, fit_analysis
from varpro_workbench.spec.base import Keys
from varpro_workbench.spec.signatures import takes
from varpro_workbench.text import unused


class _LeftOut(int):
    """A default that can be told from the same number, given."""


USUAL_MOST = _LeftOut(MOST_COMPONENTS)


def discover(
    data: Data | Mapping[str, Data] | Analysis | Result,
    *,
    irf: Data | Keys | None = None,
    along: str | None = None,
    noise: Literal["gaussian", "poisson"] | None = None,
    max_components: int = USUAL_MOST,
    executor: Executor | None = None,
    progress: Callable[[Discovery], None] | None = None,
) -> Discovery:
    """Find a model for some data, with no guesses.

    Decays are sought along time, bands along a spectral axis, and lines in a complex signal.

    Parameters
    ----------
    data : array, str, path, Dataset, dict, Analysis or Result
        The data, or several by name. Of an analysis or a result, the prepared data are taken.
    irf : array, str, path, Dataset or dict
        A measured instrument response, or keys for a Gaussian one such as ``{"period": 12.5}``,
        in the data's unit of time. One of photon counts is freed of its background.
    along : str
        The axis of the decays or the bands. If left out, it is time, or else the spectral axis.
    noise : {"gaussian", "poisson"}
        If left out, data that are photon counts get "poisson".
    max_components : int, default: 6
        The most decays or bands to try, up to 8. Of lines it takes up to 60, and 20 if left out.
    executor : concurrent.futures.Executor
        Runs the fits. Anything with `submit` will do. The outcome does not depend on it.
    progress : callable
        Called with the ranking so far after each candidate. Raising StopIteration in it, like an
        interrupt, ends the search there.

    Returns
    -------
    Discovery
        The candidates, best first. Print it for the ranking; `best` is the best one's `Result`.

    Examples
    --------
    >>> found = vw.discover(vw.examples.fluorescence_decay(), max_components=3)
    >>> found.best.lifetimes["data"].value.round(1).values
    array([0.6, 2.5])
    """
    if progress is not None and not callable(progress):
        raise refuse("Give a function that takes the ranking so far, such as print.", "progress")
    data = _opened(data)
    fids = lines.fids_in(data)
    usual, limit = (lines.MOST_LINES, lines.MOST_ASKED) if fids else (MOST_COMPONENTS, 8)
    most = usual if max_components is USUAL_MOST else max_components
    if isinstance(most, bool) or not isinstance(most, Integral) or not 1 <= most <= limit:
        raise refuse(f"Give a whole number from 1 to {limit}, not {most!r}.", "max_components")
    search: Search | lines.LineSearch
    steps: Generator[object, None, None]
    found: Callable[[], Discovery]
    if fids:
        _require_plain(irf=irf, along=along, noise=noise)
        search = lines.LineSearch(most)
        steps, found = (
            search.run(lines.first_lines(fids, None, most)),
            partial(LineDiscovery, search, fids),
        )
    else:
        first, search = FirstModel.of(data, irf, along, noise), Search(executor, most)
        steps, found = searched(first, search), partial(Discovery, search, first)
    with closing(steps) as trials:
        try:
            for _ in progress_bar(trials, "Models", shown=progress is None):
                if progress is not None:
                    progress(found())
        except (KeyboardInterrupt, StopIteration):
            if not search.trials:
                raise
    return found()


def _opened(data: Any) -> Any:
    """So that a file is read once, whatever it turns out to hold."""
    return as_dataset(data) if isinstance(data, str | os.PathLike | Dataset) else data


def _require_plain(**given: object) -> None:
    for key, value in given.items():
        if value is not None and not (isinstance(value, str) and value in ("time", "gaussian")):
            raise refuse("It does not apply to the lines of a complex signal. Leave it out.", key)


def check_scheme(scheme: str) -> None:
    """Before any file is read. It may be kinetics, or else lines."""
    with suppress(WorkbenchError):
        if "->" not in scheme and lines.parsed(scheme):
            return
    reactions_in(scheme)


def searched(first: FirstModel, search: Search) -> Generator[Trial, None, None]:
    if (points := _points(first.analysis)) < LEAST_POINTS:
        along = traces_of(first.analysis).grid.name
        raise refuse(
            f"A search needs {LEAST_POINTS} or more points along '{along}', but there are "
            f"{points}. Write the model by hand."
        )
    return search.run(first.analysis)


def _points(analysis: Analysis) -> int:
    return min(len(np.unique(traces_of(analysis, name).grid.points)) for name in analysis.datasets)


def propose(first: FirstModel, scheme: str) -> Analysis:
    """The scheme, with all that the measurement adds to any scheme. Its rates are `auto`.

    The search tells the chirp, the artifact and the offset. It does so beside as many decays as
    the data hold, or else they would make up for a state that the scheme lacks. A histogram of
    photons has only its background.
    """
    term, search, base, decays = scheme_from(scheme), Search(), first.analysis, 0
    if first.histogram is not None:  # or else a fast decay would make up for a rough time zero
        base = solve(base, max_iterations=20).analysis
    elif _points(base) >= LEAST_POINTS:
        list(search.run(base))
        if (found := Ranking(search)).signal:
            base, decays = found[0].analysis, found[0].components
            if (
                search.yardstick is not None
            ):  # the scheme is fitted unweighted, so start as that ends
                base = base.replace(parameters=rough_fit(base).analysis.parameters)

    starts = dict.fromkeys(map(str, term.reactions.values()), "auto")
    lasting = {*term.components} - {each.split(" -> ")[0] for each in term.reactions}

    def with_scheme(analysis: Analysis, others: Sequence[Term]) -> Analysis:
        # With no pulse, a state that lasts is an offset itself.
        kept = Artifact if lasting and not Features(analysis).pulsed else (Artifact, Offset)
        rest = (each for each in others if isinstance(each, kept))
        terms = [term, *(each.replace(name=unused(each.name, term.components)) for each in rest)]
        return with_terms(analysis, lambda _: terms, starts)

    # The search may take a fast decay for an artifact, or for a pulse where the data show none. A
    # scheme may have a state for it.
    rivals = [analysis := with_scheme(base, Features(base).model.terms)]
    if (model := Features(analysis)).artifact and model.count > decays:
        rivals += [model.with_artifact(curves) for curves in range(model.artifact)]
        if model.order:  # which may only have helped the artifact to imitate that state
            rivals.append(Features(rivals[1]).with_chirp(0, None, model.traces.onset.times))
    if model.pulsed and not Features(first.analysis).pulsed:
        rivals.append(with_scheme(first.analysis, [Offset()] * model.offset))
    if len(rivals) > 1:
        # A state can pass for one curve of an artifact. If it does the work of more, it is real.
        scores = [
            replace(trial.score, flaws=()) if trial.artifact < model.artifact - 1 else trial.score
            for trial in Search().attempt(Move("", [each]) for each in rivals)
        ]
        analysis = rivals[Judge(scores).best(scores)] if len(scores) == len(rivals) else analysis
    return first.for_all_data(analysis)


def with_estimates(analysis: Analysis) -> Analysis:
    """Each `auto` replaced by its estimate, and a chain that has grown put in order."""
    if not any(each.value == "auto" for each in analysis.parameters.values()):
        return analysis
    return in_order(solve(analysis, max_iterations=0).analysis)


@takes(FitKeys, FitOptions)
def fit(
    data: Data,
    scheme: str | None = None,
    *,
    irf: Data | Keys | None = None,
    progress: Callable[[Progress], None] | None = None,
    executor: Executor | None = None,
    **options: Unpack[FitKeys],
) -> Result:
    """Fit a kinetic scheme to data, or lines to a free induction decay, with no start values.

    The noise, the instrument response, a chirp, an artifact, an offset and the points to leave out
    are told from the data, as `discover` tells them. The result says what was `assumed`.

    Parameters
    ----------
    data : array, str, path or Dataset
        The data, with an axis named "time". In the result they are named "data".
    scheme : str
        Such as "A -> B -> C -> ground". Chains are joined with ";", and "<->" is an equilibrium.
        The pulse fills the head of each chain. The rates are `k1`, `k2`, ... in the order written,
        in the inverse of the data's unit of time. For a complex signal, it is a number of lines,
        or names with positions as in "PCr 0; Pi 4.8". If left out, its lines are sought.
    irf : array, str, path, Dataset or dict
        A measured instrument response, or keys for a Gaussian one such as ``{"period": 12.5}``,
        in the data's unit of time. One of photon counts is freed of its background.
    progress : callable
        Called after each iteration of the final fit, as in `Analysis.fit`.
    executor : concurrent.futures.Executor
        Runs the searches from several `starts`. Anything with `submit` will do.
    noise : {"gaussian", "poisson", "correlated"}
        If left out, data that are photon counts get "poisson".
    **options
        The keys of `FitOptions`.

    Returns
    -------
    Result
        Its `analysis` has the whole model, to edit or to fit to further data.

    Examples
    --------
    >>> result = vw.fit(vw.examples.fluorescence_decay(), "A -> ground; B -> ground")
    >>> result.analysis.options.noise, result.lifetimes["data"].value.round(1).values
    ('poisson', array([0.6, 2.5]))
    """
    if not (isinstance(scheme, str) and "->" in scheme) and (fids := lines.fids_in({"data": data})):
        _require_plain(irf=irf)
        analysis, notes = lines.propose_lines(fids, scheme, lines.other_shapes, lines.other_phases)
        result = fit_analysis(analysis, progress=progress, executor=executor, **options)
        result.assumed = notes
        return result
    if scheme is None:
        raise refuse("Give a scheme, such as 'A -> B -> ground'. Or let vw.discover find a model.")
    reactions_in(scheme)
    first = FirstModel.of({"data": data}, irf, "time", options.get("noise"))
    result = fit_analysis(propose(first, scheme), progress=progress, executor=executor, **options)
    return with_assumptions(result, first.notes)
