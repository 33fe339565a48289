"""What tells one analysis from another, in a few words each, for the list of fits."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing.dispersion import dispersed_axis, dispersion_of
from varpro_workbench.model.model import Model
from varpro_workbench.model.parameter import Parameter, settings_of
from varpro_workbench.model.terms.decays import as_scheme
from varpro_workbench.spec.base import Spec, keys_of, plain
from varpro_workbench.text import brief, listed

_LONGEST = 30  # letters of a value that is worth quoting


def differences(before: Analysis, after: Analysis) -> list[str]:
    """The values of free parameters are no difference: every fit moves them."""
    found = list(_members("dataset ", before.datasets, after.datasets))
    for name in (name for name in after.datasets if name in before.datasets):
        old, new = before.datasets[name], after.datasets[name]
        found += _keys(old, new, "model", "file")
        orders = [_order(each, name) for each in (before, after)]
        if chirp := orders[0] != orders[1] and None not in orders:
            found.append(f"dispersion of order {orders[1]}" if orders[1] else "no dispersion")
        found += _models(before.model_of(name), after.model_of(name), chirp)
    found += _keys(before.amplitudes, after.amplitudes, kind=" rules")
    found += _keys(before.options, after.options)
    settings: dict[str, list[str]] = {}
    for name, own in after.parameters.items():
        for words in _settings(before.parameters.get(name), own):
            settings.setdefault(words, []).append(name)
    found += [f"{listed(names)} {words}" for words, names in settings.items()]
    return list(dict.fromkeys(found)) or ["the same model, fitted again"]


def _order(analysis: Analysis, dataset: str) -> int | None:
    found = dispersion_of(analysis, dataset) if dispersed_axis(analysis, dataset) else None
    return len(found.coefficients) if found else None


def _members(kind: str, old: Iterable[str], new: Iterable[str]) -> Iterator[str]:
    for verb, these, those in ("added", new, old), ("removed", old, new):
        if names := [name for name in these if name not in those]:
            yield f"{verb} {kind}{listed(names)}"


def _keys(old: Spec, new: Spec, *skipped: str, kind: str = "") -> Iterator[str]:
    for key in (key for key in keys_of(old) | keys_of(new) if key not in (*skipped, "type")):
        if key == "data":
            yield from ["other data"] * (not _same_data(old, new))
        elif (value := getattr(new, key, None)) != getattr(old, key, None):
            yield _changed(key, plain(getattr(old, key, None)), plain(value), kind)


def _same_data(old: Any, new: Any) -> bool:
    return old.data is new.data or bool(old.data.equals(new.data))


def _changed(key: str, old: Any, new: Any, kind: str) -> str:
    if key == "prepare":
        steps = ([next(iter(step)) for step in each] for each in (old, new))
        return next(_members("step ", *steps), "other preparation")
    if new in (None, [], {}):
        return f"no {key}{kind}"
    if isinstance(new, list | dict) or len(str(new)) > _LONGEST:
        return f"{'other' if old else 'added'} {key}{kind}"
    return f"{key} = {str(new).lower() if isinstance(new, bool) else new}"


def _kinetics(model: Model) -> tuple[dict[str, Any], dict[str, Any]]:
    schemes = list(filter(None, map(as_scheme, model.terms)))
    rates = {text: rate for each in schemes for text, rate in each.reactions.items()}
    return rates, {name: own for each in schemes for name, own in each.initial.items() if own}


def _other_terms(model: Model) -> Mapping[str, Spec]:
    return {term.components[0]: term for term in model.terms if not as_scheme(term)}


def _models(old: Model, new: Model, chirp: bool) -> Iterator[str]:
    if old == new:
        return
    (was, filled), (rates, fills) = _kinetics(old), _kinetics(new)
    yield from _members("", old.components, new.components)
    # The arrows of a new state, or of one that is gone, go without saying.
    if set(old.components) == set(new.components):
        yield from _members("", was, rates)
        yield from (f"{text} at {own}" for text, own in rates.items() if was.get(text, own) != own)
        yield from [f"the pulse into {listed(fills)}"] * (filled != fills)
    for name, term in _other_terms(new).items():
        if name in _other_terms(old):
            yield from (f"{name}: {words}" for words in _keys(_other_terms(old)[name], term))
    if old.irf and new.irf and type(old.irf) is type(new.irf):
        yield from (f"response: {words}" for words in _keys(old.irf, new.irf, *["center"] * chirp))
    elif old.irf != new.irf:
        yield f"{new.irf.to_dict()['type']} response" if new.irf else "no response"
    pulses = ([s.pulses for s in map(as_scheme, m.terms) if s and s.pulses] for m in (old, new))
    yield from ["other later pulses"] * (next(pulses) != next(pulses))
    yield from _keys(old, new, "terms", "irf")


def _settings(old: Parameter | None, new: Parameter) -> Iterator[str]:
    """A new parameter is told of only if it is held."""
    if old is None:
        yield from [f"fixed at {_number(new.value)}"] * new.fixed
        return
    if old.expression != new.expression:
        yield "unlinked" if new.expression is None else f"= {new.expression}"
    if new.expression is not None:
        return
    if old.per != new.per:
        yield f"for each {new.per}" if new.per else "shared"
    for copy in (None, *new.copies) if old.per == new.per == "dataset" else (None,):
        was, own = settings_of(old, copy), settings_of(new, copy)
        if copy is not None and (was.fixed, own.fixed) == (old.fixed, new.fixed) != (True, True):
            continue
        where = f" in {copy}" if copy else ""
        if own.fixed and (not was.fixed or was.value != own.value):
            yield f"fixed at {_number(own.value)}{where}"
        elif was.fixed and not own.fixed:
            yield f"freed{where}"
    if (old.min, old.max) != (new.min, new.max):
        yield "unbounded" if new.min is None and new.max is None else "bounded anew"


def _number(value: Any) -> str:
    return brief(value, 4) if isinstance(value, float) else "its values"
