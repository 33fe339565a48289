"""The parameters that the data cannot determine, and constraints that would settle them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from varpro_workbench.analysis.analysis import Analysis, dataset_named
from varpro_workbench.core.problem import Array
from varpro_workbench.discovery.table import Listing, Proposal
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.fitting.solve import solve
from varpro_workbench.model.terms.decays import as_scheme
from varpro_workbench.results.result import Result, solution_of
from varpro_workbench.text import listed


@dataclass(frozen=True, eq=False, repr=False)
class Constraint(Proposal):
    """`analysis` has it added. Whether it is true, the data cannot say."""

    settles: tuple[str, ...]
    leaves: tuple[str, ...]


class Identifiability(Listing[Constraint]):
    _heads = ("", "if you know", "then")

    def __init__(self, lost: tuple[str, ...], needed: int, found: Sequence[Constraint]) -> None:
        self.undetermined, self._needed, self._entries = lost, needed, found

    @property
    def notes(self) -> list[str]:
        if not self.undetermined:
            return ["The data determine every free parameter. Their errors say how well."]
        facts = "one more fact" if self._needed == 1 else f"{self._needed} more facts"
        return [
            f"The data cannot determine {listed(self.undetermined)}. That takes {facts}. Use only "
            "one that you know to be true: a good fit does not confirm it."
        ]

    def _rows(self) -> list[tuple[str, ...]]:
        def outcome(each: Constraint) -> str:
            settled = f"It settles {listed(each.settles)}." if each.settles else ""
            left = f" More is needed for {listed(each.leaves)}." if each.leaves else ""
            return f"{settled}{left}".strip()

        return [(str(n), each.description, outcome(each)) for n, each in enumerate(self)]


def _unbounded(solution: Solution) -> Solution:
    """A bound on the amplitudes narrows what a rate can be, but does not determine it."""
    rules = solution.analysis.amplitudes
    if not (rules.nonnegative or rules.bounds):
        return solution
    analysis = solution.analysis.replace(amplitudes=rules.replace(nonnegative=False, bounds=()))
    return solve(analysis, max_iterations=0)


def undetermined(solution: Solution) -> tuple[str, ...]:
    solution = _unbounded(solution)
    entries, lost = solution.binding.vector.entries.values(), np.isinf(solution.stderr)
    return tuple(e.name for e in entries if lost[e.index[e.index >= 0]].any())


def _freedom(solution: Solution) -> int:
    """The number of ways in which the parameters can move with no change in the fit."""
    covariance = _unbounded(solution).covariance
    return int(covariance.null_directions.any(axis=1).sum() + covariance.no_effect.sum())


@dataclass(frozen=True)
class _Fact:
    words: str
    key: str  # a kind of rule, or else the parameter to fix
    rule: Mapping[str, Any] | None = None

    def added(self, analysis: Analysis) -> Analysis:
        if self.rule is None:
            return analysis.with_parameters({self.key: {"fixed": True}})
        rules = [*getattr(analysis.amplitudes, self.key), self.rule]
        return analysis.replace(amplitudes=analysis.amplitudes.replace(**{self.key: rules}))


def _facts(solution: Solution) -> Iterator[_Fact]:
    """Rules where the fitted spectra come nearest to obeying them; then fixed values."""
    name = dataset_named(solution.analysis)
    traces, model = solution.binding.traces[name], solution.analysis.model_of(name)
    names = [c for term in model.terms if as_scheme(term) for c in term.components]
    if len(traces.axes) == 1 and len(traces.data) >= 4 and names:
        axis = traces.axes[0]
        order = np.argsort(traces.positions(axis))
        positions, width = traces.positions(axis)[order], max(2, len(order) // 6)
        table = np.nan_to_num(solution.sums(name)[order])
        spectra = {each: table[:, model.components.index(each)] for each in names}

        def summed(values: Array) -> Array:
            return np.convolve(values**2, np.ones(width), "valid")

        def region(small: Array, large: Array) -> tuple[str, dict[str, Any]]:
            """Where one is least beside the other, among the places where that has a signal."""
            size = summed(large)
            at = int(
                np.argmin(
                    np.where(size >= 0.02 * size.max(), summed(small) / (size + 1e-300), np.inf)
                )
            )
            ends = [float(f"{positions[index]:.5g}") for index in (at, at + width - 1)]
            return f"at {axis} {ends[0]:g} to {ends[1]:g}", {axis: ends}

        for each in names if len(names) > 1 else ():
            rest = np.linalg.norm([spectra[other] for other in names if other != each], axis=0)
            where, interval = region(spectra[each], rest)
            yield _Fact(
                f"that {each} has no signal {where}", "zero", {"component": each, **interval}
            )
        for first, second in combinations(names, 2):
            where, interval = region(spectra[second] - spectra[first], spectra[first])
            rule = {"component": second, "to": first, **interval}
            yield _Fact(f"that {first} and {second} have one spectrum {where}", "equal", rule)
    for parameter in undetermined(solution):
        yield _Fact(f"the value of {parameter}", parameter)


def identifiability(result: Result) -> Identifiability:
    """Each constraint is put to the test: it must leave fewer ways for the parameters to move."""
    solution = solution_of(result)
    lost, needed = undetermined(solution), _freedom(solution)
    if not lost:
        return Identifiability((), 0, [])
    if solution.degrees_of_freedom <= 0:
        raise WorkbenchError("There are more unknowns than points. Use fewer components.")

    def tested(fact: _Fact, analysis: Analysis) -> Solution | None:
        try:
            return solve(fact.added(analysis), max_iterations=0)
        except WorkbenchError:  # it clashes with a rule that is there
            return None

    def entry(words: Sequence[str], outcome: Solution) -> Constraint:
        left = undetermined(outcome)
        settled = tuple(name for name in lost if name not in left)
        return Constraint(", and ".join(words), outcome.analysis, settled, left)

    singles = [(fact, tested(fact, solution.analysis)) for fact in _facts(solution)]
    useful = [(fact, each) for fact, each in singles if each and _freedom(each) < needed]
    found = [entry([fact.words], outcome) for fact, outcome in useful]
    if all(each.leaves for each in found):
        words, latest = list[str](), solution
        for fact, _ in useful:
            if (outcome := tested(fact, latest.analysis)) and _freedom(outcome) < _freedom(latest):
                words, latest = [*words, fact.words], outcome
        found += [entry(words, latest)] * (len(words) > 1)
    return Identifiability(lost, needed, sorted(found, key=lambda each: len(each.leaves)))
