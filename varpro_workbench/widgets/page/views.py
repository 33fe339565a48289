"""The plots that any fit has, and the views that group them as tabs. Fields add their own."""

from __future__ import annotations

from collections.abc import Callable

from varpro_workbench.plots import diagnostics, lines, maps, style
from varpro_workbench.plots.overview import amplitudes
from varpro_workbench.plots.raster import thinned
from varpro_workbench.plots.style import Chart
from varpro_workbench.widgets.field import Part, Plot, View, control
from varpro_workbench.widgets.page import misfits, rules, scans, uncertainty
from varpro_workbench.widgets.session import Screen, Session

_OF_ONE = ("traces", "spectra", "populations")  # the parts that a lone trace has
_MOST_POINTS = 1200  # of a line: about two for each pixel of a card's width


def _data_alone(screen: Screen) -> object:
    model = screen.analysis.model_of(screen.dataset)
    return screen.analysis.datasets[screen.dataset], model.along, model.units, screen.choices


def normalise_flag(screen: Screen) -> Part:
    return control("flag", "normalise", "Normalise", screen.choices.normalise)


def overlay_flag(screen: Screen) -> Part | None:
    several = len(screen.analysis.datasets) > 1
    return control("flag", "overlay", "Overlay", screen.choices.overlay) if several else None


def _kinds(screen: Screen) -> Part | None:
    kinds = [(key, name) for key, name in lines.SPECTRA.items() if key in screen.data.arrays]
    if len(kinds) < 2 or screen.data.image:
        return None
    return control("choice", "spectra", "Kind of spectra", screen.choices.spectra, choices=kinds)


def _spectra(screen: Screen) -> Chart:
    data, choices = screen.data, screen.choices
    chart = amplitudes(data, choices.spectra, choices.normalise, screen.window)
    return chart | {"title": data.amplitudes_title}


def _residual(screen: Screen) -> Chart:
    return maps.residual_map(screen.data, screen.zoom)


def _singular(name: str, key: str, depends: Callable[[Screen], object]) -> dict[str, Plot]:
    def vectors(side: str) -> Plot:
        def draw(screen: Screen) -> Chart:
            return diagnostics.singular_vectors(screen.data, key, side == "left", screen.window)

        return Plot(
            f"{name.capitalize()}: {side} singular vectors",
            draw,
            (),
            depends,
            part=f"{side}_vectors" * (key == "misfit"),
        )

    title = f"{name.capitalize()}: singular values"
    values = Plot(title, lambda screen: diagnostics.singular_values(screen.data, key), (), depends)
    return {f"{name}_values": values} | {f"{name}_{s}": vectors(s) for s in ("left", "right")}


def _past(side: int, title: str, draw: Callable[[Screen], Chart]) -> Plot:
    """A plot of the earlier or the later of the two fits that are compared."""

    def past(screen: Screen) -> Chart:
        if side >= len(screen.compared):
            return style.nothing("Each fit is kept, to be compared here.")
        number = screen.compared[side]
        return draw(screen.of_fit(number)) | {"title": f"Fit {number + 1}: {title.lower()}"}

    return Plot(title, past, depends=lambda screen: (screen.session.history, screen.choices))


PLOTS = {
    "map": Plot(
        "Data",
        lambda s: maps.data_map(s.data, s.positions, s.points if s.choices.points else (), s.zoom),
        depends=_data_alone,
        click="pick",
        drag="region",
        part="data",
    ),
    "spectra": Plot(
        "Spectra",
        lambda s: rules.with_rules(s, _spectra(s)),
        (_kinds, normalise_flag),
        part="spectra",
    ),
    "residual": Plot("Residual", _residual, click="pick", drag="region", part="residual"),
    **uncertainty.PLOTS,
    **_singular("data", "data", _data_alone),
    **_singular("residual", "misfit", Plot.depends),
    **scans.PLOTS,
    "earlier_spectra": _past(0, "Spectra", _spectra),
    "later_spectra": _past(1, "Spectra", _spectra),
    "earlier_residual": _past(0, "Residual", _residual),
    "later_residual": _past(1, "Residual", _residual),
}


def has_many_traces(screen: Screen) -> bool:
    return not screen.data.single


_COMPARED = ("earlier_residual", "later_residual", "earlier_spectra", "later_spectra")
VIEWS = {
    "svd": View("SVD", ("map", "data_values", "data_left", "data_right"), has_many_traces),
    "scans": scans.VIEW,
    "residuals": View(
        "Residual",
        ("residual", "residual_values", "residual_left", "residual_right"),
        has_many_traces,
    ),
    "datasets": misfits.VIEW,
    "errors": uncertainty.VIEW,
    "fits": View("History", ("history", "comparison", *_COMPARED)),
}


def views_of(session: Session) -> dict[str, View]:
    """The fields' own come first, and the first that applies is the one that opens."""
    return {key: view for each in session.fields for key, view in each.views.items()} | VIEWS


def plots_of(session: Session) -> dict[str, Plot]:
    return {key: plot for each in session.fields for key, plot in each.plots.items()} | PLOTS


def drawn(plot: Plot, screen: Screen) -> Part:
    """A plot as the page gets it, with no more points than a screen can show."""
    chart = plot.draw(screen)
    traces = []
    for trace in chart["data"]:
        if "customdata" in trace:
            kept = thinned(trace["x"], trace["y"], _MOST_POINTS, screen.window)
            trace = trace | {key: trace[key][kept] for key in ("x", "y", "customdata")}
        traces.append({key: value for key, value in trace.items() if key != "meta"})
    data, layout = screen.data, chart["layout"]
    extents = [scale.points[[0, -1]].tolist() for scale in data.scales.values()]
    axes = [layout[axis].get(key) for axis in ("xaxis", "yaxis") for key in ("title", "type")]
    return {
        "title": plot.title,
        "click": plot.click,
        "drag": plot.drag,
        "printable": bool(plot.part)
        and not (data.image or (data.single and plot.part not in _OF_ONE)),
        **chart,
        "data": traces,
        "frame": repr([extents, axes]),  # the user's zoom lasts as long as this stays the same
        "controls": [shown for each in plot.controls if (shown := each(screen))],
    }
