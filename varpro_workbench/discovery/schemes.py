"""Kinetic schemes compared. Those that the data cannot tell apart are grouped, not ranked."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import pairwise, permutations
from typing import Any

import numpy as np

from varpro_workbench.analysis.analysis import Analysis, dataset_named
from varpro_workbench.analysis.editing.schemes import SchemeEditor, scheme_from
from varpro_workbench.analysis.editing.structure import edited
from varpro_workbench.discovery.identifiability import undetermined
from varpro_workbench.discovery.scores import Judge, score_of, worse
from varpro_workbench.discovery.table import Listing, Proposal
from varpro_workbench.discovery.trials import rough_fit
from varpro_workbench.errors import refuse, within
from varpro_workbench.fitting.progress import run_tasks
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.model.amplitudes import Amplitudes, components_named
from varpro_workbench.model.terms.decays import as_scheme
from varpro_workbench.model.terms.scheme import GROUND, Scheme, parse_reaction, reactions_in
from varpro_workbench.results.result import Result, solution_of
from varpro_workbench.text import listed, unused


@dataclass(frozen=True, eq=False, repr=False)
class Possibility(Proposal):
    """Schemes of one `group` fit equally well. `allowed` ones fit as well as free spectra do."""

    group: int
    allowed: bool
    rss: float
    undetermined: tuple[str, ...]
    reason: str


class Schemes(Listing[Possibility]):
    _heads = ("group", "scheme", "rss", "verdict")

    def __init__(self, found: Sequence[Possibility], free: bool) -> None:
        self._entries, self._free = found, free

    @property
    def groups(self) -> list[list[Possibility]]:
        numbers = dict.fromkeys(each.group for each in self)
        return [[each for each in self if each.group == number] for number in numbers]

    @property
    def notes(self) -> list[str]:
        allowed = sum(each.allowed for each in self)
        if not allowed:
            return [
                f"None of the {len(self)} schemes fits as well as free spectra do. Check the "
                "rules on the amplitudes, or give other schemes."
            ]
        if self._free:
            return [
                "With free spectra, all schemes that have the same lifetimes fit equally well, in "
                "any order of their rates, so the data cannot choose among group 1. To tell them "
                "apart, say what is known of the spectra (nonnegative=True, zero=[...], "
                "equal=[...]), or add a dataset in which a rate differs."
            ]
        if allowed == 1:
            return [
                f"Of {len(self)} schemes, the data and the rules allow one: {self[0].description}."
            ]
        return [
            f"Of {len(self)} schemes, the data and the rules allow {allowed}. These fit equally "
            "well, and nothing here prefers one of them."
        ]

    def _rows(self) -> list[tuple[str, ...]]:
        return [
            (str(each.group), each.description, f"{each.rss:.6g}", each.reason) for each in self
        ]


def usual_schemes(names: Sequence[str], lasting: bool) -> list[str]:
    """The chain, decays side by side, and the chain with one thing changed."""

    def chain(*members: str) -> str:
        ends = [GROUND] * (not (lasting and members[-1] == names[-1]))
        return " -> ".join([*members, *ends]) if len(members) + len(ends) > 1 else ""

    whole, found = chain(*names), list[list[str]]()
    found += [[whole], [chain(name) for name in names]]
    for at, (name, after) in enumerate(pairwise(names)):
        found += [[whole, f"{name} -> {GROUND}"]]
        if not (lasting and after == names[-1]):
            found += [[chain(*names[:at], f"{name} <-> {after}", *names[at + 2 :])]]
        if rest := names[at + 2 :]:
            found += [
                [whole, f"{name} -> {rest[0]}"],
                [chain(*names[: at + 2]), chain(name, *rest)],
            ]
    found += [[chain(*(n for n in names if n != name)), chain(name)] for name in names[:-1]]
    found += [[chain(*names[:-1]), chain(names[-1])]] if len(names) > 1 else []
    texts = ["; ".join(filter(None, parts)) for parts in found]
    distinct = {frozenset(reactions_in(text)): text for text in reversed(texts) if text}
    return [text for text in dict.fromkeys(texts) if text in distinct.values()]


def _starts(result: Result, analysis: Analysis, old: Scheme, text: str) -> Iterator[Analysis]:
    """The scheme in place of `old`, with the old rates dealt out in each order worth a try.

    Reusing them keeps whatever they have of their own: copies, bounds, or a `use`.
    """
    reactions = {each: parse_reaction(each) for each in reactions_in(text)}
    if any(len(reaction.reactants) > 1 for reaction in reactions.values()):
        raise refuse("Only first-order schemes can be compared. Fit this one by itself.")
    rates: dict[str, float | str] = {}
    for reaction, rate in old.reactions.items():
        rates.setdefault(parse_reaction(reaction).reactants[0], rate)
    sources = list(dict.fromkeys(reaction.reactants[0] for reaction in reactions.values()))
    filled = {name for reaction in reactions.values() for name in reaction.products}
    pumped = list(scheme_from(text).initial)
    # A component that neither forms nor decays has no reaction to be named in.
    pumped += [n for n in old.components if n not in (*rates, *filled, *sources)] * (
        {*sources, *filled} <= {*old.components}
    )
    initial: dict[str, float | str] = dict.fromkeys(pumped, 1.0)
    if any(isinstance(value, str) for value in old.initial.values()):
        initial |= old.initial  # what the pulse is known to do
    spare = [rate for name, rate in rates.items() if name not in sources]
    dealt = [rates.get(name) or (spare.pop(0) if spare else None) for name in sources]
    scope = solution_of(result).scope(dataset_named(analysis))

    orders = list(permutations(dealt)) if len(dealt) < 4 else [tuple(dealt)]
    for at in range(len(dealt) - 1 if len(dealt) > 3 else 0):
        orders.append((*dealt[:at], dealt[at + 1], dealt[at], *dealt[at + 2 :]))
    for order in dict.fromkeys(orders):
        main = dict(zip(sources, order, strict=True))
        new, table = dict[str, Any](), dict[str, float | str]()
        for each in reactions:
            own = main[source := parse_reaction(each).reactants[0]]
            if own is None or any(reactions[e].reactants[0] == source for e in table):
                start = "auto" if own is None else 0.2 * float(scope.value(own).value.mean())
                own = unused("k", [*analysis.parameters, *new], numbered=True)
                new[own] = start
            table[each] = own
        scheme = Scheme(initial=initial, reactions=table)
        for _, name in components_named(analysis.amplitudes):
            if name in old.components and name not in scheme.components:
                raise refuse(f"A rule names '{name}', which this scheme lacks. Use the same names.")

        yield edited(analysis, {SchemeEditor.of(analysis).place: scheme}, new)


@dataclass(frozen=True)
class _Fitted:
    analysis: Analysis
    rss: float
    loose: int  # amplitudes that are neither ruled nor on a bound
    undetermined: tuple[str, ...]
    exchanges: bool  # whether another order of the rates fits as well


def _loose(solution: Solution) -> int:
    layout, amplitudes = solution.binding.layout, solution.point.amplitudes
    return int(
        (layout.has_points & (layout.lower < amplitudes) & (amplitudes < layout.upper)).sum()
    )


def _fitted(task: tuple[list[Analysis], float, float]) -> _Fitted:
    """`margin` is the share of the cost within which two fits are equal."""
    starts, free, margin = task
    results: list[Solution] = []
    for start in starts:
        results.append(rough_fit(start))
        if sum(result.rss <= free * (1 + margin) for result in results) > 1:
            break
    lowest = min(result.rss for result in results)
    best, *others = (result for result in results if result.rss <= lowest * (1 + margin))
    return _Fitted(best.analysis, best.rss, _loose(best), undetermined(best), bool(others))


def compare_schemes(
    result: Result,
    schemes: str | Sequence[str] | None,
    rules: Mapping[str, Any],
    executor: Executor | None,
) -> Schemes:
    analysis = result.analysis.replace(amplitudes=result.analysis.amplitudes.replace(**rules))
    if any(dataset.model is not None for dataset in analysis.datasets.values()):
        raise refuse("Schemes are compared in one model for all datasets. Move it to `model`.")
    schemes_in = map(as_scheme, analysis.model_of(dataset_named(analysis)).terms)
    kinetics = [each for each in schemes_in if each and not (each.nonlinear or each.pulses)]
    if len(kinetics) != 1 or not kinetics[0].reactions:
        raise refuse(
            f"Schemes are compared in place of one first-order term, but the model has "
            f"{len(kinetics)}. Write all its kinetics as one `scheme`."
        )
    old = kinetics[0]
    decaying = {parse_reaction(reaction).reactants[0] for reaction in old.reactions}
    names = sorted(old.components, key=lambda name: name not in decaying)
    if schemes is None:
        if parted := [name for name in names if {",", ";"} & {*name}]:
            raise refuse(f"In a scheme as text, ',' and ';' part the chains. Rename '{parted[0]}'.")
        schemes = usual_schemes(names, names[-1] not in decaying)
    texts = list(schemes) if np.iterable(schemes) and not isinstance(schemes, str) else [schemes]
    if not texts or not all(isinstance(text, str) for text in texts):
        raise refuse("Give one or more schemes as text, such as ['A -> B -> ground'].")
    texts = list(dict.fromkeys(texts))
    starts = []
    for text in texts:
        with within(text):
            starts.append(list(_starts(result, analysis, old, text)))

    free = rough_fit(edited(analysis, {("amplitudes",): Amplitudes(shared=False)}))
    judge = Judge([score := score_of(free)])
    margin = 1e-3 * judge.by_chance(1) / judge.misfit(score.cost * (1 + 1e-3))
    tasks = [(each, score.cost, margin) for each in starts]
    fits = dict(zip(texts, run_tasks(_fitted, tasks, "Schemes", executor), strict=True))

    def allowed(fit: _Fitted) -> bool:
        """Each amplitude that a rule holds loses what it would have gained from noise."""
        held = max(_loose(free) - fit.loose, 0)
        return judge.misfit(max(fit.rss, score.cost)) <= judge.by_chance(held + 1)

    found: list[Possibility] = []
    leader = 0.0
    # Within the first group nothing but simplicity gives an order.
    for text in sorted(
        texts, key=lambda t: (0, len(reactions_in(t))) if allowed(fits[t]) else (1, fits[t].rss)
    ):
        fit, good = fits[text], allowed(fits[text])
        group = found[-1].group if found else 0
        if not found or (not good and (found[-1].allowed or fit.rss > leader * (1 + margin))):
            group, leader = group + 1, fit.rss
        reason = _reason(fit, good, fit.rss / score.cost - 1)
        found.append(
            Possibility(text, fit.analysis, group, good, fit.rss, fit.undetermined, reason)
        )
    ruled = any(components_named(analysis.amplitudes)) or analysis.amplitudes.nonnegative
    return Schemes(found, not ruled and not any(result.linked.values()))


def _reason(fit: _Fitted, allowed: bool, excess: float) -> str:
    if not allowed:
        return f"Ruled out: it fits {worse(excess)} than free spectra."
    words = ["Allowed", "in more than one order of its rates"][: 1 + fit.exchanges]
    lost = f" The data do not determine {listed(fit.undetermined)}." if fit.undetermined else ""
    return f"{', '.join(words)}.{lost}"
