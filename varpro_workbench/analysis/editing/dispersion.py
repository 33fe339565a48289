"""Time zero as a polynomial in the spectral axis: `t0 + chirp1 * detuning + ...`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from numpy.polynomial import polynomial

from varpro_workbench.analysis.analysis import Analysis, usage_of
from varpro_workbench.analysis.editing.parameters import is_held, rescaled
from varpro_workbench.analysis.editing.structure import at, edited, models_of
from varpro_workbench.analysis.names import Resolver
from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import colour_axis, in_units
from varpro_workbench.errors import refuse
from varpro_workbench.model.irf import GaussianIRF
from varpro_workbench.model.parameter import Parameter, settings_of
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.expression import CONSTANTS, parse
from varpro_workbench.spec.fields import Role
from varpro_workbench.text import unused

DETUNING = "detuning"
MOST_ORDER = 5


class Dispersion(NamedTuple):
    zero: float | str  # the rest of the response's centre
    coefficients: tuple[str, ...]


def detuning_for(axis: str, positions: Array, reciprocal: bool = False) -> str:
    """The variable of a polynomial: about -1 to 1 over the positions, in round numbers."""
    low, high = float(positions.min()), float(positions.max())
    unit = float(f"{(high - low) / 2 or 1:.1g}")
    middle = 2 / (1 / low + 1 / high) if reciprocal else (low + high) / 2
    middle = round(middle / unit * 10) * unit / 10
    if reciprocal:
        return f"{2 / (middle / low - middle / high):.1g} * (1 - {middle:.10g} / {axis})"
    return f"({axis} - {middle:.10g}) / {unit:g}"


def chirp_terms(coefficients: Sequence[str], first: int = 1) -> str:
    """What is added to the centre, from the power `first` on."""
    powers = enumerate(coefficients, first)
    return "".join(f" + {name} * {DETUNING}{f'**{n}' * (n > 1)}" for n, name in powers)


def dispersed_axis(analysis: Analysis, dataset: str) -> str | None:
    """The axis along which time zero may vary, if the response is a Gaussian."""
    model = analysis.model_of(dataset)
    if not isinstance(model.irf, GaussianIRF):
        return None
    return colour_axis(analysis.datasets[dataset].prepared(), model.along)


def dispersion_of(analysis: Analysis, dataset: str) -> Dispersion | None:
    """None if the response is no Gaussian, or its centre follows the axis in another form."""
    irf = analysis.model_of(dataset).irf
    if not isinstance(irf, GaussianIRF) or not isinstance(center := irf.center, str):
        return Dispersion(irf.center, ()) if isinstance(irf, GaussianIRF) else None
    names = parse(center).names
    split = names.index(DETUNING) if DETUNING in names else 0
    coefficients = (names[split - 1], *names[split + 1 :]) if split else ()
    zero = center.removesuffix(chirp_terms(coefficients))
    leaves = Resolver(analysis.parameters, {}).reached(zero)[0]
    follows = leaves - analysis.parameters.keys() and dispersed_axis(analysis, dataset) in leaves
    return None if follows else Dispersion(zero, coefficients)


def with_dispersion(
    analysis: Analysis,
    dataset: str,
    order: int,
    reciprocal: bool | None = None,
    through: tuple[Array, Array] | None = None,
) -> Analysis:
    """The polynomial is in the axis or its `reciprocal`; with None, in whichever it was.

    Coefficients that it has are kept. With `through`, which holds positions and their times, those
    that are not held start where it comes nearest to these.
    """
    irf, declared = analysis.model_of(dataset).irf, analysis.parameters
    if (axis := dispersed_axis(analysis, dataset)) is None or irf is None:
        raise refuse("Dispersion needs a Gaussian response and a spectral axis.")
    zero, old = dispersion_of(analysis, dataset) or (_time_zero(analysis, dataset, axis), ())
    names = list(old[:order])
    while len(names) < order:
        names.append(unused("chirp", [*declared, *names], numbered=True))
    starts: dict[str, Any] = dict.fromkeys(names[len(old) :], 0.0 if old else "auto")
    lone = parse(zero).lone_name if isinstance(zero, str) else None
    free = lone and not (lone in declared and is_held(declared[lone]))
    if lone and free and ((order and not old) or lone not in declared):
        starts[lone] = "auto"
    detuning = declared[DETUNING].expression if DETUNING in declared else None
    if reciprocal is not None or not isinstance(detuning, str):
        array = in_units(analysis.datasets[dataset].prepared(), analysis.model_of(dataset).units)
        detuning = detuning_for(axis, array[axis].to_numpy(), bool(reciprocal))
        starts[DETUNING] = {"expression": detuning}
    if through is not None:
        known = {name: settings_of(each, dataset).value for name, each in declared.items()}
        leaf = CONSTANTS | {n: Dual(v) for n, v in known.items() if isinstance(v, float)}
        leaf[axis] = Dual(through[0])
        resolver = Resolver(declared, analysis.datasets[dataset].use)
        if lacking := [name for name in resolver.reached(detuning)[0] if name not in leaf]:
            raise refuse(f"The {DETUNING} needs one value of '{lacking[0]}'. Give it a number.")
        x = resolver.value(detuning, leaf.__getitem__).value
        level, *values = polynomial.polyfit(x, through[1], order).tolist()
        pairs = zip(names, values, strict=True)
        starts |= {n: v for n, v in pairs if n not in declared or not is_held(declared[n])}
        if lone:
            starts[lone] = _moved(declared[lone], dataset, level) if lone in declared else level
    center = f"{zero}{chirp_terms(names)}" if names else zero
    every = models_of(analysis).items()
    parts = {(*place, "irf"): irf.replace(center=center) for place, m in every if m.irf == irf}
    return edited(analysis, parts, starts)


def _time_zero(analysis: Analysis, dataset: str, axis: str) -> str:
    """The name that stands for it in a centre of the user's own form, or else a new one."""
    resolver, usage = Resolver(analysis.parameters, {}), usage_of(analysis)
    for name in parse(str(at(analysis.model_of(dataset), ("irf", "center")))).names:
        if usage.role(name) is Role.POSITION and axis not in resolver.reached(name)[0]:
            return name
    return unused("t0", analysis.parameters)


def _moved(zero: Parameter, dataset: str, level: float) -> Parameter:
    """With that dataset's copy at `level`, and the others as far from it as they were."""
    own = settings_of(zero, dataset).value
    if zero.per != "dataset" or not isinstance(own, float):
        return zero if is_held(zero) else zero.replace(value=level)
    return rescaled(zero, lambda value: value + level - own, ("value",))
