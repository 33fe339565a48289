"""Putting parts into an analysis, with its parameters and its amplitude rules kept in step."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Collection, Iterable, Mapping
from string import digits
from typing import Any

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.names import model_place
from varpro_workbench.errors import Place, refuse, within
from varpro_workbench.model.amplitudes import Amplitudes, components_named
from varpro_workbench.model.model import Model
from varpro_workbench.model.terms.base import Term
from varpro_workbench.model.terms.curves import Guide
from varpro_workbench.model.terms.decays import as_scheme
from varpro_workbench.spec.base import Spec, formulas, keys_of
from varpro_workbench.spec.expression import CONSTANTS, parse
from varpro_workbench.spec.fields import Formula, Role

END = "end"  # as the last key of a place: after the last item of a list
RULES = ("zero", "equal", "bounds", "equal_area", "shapes")
# A new name this like an axis' is a slip of the keys, and not a new parameter.
_MISSPELT = 0.85
Starts = Mapping[str, Any]


def at(holder: Any, place: Place) -> Any:
    """What stands at a place, or None."""
    for key in place:
        if isinstance(holder, Spec):
            holder = getattr(holder, "options" if key == "fit" else str(key), None)
        elif isinstance(holder, Mapping):
            holder = holder.get(key)
        else:
            holder = holder[key] if holder and isinstance(key, int) and key < len(holder) else None
    return holder


def models_of(analysis: Analysis) -> dict[Place, Model]:
    """Each model in use, by its place."""
    return {model_place(analysis, name): analysis.model_of(name) for name in analysis.datasets}


def _guided(model: Model | None) -> str | None:
    terms = model.terms if model else ()
    return terms[0].name if len(terms) == 1 and isinstance(terms[0], Guide) else None


def guides_of(analysis: Analysis) -> dict[str, str]:
    """The datasets that are known spectra, each with the component that it guides."""
    return {name: of for name, each in analysis.datasets.items() if (of := _guided(each.model))}


def components_of(analysis: Analysis) -> list[str]:
    models = models_of(analysis).values()
    return list(dict.fromkeys(name for model in models for name in model.components))


def axes_of(analysis: Analysis) -> list[str]:
    coords = (dataset.prepared().coords for dataset in analysis.datasets.values())
    return list(dict.fromkeys(str(name) for each in coords for name in each))


def edited(
    analysis: Analysis, parts: Mapping[Place, Any], starts: Starts | None = None
) -> Analysis:
    """The analysis with each part at its place, or with None without what was there.

    A new name becomes a parameter with a guessed start. `starts` declares names anew, if the
    outcome uses them. Rules and guides follow a renamed component. Rules, guides and parameters
    that are left with nothing to refer to are dropped, and `notices.what_changed` says which.
    """
    before: dict[str, Any] = keys_of(analysis) | {"amplitudes": analysis.amplitudes}
    keys = before
    for place, part in parts.items():
        keys = _put(keys, place, part)
    keys = _with_guides_following(analysis, before, keys)
    if keys["amplitudes"] is analysis.amplitudes and any(components_named(analysis.amplitudes)):
        keys = keys | {"amplitudes": _rules_with(analysis.amplitudes, renamed(before, keys))}
    declared, old = {**keys.get("parameters", {}), **(starts or {})}, analysis.parameters
    # What is derived only to be reported keeps the parameters that it needs.
    was_used = names_used(before, old)
    reported = [n for n in declared if n in old and n not in was_used]
    used = names_used(keys, declared, reported)
    for place, part in parts.items():
        for inner, formula in formulas(part, place):
            for name in formula.expression.names:
                if name not in declared and name not in _not_parameters(analysis):
                    with within(*inner):
                        declared[name] = _guess(analysis, name, formula, at(analysis, inner))
    order = [name for name in old if name in used and name in declared]
    for name in (name for name in declared if name in used and name not in old):
        # k3 goes after k2, and not to the end.
        kin = [n for n, other in enumerate(order) if other.rstrip(digits) == name.rstrip(digits)]
        order.insert(kin[-1] + 1 if kin else len(order), name)
    datasets = {
        name: each.replace(use={key: use for key, use in each.use.items() if key not in lost})
        if (lost := each.use.keys() & was_used - used)
        else each
        for name, each in keys["datasets"].items()
    }
    keys = keys | {"datasets": datasets, "parameters": {name: declared[name] for name in order}}
    return Analysis(**keys)


def _with_guides_following(
    analysis: Analysis, before: Mapping[str, Any], after: dict[str, Any]
) -> dict[str, Any]:
    """A guide takes its component's new name, and goes with it."""
    if not (guides := guides_of(analysis)):
        return after
    datasets = dict(after["datasets"])
    measured = {name: each for name, each in datasets.items() if not _guided(each.model)}
    names = renamed(before, after | {"datasets": measured})[None]
    had = {c for n in analysis.datasets if n not in guides for c in analysis.model_of(n).components}
    for name, old in guides.items():
        if measured and old in had and datasets.get(name) is analysis.datasets[name]:
            if old not in names:
                del datasets[name]
            elif names[old] != old:
                model = datasets[name].model.replace(terms=[Guide(name=names[old])])
                datasets[name] = datasets[name].replace(model=model)
    return after | {"datasets": datasets}


def with_terms(
    analysis: Analysis, change: Callable[[Model], Iterable[Term]], starts: Starts | None = None
) -> Analysis:
    """Every model but a guide's with the terms that `change` gives for it."""
    models = [(place, m) for place, m in models_of(analysis).items() if not _guided(m)]
    return edited(analysis, {(*place, "terms"): tuple(change(m)) for place, m in models}, starts)


def _put(holder: Any, place: Place, part: Any) -> Any:
    key = place[0]
    if len(place) > 1:
        if (inner := at(holder, (key,))) is None:
            raise refuse("This has been removed meanwhile.")
        with within(key):
            part = _put(inner, place[1:], part)
    if isinstance(holder, Model) and key == "terms" and holder.anisotropy:
        new = holder.replace(terms=part, anisotropy=None)
        old, names = holder.anisotropy.components, _following(holder, new)
        kept = {names[name]: decay for name, decay in old.items() if name in names}
        return new.replace(anisotropy=holder.anisotropy.replace(components=kept) if kept else None)
    if isinstance(holder, Spec):
        return holder.replace(**{str(key): part})
    if isinstance(holder, Mapping):
        return {name: each for name, each in {**holder, key: part}.items() if each is not None}
    index = len(holder) if key == END else int(key)
    return (*holder[:index], *([] if part is None else [part]), *holder[index + 1 :])


def names_used(keys: Mapping[str, Any], declared: Starts, more: Iterable[str] = ()) -> set[str]:
    """Every name that the models and the rules reach, link after link, and all that `more` do."""
    datasets = keys["datasets"].values()
    parts = (*((d.model, d.scale) for d in datasets), keys.get("model"), keys.get("amplitudes"))
    waiting = [*more, *(name for _, each in formulas(parts) for name in each.expression.names)]
    found = set[str]()
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            own = declared.get(name)
            link = at(own, ("expression",)) if isinstance(own, Spec | Mapping) else None
            for text in (link, *(dataset.use.get(name) for dataset in datasets)):
                waiting += parse(text).names if isinstance(text, str) else ()
    return found


def _not_parameters(analysis: Analysis) -> list[str]:
    replaced = (name for dataset in analysis.datasets.values() for name in dataset.use)
    return [*CONSTANTS, *axes_of(analysis), *replaced]


def _guess(analysis: Analysis, name: str, formula: Formula, old: Any) -> float | str:
    """The start of a new parameter. One that takes the place of another takes its value."""
    if near := difflib.get_close_matches(name, axes_of(analysis), n=1, cutoff=_MISSPELT):
        raise refuse(f"Unknown name '{name}'. Did you mean the axis '{near[0]}'?")
    if formula.expression.lone_name is None:
        return {Role.RATE: 0.5, Role.POSITION: 0.0}.get(formula.role, 1.0)
    if isinstance(old, str) and old in analysis.parameters:
        old = analysis.parameters[old].value
    if isinstance(old, float):
        return old
    return 1.0 if formula.role is Role.PLAIN or formula.unit else "auto"


def _following(old: Model, new: Model) -> dict[str, str]:
    """What each component is called afterwards. One that is gone is left out.

    A term is renamed only if it is the same but for names, and no name passes to another state.
    """
    names = {name: name for name in old.components if name in new.components}
    for first, second in zip(old.terms, new.terms, strict=False):
        ours, theirs = first.components, second.components
        changed = {a: b for a, b in zip(ours, theirs, strict=False) if a != b}
        fresh = all(a not in new.components and b not in old.components for a, b in changed.items())
        if changed and fresh and len(ours) == len(theirs) and _outline(first) == _outline(second):
            names |= changed
    return names


def _outline(term: Term) -> object:
    scheme = as_scheme(term)
    return type(term) if scheme is None else sorted(scheme.network.changes.tolist())


def renamed(
    before: Mapping[str, Any], after: Mapping[str, Any]
) -> dict[str | None, dict[str, str]]:
    """What the components of each dataset are called afterwards; under None, those of any."""
    found: dict[str | None, dict[str, str]] = {None: {}}
    for name, dataset in after["datasets"].items():
        new = dataset.model or after["model"]
        old = before["datasets"].get(name, dataset).model or before.get("model") or new
        found[name] = _following(old, new)
        found[None] = found[name] | found[None] | {a: b for a, b in found[name].items() if a == b}
    return found


def without_rules(analysis: Analysis, states: Collection[str]) -> Analysis:
    kept = {name: name for name in components_of(analysis) if name not in states}
    names = dict.fromkeys([None, *analysis.datasets], kept)
    return edited(analysis, {("amplitudes",): _rules_with(analysis.amplitudes, names)})


def _rules_with(rules: Amplitudes, names: Mapping[str | None, Mapping[str, str]]) -> Amplitudes:
    """The rules under the components' new names, and without those that have none."""
    keys: dict[str, Any] = {}
    for key in ("shared", "nonnegative"):
        if isinstance(listed := getattr(rules, key), tuple):
            keys[key] = [names[None][name] for name in listed if name in names[None]]
    for key in RULES:
        keys[key] = []
        for rule in getattr(rules, key):
            owners = {"component": "dataset", "to": "to_dataset", "name": "dataset"}
            own = {
                field: names.get(getattr(rule, owner, None), {}).get(getattr(rule, field))
                for field, owner in owners.items()
                if hasattr(rule, field)
            }
            keys[key] += [rule.replace(**own)] if all(own.values()) else []
    return rules.replace(**keys)
