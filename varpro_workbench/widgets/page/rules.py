"""Target analysis on the plot of the spectra: rules that are dragged and drawn, and guides."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from varpro_workbench.analysis.editing import put, without_dataset
from varpro_workbench.analysis.editing.structure import END, guides_of
from varpro_workbench.data.axes import inside
from varpro_workbench.errors import Place, refuse
from varpro_workbench.model.amplitudes import Bound, Equal, EqualArea, Rule, Zero, chosen, rules_of
from varpro_workbench.plots import lines
from varpro_workbench.plots.plot_data import PlotData
from varpro_workbench.plots.scale import short_position
from varpro_workbench.plots.style import Chart
from varpro_workbench.results.guide import with_guide
from varpro_workbench.results.result import Result
from varpro_workbench.text import significant
from varpro_workbench.widgets.editors.forms import number_in, written
from varpro_workbench.widgets.field import Part
from varpro_workbench.widgets.session import Screen, Session

# A dragged penalty costs as much as one point's noise when the areas differ by this share. That
# settles what the data leave open, and yields to what they determine.
_AREA_TOLERANCE = 0.01
_LANE, _LANES = 0.025, 8  # the rules' bars along the top, as shares of the plot's height
Interval = tuple[float, float]


def _has_spectra(screen: Screen) -> bool:
    """Whether the plot shows the amplitudes themselves, which are what rules act on."""
    data = screen.data
    kind = screen.choices.spectra if screen.choices.spectra in data.arrays else "amplitude"
    return kind == "amplitude" and not (data.single or data.image)


def rule(
    session: Session, tool: str, component: str, to: str | None, x: Sequence[float] | None
) -> None:
    """`x` has the ends of a drag on the spectra. None stands for the whole axis."""
    screen = Screen.of(session)
    data, interval = screen.data, screen.data.across.dragged(x)
    if not (covered := inside(data.across.points, interval or (-np.inf, np.inf))).any():
        raise refuse("No point of the spectra lies there. Drag over a wider stretch.")
    keys: dict[str, Any] = {"component": component}
    keys |= {data.across.name: interval} if interval else {}
    new: Rule
    if tool == "zero":
        key, new = "zero", Zero(**keys)
    elif to is None:
        raise refuse("This rule ties two spectra, but only one is shown.")
    elif tool == "equal":
        key, new = "equal", Equal(**keys, to=to)
    else:
        weight = _area_weight(screen, [component, to], covered)
        key, new = "equal_area", EqualArea(**keys, to=to, weight=weight)
    session.edit(lambda analysis: put(analysis, ("amplitudes", key, END), new))


def _area_weight(screen: Screen, pair: list[str], covered: Any) -> float:
    data = screen.data
    spectra = data.table("amplitude", "component")[covered]
    area = min(np.nansum(np.abs(spectra[:, data.components.index(name)])) for name in pair)
    noise = np.sqrt(np.nanmean(data.matrix("misfit") ** 2))
    return significant(float(noise / (_AREA_TOLERANCE * area)), 1) if area and noise else 1.0


def _intervals(rule: Rule, axis: str) -> list[Interval | None]:
    regions = [each.region for each in getattr(rule, "regions", ())] or [rule.region]
    return [region.get(axis) for region in regions]


def _statement(rule: Rule) -> str:
    if isinstance(rule, Bound):
        low = f"{rule.min:g} ≤ " * math.isfinite(rule.min)
        return low + rule.component + f" ≤ {rule.max:g}" * math.isfinite(rule.max)
    if not isinstance(rule, Equal | EqualArea):
        return f"{rule.component} = 0"
    factor = written(rule.factor)
    times = "" if rule.factor == 1 else f"({factor}) " if " " in factor else f"{factor} "
    if isinstance(rule, EqualArea):
        return f"Σ{rule.component} ≈ {times}Σ{rule.to}"
    return f"{rule.component} = {times}{rule.to}" + f" of {rule.to_dataset}" * bool(rule.to_dataset)


def _stretch(interval: Interval) -> str:
    low, high = map(short_position, interval)
    if math.isinf(interval[0]):
        return f"≤ {high}"
    return f"≥ {low}" if math.isinf(interval[1]) else f"{low}\N{EN DASH}{high}"


def _in_force(screen: Screen) -> Iterator[tuple[Place, Rule]]:
    data = screen.data
    cuts = {axis: data.scales[axis].points[[index]] for axis, index in data.cuts.items()}
    for place, each in rules_of(screen.analysis.amplitudes):
        here = all(inside(cuts[a], ends)[0] for a, ends in each.region.items() if a in cuts)
        if here and any(each.applies(screen.dataset, name) for name in data.components):
            yield ("amplitudes", *place), each


def _marks(data: PlotData, rule: Rule, lane: int) -> Iterator[dict[str, Any]]:
    """A bar along the top in the component's colour, with a wash below it if it has ends."""
    scale, colour, top = data.across, data.colours[rule.component], 1 - (lane + 0.5) * _LANE
    for interval in _intervals(rule, scale.name):
        ends = np.clip(interval or (-np.inf, np.inf), *scale.points[[0, -1]])
        left, right = scale.drawn(ends).tolist()
        own = {"name": "rule", "xref": "x", "yref": "y domain", "x0": left, "x1": right}
        dash = "dot" if isinstance(rule, EqualArea | Bound) else "solid"
        line = {"color": colour, "width": 3, "dash": dash}
        yield own | {"type": "line", "y0": top, "y1": top, "line": line}
        if interval:
            wash = {"fillcolor": colour, "opacity": 0.12, "line": {"width": 0}, "layer": "below"}
            yield own | wash | {"type": "rect", "y0": 0, "y1": top}


def _guide_line(screen: Screen, name: str, spectrum: Mapping[str, Any]) -> lines.Trace:
    """The guide at the size that the fit gives it, on the scale of its spectrum's line."""
    guide, data = screen.data_of(name), screen.data
    component = spectrum["legendgroup"]
    with np.errstate(all="ignore"):
        values = (
            guide.matrix("data")[:, 0]
            / guide.table("basis", guide.along.name, "component")[:, 0, 0]
        )
        own = data.table("amplitude", "component")[:, data.components.index(component)]
        factor = np.nanmax(np.abs(spectrum["y"])) / np.nanmax(np.abs(own))
    line = lines.curve(guide.across, values * factor, name, data.colours[component], dash="dot")
    line["meta"] |= {"factor": float(factor)}
    return line | {"legendgroup": component, "showlegend": False}


def with_rules(screen: Screen, chart: Chart) -> Chart:
    """The chart of the spectra, with the rules and guides in force, and the tools to add more."""
    if not _has_spectra(screen):
        return chart
    data, tags, shapes, guides = screen.data, [], list(chart["layout"]["shapes"]), []
    for lane, (place, each) in enumerate(_in_force(screen)):
        where = [_stretch(ends) for ends in _intervals(each, data.across.name) if ends]
        text = ", ".join([_statement(each), *where])
        tags.append({"text": text, "colour": data.colours[each.component], "place": place})
        shapes += _marks(data, each, lane % _LANES)
    spectra = {each["legendgroup"]: each for each in chart["data"] if "line" in each}
    for name, component in guides_of(screen.analysis).items():
        if component in spectra and name != screen.dataset:
            guide = screen.data_of(name)
            if guide.across.name == data.across.name and len(guide.along.points) == 1:
                guides.append(_guide_line(screen, name, spectra[component]))
            tags.append({"text": name, "colour": data.colours[component], "guide": name})
    layout = chart["layout"] | {"shapes": shapes}
    return chart | {"data": guides + chart["data"], "layout": layout, "drag": "rule", "rules": tags}


# Guides


def _spectra_of(fit: Result) -> list[tuple[str, str]]:
    """Each dataset and component. What datasets share is listed under the first."""
    analysis, found = fit.analysis, dict[object, tuple[str, str]]()
    shared = analysis.amplitudes.shared
    for name in (each for each in analysis.datasets if each not in guides_of(analysis)):
        for component in analysis.model_of(name).components:
            one = name in fit.linked and (shared is None or chosen(shared, component))
            found.setdefault(component if one else (name, component), (name, component))
    return list(found.values())


def guide_choices(session: Session) -> Part:
    """The components that can be guided, and the spectra of each fit, the latest first."""
    if not session.history:
        raise refuse("A guide is a spectrum of an earlier fit. Fit the data that show it first.")
    spectra = [
        {"fit": number, "dataset": dataset, "of": component}
        for number, fit in reversed(list(enumerate(session.history)))
        for dataset, component in _spectra_of(fit)
    ]
    return {"components": Screen.of(session).data.components, "spectra": spectra}


def guide(
    session: Session, component: str, fit: int, dataset: str, of: str, weight: str, scaled: bool
) -> None:
    spectrum = session.history[fit].datasets[dataset]["amplitude"].sel(component=of, drop=True)
    given = component, spectrum, number_in(weight), scaled, session.dataset
    session.edit(lambda _: with_guide(session.now.result, *given))


def remove_guide(session: Session, name: str) -> None:
    session.edit(lambda analysis: without_dataset(analysis, name))


COMMANDS: dict[str, Any] = {
    each.__name__: each for each in (rule, guide_choices, guide, remove_guide)
}
