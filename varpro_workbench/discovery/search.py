"""The one search: it fits candidate models, adds components while they help, and then changes one
thing at a time."""

from __future__ import annotations

from collections.abc import Generator, Hashable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing.schemes import FreeDecays, SchemeEditor
from varpro_workbench.analysis.editing.structure import edited, without_rules
from varpro_workbench.discovery import moves
from varpro_workbench.discovery.features import Features
from varpro_workbench.discovery.polarized import Rotation
from varpro_workbench.discovery.scores import Judge
from varpro_workbench.discovery.trials import Move, Trial, plainly, timing_of, try_out
from varpro_workbench.discovery.yardstick import Yardstick
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.binding import Binding
from varpro_workbench.fitting.progress import each_result
from varpro_workbench.fitting.solve import solve
from varpro_workbench.model.terms.curves import Offset
from varpro_workbench.results.result import Result
from varpro_workbench.text import significant

MOST_COMPONENTS = 6
_MOST_ROUNDS = 12
# Less misfit than this, as a yardstick counts it, is not worth a fit with a richer response.
_SLIGHT = 0.01
# That fit must leave less than this share of it. Or else its artifact only imitates the misfit.
_MENDED = 0.4


class Search:
    def __init__(self, executor: Executor | None = None, most: int = MOST_COMPONENTS) -> None:
        self.executor, self.most, self.finished = executor, most, False
        self.yardstick: Yardstick | None = None
        self.outcomes: dict[Hashable, Trial | str] = {}  # a refusal, for a model with no fit

    @property
    def trials(self) -> list[Trial]:
        return [each for each in self.outcomes.values() if isinstance(each, Trial)]

    def found(self, tried: Iterable[Move]) -> list[Trial]:
        return [each for move in tried if isinstance(each := self.outcomes[move.key], Trial)]

    def attempt(self, wanted: Iterable[Move]) -> Generator[Trial, None, None]:
        """Fit those that have not been tried before, in order."""
        tasks: dict[Hashable, Move] = {}
        for move in (move for move in wanted if move.key not in self.outcomes):
            tasks.setdefault(move.key, move)
        outcomes = (try_out(move) for move in tasks.values())
        if self.executor is not None:
            outcomes = each_result(try_out, list(tasks.values()), self.executor)
        with closing(outcomes):
            for key, outcome in zip(tasks, outcomes, strict=True):
                self.outcomes[key] = outcome
                if isinstance(outcome, Trial):
                    yield outcome

    @property
    def leader(self) -> Trial:
        """The best model with a component."""
        models = [trial for trial in self.trials if trial.count]
        judge = Judge(trial.score for trial in self.trials)
        return models[judge.best([trial.score for trial in models])]

    def begin(self, move: Move) -> Trial:
        """Fit a first model under its own yardstick, which becomes that of the search."""
        first = _fitted(try_out(move))
        self.outcomes, self.yardstick = {move.key: first}, Yardstick.of(first.analysis)
        if move.afresh and self.yardstick and self.yardstick.misfit > _SLIGHT:
            # A model that is short of components bends its response, and the data's rise does not.
            unbent = Yardstick.of(solve(plainly(move.starts[0]), max_iterations=0).analysis)
            if unbent and unbent.misfit < self.yardstick.misfit:
                self.yardstick = unbent
        if self.yardstick is not None:
            self.outcomes[move.key] = try_out(
                replace(first.again(self.yardstick), afresh=move.afresh)
            )
        return _fitted(self.outcomes[move.key])

    def run(self, first: Analysis) -> Generator[Trial, None, None]:
        """From a first model, until no change is better."""
        empty = edited(first, {("model", "irf"): None, ("model", "terms"): (Offset(),)})
        yield (latest := self.begin(first_move(first)))
        yield from self.attempt([Move("No signal", [empty], yardstick=self.yardstick)])
        if self.yardstick and self.yardstick.subtracted and latest.pulsed and not latest.offset:
            self.outcomes = {key: each for key, each in self.outcomes.items() if each is not latest}
            yield from self.attempt([move := next(moves.offset(latest))])
            latest = _fitted(self.outcomes[move.key])
        yield from self.grow(latest)
        counts = set[int]()
        for _ in range(_MOST_ROUNDS):
            if self.leader.count not in counts:  # or two models might each lead under the other's
                counts.add(self.leader.count)
                yield from self.measure_anew(empty)
            leader = self.leader
            near = [*moves.neighbours(leader), *moves.grown(leader)]
            yield from self.attempt(
                move for move in near if Features(move.starts[0]).count <= self.most
            )
            if self.leader is leader and leader.score.structured:
                yield from self.attempt(moves.leaps(leader))
            if self.leader is leader:
                break
        self.finished = True

    def measure_anew(self, *also: Analysis) -> Iterator[Trial]:
        """Tell the noise beside the leader. Fits under two yardsticks cannot be compared, so if it
        has changed, the leader, the best with far fewer components and `also` are fitted again."""
        yardstick, richer = _measured_beside(leader := self.leader)
        if not (yardstick.is_like(self.yardstick) if yardstick else self.yardstick is None):
            judge = Judge(trial.score for trial in self.trials)
            worst_first = sorted(self.trials, key=lambda trial: -judge.merit(trial.score))
            best = {each.count: each for each in worst_first if 0 < each.count < leader.count - 1}
            self.outcomes, self.yardstick = {}, yardstick
            again = [trial.again(yardstick) for trial in (leader, *best.values())]
            again += [Move("", [analysis], yardstick=yardstick) for analysis in also]
            # None is shown before all are there, or the ranking would lose its leader meanwhile.
            yield from list(self.attempt(again))
        if also:
            yield from self.attempt(trial.again(self.yardstick) for trial in richer)

    def grow(self, latest: Trial) -> Iterator[Trial]:
        """With no yardstick, the residual's correlation is unknown until it is noise, so none is
        allowed for."""
        for _ in range(2 * self.most):
            for _ in range(2):  # a rival may have a better one in its turn
                yield from self.attempt(rivals := list(moves.rivals(latest)))
                field = [latest, *self.found(rivals)]
                judge = Judge((trial.score for trial in field), white=True)
                latest = field[int(np.argmin([judge.merit(trial.score) for trial in field]))]
                if latest is field[0]:
                    break
            yield from self.attempt(more := list(moves.grown(latest)) * (latest.count < self.most))
            if not (new := next(iter(self.found(more)), None)):
                return
            judge = Judge([new.score], white=True)
            cost = judge.merit(new.score) if latest.score.flaws else judge.bic(new.score)
            if cost >= judge.bic(latest.score):
                return
            latest = new

    def count_decays(self, analysis: Analysis, dataset: str) -> Generator[Trial, None, None]:
        """One decay to the most, with free rates and spectra, in place of a dataset's kinetics."""
        editor = SchemeEditor.of(analysis, dataset)
        editor = SchemeEditor.of(without_rules(analysis, editor.names), dataset)
        decays = FreeDecays((), False, editor.free_decays.chain if editor.free_decays else True)
        start = first_move(analysis)
        for count in range(1, self.most + 1):
            decays = decays._replace(lifetimes=(*decays.lifetimes, *[np.nan] * count)[:count])
            move = replace(start, starts=[editor.with_decays(decays)])
            for trial in self.attempt([move]) if count > 1 else [self.begin(move)]:
                decays = trial.editor.free_decays or decays
                start = replace(start, yardstick=trial.yardstick)
                yield trial
        self.finished = True


# The search behind each `best`, while that lives. A revision of it goes on from the same fits.
SEARCH_OF: WeakKeyDictionary[Result, Search] = WeakKeyDictionary()


def rotation_of(pair: Analysis, leader: Trial) -> tuple[Rotation, Analysis]:
    """The form of anisotropy that suits a polarized pair best, and its fit.

    The kinetics and the response are held as the `leader` has them from the isotropic sum.
    """
    forms = list(Rotation.every(leader.count, significant(2 * leader.window[0], 2)))
    held = pair.with_parameters(
        {n: {"fixed": True} for n, p in pair.parameters.items() if p.expression is None}
    )
    first = (search := Search()).begin(Move("", [forms[0].of(held)]))
    tried = [Move("", [form.of(held, first.analysis)], yardstick=first.yardstick) for form in forms]
    list(search.attempt(tried))
    found = [
        (form, trial)
        for form, move in zip(forms, tried, strict=True)
        for trial in search.found([move])
    ]
    scores = [trial.score for _, trial in found]
    form, best = found[Judge(scores).best(scores)]
    return form, best.analysis


def _measured_beside(leader: Trial) -> tuple[Yardstick | None, list[Trial]]:
    """The yardstick, and the richer model that it was told from, if any.

    A response that makes up for a missing artifact leaves a misfit at time zero. Were that taken
    for noise, the artifact would never be missed.
    """
    own = Yardstick.of(leader.analysis)
    if own is None or own.misfit < _SLIGHT:
        return own, []
    even = replace(own.without_misfit(), calmed=getattr(leader.yardstick, "calmed", None))
    outcomes = [try_out(replace(move, yardstick=even)) for move in moves.richest(leader)]
    fits = sorted(
        (each for each in outcomes if isinstance(each, Trial)), key=lambda t: t.score.cost
    )
    if fits and (other := Yardstick.of(fits[0].analysis)) and other.misfit < _MENDED * own.misfit:
        return other, fits[:1]
    return own, []


def _fitted(outcome: Trial | str) -> Trial:
    if isinstance(outcome, str):
        raise refuse(f"No model could be fitted. {outcome}")
    return outcome


def first_move(analysis: Analysis) -> Move:
    """The move to an analysis that has not been fitted."""
    model, binding = Features(analysis), Binding(analysis)
    return Move("", [analysis], *timing_of(model, binding, binding.vector.gather("values")))
