"""What is on screen, as the options of `result.plot` that draw it again."""

from __future__ import annotations

from collections.abc import Container
from typing import Any

import numpy as np

from varpro_workbench.errors import refuse
from varpro_workbench.plots import legends, style
from varpro_workbench.plots.plot_data import components_of
from varpro_workbench.plots.scale import Scale
from varpro_workbench.text import significant
from varpro_workbench.widgets.session import Screen

_SPECTRA = {"decay_spectrum": "decay_spectra", "evolution_spectrum": "evolution_spectra"}
_ALONG = ("data", "residual", "traces", "populations", "left_vectors")  # the others lie across
_VALUES = {"traces": "signal", "slices": "signal", "populations": "population"}
_DIGITS = 4  # of a limit


def options_of(screen: Screen, part: str, hidden: Container[str] = ()) -> dict[str, Any]:
    """With the `part` and `dataset`. `hidden` has the entries of the legend that are turned off."""
    data, choices, found = screen.data, screen.choices, dict[str, Any]()
    if part == "spectra" and choices.spectra in data.arrays and len(data.components) > 1:
        part = _SPECTRA.get(choices.spectra, part) if not data.single else part
    at: dict[str, Any] = {dim: float(data.scales[dim].points[n]) for dim, n in data.cuts.items()}
    if part in ("traces", "slices", "overview"):
        found |= _cuts(screen, part, hidden, at)
    if part == "populations" and data.across.name in data.arrays["basis"].dims:
        at[data.across.name] = _short(data.across, screen.positions[len(screen.positions) // 2])
    if part in ("spectra", "populations", "overview"):
        found |= _components(screen, hidden)
    if part in _SPECTRA.values():
        every = legends.decays(data)
        if len(shown := _some([s.place + 1 for s in every if s.name not in hidden])) < len(every):
            found["decays"] = shown
    bars = part == "spectra" and data.single
    if choices.normalise and not bars and (part in (*_VALUES, "overview") or "spectra" in part):
        found["normalise"] = True
    if not bars and (limits := _limits(screen, part, found.get("logarithmic", False))):
        found["limits"] = limits
    whose = {"dataset": screen.dataset} if len(screen.analysis.datasets) > 1 else {}
    return {"part": part, **whose, **({"at": at} if at else {}), **found}


def _some(shown: list[Any]) -> list[Any]:
    if not shown:
        raise refuse("All lines are hidden. Click an entry of the legend to show one.")
    return shown


def _short(scale: Scale, position: float) -> float:
    """The shortest number that means this point."""
    shorter = (significant(position, digits) for digits in range(3, 18))
    return next(
        x for x in shorter if scale.nearest(x) == scale.nearest(position) and scale.covers(x)
    )


def _cuts(screen: Screen, part: str, hidden: Container[str], at: dict[str, Any]) -> dict[str, Any]:
    data, found = screen.data, dict[str, Any]()
    scale, cuts = (
        (data.along, screen.points) if part == "slices" else (data.across, screen.positions)
    )
    if not (data.single or data.image):
        shown = _some([n for n, cut in enumerate(cuts) if scale.label(cut) not in hidden])
        at[scale.name] = [_short(scale, cuts[number]) for number in shown]
    others = [each.name for each in screen.overlaid[1:] if each.name not in hidden]
    if others and not data.image:
        found["overlay"] = others
    elif scale.name in at and shown != list(range(len(shown))):
        found["colours"] = [style.cut_colour(number) for number in shown]
    if part != "slices" and screen.choices.logarithmic and (data.noise.counts or data.one_signed):
        found["logarithmic"] = True
    return found


def _components(screen: Screen, hidden: Container[str]) -> dict[str, Any]:
    """A component keeps its colour through edits, so it may not have that of a new fit."""
    data, usual = screen.data, style.colours_for(components_of(screen.state.result))
    shown = _some([name for name in data.components if name not in hidden])
    colours = {name: data.colours[name] for name in shown if data.colours[name] != usual[name]}
    found = {"components": shown if shown != data.components else None, "colours": colours}
    return {key: value for key, value in found.items() if value}


def _limits(screen: Screen, part: str, logarithmic: bool) -> dict[str, list[float]]:
    data, (across, up) = screen.data, screen.zoom
    scale = data.along if part in _ALONG else data.across
    found = {scale.name: _rounded(scale.position(across))} if across else {}
    if up and part in ("data", "residual"):
        found[data.across.name] = _rounded(data.across.position(up))
    elif up:
        quantity = "vector" if "vectors" in part else _VALUES.get(part, "amplitude")
        found[quantity] = _rounded(np.power(10.0, up) if logarithmic else up)
    return found


def _rounded(ends: Any) -> list[float]:
    """Finely enough for the stretch between them, however far from zero it lies."""
    low, high = map(float, ends)
    more = max(int(np.log10(max(abs(low), abs(high)) / (abs(high - low) or 1) or 1)), 0)
    return [significant(end, _DIGITS + more) for end in (low, high)]
