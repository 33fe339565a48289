"""What each name in an analysis stands for, and the checks that every one stands for something."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, Any

from varpro_workbench.analysis.dataset import Cache
from varpro_workbench.data.axes import coordinate_names
from varpro_workbench.errors import AnalysisError, Fault, Place, refuse, suggest
from varpro_workbench.model.amplitudes import components_named, datasets_named, rules_applying_to
from varpro_workbench.model.parameter import Parameter
from varpro_workbench.spec.base import formulas
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.expression import CONSTANTS, NAME, Expression, parse
from varpro_workbench.spec.fields import Formula, Role
from varpro_workbench.spec.tape import Tape

if TYPE_CHECKING:
    from varpro_workbench.analysis.analysis import Analysis

MAX_LINKS = 100
_LEADING = re.compile(rf"\s*({NAME.pattern})\s*[-+]")
_USUAL_AXES = ("time", "wavelength", "wavenumber", "temperature", "pixel", "y", "x", "mz")


@dataclass(frozen=True)
class Resolver:
    """Follows `use` and derived parameters down to plain parameters and coordinates.

    A replacement is not itself replaced, so two names can be swapped. Within it, the name that
    it replaces is the original, so `k1_heavy` may be `k1 / ratio`.
    """

    parameters: Mapping[str, Parameter]
    use: Mapping[str, float | str]

    def tape(self) -> Tape:
        """On which expressions are evaluated, given the values of the leaves."""
        return Tape(self._follow)

    def value(self, text: str, leaf: Callable[[str], Dual]) -> Dual:
        return self.tape().value(parse(text), leaf)

    def _follow(self, name: str, way: Any) -> tuple[Expression | float | None, Any]:
        quantity, *onward = self.step(name, *(way or (frozenset(), False)))
        return parse(quantity) if isinstance(quantity, str) else quantity, tuple(onward)

    def step(
        self, name: str, replacing: frozenset[str], direct: bool
    ) -> tuple[float | str | None, frozenset[str], bool]:
        """The expression that a name stands for, if any, and how its own names are to be read."""
        if not direct and name in self.use and name not in replacing:
            return self.use[name], replacing | {name}, True
        parameter = self.parameters.get(name)
        return (None if parameter is None else parameter.expression), replacing, False

    def reached(self, text: str) -> tuple[list[str], list[str]]:
        """The leaves of an expression, and all names met on the way to them."""
        leaves: dict[str, None] = {}
        met: dict[tuple[str, frozenset[str], bool], None] = {}
        waiting = [(text, frozenset[str](), False)]
        while waiting:
            text, replacing, direct = waiting.pop()
            for name in parse(text).names:
                if (name, replacing, direct) not in met:
                    met[name, replacing, direct] = None
                    quantity, inner, replaced = self.step(name, replacing, direct)
                    if quantity is None:
                        leaves[name] = None
                    elif isinstance(quantity, str):
                        waiting.append((quantity, inner, replaced))
        return list(leaves), [name for name, _, _ in met]

    def aliases(self, quantity: float | str | None) -> Iterator[str]:
        """The names that an expression is nothing but, link after link."""
        replacing, direct = frozenset[str](), False
        while isinstance(quantity, str) and (name := parse(quantity).lone_name):
            quantity, replacing, direct = self.step(name, replacing, direct)
            if not direct:
                yield name


@dataclass
class Usage:
    leaves: dict[str, list[str]]  # the plain parameters that each dataset's model reaches
    alone: dict[str, tuple[Formula, str]]  # where a name stands alone, and in which dataset
    notes: list[str]
    with_coordinates: set[str] = field(default_factory=set)  # datasets whose model uses some
    coordinates: dict[str, set[str]] = field(default_factory=dict)  # those that each dataset uses
    # What fitting keeps, for all the analyses that differ only in their parameters' values.
    kept: dict[Any, Any] = field(default_factory=Cache, compare=False)

    def role(self, name: str) -> Role:
        return self.alone[name][0].role if name in self.alone else Role.PLAIN


def check_names(analysis: Analysis) -> Usage:
    """Refuse all that is misspelt or circular at once."""
    parameters = analysis.parameters
    _check_links(parameters)
    usage, faults, anywhere = Usage({}, {}, []), list[Fault](), set(CONSTANTS)
    for name in parameters:
        if not NAME.fullmatch(name):
            rule = "A parameter's name is made of letters, digits and _, and starts with no digit."
            faults.append(Fault(("parameters", name), rule))
    for label in analysis.datasets:
        axes, coordinates = _coordinates(analysis, label)
        anywhere.update(axes, coordinates)
        for name in parameters.keys() & axes:
            message = f"'{name}' is an axis of the dataset '{label}'. Rename the parameter."
            faults.append(Fault(("parameters", name), message))
        faults += _check_dataset(analysis, label, axes, coordinates, usage)
    for label, dataset in analysis.datasets.items():
        anywhere.update(dataset.use)
        known = dict.fromkeys([*parameters, *anywhere - dataset.use.keys()])
        for place, formula in formulas(dataset.use, ("datasets", label, "use")):
            faults += _unknown(formula, place, known)
    known = dict.fromkeys([*parameters, *anywhere])
    for place, formula in formulas(parameters, ("parameters",)):
        faults += _unknown(formula, place, known)
    components = [c for label in analysis.datasets for c in analysis.model_of(label).components]
    for place, name in components_named(analysis.amplitudes):
        if name not in components:
            message = f"There is no component '{name}'. {suggest(name, components)}"
            faults.append(Fault(("amplitudes", *place), message))
    for place, name in datasets_named(analysis.amplitudes):
        if name not in analysis.datasets:
            message = f"There is no dataset '{name}'. {suggest(name, analysis.datasets)}"
            faults.append(Fault(("amplitudes", *place), message))
    # A name that is wrong in one expression shows again in each that uses it. Keep the source.
    direct = [fault for fault in faults if not fault.message.startswith("Here ")]
    if faults:
        raise AnalysisError(*dict.fromkeys(direct or faults))
    return usage


def _check_links(parameters: Mapping[str, Parameter]) -> None:
    links = {
        name: parse(parameter.expression).names
        for name, parameter in parameters.items()
        if isinstance(parameter.expression, str)
    }
    depth: dict[str, int] = {}
    try:
        for name in TopologicalSorter(links).static_order():
            depth[name] = 1 + max((depth[other] for other in links.get(name, ())), default=0)
            if depth[name] > MAX_LINKS:
                message = f"It is derived through over {MAX_LINKS} others. Shorten the chain."
                raise refuse(message, "parameters", name)
    except CycleError as error:
        circle = error.args[1][::-1]
        message = f"The link is circular: {' needs '.join(circle[:12])}. Give one of them a value."
        raise refuse(message, "parameters", circle[0], "expression") from None


def _coordinates(analysis: Analysis, label: str) -> tuple[list[str], list[str]]:
    """A dataset's axes, and all its coordinates that may stand in an expression."""
    dataset, along = analysis.datasets[label], analysis.model_of(label).along
    if dataset.data is None:  # a slot, which is checked again once it is filled
        return [along], list(dataset.axes or _USUAL_AXES)
    array = dataset.prepared()
    return [along, *map(str, array.dims)], coordinate_names(array, along)


def _unknown(formula: str, place: Place, known: Collection[str]) -> Iterator[Fault]:
    for name in parse(formula).names:
        if name not in known:
            hint = suggest(name, [other for other in known if other not in CONSTANTS])
            yield Fault(place, f"Unknown name '{name}'. {hint} Or declare it under `parameters`.")


def _formulas_of(analysis: Analysis, label: str) -> Iterator[tuple[Place, Formula, bool]]:
    """Each expression that a dataset evaluates, and whether it may use the model's own axis."""
    dataset, model = analysis.datasets[label], analysis.model_of(label)
    for place, formula in formulas(model):
        along = place[0] == "terms" and place[2] in model.terms[int(place[1])].along_keys
        yield (*model_place(analysis, label), *place), formula, along
    for place, formula in formulas(dataset.scale, ("datasets", label, "scale")):
        yield place, formula, False
    for place, part in rules_applying_to(analysis.amplitudes, label, model.components):
        for inner, formula in formulas(part, ("amplitudes", *place)):
            yield inner, formula, False


def _check_dataset(
    analysis: Analysis, label: str, axes: list[str], coordinates: list[str], usage: Usage
) -> Iterator[Fault]:
    parameters, use, along = analysis.parameters, analysis.datasets[label].use, axes[0]
    resolver = Resolver(parameters, use)
    known = dict.fromkeys([*parameters, *coordinates, along, *CONSTANTS])
    written = known | dict.fromkeys(use)
    used: dict[str, None] = {}
    met, usage.coordinates[label] = set[str](), set()
    for place, formula, may_use_along in _formulas_of(analysis, label):
        yield from _unknown(formula, place, written)
        leaves, names = resolver.reached(formula)
        met.update(names)
        own = (set(leaves) - parameters.keys()) & set(coordinates)
        usage.coordinates[label] |= own
        if own and place[0] != "amplitudes":
            usage.with_coordinates.add(label)
        for name in leaves:
            if name in parameters:
                used[name] = None
            elif name == along and not may_use_along:
                yield Fault(
                    place,
                    f"This cannot depend on '{along}', the axis that the components run along. "
                    "Use a `function` term, or let the model run along another axis.",
                )
            elif name not in known:
                yield Fault(place, f"Here the dataset '{label}' needs '{name}', but has none.")
        if formula.role is not Role.PLAIN or formula.unit:
            # In `t0 + chirp * ...`, the leading name is a position too.
            leading = formula.role is Role.POSITION and _LEADING.match(formula)
            for name in resolver.aliases(leading[1] if leading else formula):
                if formula.role.positive or name not in usage.alone:
                    usage.alone[name] = formula, label
    usage.leaves[label] = list(used)
    for name in use.keys() - met:
        if name not in parameters:
            message = f"The model has no name '{name}' to replace. {suggest(name, sorted(met))}"
            yield Fault(("datasets", label, "use", name), message)
        usage.notes.append(f"The dataset '{label}' replaces {name}, which its model does not use.")
    for name in used:
        per = parameters[name].per
        filled = analysis.datasets[label].data is not None
        if filled and per not in (None, "dataset") and (per == along or per not in axes):
            choices = ["dataset", *(axis for axis in axes if axis != along)]
            each = " or ".join(choices)
            message = f"In the dataset '{label}' it can have a copy for each {each}."
            yield Fault(("parameters", name, "per"), f"{message} '{per}' is none of these.")


def model_place(analysis: Analysis, dataset: str) -> Place:
    own = analysis.datasets[dataset].model is not None
    return ("datasets", dataset, "model") if own else ("model",)
