"""The tabs Fit, Spectra and Cuts: traces, spectra and populations, cut from the map of the data."""

from __future__ import annotations

from varpro_workbench.plots import lines
from varpro_workbench.plots.scale import short_position
from varpro_workbench.plots.style import Chart
from varpro_workbench.widgets.field import Part, Plot, View, control
from varpro_workbench.widgets.page.views import has_many_traces, normalise_flag, overlay_flag
from varpro_workbench.widgets.session import Screen


def _positions(screen: Screen) -> Part | None:
    text = ", ".join(map(short_position, screen.positions))
    return None if screen.data.single else control("text", "positions", "Traces at", text)


def _points(screen: Screen) -> Part:
    text = ", ".join(map(short_position, screen.points))
    return control("text", "points", "Spectra at", text)


def _log_flag(screen: Screen) -> Part | None:
    """Only for data that suit a logarithmic axis, as an emission does."""
    positive = screen.data.noise.counts or screen.data.one_signed
    return control("flag", "logarithmic", "Log", screen.choices.logarithmic) if positive else None


def _traces(screen: Screen) -> Chart:
    log = screen.choices.logarithmic and _log_flag(screen) is not None
    return lines.traces(
        screen.overlaid, screen.positions, screen.choices.normalise, screen.window, log
    )


def _slices(screen: Screen) -> Chart:
    return lines.slices(screen.overlaid, screen.points, screen.choices.normalise, screen.window)


def _populations(screen: Screen) -> Chart:
    position = screen.positions[len(screen.positions) // 2]
    chart = lines.populations(screen.data, position, screen.choices.normalise, screen.window)
    return chart | {"title": screen.data.components_title}


def _has_spectra(screen: Screen) -> bool:
    return has_many_traces(screen) and not screen.data.image and _is_real(screen)


def _is_real(screen: Screen) -> bool:
    """Only then has the model populations to show."""
    return screen.data.spectra is None


PLOTS = {
    "traces": Plot(
        "Traces", _traces, (_positions, _log_flag, normalise_flag, overlay_flag), part="traces"
    ),
    "slices": Plot(
        "Spectra at times", _slices, (_points, normalise_flag, overlay_flag), part="slices"
    ),
    "populations": Plot("Populations", _populations, part="populations"),
}
_AMPLITUDES = ("spectra", "populations")
VIEWS = {
    "fit": View(
        "Fit",
        ("map", "traces", *_AMPLITUDES, "residual", "residual_left"),
        lambda s: has_many_traces(s) and _is_real(s),
    ),
    "trace": View(
        "Fit", ("traces", "residual", *_AMPLITUDES), lambda s: s.data.single and _is_real(s)
    ),
    "target": View("Spectra", ("spectra", "residual", "populations"), _has_spectra),
    "cuts": View("Cuts", ("map", "traces", "slices", "residual"), has_many_traces),
}
