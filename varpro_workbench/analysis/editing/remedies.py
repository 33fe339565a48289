"""The remedies that a verdict offers: each is plain data that names an edit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing import put
from varpro_workbench.analysis.editing.dispersion import with_dispersion
from varpro_workbench.analysis.editing.lines import with_line
from varpro_workbench.analysis.editing.parameters import with_copies, with_setting
from varpro_workbench.analysis.editing.schemes import SchemeEditor
from varpro_workbench.analysis.editing.structure import END, at, edited
from varpro_workbench.analysis.editing.terms import with_artifact, with_offset
from varpro_workbench.analysis.names import model_place
from varpro_workbench.model.irf import ExtraGaussian
from varpro_workbench.model.terms.decays import Parallel
from varpro_workbench.model.terms.scheme import arrows_of
from varpro_workbench.text import unused

# The start of a tail's area, relative to the rest of the response.
_TAIL_AREA = 0.05


class Remedy(NamedTuple):
    label: str  # as on a button
    edit: str
    arguments: tuple[Any, ...] = ()


def remedied(analysis: Analysis, remedy: Remedy) -> Analysis:
    return _EDITS[remedy.edit](analysis, *remedy.arguments)


def _with_decay(analysis: Analysis, dataset: str, lifetime: float) -> Analysis:
    """In its place among free decays. Where it belongs in a scheme is for the user to say."""
    editor = SchemeEditor.of(analysis, dataset)
    if decays := editor.free_decays:
        return editor.with_decays(
            decays._replace(lifetimes=tuple(sorted((*decays.lifetimes, lifetime))))
        )
    rate = unused("k", analysis.parameters, numbered=True)
    term = Parallel(names=(editor.new_name(),), rates=(rate,))
    return edited(analysis, {(*editor.place[:-1], END): term}, {rate: 1 / lifetime})


def _without_state(analysis: Analysis, dataset: str, state: str) -> Analysis:
    editor = SchemeEditor.of(analysis, dataset)
    if not (decays := editor.free_decays):
        return editor.without_compartment(state, bridged=True)
    sources = [arrows_of(reaction)[0][0] for reaction in editor.reactions]
    times = tuple(t for name, t in zip(sources, decays.lifetimes, strict=True) if name != state)
    lasting = decays.lasting and state in sources
    return editor.with_decays(decays._replace(lifetimes=times, lasting=lasting))


def _with_tail(analysis: Analysis, dataset: str, fwhm: float) -> Analysis:
    area, width, shift = (
        unused(f"tail_{key}", analysis.parameters) for key in ("area", "fwhm", "shift")
    )
    place = (*model_place(analysis, dataset), "irf", "extra")
    extra = (*at(analysis, place), ExtraGaussian(area=area, fwhm=width, shift=shift))
    return edited(analysis, {place: extra}, {area: _TAIL_AREA, width: fwhm, shift: 0.0})


def _with_response_fitted(analysis: Analysis, dataset: str, key: str) -> Analysis:
    """A parameter in place of one of the response's numbers."""
    place = (*model_place(analysis, dataset), "irf", key)
    name = unused("t0" if key == "center" else key, analysis.parameters)
    return edited(analysis, {place: name}, {name: at(analysis, place)})


def _with_period(analysis: Analysis, dataset: str, least: float) -> Analysis:
    """A laser period that is fitted. It is no shorter than the record."""
    name, place = unused("period", analysis.parameters), model_place(analysis, dataset)
    return edited(
        analysis, {(*place, "irf", "period"): name}, {name: {"value": 1.05 * least, "min": least}}
    )


def _with_fixed(analysis: Analysis, names: Sequence[str], fixed: bool) -> Analysis:
    for name in names:
        analysis = with_setting(analysis, name, None, "fixed", fixed)
    return analysis


def _with_swapped(analysis: Analysis, first: str, second: str) -> Analysis:
    values = [analysis.parameters[name].value for name in (first, second)]
    return analysis.with_parameters({first: {"value": values[1]}, second: {"value": values[0]}})


def _without_points(
    analysis: Analysis, dataset: str, intervals: Sequence[Sequence[float]]
) -> Analysis:
    along = analysis.model_of(dataset).along
    for interval in intervals:
        step = {"exclude": {along: list(interval)}}
        analysis = put(analysis, ("datasets", dataset, "prepare", END), step)
    return analysis


def _without_parameters(analysis: Analysis, names: Sequence[str]) -> Analysis:
    return analysis.replace(
        parameters={n: p for n, p in analysis.parameters.items() if n not in names}
    )


def _with_options(analysis: Analysis, options: Mapping[str, Any]) -> Analysis:
    return analysis.replace(fit=analysis.options.replace(**options))


_EDITS: dict[str, Callable[..., Analysis]] = {
    "artifact": with_artifact,
    "copies": with_copies,
    "decay": _with_decay,
    "dispersion": with_dispersion,
    "exclude": _without_points,
    "fixed": _with_fixed,
    "line": with_line,
    "offset": with_offset,
    "options": _with_options,
    "period": _with_period,
    "put": put,
    "response": _with_response_fitted,
    "spare": _without_state,
    "swap": _with_swapped,
    "tail": _with_tail,
    "unused": _without_parameters,
}
