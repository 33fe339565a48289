"""The figures of a fitted dataset, by name. Each is defined once, with the options it takes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from plotly.graph_objects import Figure

from varpro_workbench.errors import WorkbenchError, refuse
from varpro_workbench.plots import anisotropy, chirp, diagnostics, legends, lines, maps, style
from varpro_workbench.plots.legends import Series
from varpro_workbench.plots.overview import Panel, page_of
from varpro_workbench.plots.plot_data import PlotData, Plottable
from varpro_workbench.plots.request import Request
from varpro_workbench.plots.scale import Scale
from varpro_workbench.plots.style import Chart
from varpro_workbench.text import listed, with_unit

_CELLS = (900, 540)  # of a map in a file. In a notebook, so many would take megabytes
_GRID = 9  # traces, unless they are chosen
_MARGIN = 0.05  # of an axis, beyond the lines that it is fitted to
Need = Callable[[PlotData], str]  # what the data lack for a part, or ""


@dataclass(frozen=True)
class Part:
    """`draw` gives a chart. A part that is made of others has `panels` instead.

    One with a `caption` is in the report. One that is `of_all` datasets needs none to be named.
    """

    title: Callable[[PlotData], str] | str
    draw: Callable[[Request], Chart] | None = None
    needs: tuple[Need, ...] = ()
    caption: Callable[[PlotData], str] | str = ""
    panels: Callable[[Request], list[Panel]] | None = None
    of_all: bool = False

    def lacks(self, data: PlotData) -> str:
        return next(filter(None, (need(data) for need in self.needs)), "")


def panels_of(name: str, request: Request) -> list[Panel]:
    part, data = PARTS[name], request.data
    if part.draw is None:
        assert part.panels is not None
        return part.panels(request)
    return [Panel(part.title(data) if callable(part.title) else part.title, part.draw(request))]


def overview(source: Plottable, dataset: str | None = None) -> Figure:
    """The data, traces with their fits, spectra, populations and the residual's SVD.

    Of data with no fit: their map, traces and SVD.
    """
    request = Request(source, dataset, on_screen=True)
    return page_of(_overview(request), request.data.heading)


# Axes


def framed(
    request: Request, chart: Chart, scales: Sequence[Scale], quantity: str, title: str
) -> Chart:
    """A chart of lines within the chosen limits. `quantity` is what they show."""
    layout, window = chart["layout"], request.window(*scales)
    if window[0] != window[1]:
        layout["xaxis"] |= scales[0].axis_between(window)
    layout["yaxis"]["title"]["text"] = style.text(title)
    narrowed = scales[0].name in (request.options.limits or {})
    for axis, key in [("y", quantity), ("y2", "residual")][: 1 + ("yaxis2" in layout)]:
        if (ends := request.entry("limits", key)) or narrowed or (axis == "y2" and scales[1:]):
            _fit_axis(chart, axis, window, ends or (-np.inf, np.inf), key)
    return chart


def _fit_axis(
    chart: Chart, name: str, window: Sequence[float], ends: Sequence[float], key: str
) -> None:
    """An open end follows the lines in view, where plotly and matplotlib would follow them all."""
    axis, seen = chart["layout"][f"yaxis{name[1:]}"], [np.zeros(0)]
    for line in chart["data"]:
        if "customdata" in line and line.get("yaxis", "y") == name:
            seen.append(line["y"][(line["x"] >= min(window)) & (line["x"] <= max(window))])
    values, wanted = np.concatenate(seen), np.array(ends)
    if axis.get("type") == "log":
        if (np.isfinite(wanted) & (wanted <= 0)).any():
            raise refuse("On a logarithmic axis, they must be above 0.", "limits", key)
        values = np.log10(values[values >= axis["autorangeoptions"]["minallowed"]])
        wanted[np.isfinite(wanted)] = np.log10(wanted[np.isfinite(wanted)])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (-1.0, 1.0)
    for band in (each for each in chart["data"] if "fill" in each and name == "y"):
        edges = band["y"][(band["x"] >= min(window)) & (band["x"] <= max(window))]
        reach = lines.BAND_REACH * float(np.ptp(values)) if values.size else 0.0
        edges = edges.clip(values.min(initial=high) - reach, values.max(initial=low) + reach)
        low, high = edges.min(initial=low), edges.max(initial=high)
    if name == "y2":
        low, high = -max(-low, high), max(-low, high)
    margin = _MARGIN * (high - low) or 1.0
    closed = np.nan_to_num(wanted, neginf=low - margin, posinf=high + margin).tolist()
    if (closed[0] < closed[1]) != (ends[0] < ends[1]):
        raise refuse("The lines lie wholly outside this limit.", "limits", key)
    axis |= lines.strip(*closed) if name == "y2" else {"range": closed}


def _unit(data: PlotData) -> str:
    return data.unit or "counts" * data.noise.counts


def _title(request: Request, quantity: str, unit: str, normalised: bool = False) -> str:
    name = request.name(
        quantity, "phased spectrum" if quantity == "signal" and request.data.spectra else None
    )
    return f"normalised {name}" if normalised else with_unit(name, unit)


def _together(request: Request, draw: Callable[[PlotData], Chart]) -> Chart:
    """The charts of all that are overlaid or compared, as one."""
    charts = {name: draw(data) for name, data in request.several().items()}
    return lines.overlaid(charts, request.palette)


def _scales(request: Request, along: bool) -> list[Scale]:
    return [each.along if along else each.across for each in request.several().values()]


# Maps


def _map(request: Request, data: PlotData, quantity: str, window: Sequence[float]) -> Chart:
    """`quantity` is "signal" or "residual"."""
    upward = request.window(data.across)
    key, title = "data", _title(request, quantity, _unit(data))
    if quantity == "residual":
        key, title = "misfit", request.name(quantity, data.misfit_title)
        title = with_unit(title, data.misfit_unit)
    values, zoom = data.matrix(key), (window, upward)
    cells = maps.CELLS if request.on_screen else _CELLS
    chart = maps.heat_map(values, data.along, data.across, title, zoom, cells, key == "misfit")
    for axis, scale, ends in zip("xy", (data.along, data.across), zoom, strict=True):
        if ends[0] != ends[1]:
            chart["layout"][f"{axis}axis"] = scale.axis_between(ends)
    (image,) = chart["data"]
    if limits := request.entry("limits", quantity):
        low, high = np.nan_to_num(sorted(limits), neginf=image["zmin"], posinf=image["zmax"])
        if not low < high:
            raise refuse("The map lies wholly outside this limit.", "limits", quantity)
        image |= maps.colours_between(float(low), float(high))
    image["colorscale"] = request.colour_scale(quantity) or image["colorscale"]
    return chart


def _data(request: Request, marked: Sequence[float] = ()) -> Chart:
    data = request.data
    if data.image:
        return maps.data_map(data)
    chart = _map(request, data, "signal", request.window(data.along))
    positions = data.across.snapped(marked or request.cuts(data.across))
    maps.mark_cuts(chart, "y", data.across, positions, request.palette(len(positions)))
    return chart


def _residual(request: Request) -> Chart:
    data = request.data
    if data.image:
        return maps.residual_map(data)
    return _map(request, data, "residual", request.window(data.along))


def _delays(request: Request, data: PlotData) -> Scale:
    return replace(chirp.delays_of(data), called=request.name("time", "delay"))


def _corrected_data(request: Request) -> Chart:
    data = chirp.corrected(request.data, _delays(request, request.data))
    return _map(request, data, "signal", request.window(data.along))


def _dispersion(request: Request) -> Chart:
    """On a linear axis, where the curve has its true shape."""
    data = request.data
    data = data.resampled(replace(data.along, linear=None), {"data": data.matrix("data")})
    request.bounds(data.along)
    first, last = chirp.around_time_zero(data)
    ends = request.entry("limits", data.along.name) or (first, last)
    window = np.nan_to_num(ends, neginf=data.along.points[0], posinf=data.along.points[-1])
    chart = _map(request, data, "signal", window.tolist())
    colour = "#000000" if chart["data"][0]["colorscale"] != "Viridis" else "#ff7f0e"
    if isinstance(request.options.colours, tuple):
        colour = request.palette(1)[0]
    chart["data"].append(chirp.curve(data, data.along, "fitted time zero", colour))
    chart["layout"]["showlegend"] = True
    return chart


# Cuts


def _cuts(
    request: Request, along: bool, draw: Callable[[PlotData], Chart], weighted: bool = False
) -> Chart:
    data, normalised = request.data, request.option("normalise")
    chart = _together(request, draw)
    if "yaxis2" in chart["layout"]:
        words = [
            request.name("residual"),
            f"({_unit(data)})" * bool(_unit(data) and not normalised),
        ]
        words = request.name("residual", "weighted residual").split(" ", 1) if weighted else words
        chart["layout"]["yaxis2"]["title"]["text"] = "<br>".join(
            map(style.text, filter(None, words))
        )
    title = _title(request, "signal", _unit(data), normalised)
    return framed(request, chart, _scales(request, along), "signal", title)


def _traces(request: Request, positions: Sequence[float] = ()) -> Chart:
    wanted = request.data.across.snapped(positions or request.positions())
    keys = request.option("normalise"), None, request.option("logarithmic")
    colours = request.palette(len(wanted))
    # The residual of counts grows with the signal, and says nothing unless it is weighted.
    weighted = all(each.noise.counts for each in request.several().values())
    return _cuts(
        request, True, lambda data: lines.traces([data], wanted, *keys, colours, weighted), weighted
    )


def _slices(request: Request) -> Chart:
    first, normalise = request.data, request.option("normalise")
    chosen = request.cuts(first.along) or first.spread_points(4, request.bounds(first.along))
    wanted = first.along.snapped(chosen)
    colours = request.palette(len(wanted))
    return _cuts(
        request, False, lambda data: lines.slices([data], wanted, normalise, None, colours)
    )


def _corrected_slices(request: Request) -> Chart:
    first, normalise = request.data, request.option("normalise")
    delays = _delays(request, first)
    if not (wanted := request.cuts(delays)):
        spread = chirp.corrected(first, delays).spread_points(4, request.bounds(delays))
        wanted = [float(f"{each:.2g}") for each in spread]
    colours = request.palette(len(wanted))

    def draw(data: PlotData) -> Chart:
        _require(data, _TIME_ZERO)
        shifted = chirp.corrected(data, delays, wanted)
        return lines.slices([shifted], wanted, normalise, None, colours)

    return _cuts(request, False, draw)


def _trace_grid(request: Request) -> list[Panel]:
    panels, across = list[Panel](), request.data.across
    for position in across.snapped(request.positions(_GRID)):
        chart = _traces(request, [position])
        chart["layout"]["showlegend"] = len(request.several()) > 1 and not panels
        for line in chart["data"]:
            line["name"] = line["name"].removesuffix(f", {style.text(across.label(position))}")
        panels.append(Panel(across.label(position), chart, titled=True))
    return panels


def _anisotropy(request: Request) -> Chart:
    data, partners = request.data, request.option("overlay")
    named = {data.name, *(() if isinstance(partners, bool) else partners)}
    sides = anisotropy.polarized(data.result)
    pair = [[name for name in side if name in named] or side for side in sides]
    if stray := named - {data.name, *sides[0], *sides[1]}:
        raise refuse(f"'{min(stray)}' is no parallel or perpendicular dataset.", "overlay")
    for side, kind in zip(pair, ("parallel", "perpendicular"), strict=True):
        if len(side) > 1:
            raise refuse(
                f"{listed(side)} are all {kind}. Name one of the pair as `dataset`, "
                "and the other as `overlay`."
            )
    parallel, perpendicular = (request.data_of(data.result, side[0], data) for side in pair)
    chosen = [] if data.single else request.cuts(parallel.across)
    positions = chosen or parallel.strong_positions(3, request.bounds(parallel.across))
    colours = request.palette(len(positions))
    chart = anisotropy.anisotropy(parallel, perpendicular, positions, None, colours)
    chart["layout"]["showlegend"] = not data.single
    title = request.name("anisotropy", "anisotropy r")
    times = chart["data"][0]["customdata"]
    known = np.any([np.isfinite(line["y"]) for line in chart["data"]], axis=0)
    return framed(
        request, chart, [replace(parallel.along, points=times[known])], "anisotropy", title
    )


# Components


def _components(request: Request, data: PlotData, timed: bool, units: bool = False) -> list[Series]:
    wanted = request.option("lifetimes")
    notes = legends.lifetimes(data) if (timed if wanted is None else wanted) else {}
    notes |= legends.artifact_units(data) if units else {}
    series = [each._replace(note=notes.get(each.name, "")) for each in legends.components(data)]
    return request.chosen(series)


def _populations(request: Request) -> Chart:
    first, normalise = request.data, request.option("normalise")
    chosen = [] if first.single else request.cuts(first.across)
    middle = float(first.across.points[len(first.across.points) // 2])
    position = chosen[len(chosen) // 2] if chosen else middle

    def draw(data: PlotData) -> Chart:
        return lines.populations(data, position, normalise, None, _components(request, data, False))

    name = request.name("population", lines.population_name(first))
    title = "normalised " * normalise + name + lines.population_place(first, position)
    return framed(request, _together(request, draw), _scales(request, True), "population", title)


def _spectra(kind: str, prefix: str, request: Request, normalised: bool = False) -> Chart:
    first = request.data
    if first.image:
        return maps.amplitude_images(first)

    def series(data: PlotData) -> list[Series]:
        _require(data, _having(kind, "These spectra need"))
        if kind == "amplitude":
            return _components(request, data, not always, not normalised)
        if kind == "oscillation_amplitude":
            return request.chosen(legends.oscillations(data), True)
        return request.decays(legends.decays(data))

    always = normalised
    normalised = not first.single and (request.option("normalise") or always)
    title = _title(request, "amplitude", _unit(first), normalised)
    if "amplitude" not in (request.options.names or {}):
        title = title.replace("amplitude", f"{prefix}amplitude", 1)
    if first.single:
        chart = lines.spectra(first, kind, series=series(first))
        chart["layout"]["yaxis"]["title"]["text"] = style.text(title)
        return chart
    chart = _together(
        request, lambda data: lines.spectra(data, kind, normalised, None, series(data))
    )
    return framed(request, chart, _scales(request, False), "amplitude", title)


def _phases(request: Request) -> Chart:
    def draw(data: PlotData) -> Chart:
        _require(data, _OSCILLATIONS)
        return lines.phases(data, request.chosen(legends.oscillations(data), True))

    title = _title(request, "phase", "rad")
    return framed(request, _together(request, draw), _scales(request, False), "phase", title)


# The residual


def _decomposed(data: PlotData) -> str:
    return "misfit" if data.fitted else "data"


def _vectors(left: bool, request: Request) -> Chart:
    data = request.data
    chart = diagnostics.singular_vectors(data, _decomposed(data), left)
    if data.image and not left:
        return chart
    title = request.name("vector", "residual vector" if data.fitted else "singular vector")
    return framed(request, chart, [data.along if left else data.across], "vector", title)


def _values(request: Request) -> Chart:
    return diagnostics.singular_values(request.data, _decomposed(request.data))


# Several parts together


def _those(request: Request, names: Sequence[str]) -> list[Panel]:
    held = [name for name in names if not PARTS[name].lacks(request.data)]
    return [panel for name in held for panel in panels_of(name, request)]


def _overview(request: Request) -> list[Panel]:
    data = request.data
    first = [] if data.single else [Panel("Data", _data(request, request.positions()))]
    fit = ["spectra", "populations", "residual"] * data.fitted
    return first + _those(request, ["traces", *fit, "singular_values", *_VECTORS])


def _model_overview(request: Request) -> list[Panel]:
    spectra = ["spectra", "normalised_spectra", "decay_spectra"]
    return _those(request, ["populations", *spectra, *_VECTORS])


# What each needs


def _many_traces(data: PlotData) -> str:
    return "It needs more than one trace." if data.single else ""


def _real(data: PlotData) -> str:
    return "It needs real data. The figure 'spectrum' shows each line." if data.spectra else ""


def _spectral(data: PlotData) -> str:
    return "It needs spectra, not an image." if data.image else _many_traces(data)


def _several_components(data: PlotData) -> str:
    return "It needs two or more components." if len(data.components) < 2 else ""


def _having(key: str, start: str = "It needs") -> Need:
    what = {"time_zero": "a model with an `irf`"}.get(key, "first-order kinetics")
    what = "a term of the type `oscillation` or `pfid`" if "oscillation" in key else what
    return lambda data: "" if key in data.arrays else f"{start} {what}."


def _polarized(data: PlotData) -> str:
    if all(anisotropy.polarized(data.result)):
        return "It needs traces, not an image." if data.image else ""
    return "It needs a dataset with `polarization: parallel` and one with `perpendicular`."


def _require(data: PlotData, need: Need) -> None:
    """Of what is overlaid or compared, which may have another model."""
    if lack := need(data):
        raise refuse(f"{lack} One of the results or datasets to be drawn has none.")


def _of_svd(what: str) -> Callable[[PlotData], str]:
    return lambda data: f"{'Residual' if data.fitted else 'Data'}: {what}"


def _about_spectra(data: PlotData) -> str:
    errors = "" if data.image else ", with one standard error either side"
    return f"The amplitudes of each component{errors}."


def _if_chirped(caption: str) -> Callable[[PlotData], str]:
    return lambda data: caption if data.arrays["time_zero"].ndim else ""


def _about_anisotropy(data: PlotData) -> str:
    """Once for a pair, and only if it can be drawn with nothing chosen."""
    if anisotropy.polarized(data.result)[0] != [data.name]:
        return ""
    try:
        _anisotropy(Request(data.result, data.name))
    except WorkbenchError:
        return ""
    return "The anisotropy of the data (faint) and of the fit (bold)."


_VECTORS = ("left_vectors", "right_vectors")
_TIME_ZERO, _OSCILLATIONS = _having("time_zero"), _having("oscillation_amplitude")
_DECAYS = (_spectral, _several_components)
PARTS: Mapping[str, Part] = {
    "data": Part("Data", _data, (_many_traces,), "The data."),
    "residual": Part(
        "Residual",
        _residual,
        (_many_traces,),
        lambda data: f"The {data.misfit_title}. A good fit leaves no pattern.",
    ),
    "corrected_data": Part("Data, free of chirp", _corrected_data, (_spectral, _TIME_ZERO)),
    "dispersion": Part(
        "Dispersion",
        _dispersion,
        (_spectral, _TIME_ZERO),
        _if_chirped("The fitted time zero, over the data."),
    ),
    "traces": Part("Traces", _traces, (), "The data (faint), the fit (bold) and the residual."),
    "slices": Part(
        "Spectra at times",
        _slices,
        (_spectral,),
        lambda data: f"The same across the {data.across.name} axis.",
    ),
    "corrected_slices": Part("Spectra, free of chirp", _corrected_slices, (_spectral, _TIME_ZERO)),
    "trace_grid": Part("", None, (_spectral,), panels=_trace_grid),
    "anisotropy": Part("Anisotropy", _anisotropy, (_polarized,), _about_anisotropy, of_all=True),
    "populations": Part(
        lambda data: data.components_title, _populations, (_real,), "The model's components."
    ),
    "spectra": Part(
        lambda data: data.amplitudes_title, partial(_spectra, "amplitude", ""), (), _about_spectra
    ),
    "decay_spectra": Part(
        "Decay-associated spectra",
        partial(_spectra, "decay_spectrum", "DAS "),
        (*_DECAYS, _having("decay_spectrum")),
        "Decay-associated spectra.",
    ),
    "evolution_spectra": Part(
        "Evolution-associated spectra",
        partial(_spectra, "evolution_spectrum", "EAS "),
        (*_DECAYS, _having("evolution_spectrum")),
        "Evolution-associated spectra.",
    ),
    "normalised_spectra": Part(
        "Normalised spectra",
        partial(_spectra, "amplitude", "", normalised=True),
        _DECAYS,
        "The amplitudes of each component, scaled to a peak of 1.",
    ),
    "oscillation_spectra": Part(
        "Oscillations: amplitudes",
        partial(_spectra, "oscillation_amplitude", "oscillation "),
        (_spectral, _OSCILLATIONS),
        "The amplitude of each oscillation, with its frequency and damping time.",
    ),
    "oscillation_phases": Part(
        "Oscillations: phases",
        _phases,
        (_spectral, _OSCILLATIONS),
        "The phase of each oscillation, where it is known.",
    ),
    "singular_values": Part(
        _of_svd("singular values"),
        _values,
        (_many_traces,),
        "The residual's singular values. Those above the floor are not noise.",
    ),
    **{
        f"{side}_vectors": Part(
            _of_svd(f"{side} vectors"),
            partial(_vectors, side == "left"),
            (_many_traces,),
            f"The residual's {side} singular vectors.",
        )
        for side in ("left", "right")
    },
    "overview": Part("", panels=_overview),
    "model_overview": Part("", panels=_model_overview),
}
