"""What an edit did beyond what was asked, found by comparing the analyses on either side of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing.conversion import conversions
from varpro_workbench.analysis.editing.dispersion import DETUNING
from varpro_workbench.analysis.editing.parameters import is_held
from varpro_workbench.analysis.editing.structure import (
    at,
    guides_of,
    models_of,
    names_used,
    renamed,
)
from varpro_workbench.data.source import Source
from varpro_workbench.model.amplitudes import components_named
from varpro_workbench.model.parameter import Parameter
from varpro_workbench.model.terms.coherent import Artifact
from varpro_workbench.model.terms.curves import Constant, Function, Peak
from varpro_workbench.model.terms.decays import as_scheme
from varpro_workbench.model.terms.scheme import Scheme, are_renamed
from varpro_workbench.spec.base import keys_of
from varpro_workbench.spec.expression import parse
from varpro_workbench.text import listed

_SIZED = ("bounds", "equal", "equal_area")  # the rules that count on the size of an amplitude


def what_changed(before: Analysis, after: Analysis) -> list[str]:
    """Each rule, bound, link and fixed value that a new model moved or dropped, in words."""
    unconverted = list(dict.fromkeys(_not_converted(before, after)))
    if models_of(before) == models_of(after) and before.datasets.keys() == after.datasets.keys():
        return unconverted
    names = renamed(keys_of(before), keys_of(after))[None]
    moved = [*unconverted, *_moved_rules(before, names), *_moved_rates(before, after, names)]
    dropped = [*_dropped_rules(before, after, names), *_dropped_settings(before, after)]
    dropped += _dropped_from_schemes(before, after)
    return [*moved, *[f"Dropped: {listed(dropped)}. Undo brings all back."] * bool(dropped)]


def _not_converted(before: Analysis, after: Analysis) -> Iterator[str]:
    """Where the model cannot stay the same as an axis takes another unit."""
    rules = before.amplitudes
    for name in before.datasets.keys() & after.datasets.keys():
        old, new, model = before.datasets[name], after.datasets[name], before.model_of(name)
        kept = old.units.items() <= new.units.items()  # stating another unit converts nothing
        if old.prepare == new.prepare or not kept or Source(data=old.data) != Source(data=new.data):
            continue
        for change in conversions(old.prepared(), new.prepared()):
            terms = model.terms if change.axis == model.along else ()
            bent = [t for t in terms or rules.shapes if not isinstance(t, Constant | Function)]
            if change.reciprocal and (bent := [t for t in bent if not at(t, ("domain",))]):
                yield (
                    f"The shape of {listed([n for t in bent for n in t.components])} is now taken "
                    f"in {change.new_unit}, so the model has changed. To keep a band or a spline, "
                    "undo this and give it a `domain`."
                )
            if rules.tolerance and not after.amplitudes.tolerance:
                yield f"The `tolerance` has no one value in {change.new_unit}, and is dropped."
            areas = [n for t in terms if isinstance(t, Artifact | Peak) for n in t.components]
            sized = [str(p[0]) for p, n in components_named(rules) if n in areas and p[0] in _SIZED]
            if areas and (sized := sized + ["ridge"] * bool(rules.ridge)):
                yield (
                    f"The amplitude of {listed(areas)} is an area, so it scales with the axis. "
                    f"The numbers in {listed([f'`{key}`' for key in dict.fromkeys(sized)])} are "
                    "as they were: check them."
                )


def _rules(analysis: Analysis) -> Iterator[tuple[str, str]]:
    """The kind of each rule, and the component that it is on."""
    for place, name in components_named(analysis.amplitudes):
        if place[-1] != "to":
            yield {"shapes": "shape"}.get(str(place[0]), f"`{place[0]}` rule"), name
    yield from (("guide", name) for name in guides_of(analysis).values())
    for model in models_of(analysis).values():
        if model.anisotropy:
            yield from (("anisotropy", name) for name in model.anisotropy.components)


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
    # Staying above zero is what a lifetime does unasked.
    given = (key for key, value in keys_of(parameter).items() if (key, value) != ("min", 0))
    return list(dict.fromkeys(words[key] for key in given if key in words))


def _dropped_settings(before: Analysis, after: Analysis) -> Iterator[str]:
    for name, old in before.parameters.items():
        for word in _settings(old) if name != DETUNING else ():
            if word not in _settings(after.parameters.get(name)):
                yield f"the {word} of {name}"
    for label, dataset in before.datasets.items():
        if (new := after.datasets.get(label)) is not None:
            yield from (f"the own {n} of '{label}'" for n in dataset.use if n not in new.use)
            yield from [f"the scale of '{label}'"] * (dataset.scale != new.scale == 1)


def _schemes(analysis: Analysis) -> list[Scheme]:
    terms = (term for model in models_of(analysis).values() for term in model.terms)
    return list(filter(None, map(as_scheme, terms)))


def _arrows(analysis: Analysis, name: str) -> list[str]:
    reactions = (pair for each in _schemes(analysis) for pair in each.reactions.items())
    return sorted({text for text, rate in reactions if name in parse(str(rate)).names})


def _written(analysis: Analysis) -> dict[tuple[str, str], str]:
    """The rate of each arrow, and each share of the pulse that is not all or nothing."""
    found: dict[tuple[str, str], str] = {}
    for scheme in _schemes(analysis):
        found |= {("pulse share", n): str(v) for n, v in scheme.initial.items() if v not in (0, 1)}
        found |= {("rate", text): str(rate) for text, rate in scheme.reactions.items()}
    return found


def _dropped_from_schemes(before: Analysis, after: Analysis) -> Iterator[str]:
    """Constants, expressions, shared rates and shares, which no parameter's settings tell of."""
    old, new = _written(before), _written(after)
    elsewhere = Counter(value for key, value in new.items() if key not in old)
    for (kind, owner), value in (pair for pair in old.items() if pair[0] not in new):
        elsewhere[value] -= 1
        own = kind == "rate" and _arrows(before, value.removeprefix("1 / ")) == [owner]
        if elsewhere[value] < 0 and not own:
            yield f"the {kind} {value} of {owner}"


def _moved_rates(before: Analysis, after: Analysis, names: Mapping[str, str]) -> Iterator[str]:
    was_used, used = (names_used(keys_of(each), each.parameters) for each in (before, after))
    for name, parameter in after.parameters.items():
        old, new = _arrows(before, name), _arrows(after, name)
        if name in was_used - used:
            yield (
                f"{name} is no longer in the model. It is kept because another parameter is "
                "derived from it: clear that one's link to remove both."
            )
        elif old and new and not are_renamed(old, new, names) and (words := _settings(parameter)):
            yield f"{name} has moved from {listed(old)} to {listed(new)}, with its {listed(words)}."
