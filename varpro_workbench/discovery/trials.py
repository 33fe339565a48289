"""One candidate model, fitted and scored."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.core.threads import single_blas_thread
from varpro_workbench.discovery.scores import Score, score_of
from varpro_workbench.discovery.survey import Setting
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.results.result import Result, fit_analysis


class Recipe(Protocol):
    """A model of one family, with its values."""

    @property
    def count(self) -> int:
        """Of components."""

    @property
    def key(self) -> Hashable:
        """What it is made of, apart from its values."""

    def analysis(self, setting: Setting, whole: bool = False) -> Analysis: ...

    def starts(self, setting: Setting) -> Sequence[Self]:
        """Itself, with each set of start values that is worth a fit."""

    def fitted(self, result: Result) -> Self: ...

    def flaws(self, result: Result) -> list[str]:
        """What a spectroscopist would not accept in it."""

    def grown(self) -> Self:
        """With one component more."""

    def rivals(self, setting: Setting) -> Sequence[Self]:
        """Those to try before a component is added, lest that only make up for another fault."""

    def neighbours(self, setting: Setting) -> Sequence[Self]:
        """Those that differ in one thing, apart from a component more."""

    def leaps(self, setting: Setting) -> Sequence[Self]:
        """Those that differ in several things, for when no neighbour removes a pattern."""

    def words(self, setting: Setting) -> str: ...


@dataclass(frozen=True)
class Trial:
    recipe: Recipe
    score: Score


def rough_fit(analysis: Analysis, points: int) -> Result:
    """Close enough to the minimum to compare models: within a hundredth of one point's share."""
    return fit_analysis(analysis, max_iterations=40, tolerance=min(0.01 / points, 1e-5))


def try_out(task: tuple[Setting, Recipe]) -> Trial | str:
    """The best fit from the recipe's starts, or else why there is none."""
    setting, recipe = task
    points = sum(setting.traces(name).data.size for name in setting.searched)
    results, refusal = [], ""
    with single_blas_thread():
        for start in recipe.starts(setting):
            try:
                results.append(rough_fit(start.analysis(setting), points))
            except WorkbenchError as error:
                refusal = str(error)
        if not results:
            return refusal
        result = min(results, key=lambda each: each.rss)
        return Trial(recipe.fitted(result), score_of(result, recipe.flaws(result)))
