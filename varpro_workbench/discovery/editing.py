"""Changes to the models of any analysis, which keep its parameters and rules in step."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from itertools import count
from typing import Any

from varpro_workbench.analysis.analysis import Analysis, usage_of
from varpro_workbench.model.amplitudes import Amplitudes
from varpro_workbench.model.model import Model
from varpro_workbench.model.reactions import GROUND, parse_reaction
from varpro_workbench.model.terms.base import Term
from varpro_workbench.model.terms.decays import Decays, Sequential, letter
from varpro_workbench.model.terms.scheme import Scheme
from varpro_workbench.spec.expression import parse

Quantity = float | str


def models_of(analysis: Analysis) -> list[Model]:
    return [analysis.model_of(name) for name in analysis.datasets]


def new_parameter(stem: str, taken: Iterable[str], first: int = 1) -> str:
    taken = set(taken)
    return next(name for number in count(first) if (name := f"{stem}{number}") not in taken)


def new_component(analysis: Analysis) -> str:
    taken = {name for model in models_of(analysis) for name in model.components}
    return next(name for number in count() if (name := letter(number)) not in taken)


def as_scheme(term: Term) -> Scheme | None:
    """First-order kinetics in the form of a scheme, however they were written."""
    if isinstance(term, Scheme):
        return None if term.nonlinear or term.pulses else term
    if not isinstance(term, Decays):
        return None
    names, chain = term.components, isinstance(term, Sequential)
    products = [*names[1:], GROUND] if chain else [GROUND] * len(names)
    rates = term.rates or [f"1 / ({time})" for time in term.lifetimes]
    return Scheme(
        initial=dict.fromkeys(names[:1] if chain else names, 1),
        reactions={f"{a} -> {b}": k for a, b, k in zip(names, products, rates, strict=True)},
    )


def steps_of(scheme: Scheme) -> list[tuple[str, str, Quantity]]:
    """Each reaction as its source, its products as written, and its rate."""
    parsed = [(parse_reaction(text), rate) for text, rate in scheme.reactions.items()]
    return [(r.reactants[0], " + ".join(r.products) or GROUND, rate) for r, rate in parsed]


def with_models(
    analysis: Analysis, change: Callable[[Model], Model], new: Mapping[str, Any] | None = None
) -> Analysis:
    """Each model changed. Parameters and rules that are left with no use are dropped."""
    datasets = {
        name: dataset.replace(model=change(dataset.model)) if dataset.model else dataset
        for name, dataset in analysis.datasets.items()
    }
    common = any(dataset.model is None for dataset in datasets.values())
    model = change(analysis.model) if analysis.model and common else None
    models = [dataset.model or model for dataset in datasets.values()]
    kept = {name for each in models if each for name in each.components}
    changed = analysis.replace(
        datasets=datasets,
        model=model,
        amplitudes=_rules_for(analysis.amplitudes, kept),
        parameters={**analysis.parameters, **(new or {})},
    )
    return pruned(changed, analysis)


def pruned(changed: Analysis, before: Analysis) -> Analysis:
    """Without the parameters that only `before` used, and what was derived from them."""

    def used(analysis: Analysis) -> set[str]:
        return {name for names in usage_of(analysis).leaves.values() for name in names}

    def needs(quantity: Quantity | None, names: set[str]) -> bool:
        return isinstance(quantity, str) and not names.isdisjoint(parse(quantity).names)

    gone, parameters = used(before) - used(changed), changed.parameters
    while more := {n for n, p in parameters.items() if needs(p.expression, gone)} - gone:
        gone |= more
    if not gone:
        return changed
    datasets = {
        name: dataset.replace(
            use={k: v for k, v in dataset.use.items() if k not in gone and not needs(v, gone)}
        )
        for name, dataset in changed.datasets.items()
    }
    left = {name: each for name, each in parameters.items() if name not in gone}
    return changed.replace(datasets=datasets, parameters=left)


def _rules_for(rules: Amplitudes, kept: set[str]) -> Amplitudes:
    keys: dict[str, Any] = {"shapes": [shape for shape in rules.shapes if shape.name in kept]}
    for key in ("shared", "nonnegative"):
        if isinstance(names := getattr(rules, key), tuple):
            keys[key] = [name for name in names if name in kept]
    for key in ("zero", "equal", "bounds", "equal_area"):
        own = getattr(rules, key)
        keys[key] = [r for r in own if {r.component, getattr(r, "to", r.component)} <= kept]
    return rules.replace(**keys)


def without_component(term: Term, name: str) -> Term | None:
    """What flowed into a compartment goes on to where that compartment led."""
    if name not in term.components:
        return term
    if len(term.components) == 1:
        return None
    if isinstance(term, Decays):
        key, kept = "rates" if term.rates else "lifetimes", term.components
        pairs = [pair for pair in zip(kept, getattr(term, key), strict=True) if pair[0] != name]
        return term.replace(names=[n for n, _ in pairs], **{key: [value for _, value in pairs]})
    if (scheme := as_scheme(term)) is None:
        return None
    steps = steps_of(scheme)
    onward = next((after for before, after, _ in steps if before == name), GROUND)
    reactions: dict[str, Quantity] = {}
    for before, after, rate in steps:
        after = onward if after == name else after
        if before not in (name, after):
            reactions.setdefault(f"{before} -> {after}", rate)
    initial = {key: value for key, value in scheme.initial.items() if key != name}
    if name in scheme.initial and onward in scheme.components:
        initial.setdefault(onward, scheme.initial[name])
    return Scheme(initial=initial, reactions=reactions)
