"""Edits of one parameter: its value, its bounds, its link and its copies."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from varpro_workbench.analysis.analysis import Analysis, with_same_names
from varpro_workbench.analysis.editing.structure import edited, names_used
from varpro_workbench.errors import Place, refuse, suggest, within
from varpro_workbench.model.parameter import Copy, Parameter, settings_of
from varpro_workbench.spec.base import Spec, keys_of

Edit = Callable[[Analysis], Analysis]
Chosen = tuple[str, str | None]  # a parameter, and one of its copies or None
_NUMBERS = ("value", "min", "max")


def _declared(analysis: Analysis, name: str) -> Parameter:
    if name not in analysis.parameters:
        raise refuse(f"There is no parameter '{name}'. {suggest(name, analysis.parameters)}")
    return analysis.parameters[name]


def is_held(parameter: Parameter) -> bool:
    """Whether it says more than where to start, and that it stays above zero."""
    return bool(keys_of(parameter).keys() - {"value", "min"} or parameter.min)


def with_setting(
    analysis: Analysis, name: str, copy: str | None, key: str, setting: Any
) -> Analysis:
    """Set `value`, `fixed`, `min` or `max`: of one copy, or of the parameter and all its copies."""
    return with_settings(analysis, [(name, copy)], key, setting)


def with_settings(analysis: Analysis, chosen: Iterable[Chosen], key: str, setting: Any) -> Analysis:
    """The same for many at once."""
    changes: dict[str, dict[str, Any]] = {}
    for name, copy in chosen:
        held = {label: keys_of(own) for label, own in _declared(analysis, name).copies.items()}
        change = changes.setdefault(name, {"copies": held})
        if copy is not None:
            change["copies"][copy] = change["copies"].get(copy, {}) | {key: setting}
            continue
        copies = change["copies"].items()
        left = {label: {k: v for k, v in own.items() if k != key} for label, own in copies}
        change |= {key: setting, "copies": {label: own for label, own in left.items() if own}}
    # No setting can change what a name stands for, and to check that of hundreds takes a while.
    parameters = dict(analysis.parameters)
    for name, change in changes.items():
        if parameters[name].expression is not None:
            return analysis.with_parameters(changes)
        with within("parameters", name):
            parameters[name] = parameters[name].replace(**change)
    return with_same_names(analysis, parameters)


def with_links(analysis: Analysis, names: Iterable[str], link: float | str) -> Analysis:
    """Derive each from the same parameter or expression. A new name in that becomes a parameter."""
    if isinstance(link, str) and link.isidentifier():  # a new name alone can only be a typo
        return analysis.with_parameters({name: {"expression": link} for name in names})
    parts: dict[Place, Parameter] = {}
    for name in names:
        with within("parameters", name):
            parts["parameters", name] = Parameter(expression=link)
    return edited(analysis, parts)


def with_link(analysis: Analysis, name: str, link: float | str | None, value: float) -> Analysis:
    """Derive a parameter from others. With None it is free at `value`, or gone if it is unused."""
    if link is not None:
        return with_links(analysis, [name], link)
    if _declared(analysis, name).expression is None:
        return analysis
    if name in names_used(keys_of(analysis), analysis.parameters):
        return analysis.with_parameters({name: value})
    others = {key: each for key, each in analysis.parameters.items() if key != name}
    own = names_used(keys_of(analysis), analysis.parameters, [name])
    kept = names_used(keys_of(analysis), others, others.keys() - own)
    if name in kept:
        return analysis.with_parameters({name: value})
    return analysis.replace(parameters={key: others[key] for key in others if key in kept})


def with_copies(analysis: Analysis, name: str, per: str | None) -> Analysis:
    """One for each dataset or position, or with None one for all."""
    parameter = _declared(analysis, name)
    first = settings_of(parameter, next(iter(parameter.copies), None))
    changes: dict[str, Any] = {"per": per, "copies": {}}
    if per is not None:
        changes |= {"stderr": None, "correlation": {}}
    return analysis.with_parameters({name: keys_of(first) | changes})


def holding(analysis: Analysis, name: str, copy: str | None) -> tuple[Edit, Edit]:
    """The edit that holds a parameter during a fit, and the one that lets it go again."""
    before = _declared(analysis, name)

    def release(analysis: Analysis) -> Analysis:
        if copy is None:
            return analysis.with_parameters({name: before})
        return with_setting(analysis, name, copy, "fixed", before.copies.get(copy, Copy()).fixed)

    return partial(with_setting, name=name, copy=copy, key="fixed", setting=True), release


def rescaled(
    parameter: Parameter, change: Callable[[float], float], keys: Sequence[str] = _NUMBERS
) -> Parameter:
    """With its numbers and those of its copies changed. The bounds swap if their order does."""
    swap = {"min": "max", "max": "min"} if change(2) < change(1) else {}

    def changed(own: Spec) -> dict[str, Any]:
        found = keys_of(own)
        numbers = {key: found.pop(key) for key in keys if isinstance(found.get(key), float)}
        return found | {swap.get(key, key): change(each) for key, each in numbers.items()}

    own = changed(parameter)
    if parameter.stderr and "value" in keys and isinstance(parameter.value, float):
        own["stderr"] = abs(change(parameter.value + parameter.stderr) - own["value"])
    own["copies"] = {label: changed(copy) for label, copy in parameter.copies.items()}
    return Parameter(**own)
