"""Edits of an analysis' structure. Each keeps the parameters and the amplitude rules in step."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from itertools import count
from string import digits
from typing import Any

from varpro_workbench.analysis.analysis import Analysis, dataset_named
from varpro_workbench.analysis.dataset import Dataset, Weight
from varpro_workbench.analysis.names import model_place
from varpro_workbench.data.axes import SPECTRAL_AXES
from varpro_workbench.errors import Place, refuse, within
from varpro_workbench.model.amplitudes import Amplitudes
from varpro_workbench.model.irf import GaussianIRF
from varpro_workbench.spec.base import Spec, formulas, keys_of
from varpro_workbench.spec.expression import parse
from varpro_workbench.spec.fields import Formula, Role
from varpro_workbench.spec.functions import CONSTANTS

END = "end"  # as the last key of a place: after the last item of a list
MOST_DISPERSION = 5
RULES = ("zero", "equal", "bounds", "equal_area", "shapes")


def unused(stem: str, taken: Collection[str], numbered: bool = False) -> str:
    """`stem`, or else `stem` with the first number that makes it new."""
    names = (stem if n == 1 and not numbered else f"{stem}{n}" for n in count(1))
    return next(name for name in names if name not in taken)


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


def _put(holder: Any, place: Place, value: Any) -> Any:
    key = place[0]
    if len(place) > 1:
        if (inner := at(holder, (key,))) is None:
            raise refuse("This has been removed meanwhile.")
        with within(key):
            value = _put(inner, place[1:], value)
    if isinstance(holder, Analysis):  # built later, with its new parameters
        return keys_of(holder) | {key: value}
    if isinstance(holder, Spec):
        return holder.replace(**{str(key): value})
    if isinstance(holder, Mapping):
        return {name: each for name, each in {**holder, key: value}.items() if each is not None}
    index = len(holder) if key == END else int(key)
    return (*holder[:index], *([] if value is None else [value]), *holder[index + 1 :])


def put(
    analysis: Analysis, place: Place, value: Any, starts: Mapping[str, Any] | None = None
) -> Analysis:
    """The analysis with a description at a place, or with None without what was there.

    A new name in it becomes a parameter, with its start from `starts` or else a guess. Parameters
    and amplitude rules that the edit leaves with nothing to refer to are dropped.
    """
    keys = _put(analysis, place, value)
    amplitudes = _following(keys.get("amplitudes", Amplitudes()), keys_of(analysis), keys)
    keys["amplitudes"] = amplitudes
    parameters: dict[str, Any] = dict(analysis.parameters)
    offered = {name: start for name, start in (starts or {}).items() if name not in parameters}
    known = {
        *CONSTANTS,
        *axes_of(analysis),
        *(n for d in analysis.datasets.values() for n in d.use),
    }
    for inner, formula in formulas(value):
        for name in formula.expression.names:
            if name not in parameters and name not in known:
                with within(*place, *inner):
                    old = at(analysis, (*place, *inner))
                    parameters[name] = offered.get(name, _guess(analysis, name, formula, old))
    lost = _named(keys_of(analysis), analysis) - _named(keys, analysis)
    order = [name for name in analysis.parameters if name not in lost]
    for name in (name for name in parameters if name not in analysis.parameters):
        # k3 goes after k2, and not to the end.
        kin = [n for n, other in enumerate(order) if other.rstrip(digits) == name.rstrip(digits)]
        order.insert(kin[-1] + 1 if kin else len(order), name)
    return Analysis(**keys | {"parameters": {name: parameters[name] for name in order}})


def axes_of(analysis: Analysis) -> list[str]:
    coords = (dataset.prepared().coords for dataset in analysis.datasets.values())
    return list(dict.fromkeys(str(name) for each in coords for name in each))


def _guess(analysis: Analysis, name: str, formula: Formula, old: Any) -> float | str:
    """The start of a new parameter. One that takes the place of another takes its value."""
    if near := difflib.get_close_matches(name, axes_of(analysis), n=1, cutoff=0.85):
        raise refuse(f"Unknown name '{name}'. Did you mean the axis '{near[0]}'?")
    if formula.expression.lone_name is None:
        return {Role.RATE: 0.5, Role.POSITION: 0.0}.get(formula.role, 1.0)
    if isinstance(old, str) and old in analysis.parameters:
        old = analysis.parameters[old].value
    if isinstance(old, float):
        return old
    return 1.0 if formula.role is Role.PLAIN or formula.unit else "auto"


def _named(keys: Mapping[str, Any], analysis: Analysis) -> set[str]:
    """Every name that the expressions reach, link after link."""
    parts = tuple(keys.get(key) for key in ("datasets", "model", "amplitudes"))
    waiting = [name for _, formula in formulas(parts) for name in formula.expression.names]
    found = set[str]()
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            if isinstance(link := at(analysis, ("parameters", name, "expression")), str):
                waiting += parse(link).names
    return found


def _components(keys: Mapping[str, Any]) -> list[str]:
    models = (dataset.model or keys.get("model") for dataset in keys["datasets"].values())
    return list(dict.fromkeys(name for model in models if model for name in model.components))


def _following(
    amplitudes: Amplitudes, old: Mapping[str, Any], new: Mapping[str, Any]
) -> Amplitudes:
    """The rules, after components have been renamed or removed, or datasets removed."""
    before, after = _components(old), _components(new)
    gone, come = [n for n in before if n not in after], [n for n in after if n not in before]
    renamed = dict(zip(gone, come, strict=True)) if len(gone) == len(come) else {}
    dead = {
        **dict.fromkeys(("component", "to", "name"), set(gone) - renamed.keys()),
        **dict.fromkeys(("dataset", "to_dataset"), old["datasets"].keys() - new["datasets"].keys()),
    }
    changes: dict[str, Any] = {}
    for key in ("shared", "nonnegative"):
        if isinstance(names := getattr(amplitudes, key), tuple):
            changes[key] = [renamed.get(n, n) for n in names if n not in dead["name"]]
    for key in RULES:
        changes[key] = [
            rule.replace(**_renames(rule, renamed))
            for rule in getattr(amplitudes, key)
            if not any(getattr(rule, field, None) in names for field, names in dead.items())
        ]
    return amplitudes.replace(**changes) if gone or dead["dataset"] else amplitudes


def _renames(rule: Spec, renamed: Mapping[str, str]) -> dict[str, str]:
    own = {key: getattr(rule, key, "") for key in ("component", "to", "name")}
    return {key: renamed[name] for key, name in own.items() if name in renamed}


def moved_up(analysis: Analysis, place: Place) -> Analysis:
    """An item of a list, swapped with the one before it."""
    items, index = list(at(analysis, place[:-1])), int(place[-1])
    if index:
        items[index - 1 : index + 1] = items[index], items[index - 1]
    return put(analysis, place[:-1], tuple(items))


def with_dataset(analysis: Analysis, name: str, dataset: Dataset) -> Analysis:
    taken = analysis.datasets
    name = unused(f"{name} ", [*taken, f"{name} "]) if name in taken else name
    if analysis.model is None:
        dataset = dataset.replace(model=analysis.model_of(dataset_named(analysis)))
    return put(analysis, ("datasets", name), dataset)


def without_dataset(analysis: Analysis, name: str) -> Analysis:
    kept = {
        key: {"copies": {label: copy for label, copy in each.copies.items() if label != name}}
        for key, each in analysis.parameters.items()
        if each.per == "dataset" and each.value is not None
    }
    return put(analysis.with_parameters(kept), ("datasets", name), None)


def with_region(
    analysis: Analysis, dataset: str, tool: str, region: Mapping[str, Iterable[float]]
) -> Analysis:
    """Crop to a region, exclude it, weight it down, or take the baseline from it."""
    intervals, place = {axis: list(ends) for axis, ends in region.items()}, ("datasets", dataset)
    if tool == "baseline":
        along = analysis.model_of(dataset).along
        intervals = {axis: ends for axis, ends in intervals.items() if axis == along}
    if not intervals:
        raise refuse("Drag over a part of the map, not all of it.")
    if tool == "weight":
        keys: dict[str, Any] = {"factor": 0.1, **intervals}
        return put(analysis, (*place, "weights", END), Weight(**keys))
    key = {"crop": "select", "exclude": "exclude", "baseline": "subtract_baseline"}[tool]
    return put(analysis, (*place, "prepare", END), {key: intervals})


def _polynomial(center: float | str) -> list[str] | None:
    """The terms of a centre of the form `t0 + a * detuning + b * detuning**2`."""
    terms = [term.strip() for term in str(center).split(" + ")]
    patterns = [r"[\w.-]+", r"\w+ \* detuning"]
    patterns += [rf"\w+ \* detuning\*\*{power}" for power in range(2, len(terms))]
    return terms if all(map(re.fullmatch, patterns, terms)) else None


def dispersion_of(analysis: Analysis, dataset: str) -> int | None:
    """The order of the polynomial that time zero follows. None if it has another form."""
    irf = analysis.model_of(dataset).irf
    terms = _polynomial(irf.center) if isinstance(irf, GaussianIRF) else None
    return None if terms is None else len(terms) - 1


def spectral_axis(analysis: Analysis, dataset: str) -> str | None:
    dims, along = analysis.datasets[dataset].prepared().dims, analysis.model_of(dataset).along
    return next((axis for axis in SPECTRAL_AXES if axis in dims and axis != along), None)


def with_dispersion(analysis: Analysis, dataset: str, order: int) -> Analysis:
    """Time zero as a polynomial in the spectral axis. Coefficients that it has are kept."""
    irf, axis = analysis.model_of(dataset).irf, spectral_axis(analysis, dataset)
    if not isinstance(irf, GaussianIRF) or axis is None:
        raise refuse("Dispersion needs a Gaussian response and a spectral axis.")
    terms = (_polynomial(irf.center) or [unused("t0", analysis.parameters)])[: order + 1]
    starts: dict[str, Any] = {terms[0]: "auto"}
    anew = len(terms) == 1
    for power in range(len(terms), order + 1):
        name = unused("chirp", [*analysis.parameters, *starts], numbered=True)
        starts[name] = "auto" if anew else 0.0
        terms.append(f"{name} * detuning" + (f"**{power}" if power > 1 else ""))
    positions = analysis.datasets[dataset].prepared()[axis]
    low, high = float(positions.min()), float(positions.max())
    middle, reach = float(f"{(low + high) / 2:.3g}"), float(f"{(high - low) / 2 or 1:.1g}")
    starts["detuning"] = {"expression": f"({axis} - {middle:g}) / {reach:g}"}
    center = " + ".join(terms) if len(terms) > 1 or isinstance(irf.center, str) else irf.center
    place = (*model_place(analysis, dataset), "irf")
    after = put(analysis, place, irf.replace(center=center), starts)
    first = after.parameters.get(terms[0])
    if anew and order and first and not (first.fixed or first.per or first.expression):
        return after.with_parameters({terms[0]: "auto"})
    return after
