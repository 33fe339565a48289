"""The FLIM view: a lifetime map, the decay of a pixel or a region, a histogram and the phasors.

Its public functions are the commands.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.data import images
from varpro_workbench.data.pixels import enclosed, to_outline
from varpro_workbench.discovery.first_model import with_response
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.flim import edits as flim_edits
from varpro_workbench.flim import figures as charts
from varpro_workbench.flim import regions
from varpro_workbench.flim.map_figures import image_map, usual_range
from varpro_workbench.flim.mapping import map_named, maps_of, measured, single_maps
from varpro_workbench.flim.phasors import phasor_of
from varpro_workbench.flim.resolved import FittedImage, has_own_parameters
from varpro_workbench.plots import style
from varpro_workbench.plots.style import Chart
from varpro_workbench.results.result import Result
from varpro_workbench.widgets.field import Part, Plot, control
from varpro_workbench.widgets.session import Screen, Session

_MARK = {"color": "#ffffff", "width": 1.5}
_SINGULAR = ("singular_image_1", "singular_image_2")
_setting = partial(control, command="image_setting")


class _Image(FittedImage):
    """One dataset of one state, pixel by pixel. Each part is computed when first drawn."""

    def __init__(self, result: Result, name: str) -> None:
        super().__init__(result, name)
        self.x, self.y = (self.pixels[side].to_numpy() for side in "xy")
        self.photons = images.photons_in(self.pixels).to_numpy()
        self._region: tuple[object, Solution] | None = None

    @cached_property
    def maps(self) -> xr.Dataset:
        return maps_of(self)

    @cached_property
    def with_singular(self) -> xr.Dataset:
        return maps_of(self, singular=len(_SINGULAR))

    @cached_property
    def phasor(self) -> xr.Dataset:
        return phasor_of(self)

    @cached_property
    def brightest(self) -> float:
        return flim_edits.brightest(self.dataset)

    def column(self, place: int) -> int:
        """The fit's trace for a place in the list of pixels."""
        numbers = {"column": xr.Variable("trace", np.arange(len(self.x)))}
        return int(self.row_by_row(numbers)["column"][place])

    def summed(self, places: np.ndarray) -> Solution:
        if self._region is None or self._region[0] != places.tobytes():
            self._region = places.tobytes(), self.by_region([places])
        return self._region[1]


def _image(screen: Screen) -> _Image:
    name = screen.dataset
    return screen.cached((_Image, name), lambda: _Image(screen.state.result, name))


def _spot(screen: Screen) -> Any:
    """What is chosen on the map: nothing, one pixel's x and y, or the corners of an outline."""
    return screen.choices.others.get("spot", ())


def _map(screen: Screen) -> tuple[xr.Dataset, str]:
    image, name = _image(screen), screen.choices.others.get("image_map", "")
    if name in _SINGULAR:
        return image.with_singular, name
    return image.maps, name if name in single_maps(image.maps) else "mean_lifetime"


def _chosen(screen: Screen) -> np.ndarray:
    """The places of the pixel or the region that the user chose, or else of all pixels."""
    image, spot = _image(screen), _spot(screen)
    if len(spot) > 1:
        return np.flatnonzero(enclosed(spot, image.x, image.y))
    if not spot:
        return np.arange(len(image.x))
    axes, clicked = images.image_axes(image.pixels), zip("xy", spot[0], strict=True)
    x, y = (axes[side][images.nearest(axes[side], np.array(at))] for side, at in clicked)
    return np.flatnonzero((image.x == x) & (image.y == y))


def _lifetime_map(screen: Screen) -> Chart:
    chart, spot = image_map(*_map(screen)), _spot(screen)
    if len(spot) > 1:
        path = "L".join(f"{x},{y}" for x, y in spot)
        chart["layout"]["shapes"] = [{"type": "path", "path": f"M{path}Z", "line": _MARK}]
    elif spot:
        (x, y), size = spot[0], {"xsizemode": "pixel", "ysizemode": "pixel"}
        ring = {"type": "circle", "x0": -5, "x1": 5, "y0": -5, "y1": 5, "line": _MARK}
        chart["layout"]["shapes"] = [ring | size | {"xanchor": x, "yanchor": y}]
    return chart


def _decay(screen: Screen) -> Chart:
    image, places = _image(screen), _chosen(screen)
    if not len(places):
        return style.nothing("No pixel is fitted here. Lower the threshold, or choose another.")
    if len(places) > 1 and has_own_parameters(image.result):
        places = places[[image.photons[places].argmax()]]
    if len(places) == 1:
        solution, column = image.by_pixel, image.column(int(places[0]))
        title = f"Pixel {image.x[places[0]]:g}, {image.y[places[0]]:g}"
        mean = image.maps.sel(x=image.x[places[0]], y=image.y[places[0]])
        value, stderr = float(mean["mean_lifetime"]), float(mean["mean_lifetime_stderr"])
    else:
        solution, column = image.summed(places), 0
        title = f"{'' if _spot(screen) else 'All '}{len(places)} pixels"
        found = measured(solution, image.name, None)
        value, stderr = (float(found[f"mean_lifetime{end}"][0]) for end in ("", "_stderr"))
    if np.isfinite(value):
        title += f": {value:.3f} ± {stderr:.3f} {solution.binding.traces[image.name].grid.unit}"
    title = f"{title.rstrip()}, {image.photons[places].sum():.0f} photons"
    return charts.decay(solution, image.name, column) | {"title": title}


def _histogram(screen: Screen) -> Chart:
    (found, name), spot = _map(screen), _spot(screen)
    values = np.asarray(map_named(found, name), float)
    low, high = usual_range(values, np.nan_to_num(found["photons"]), 0.002)
    named: dict[str, Any] = {"all": np.ones(values.shape, bool)}
    if len(spot) > 1 and len(_chosen(screen)):
        named["region"] = list(spot)
    edges = np.linspace(low, high, 41)
    return charts.histograms(regions.histogram(found, name, regions=named, bins=edges))


def _phasor(screen: Screen) -> Chart:
    image, marked = _image(screen), None
    if _spot(screen):
        picked = xr.Variable("pixel", np.isin(np.arange(len(image.x)), _chosen(screen)))
        marked = images.on_grid(picked, image.pixels, 0).values
    return charts.phasor_plot(image.phasor, marked)


def _map_control(screen: Screen) -> Part:
    names = [*single_maps(_image(screen).maps), *_SINGULAR]
    choices = [(name, name.replace("_", " ")) for name in names]
    return control("choice", "image_map", "Map", _map(screen)[1], choices=choices)


def _threshold_control(screen: Screen) -> Part:
    least = flim_edits.threshold_of(screen.analysis.datasets[screen.dataset])
    most = max(_image(screen).brightest, least)
    return _setting("slider", "threshold", "Least photons", least, most=most)


def _binning_control(screen: Screen) -> Part | None:
    if (size := flim_edits.binning_of(screen.analysis.datasets[screen.dataset])) is None:
        return None
    choices = [(str(each), f"{each} x {each}") for each in sorted({1, 2, 3, 4, 8, 16, size})]
    return _setting("choice", "binning", "Binning", str(size), choices=choices)


def image_setting(session: Session, key: str, value: Any) -> None:
    """The threshold and the binning hold for every image, so that their maps compare."""
    if key == "threshold":
        session.edit(lambda analysis: flim_edits.with_choice(analysis, min_photons=float(value)))
    else:
        session.edit(lambda analysis: flim_edits.with_binning(analysis, int(value)))


def image_response(session: Session, paths: Sequence[str]) -> None:
    if len(paths) != 1:
        raise refuse("Choose one file, with the measured response.")
    session.edit(lambda old: with_response(old, session.dataset, paths[0]))


def pick_pixel(session: Session, x: float, y: float) -> None:
    """A click outside the fitted pixels goes back to all of them."""
    before = _spot(Screen.of(session))
    session.choose(spot=((float(x), float(y)),))
    if before and not len(_chosen(Screen.of(session))):
        session.choose(spot=())


def outline(session: Session, tool: str, corners: Sequence[Sequence[float]]) -> None:
    drawn = to_outline([[round(float(each), 1) for each in corner] for corner in corners])
    if tool == "keep":
        session.edit(lambda old: flim_edits.with_choice(old, session.dataset, region=drawn))
        session.choose(spot=())
        return
    image = _image(Screen.of(session))
    if not enclosed(drawn, image.x, image.y).any():
        raise refuse("No fitted pixel lies inside. Draw round some, or lower the threshold.")
    session.choose(spot=drawn)


_CONTROLS = (_map_control, _binning_control, _threshold_control)
PLOTS = {
    "flim_map": Plot(
        "Lifetime image", _lifetime_map, _CONTROLS, click="pick_pixel", drag="outline"
    ),
    "flim_decay": Plot("Decay", _decay),
    "flim_histogram": Plot("Histogram", _histogram),
    "flim_phasor": Plot("Phasor", _phasor),
}
