"""The figures of one fitted dataset."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from varpro_workbench.exchange.tables import SPECTRA
from varpro_workbench.plots import diagnostics, lines, maps
from varpro_workbench.plots.overview import amplitudes
from varpro_workbench.plots.sheet import Sheet

_CELLS = (900, 540)


@dataclass(frozen=True)
class Plot:
    """`chart` gives a chart or a plotly figure."""

    caption: str
    chart: Callable[[], Any]
    size: tuple[int, int] = (400, 240)

    @property
    def wide(self) -> bool:
        return self.size[0] > 600


def of_sheet(sheet: Sheet) -> dict[str, Plot]:
    found = {}
    if not sheet.single:
        found["data"] = Plot("The data.", lambda: maps.data_map(sheet, cells=_CELLS))
        about = f"The {sheet.misfit_title}. A good fit leaves no pattern."
        found["residual"] = Plot(about, lambda: maps.residual_map(sheet, cells=_CELLS))
    about = "The data (faint), the fit (bold) and the residual."
    found["traces"] = Plot(about, lambda: lines.traces([sheet]))
    if not (sheet.single or sheet.image):
        about = f"The same across the {sheet.across.name} axis."
        found["slices"] = Plot(about, lambda: lines.slices([sheet]))
    found["populations"] = Plot("The model's components.", lambda: lines.populations(sheet))
    errors = "" if sheet.image else ", with one standard error either side"
    for name, key in SPECTRA.items():
        if key == "amplitude":
            about = f"The amplitudes of each component{errors}."
        elif key not in sheet.arrays or sheet.single or sheet.image or len(sheet.components) < 2:
            continue
        else:
            about = f"{lines.SPECTRA[key].capitalize()} spectra."
        found[name] = Plot(about, partial(amplitudes, sheet, key))
    if not (sheet.single or sheet.image) and len(sheet.components) > 1:
        about = "The amplitudes of each component, scaled to a peak of 1."
        found["normalised_spectra"] = Plot(about, partial(amplitudes, sheet, "amplitude", True))
    if not sheet.single:
        about = "The residual's singular values. Those above the floor are not noise."
        found["singular_values"] = Plot(about, lambda: diagnostics.singular_values(sheet, "misfit"))
        for side in ("left", "right"):
            vectors = partial(diagnostics.singular_vectors, sheet, "misfit", side == "left")
            found[f"{side}_vectors"] = Plot(f"The residual's {side} singular vectors.", vectors)
    return found
