"""The plots, and the views that group them as tabs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from varpro_workbench.flim import view as flim_view
from varpro_workbench.gcms import view as gcms_view
from varpro_workbench.plots import diagnostics, lines, maps, style
from varpro_workbench.plots.overview import amplitudes
from varpro_workbench.plots.raster import thinned
from varpro_workbench.plots.style import Chart
from varpro_workbench.widgets.screen import Screen

_MOST_POINTS = 1200


def _all(screen: Screen) -> object:
    return screen.state, screen.choices


def _data_alone(screen: Screen) -> object:
    model = screen.analysis.model_of(screen.dataset)
    return screen.analysis.datasets[screen.dataset], model.along, model.units, screen.choices


@dataclass(frozen=True)
class Plot:
    """It is drawn again only if what `depends` gives has changed.

    `controls` names entries of CONTROLS. `click` and `drag` name commands, which get the pointer's
    place in drawn units.
    """

    title: str
    draw: Callable[[Screen], Chart]
    controls: tuple[str, ...] = ()
    depends: Callable[[Screen], object] = _all
    click: str | None = None
    drag: str | None = None


@dataclass(frozen=True)
class View:
    """`cards` names plots, or blocks of the page. A narrow panel shows only the first four."""

    title: str
    cards: tuple[str, ...]
    applies: Callable[[Screen], bool] = lambda screen: True


def _numbers(key: str, numbers: list[float], label: str) -> dict[str, Any]:
    text = ", ".join(
        f"{number:.4g}" if abs(number) < 1e3 else f"{number:.6g}" for number in numbers
    )
    return {"kind": "text", "key": key, "value": text, "label": label}


def _flag(key: str, label: str, screen: Screen) -> dict[str, Any]:
    return {"kind": "flag", "key": key, "value": getattr(screen.choices, key), "label": label}


def _kinds(screen: Screen) -> dict[str, Any] | None:
    kinds = [(key, name) for key, name in lines.SPECTRA.items() if key in screen.sheet.arrays]
    if len(kinds) < 2 or screen.sheet.image:
        return None
    chosen = {"key": "spectra", "value": screen.choices.spectra, "label": "Kind of spectra"}
    return {"kind": "choice", "choices": kinds, **chosen}


def _positive(screen: Screen) -> bool:
    """Whether the data suit a logarithmic axis, as an emission does."""
    return screen.analysis.options.noise == "poisson" or screen.sheet.one_signed


def _profiled(screen: Screen) -> dict[str, Any]:
    names = screen.state.result.covariance["parameter"].values.tolist()[:200]
    chosen = screen.choices.profile if screen.choices.profile in screen.state.profiles else ""
    choices = [("", "Choose a parameter"), *((name, name) for name in names)]
    return {
        "kind": "choice",
        "key": "profile",
        "choices": choices,
        "value": chosen,
        "label": "Profile",
    }


CONTROLS: dict[str, Callable[[Screen], dict[str, Any] | None]] = {
    "positions": lambda s: (
        None if s.sheet.single else _numbers("positions", s.positions, "Traces at")
    ),
    "points": lambda s: None if s.sheet.single else _numbers("points", s.points, "Spectra at"),
    "normalise": partial(_flag, "normalise", "Normalise"),
    "overlay": lambda s: _flag("overlay", "Overlay", s) if len(s.analysis.datasets) > 1 else None,
    "logarithmic": lambda s: _flag("logarithmic", "Log", s) if _positive(s) else None,
    "spectra": _kinds,
    "profile": _profiled,
    **gcms_view.CONTROLS,
    "image_map": flim_view.map_control,
    "binning": flim_view.binning_control,
    "threshold": flim_view.threshold_control,
}


def _profile(screen: Screen) -> Chart:
    name = screen.choices.profile
    if (profile := screen.state.profiles.get(name)) is None:
        return style.nothing("Fit, then choose a parameter: the others are refitted as it moves.")
    estimate = screen.state.result.parameters.get(name)
    return diagnostics.profile_interval(profile, estimate.unit if estimate else "")


def _traces(screen: Screen) -> Chart:
    normalise, log = screen.choices.normalise, screen.choices.logarithmic and _positive(screen)
    return lines.traces(screen.sheets, screen.positions, normalise, screen.window, log)


def _populations(screen: Screen) -> Chart:
    position = screen.positions[len(screen.positions) // 2]
    chart = lines.populations(screen.sheet, position, screen.choices.normalise, screen.window)
    return chart | {"title": screen.sheet.components_title}


def _spectra(screen: Screen) -> Chart:
    sheet, choices = screen.sheet, screen.choices
    chart = amplitudes(sheet, choices.spectra, choices.normalise, screen.window)
    return chart | {"title": sheet.amplitudes_title}


def _residual(screen: Screen) -> Chart:
    return maps.residual_map(screen.sheet, screen.zoom)


def _singular(name: str, key: str, depends: Callable[[Screen], object]) -> dict[str, Plot]:
    def vectors(left: bool, screen: Screen) -> Chart:
        return diagnostics.singular_vectors(screen.sheet, key, left, screen.window)

    drawn: dict[str, tuple[str, Callable[[Screen], Chart]]] = {
        "left": ("left singular vectors", partial(vectors, True)),
        "right": ("right singular vectors", partial(vectors, False)),
        "values": ("singular values", lambda s: diagnostics.singular_values(s.sheet, key)),
    }
    return {
        f"{name}_{end}": Plot(f"{name.capitalize()}: {title}", draw, depends=depends)
        for end, (title, draw) in drawn.items()
    }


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
        lambda s: maps.data_map(s.sheet, s.positions, s.points if s.choices.points else (), s.zoom),
        depends=_data_alone,
        click="pick",
        drag="region",
    ),
    "traces": Plot(
        "Traces",
        _traces,
        ("positions", "logarithmic", "normalise", "overlay"),
    ),
    "slices": Plot(
        "Spectra at times",
        lambda s: lines.slices(s.sheets, s.points, s.choices.normalise, s.window),
        ("points", "normalise", "overlay"),
    ),
    "spectra": Plot("Spectra", _spectra, ("spectra", "normalise")),
    "populations": Plot("Populations", _populations),
    "residual": Plot("Residual", _residual, click="pick", drag="region"),
    "correlations": Plot("Correlations", lambda s: diagnostics.correlations(s.state.result)),
    "profile": Plot(
        "Profile interval",
        _profile,
        ("profile",),
        depends=lambda s: (s.state, s.choices, len(s.state.profiles)),
    ),
    **_singular("data", "data", _data_alone),
    **_singular("residual", "misfit", _all),
    "flim_map": Plot(
        "Lifetime image",
        flim_view.lifetime_map,
        ("image_map", "binning", "threshold"),
        click="pick_pixel",
        drag="outline",
    ),
    "gcms_runs": Plot(
        "Chromatograms",
        gcms_view.chromatograms,
        ("gcms_log",),
        gcms_view.depends,
        drag="gcms_window",
    ),
    "gcms_profiles": Plot("Profiles", gcms_view.profiles, (), gcms_view.depends, "gcms_peak"),
    "gcms_spectrum": Plot(
        "Spectrum", gcms_view.spectrum, ("gcms_compound", "gcms_hit"), gcms_view.depends
    ),
    "flim_decay": Plot("Decay", flim_view.decay),
    "flim_histogram": Plot("Histogram", flim_view.histogram),
    "flim_phasor": Plot("Phasor", flim_view.phasor),
    "earlier_spectra": _past(0, "Spectra", _spectra),
    "later_spectra": _past(1, "Spectra", _spectra),
    "earlier_residual": _past(0, "Residual", _residual),
    "later_residual": _past(1, "Residual", _residual),
}


def _several(screen: Screen) -> bool:
    return not screen.sheet.single


VIEWS = {
    "gcms": View(
        "GC/MS", ("gcms_runs", "gcms_profiles", "gcms_spectrum", "compounds"), gcms_view.applies
    ),
    "flim": View(
        "FLIM", ("flim_map", "flim_decay", "flim_histogram", "flim_phasor"), flim_view.applies
    ),
    "fit": View(
        "Fit", ("map", "traces", "spectra", "populations", "residual", "residual_left"), _several
    ),
    "trace": View(
        "Fit", ("traces", "residual", "spectra", "populations"), lambda s: s.sheet.single
    ),
    "cuts": View("Cuts", ("map", "traces", "slices", "residual"), _several),
    "svd": View("SVD", ("map", "data_values", "data_left", "data_right"), _several),
    "residuals": View(
        "Residual", ("residual", "residual_values", "residual_left", "residual_right"), _several
    ),
    "errors": View("Errors", ("correlations", "profile", "verdict")),
    "fits": View(
        "History",
        (
            "history",
            "comparison",
            "earlier_residual",
            "later_residual",
            "earlier_spectra",
            "later_spectra",
        ),
    ),
}


def drawn(name: str, screen: Screen) -> dict[str, Any]:
    """A plot as the page gets it, with no more points than a screen can show."""
    plot = PLOTS[name]
    chart = plot.draw(screen)
    traces = []
    for trace in chart["data"]:
        if "customdata" in trace:
            kept = thinned(trace["x"], trace["y"], _MOST_POINTS, screen.window)
            trace = trace | {key: trace[key][kept] for key in ("x", "y", "customdata")}
        traces.append({key: value for key, value in trace.items() if key != "meta"})
    sheet, layout = screen.sheet, chart["layout"]
    extents = [scale.points[[0, -1]].tolist() for scale in sheet.scales.values()]
    return {
        "title": chart.get("title", plot.title),
        "data": traces,
        "layout": layout,
        # The user's zoom lasts as long as this stays the same.
        "frame": repr(
            [
                extents,
                [layout[axis].get(key) for axis in ("xaxis", "yaxis") for key in ("title", "type")],
            ]
        ),
        "controls": [control for key in plot.controls if (control := CONTROLS[key](screen))],
        "click": plot.click,
        "drag": plot.drag,
    }
