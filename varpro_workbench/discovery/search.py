"""The one search: it fits candidate models, adds components while they help, and then changes one
thing at a time."""

from __future__ import annotations

from collections.abc import Generator, Hashable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace

import numpy as np

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing.schemes import FreeDecays, SchemeEditor
from varpro_workbench.analysis.editing.structure import edited, without_rules
from varpro_workbench.discovery import moves
from varpro_workbench.discovery.features import Features
from varpro_workbench.discovery.scores import Judge
from varpro_workbench.discovery.trials import Move, Trial, timing_of, try_out
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.binding import Binding
from varpro_workbench.fitting.progress import each_result
from varpro_workbench.model.terms.curves import Offset

MOST_COMPONENTS = 6
_MOST_ROUNDS = 12


class Search:
    def __init__(self, executor: Executor | None = None, most: int = MOST_COMPONENTS) -> None:
        self.executor, self.most, self.finished = executor, most, False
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

    def run(self, first: Analysis) -> Generator[Trial, None, None]:
        """From a first model, until no change is better."""
        empty = edited(first, {("model", "irf"): None, ("model", "terms"): (Offset(),)})
        yield from self.attempt([Move("No signal", [empty]), start := _first(first)])
        if isinstance(latest := self.outcomes[start.key], str):
            raise refuse(f"No model could be fitted. {latest}")
        yield from self._grow(latest)
        for _ in range(_MOST_ROUNDS):
            models, tried = [trial for trial in self.trials if trial.count], len(self.outcomes)
            judge = Judge(trial.score for trial in self.trials)
            leader = models[judge.best([trial.score for trial in models])]
            near = [*moves.neighbours(leader), *moves.grown(leader)]
            yield from self.attempt(
                move for move in near if Features(move.starts[0]).count <= self.most
            )
            if len(self.outcomes) == tried and leader.score.structured:
                yield from self.attempt(moves.leaps(leader))
            if len(self.outcomes) == tried:
                break
        self.finished = True

    def _grow(self, latest: Trial) -> Iterator[Trial]:
        """Until the residual is noise, its correlation is unknown, so none is allowed for."""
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
        start = _first(analysis)
        for count in range(1, self.most + 1):
            decays = decays._replace(lifetimes=(*decays.lifetimes, *[np.nan] * count)[:count])
            for trial in self.attempt([replace(start, starts=[editor.with_decays(decays)])]):
                decays = trial.editor.free_decays or decays
                yield trial
        self.finished = True


def _first(analysis: Analysis) -> Move:
    """The move to an analysis that has not been fitted."""
    model, binding = Features(analysis), Binding(analysis)
    return Move("", [analysis], *timing_of(model, binding, binding.vector.gather("values")))
