"""The NMR view: the phased spectrum, the lines as a table, and the decay. A click adds a line."""

from __future__ import annotations

import numpy as np

from varpro_workbench.analysis.editing import put
from varpro_workbench.analysis.editing.lines import (
    on_their_peaks,
    with_line,
    with_name,
    without_line,
)
from varpro_workbench.analysis.editing.structure import END
from varpro_workbench.data.fid import CARRIER, MHZ, Spectrometer
from varpro_workbench.errors import refuse
from varpro_workbench.model.model import resonances
from varpro_workbench.nmr import figures
from varpro_workbench.nmr.quantities import lines_of
from varpro_workbench.nmr.report import as_text
from varpro_workbench.nmr.workflow import with_phase, with_shape
from varpro_workbench.plots import legends
from varpro_workbench.plots.scale import short_position
from varpro_workbench.plots.style import Chart
from varpro_workbench.results.verdict.lines import strongest_peak
from varpro_workbench.widgets.editors.forms import number_in
from varpro_workbench.widgets.field import Part, Plot, control
from varpro_workbench.widgets.session import Screen, Session

_NEAR = 0.012  # of the stretch in view: how far from a peak a click may fall
_PHASES = [("free", "Free phases"), ("common", "One phase"), ("linear", "Linear phase")]
_SHAPES = [("lorentzian", "Lorentzian"), ("voigt", "Voigt"), ("gaussian", "Gaussian")]


def _row(screen: Screen) -> int:
    data, chosen = screen.data, screen.choices.positions
    return data.across.nearest(chosen[-1]) if chosen else figures.strongest_row(data)


def _window(screen: Screen) -> tuple[float, float]:
    data = screen.data
    if screen.choices.others.get("whole"):
        return data.along.points[0], data.along.points[-1]
    return figures.peaks_window(data)


def _spectrum(screen: Screen) -> Chart:
    data = screen.data
    chart = figures.spectrum(data, _row(screen), _window(screen), legends.components(data))
    return chart | {"note": "Click a peak to add a line there."}


def _which(screen: Screen) -> Part | None:
    data = screen.data
    text = short_position(data.across.points[_row(screen)])
    hint = f"The {data.across.name} of the decay that is shown"
    return None if data.single else control("count", "positions", data.across.name, text, hint=hint)


def _whole(screen: Screen) -> Part:
    return control("flag", "whole", "All", bool(screen.choices.others.get("whole")))


PLOTS = {
    "nmr_spectrum": Plot("Spectrum", _spectrum, (_which, _whole), click="nmr_add"),
    "nmr_decay": Plot("FID", lambda screen: figures.decay(screen.data, _row(screen))),
}


def _shortened(head: str) -> str:
    name, _, unit = head.partition(" (")
    return f"{name} %" if unit == "%)" else name if name == "amplitude" else unit[:-1] or name


def _lines(screen: Screen) -> Part:
    data, terms = screen.data, resonances(screen.analysis.model_of(screen.dataset))
    lines = lines_of(screen.state.shown, screen.dataset).isel(data.place(_row(screen)))
    if screen.state.glance:  # whose errors mean nothing
        lines = lines.assign(
            {key: lines[key] * np.nan for key in lines if "stderr" in str(key) or key == "crlb"}
        )
    # The card is narrow, so it has units for heads, and each error only under the pointer.
    heads, rows = as_text(lines)
    phases, stated = (
        {term.phase for term in terms},
        screen.analysis.datasets[screen.dataset].prepared().attrs,
    )
    return {
        "heads": [(_shortened(head), head) for head in heads],
        "rows": [{"cells": row, "colour": data.colours[row[0]]} for row in rows],
        "phases": _PHASES,
        "phase": "free" if None in phases else "common" if len(phases) == 1 else "linear",
        "shapes": _SHAPES,
        "shape": terms[0].shape.lower(),
        "mhz": f"{stated[MHZ]:.9g}" if MHZ in stated else "",
        "carrier": f"{stated[CARRIER]:.6g}" if CARRIER in stated else "",
    }


PARTS = {"lines": _lines}


def nmr_add(session: Session, x: float, y: float) -> None:
    """At the residual's peak near a click, with the width that suits it best."""
    screen = Screen.of(session)
    data, spectra = screen.data, screen.data.spectra
    assert spectra is not None
    reach = _NEAR * np.ptp(_window(screen)) * np.array([-1, 1])
    clicked, low, high = np.interp([x, *(x + reach)], data.along.points, spectra.frequencies)
    residual = spectra.even(spectra.arrays.variables["residual"], data.place(_row(screen)))
    peak = strongest_peak(spectra.times, np.atleast_2d(residual.values), (low, high))
    usual = float(np.median(spectra.arrays["line_width"])) or 3 / np.ptp(spectra.times)
    # One at an end of the reach is only the foot of a peak further off.
    near = peak.excess > 1 and abs(peak.frequency - clicked) < 0.4 * (high - low)
    frequency, width = (peak.frequency, peak.width) if near else (clicked, usual)
    session.edit(lambda analysis: with_line(analysis, screen.dataset, float(frequency), width))


def nmr_remove(session: Session, name: str) -> None:
    session.edit(lambda analysis: without_line(analysis, session.dataset, name))


def nmr_rename(session: Session, name: str, text: str) -> None:
    session.edit(lambda analysis: with_name(analysis, session.dataset, name, text.strip()))


def nmr_model(session: Session, key: str, value: str) -> None:
    change = {"phase": with_phase, "shape": with_shape}[key]
    session.edit(lambda analysis: change(analysis, session.dataset, value))


def nmr_scale(session: Session, key: str, text: str) -> None:
    """The lines stay on their peaks, so those that are given in ppm get other shifts."""
    if key not in ("mhz", "carrier"):
        raise refuse(f"There is no setting '{key}'.")
    name, analysis = session.dataset, session.now.analysis
    steps = analysis.datasets[name].prepare
    at = next((n for n, step in enumerate(steps) if isinstance(step, Spectrometer)), None)
    keys = ({} if at is None else steps[at].to_dict()["spectrometer"]) | {key: number_in(text)}
    place = ("datasets", name, "prepare", END if at is None else at)
    scaled = put(analysis, place, {"spectrometer": keys})
    session.edit(lambda old: on_their_peaks(old, scaled, name))
