"""What an edit did beyond what was asked, found by comparing the analyses on either side of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing.dispersion import DETUNING
from varpro_workbench.analysis.editing.parameters import is_held
from varpro_workbench.analysis.editing.structure import (
    models_of,
    names_used,
    renamed,
)
from varpro_workbench.model.amplitudes import components_named
from varpro_workbench.model.parameter import Parameter
from varpro_workbench.model.terms.decays import as_scheme
from varpro_workbench.spec.base import keys_of
from varpro_workbench.spec.expression import parse
from varpro_workbench.text import listed


def what_changed(before: Analysis, after: Analysis) -> list[str]:
    """Each rule, bound, link and fixed value that a new model moved or dropped, in words."""
    if models_of(before) == models_of(after) and before.datasets.keys() == after.datasets.keys():
        return []
    names = renamed(keys_of(before), keys_of(after))[None]
    moved = [*_moved_rules(before, names), *_moved_rates(before, after, names)]
    dropped = [*_dropped_rules(before, after, names), *_dropped_settings(before, after)]
    return [*moved, *[f"Dropped: {listed(dropped)}. Undo brings all back."] * bool(dropped)]


def _rules(analysis: Analysis) -> Iterator[tuple[str, str]]:
    """The kind of each rule, and the component that it is on."""
    for place, name in components_named(analysis.amplitudes):
        if place[-1] != "to":
            yield {"shapes": "shape"}.get(str(place[0]), f"`{place[0]}` rule"), name
    for model in models_of(analysis).values():
        yield from (
            ("anisotropy", n) for n in (model.anisotropy.components if model.anisotropy else ())
        )


def _moved_rules(before: Analysis, names: Mapping[str, str]) -> Iterator[str]:
    for kind, name in dict.fromkeys(_rules(before)):
        if names.get(name, name) != name:
            yield f"The {kind} on {name} is now on {names[name]}."


def _dropped_rules(before: Analysis, after: Analysis, names: Mapping[str, str]) -> Iterator[str]:
    left = Counter(_rules(after))
    for kind, name in _rules(before):
        left[kind, names.get(name, name)] -= 1
        if left[kind, names.get(name, name)] < 0:
            yield f"the {kind} on {name}"


def _settings(parameter: Parameter | None) -> list[str]:
    if parameter is None or not is_held(parameter):
        return []
    words = {"fixed": "fixed value", "min": "bounds", "max": "bounds", "per": "copies"}
    words["expression"] = "link"
    return list(dict.fromkeys(words[key] for key in keys_of(parameter) if key in words))


def _dropped_settings(before: Analysis, after: Analysis) -> Iterator[str]:
    for name, old in before.parameters.items():
        for word in _settings(old) if name != DETUNING else ():
            if word not in _settings(after.parameters.get(name)):
                yield f"the {word} of {name}"
    for label, dataset in before.datasets.items():
        if (new := after.datasets.get(label)) is not None:
            yield from (f"the own {n} of '{label}'" for n in dataset.use if n not in new.use)
            yield from [f"the scale of '{label}'"] * (dataset.scale != new.scale == 1)


def _arrows(analysis: Analysis, name: str) -> list[str]:
    terms = (term for model in models_of(analysis).values() for term in model.terms)
    reactions = (
        pair for each in filter(None, map(as_scheme, terms)) for pair in each.reactions.items()
    )
    return sorted({text for text, rate in reactions if name in parse(str(rate)).names})


def _moved_rates(before: Analysis, after: Analysis, names: Mapping[str, str]) -> Iterator[str]:
    was_used, used = (names_used(keys_of(each), each.parameters) for each in (before, after))
    for name, parameter in after.parameters.items():
        old, new = _arrows(before, name), _arrows(after, name)
        if name in was_used - used:
            yield (
                f"{name} is no longer in the model. It is kept because another parameter is "
                "derived from it: clear that one's link to remove both."
            )
        elif old and new and old != new and (words := _settings(parameter)):
            yield f"{name} has moved from {listed(old)} to {listed(new)}, with its {listed(words)}."
