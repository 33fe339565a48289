"""Edits of a model of resonances: its lines, their phases and their shape."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Mapping
from typing import Any

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing.parameters import rescaled
from varpro_workbench.analysis.editing.structure import END, edited, names_used
from varpro_workbench.analysis.names import model_place
from varpro_workbench.data.axes import in_units
from varpro_workbench.data.fid import Ppm
from varpro_workbench.errors import refuse
from varpro_workbench.model.model import resonances
from varpro_workbench.model.parameter import Parameter
from varpro_workbench.model.terms.resonance import Resonance
from varpro_workbench.spec.base import keys_of
from varpro_workbench.spec.expression import NAME, parse, substituted
from varpro_workbench.spec.fields import Formula
from varpro_workbench.text import significant, unused

_OWN = "its_own_position"


def line_keys(
    name: str, frequency: float, width: float, ppm: Ppm | None, taken: Container[str] = ()
) -> tuple[dict[str, Any], dict[str, float]]:
    """A line with parameters of its own, and their starts. It is placed in ppm if it can be."""
    key = "shift" if ppm else "frequency"
    position, broad = (unused(f"{each}_{_stem(name)}", taken, joint="_") for each in (key, "width"))
    start = float(ppm.shift(frequency)) if ppm else frequency
    term = {"type": "resonance", "name": name, key: position, "linewidth": broad}
    return term, {position: significant(start, 9), broad: significant(width, 4)}


def position_of(term: Resonance) -> str:
    """As it is written, be it a shift or a frequency."""
    return str(term.frequency if term.shift is None else term.shift)


def with_line(analysis: Analysis, dataset: str, frequency: float, width: float) -> Analysis:
    """It takes the phase and the Gaussian width that most lines have, if they share one."""
    lines = resonances(analysis.model_of(dataset))
    name = unused("line", [term.name for term in lines], numbered=True)
    term, starts = line_keys(name, frequency, width, _ppm(analysis, dataset), analysis.parameters)
    position = next(iter(starts))
    for key in ("phase", "gaussian_width"):
        for usual, count in Counter(_in_general(each, key) for each in lines).most_common(1):
            if usual is not None and 2 * count > len(lines):
                term[key] = (
                    substituted(usual, {_OWN: position}) if isinstance(usual, str) else usual
                )
    place = (*model_place(analysis, dataset), "terms", END)
    return edited(analysis, {place: Resonance(**term)}, _copied_alike(analysis, dataset, starts))


def _copied_alike(analysis: Analysis, dataset: str, starts: Mapping[str, float]) -> dict[str, Any]:
    """If each voxel has lines of its own, it gets its own copy of a new parameter too."""
    own = (
        analysis.parameters.get(position_of(term))
        for term in resonances(analysis.model_of(dataset))
    )
    per = axes.pop() if len(axes := {getattr(each, "per", None) for each in own}) == 1 else None
    return {name: Parameter(value=value, per=per) for name, value in starts.items()}


def _in_general(term: Resonance, key: str) -> float | str | None:
    """A first-order phase is the same for all lines, but for each one's position."""
    value, own = getattr(term, key), parse(position_of(term)).lone_name
    return substituted(value, {own: _OWN}) if isinstance(value, str) and own else value


def without_line(analysis: Analysis, dataset: str, name: str) -> Analysis:
    terms = [term for term in resonances(analysis.model_of(dataset)) if term.name != name]
    if not terms:
        raise refuse("A model needs a line. Add another before you remove this one.")
    return edited(analysis, {(*model_place(analysis, dataset), "terms"): tuple(terms)})


def with_name(analysis: Analysis, dataset: str, old: str, new: str) -> Analysis:
    """Parameters that are named after the line, and that nothing else uses, follow it."""
    (term,) = (each for each in resonances(analysis.model_of(dataset)) if each.name == old)
    keys, starts = term.replace(name=new).to_dict(), {}
    others = (
        names_used(keys_of(without_line(analysis, dataset, old)), analysis.parameters)
        if len(analysis.model_of(dataset).terms) > 1
        else set()
    )
    for name in analysis.parameters.keys() - others:
        if name.endswith(f"_{_stem(old)}") and _stem(new):
            renamed = unused(
                name.removesuffix(_stem(old)) + _stem(new), analysis.parameters, joint="_"
            )
            starts[renamed] = analysis.parameters[name]
            for key, value in keys.items():
                if isinstance(getattr(term, key), Formula):
                    keys[key] = substituted(value, {name: renamed})
    return with_keys(analysis, dataset, {old: keys}, starts)


def on_their_peaks(before: Analysis, after: Analysis, dataset: str) -> Analysis:
    """`after` has another scale of ppm. Each line that has a position of its own is put on it."""
    old, new = (_ppm(each, dataset) for each in (before, after))
    keys, starts = {}, dict[str, Any]()
    for term in resonances(after.model_of(dataset)) if new else ():
        assert new is not None
        if (own := after.parameters.get(name := position_of(term))) is None or own.expression:
            continue

        def shift(position: float, given: object = term.shift) -> float:
            frequency = position if given is None or old is None else old.frequency(position)
            return significant(float(new.shift(frequency)), 12)

        if term.shift is None and parse(str(term.phase or 0)).names.count(name):
            continue  # a phase that grows with the frequency would no longer suit it
        renamed = (
            name
            if term.shift
            else unused(name.replace("frequency", "shift"), after.parameters, joint="_")
        )
        keys[term.name], starts[renamed] = (
            {"frequency": None, "shift": renamed},
            rescaled(own, shift),
        )
    return with_keys(after, dataset, keys, starts)


def _ppm(analysis: Analysis, dataset: str) -> Ppm | None:
    model = analysis.model_of(dataset)
    return Ppm.of(in_units(analysis.datasets[dataset].prepared(), model.units), model.along)


def _stem(name: str) -> str:
    return "".join(letter for letter in name if NAME.fullmatch(f"_{letter}"))


def with_keys(
    analysis: Analysis,
    dataset: str,
    keys: Mapping[str, Mapping[str, Any]],
    starts: Mapping[str, Any],
) -> Analysis:
    """With some keys of each line changed, by its name."""
    terms = resonances(analysis.model_of(dataset))
    changed = tuple(term.replace(**keys.get(term.name, {})) for term in terms)
    return edited(analysis, {(*model_place(analysis, dataset), "terms"): changed}, starts)


def with_phase(
    analysis: Analysis, dataset: str, phase: float | None, slope: float | None = None
) -> Analysis:
    """One phase for all lines, or with None a complex amplitude for each.

    With a `slope`, the phase grows by so much for each unit of a line's position.
    """
    terms = resonances(analysis.model_of(dataset))
    free = with_keys(analysis, dataset, {term.name: {"phase": None} for term in terms}, {})
    if phase is None:
        return free
    zero, first = (unused(name, free.parameters) for name in ("phase", "phase_slope"))
    keys = {}
    for term in terms:
        own = text if parse(text := position_of(term)).lone_name else f"({text})"
        keys[term.name] = {"phase": zero if slope is None else f"{zero} + {first} * {own}"}
    # From the analysis itself, whose rules on real amplitudes would not survive free phases.
    return with_keys(
        analysis,
        dataset,
        keys,
        _copied_alike(analysis, dataset, {zero: phase, first: slope or 0.0}),
    )


def with_gaussian(analysis: Analysis, dataset: str, width: float | None) -> Analysis:
    """Voigt lines with one Gaussian width, as an uneven field gives. None makes them Lorentzian."""
    name = unused("gaussian_width", analysis.parameters)
    own = {"gaussian_width": 0.0 if width is None else name}
    keys = {term.name: own for term in resonances(analysis.model_of(dataset))}
    return with_keys(
        analysis,
        dataset,
        keys,
        _copied_alike(analysis, dataset, {} if width is None else {name: width}),
    )
