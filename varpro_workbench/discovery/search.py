"""The search for a model: add components while they help, then change one thing at a time."""

from __future__ import annotations

from collections.abc import Callable, Generator, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from typing import Any, Literal

import numpy as np

from varpro_workbench.discovery import bands, kinetics
from varpro_workbench.discovery.ranking import Discovery
from varpro_workbench.discovery.scores import Judge
from varpro_workbench.discovery.survey import BAND_AXES, Setting, Survey, survey
from varpro_workbench.discovery.trials import Recipe, Trial, try_out
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.progress import each_result, progress_bar

MOST_COMPONENTS = 6
_MOST_ROUNDS = 12


def discover(
    data: Any,
    *,
    irf: Any = None,
    along: str | None = None,
    noise: Literal["gaussian", "poisson"] | None = None,
    max_components: int = MOST_COMPONENTS,
    executor: Executor | None = None,
    progress: Callable[[Discovery], None] | None = None,
) -> Discovery:
    """Find a model with no guesses. `.best` is its `Result`; print the whole for the ranking.

    `data` is an array, a file, a `Dataset`, several of these by name, an `Analysis` or a `Result`.
    Decays are sought along time, and bands along a spectral axis. `irf` is a measured response, or
    keys such as `{"period": 12.5}`. `noise` is "poisson" if the data scatter as counts do.

    `progress` is called with the ranking so far after each candidate. Raising StopIteration in it,
    like an interrupt, ends the search there. The outcome does not depend on the `executor`.
    """
    if progress is not None and not callable(progress):
        raise refuse("Give a function that takes the ranking so far, such as print.", "progress")
    search = Search(*survey(data, irf, along, noise, max_components), executor)
    with closing(search.run()) as trials:
        try:
            for _ in progress_bar(trials, "Models", shown=progress is None):
                if progress is not None:
                    progress(search.ranking())
        except (KeyboardInterrupt, StopIteration):
            if not search.trials:
                raise
    return search.ranking()


class Search:
    def __init__(
        self, setting: Setting, surveys: Mapping[str, Survey], executor: Executor | None = None
    ) -> None:
        self.setting, self.surveys, self.executor = setting, surveys, executor
        self.finished = False
        self.found: dict[Hashable, Trial] = {}
        self.tried: set[Hashable] = set()
        self.refusal = ""

    @property
    def trials(self) -> list[Trial]:
        return list(self.found.values())

    def ranking(self) -> Discovery:
        return Discovery(self.setting, self.surveys, self.trials, self.finished)

    def run(self) -> Generator[Trial, None, None]:
        first: Recipe
        if self.setting.along in BAND_AXES:
            first = bands.Bands((bands.Line(),), baseline=1)
            yield from self._try([bands.Bands(), first])
        else:
            first = kinetics.first_model(self.setting)
            yield from self._try([kinetics.Kinetics(), first])
        if first.key not in self.found:
            raise refuse(f"No model could be fitted. {self.refusal}")
        yield from self._grow(self.found[first.key])
        for _ in range(_MOST_ROUNDS):
            models = [trial for trial in self.trials if trial.recipe.count]
            judge = Judge(trial.score for trial in self.trials)
            leader = models[judge.best([trial.score for trial in models])]
            best = leader.recipe
            moves = [*best.neighbours(self.setting)]
            moves += [best.grown()] * (best.count < self.setting.most)
            if leader.score.structured and all(move.key in self.tried for move in moves):
                moves = [*best.leaps(self.setting)]
            if all(move.key in self.tried for move in moves):
                break
            yield from self._try(moves)
        self.finished = True

    def _grow(self, latest: Trial) -> Iterator[Trial]:
        """Until the residual is noise, its correlation is unknown, so none is allowed for."""
        for _ in range(2 * self.setting.most):
            for _ in range(2):  # a rival may have a better one in its turn
                rivals = latest.recipe.rivals(self.setting)
                yield from self._try(rivals)
                field = [latest, *filter(None, (self.found.get(each.key) for each in rivals))]
                judge = Judge((trial.score for trial in field), white=True)
                latest = field[int(np.argmin([judge.merit(trial.score) for trial in field]))]
            if latest.recipe.count >= self.setting.most:
                return
            grown = latest.recipe.grown()
            yield from self._try([grown])
            if (new := self.found.get(grown.key)) is None:
                return
            judge = Judge([new.score], white=True)
            if judge.bic(new.score) >= judge.bic(latest.score):
                return
            if latest.score.flaws and judge.merit(new.score) >= judge.bic(latest.score):
                return
            latest = new

    def _try(self, recipes: Sequence[Recipe]) -> Iterator[Trial]:
        """Those not tried before, in order."""
        tasks = []
        for recipe in recipes:
            if recipe.key not in self.tried:
                self.tried.add(recipe.key)
                tasks.append((self.setting, recipe))
        outcomes = (try_out(task) for task in tasks)
        if self.executor is not None:
            outcomes = each_result(try_out, tasks, self.executor)
        with closing(outcomes):
            for outcome in outcomes:
                if isinstance(outcome, str):
                    self.refusal = outcome
                else:
                    self.found[outcome.recipe.key] = outcome
                    yield outcome
