"""The FLIM view: a lifetime map, the decay of a pixel or a region, a histogram and the phasors.

Its public functions are the commands.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from varpro_workbench.data import images
from varpro_workbench.data.pixels import Outline, enclosed, to_outline
from varpro_workbench.discovery.first_model import with_response
from varpro_workbench.errors import refuse
from varpro_workbench.exchange.export import write
from varpro_workbench.exchange.spreadsheets import as_csv
from varpro_workbench.extras import require
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.flim import edits as flim_edits
from varpro_workbench.flim import figures as charts
from varpro_workbench.flim import regions
from varpro_workbench.flim.map_controls import looks_controls, looks_from, pixel_size_from
from varpro_workbench.flim.map_figures import image_map, usual_range
from varpro_workbench.flim.mapping import (
    map_named,
    maps_of,
    measured,
    single_maps,
    with_pixel_size,
    write_tiff,
)
from varpro_workbench.flim.phasors import in_outline, phasor_of
from varpro_workbench.flim.report import regions_table
from varpro_workbench.flim.resolved import FittedImage, has_own_parameters
from varpro_workbench.flim.sliding import image_of
from varpro_workbench.plots import style
from varpro_workbench.plots.style import Chart
from varpro_workbench.widgets.field import Download, Menu, Part, Plot, control
from varpro_workbench.widgets.session import Screen, Session

_MARK = {"color": "#ffffff", "width": 1.5}
_SINGULAR = ("singular_image_1", "singular_image_2")
_setting = partial(control, command="image_setting")
_of_map = partial(control, command="map_setting")


class _Drawn(NamedTuple):
    """A region, with its corners as x and y, or as g and s."""

    corners: Outline
    on_phasor: bool


class _Image:
    """One dataset of one state, pixel by pixel. Each part is computed when first drawn."""

    def __init__(self, fit: FittedImage) -> None:
        self.fit, self.name, self.pixels = fit, fit.name, fit.pixels
        self.x, self.y = (self.pixels[side].to_numpy() for side in "xy")
        self.photons = images.photons_in(self.pixels).to_numpy()
        self._region: tuple[object, Solution] | None = None

    @cached_property
    def maps(self) -> xr.Dataset:
        return maps_of(self.fit)

    @cached_property
    def with_singular(self) -> xr.Dataset:
        return maps_of(self.fit, singular=len(_SINGULAR))

    @cached_property
    def phasor(self) -> xr.Dataset:
        return phasor_of(self.fit)

    def inside(self, drawn: _Drawn) -> np.ndarray:
        """Which pixels of the list a region holds."""
        if not drawn.on_phasor:
            return enclosed(drawn.corners, self.x, self.y)
        return np.asarray(in_outline(self.phasor, drawn.corners)[images.places_of(self.pixels)])

    def on_grid(self, picked: np.ndarray) -> np.ndarray:
        return images.on_grid(xr.Variable("pixel", picked), self.pixels, 0).to_numpy()

    @cached_property
    def brightest(self) -> float:
        return flim_edits.brightest(self.fit.dataset)

    def column(self, place: int) -> int:
        """The fit's trace for a place in the list of pixels."""
        numbers = {"column": xr.Variable("trace", np.arange(len(self.x)))}
        return int(self.fit.row_by_row(numbers)["column"][place])

    def summed(self, places: np.ndarray) -> Solution:
        if self._region is None or self._region[0] != places.tobytes():
            self._region = places.tobytes(), self.fit.by_region([places])
        return self._region[1]


def _image(screen: Screen, name: str | None = None) -> _Image:
    name, size = name or screen.dataset, int(screen.choices.others.get("sliding", 1))
    result = screen.state.result
    return screen.cached((_Image, name, size), lambda: _Image(image_of(result, name, size)))


def _spot(screen: Screen) -> tuple[float, ...]:
    """The x and the y of the pixel that was clicked, if one was."""
    return tuple(screen.choices.others.get("spot", ()))


def _drawn(screen: Screen) -> dict[str, _Drawn]:
    """The regions by their names, the latest last."""
    every = screen.choices.others.get("regions", ())
    return {"region" + f" {n}" * (len(every) > 1): each for n, each in enumerate(every, 1)}


def _sized(screen: Screen, found: xr.Dataset) -> xr.Dataset:
    return with_pixel_size(found, pixel_size_from(screen.choices.others))


def _map(screen: Screen, dataset: str | None = None) -> tuple[xr.Dataset, str]:
    image, name = _image(screen, dataset), screen.choices.others.get("image_map", "")
    if name in _SINGULAR:
        return _sized(screen, image.with_singular), name
    return _sized(screen, image.maps), name if name in single_maps(image.maps) else "mean_lifetime"


def _chosen(screen: Screen) -> np.ndarray:
    """The places of the pixel that was clicked, of the latest region, or else of all pixels."""
    image, spot, drawn = _image(screen), _spot(screen), list(_drawn(screen).values())
    if not spot:
        return np.flatnonzero(image.inside(drawn[-1])) if drawn else np.arange(len(image.x))
    axes, clicked = images.image_axes(image.pixels), zip("xy", spot, strict=True)
    x, y = (axes[side][images.nearest(axes[side], np.array(at))] for side, at in clicked)
    return np.flatnonzero((image.x == x) & (image.y == y))


def _masks(screen: Screen) -> dict[str, np.ndarray]:
    """Of the regions that hold any fitted pixel."""
    image = _image(screen)
    found = {name: image.on_grid(image.inside(each)) for name, each in _drawn(screen).items()}
    return {name: mask for name, mask in found.items() if mask.any()}


def _with_outlines(chart: Chart, screen: Screen, on_phasor: bool) -> Chart:
    layout, drawn = chart["layout"], _drawn(screen)
    line = _MARK | ({"color": style.CUT_COLOURS[3]} if on_phasor else {})
    for number, each in enumerate(drawn.values(), 1):
        if each.on_phasor != on_phasor:
            continue
        path = "L".join(f"{x},{y}" for x, y in each.corners)
        layout.setdefault("shapes", []).append({"type": "path", "path": f"M{path}Z", "line": line})
        if len(drawn) > 1:
            (x, y), font = np.mean(each.corners, axis=0).tolist(), {"color": line["color"]}
            label = {"text": f"<b>{number}</b>", "x": x, "y": y, "showarrow": False, "font": font}
            layout.setdefault("annotations", []).append(label)
    return chart


def _lifetime_map(screen: Screen) -> Chart:
    image, drawn, chosen = _image(screen), list(_drawn(screen).values()), screen.choices.others
    marked = image.on_grid(image.inside(drawn[-1])) if drawn and drawn[-1].on_phasor else None
    chart = image_map(*_map(screen), looks_from(chosen), marked=marked)
    if spot := _spot(screen):
        size = {"xsizemode": "pixel", "ysizemode": "pixel", "xanchor": spot[0], "yanchor": spot[1]}
        ring = {"type": "circle", "x0": -5, "x1": 5, "y0": -5, "y1": 5, "line": _MARK}
        chart["layout"].setdefault("shapes", []).append(ring | size)
    windows = [(str(n), f"sliding {n} x {n}" if n > 1 else "no sliding") for n in (1, 3, 5, 7, 9)]
    footer = [
        *looks_controls(chosen, "map_setting"),
        _of_map("choice", "sliding", "Sliding", chosen.get("sliding", "1"), choices=windows),
    ]
    return _with_outlines(chart, screen, on_phasor=False) | {"footer": footer * _more(screen)}


def _decay(screen: Screen) -> Chart:
    image, places = _image(screen), _chosen(screen)
    if not len(places):
        return style.nothing("No pixel is fitted here. Lower the threshold, or choose another.")
    if len(places) > 1 and has_own_parameters(image.fit.result):
        places = places[[image.photons[places].argmax()]]
    if len(places) == 1:
        solution, column = image.fit.by_pixel, image.column(int(places[0]))
        title = f"Pixel {image.x[places[0]]:g}, {image.y[places[0]]:g}"
        mean = image.maps.sel(x=image.x[places[0]], y=image.y[places[0]])
        value, stderr = float(mean["mean_lifetime"]), float(mean["mean_lifetime_stderr"])
    else:
        solution, column = image.summed(places), 0
        title = f"{'' if _drawn(screen) else 'All '}{len(places)} pixels"
        found = measured(solution, image.name, None)
        value, stderr = (float(found[f"mean_lifetime{end}"][0]) for end in ("", "_stderr"))
    if np.isfinite(value):
        title += f": {value:.3f} ± {stderr:.3f} {solution.binding.traces[image.name].grid.unit}"
    title = f"{title.rstrip()}, {solution.binding.traces[image.name].sums[column]:.0f} photons"
    return charts.decay(solution, image.name, column) | {"title": title}


def _histogram(screen: Screen) -> Chart:
    found, name = _map(screen)
    values = np.asarray(map_named(found, name), float)
    low, high = usual_range(values, np.nan_to_num(found["photons"]), 0.002)
    named, edges = (
        {"all": np.ones(values.shape, bool), **_masks(screen)},
        np.linspace(low, high, 41),
    )
    return charts.histograms(regions.histogram(found, name, regions=named, bins=edges))


def _phasor(screen: Screen) -> Chart:
    image, marked = _image(screen), None
    if _spot(screen) or _drawn(screen):
        marked = image.on_grid(np.isin(np.arange(len(image.x)), _chosen(screen)))
    return _with_outlines(charts.phasor_plot(image.phasor, marked), screen, on_phasor=True)


def _map_control(screen: Screen) -> Part:
    names = [*single_maps(_image(screen).maps), *_SINGULAR]
    choices = [(name, name.replace("_", " ")) for name in names]
    return _of_map("choice", "image_map", "Map", _map(screen)[1], choices=choices)


def _more(screen: Screen) -> bool:
    return bool(screen.choices.others.get("more"))


def _more_control(screen: Screen) -> Part:
    return control("flag", "more", "Options", _more(screen))


def _clear_control(screen: Screen) -> Part | None:
    chosen = _spot(screen) or _drawn(screen)
    return control("run", "clear", "Show all", False, command="show_all") if chosen else None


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


def map_setting(session: Session, key: str, value: str) -> None:
    """It holds for every image. A colour range is that of one quantity."""
    chosen = {key: value} | ({"low": "", "high": ""} if key == "image_map" else {})
    choices = replace(session.choices, others={**session.choices.others, **chosen})
    _lifetime_map(replace(Screen.of(session), choices=choices))  # which refuses what it cannot draw
    session.choose(**chosen)


def show_all(session: Session, key: str = "", value: object = None) -> None:
    session.choose(spot=(), regions=())


def pick_pixel(session: Session, x: float, y: float) -> None:
    """A click outside the fitted pixels goes back to the latest region, or to all pixels."""
    before = _spot(screen := Screen.of(session)) or _drawn(screen)
    session.choose(spot=(float(x), float(y)))
    if before and not len(_chosen(Screen.of(session))):
        session.choose(spot=())


def _mark(session: Session, tool: str, drawn: _Drawn) -> None:
    screen = Screen.of(session)
    if not _image(screen).inside(drawn).any():
        raise refuse("No fitted pixel lies inside. Draw round some, or lower the threshold.")
    session.choose(spot=(), regions=(*(_drawn(screen).values() if tool == "add" else ()), drawn))


def outline(session: Session, tool: str, corners: Sequence[Sequence[float]]) -> None:
    drawn = to_outline([[round(float(each), 1) for each in corner] for corner in corners])
    if tool == "keep":
        session.edit(lambda old: flim_edits.with_choice(old, session.dataset, region=drawn))
        show_all(session)
    else:
        _mark(session, tool, _Drawn(drawn, on_phasor=False))


def phasor_outline(session: Session, tool: str, corners: Sequence[Sequence[float]]) -> None:
    _mark(session, tool, _Drawn(to_outline(corners), on_phasor=True))


def _write_maps(session: Session, path: Path) -> None:
    screen = Screen.of(session)
    write_tiff(_sized(screen, _image(screen).with_singular), path)


def _write_figure(session: Session, path: Path) -> None:
    """Of the image on screen, or as a gallery of all."""
    screen = Screen.of(session)
    found: Any = _map(screen)[0]
    if path.stem == "gallery":
        found = {each: _map(screen, each)[0] for each in _images(screen)}
    looks = looks_from(screen.choices.others)
    write(charts.figure(found, _map(screen)[1], looks, "um", None), path)


def _images(screen: Screen) -> list[str]:
    return [n for n in screen.analysis.datasets if flim_edits.has_maps(screen.state.shown, n)]


def _regions_in(screen: Screen) -> dict[str, np.ndarray]:
    if not (masks := _masks(screen)):
        raise refuse("No fitted pixel lies in the regions. Draw them again.")
    return masks


def _write_regions(session: Session, path: Path) -> None:
    screen = Screen.of(session)
    found = regions.statistics_of(_image(screen).fit, _regions_in(screen))
    path.write_bytes(as_csv(regions_table(found)))


def _write_labels(session: Session, path: Path) -> None:
    """On the grid of the file, however it is binned here. A later region covers an earlier one."""
    screen = Screen.of(session)
    image, masks = _image(screen), _regions_in(screen)
    recorded = images.image_axes(image.fit.dataset.replace(prepare=()).prepared())
    own = images.image_axes(image.pixels)
    places = np.ix_(*(images.nearest(own[side], recorded[side]) for side in images.SIDES))
    labels = np.zeros([len(recorded[side]) for side in images.SIDES], np.uint16)
    for number, (name, each) in enumerate(_drawn(screen).items(), 1):
        if not each.on_phasor:
            labels[enclosed(each.corners, recorded["x"][None], recorded["y"][:, None])] = number
        elif name in masks:
            labels[masks[name][places]] = number
    require("tifffile", "Writing a TIFF file").imwrite(path, labels)


def _downloads(screen: Screen) -> Menu:
    menu = {
        "maps.tif": Download("Lifetime maps as TIFF", _write_maps),
        "maps.ome.tif": Download("Lifetime maps as OME-TIFF", _write_maps),
        "map.pdf": Download("This map for a paper", _write_figure),
    }
    if len(_images(screen)) > 1:
        menu["gallery.pdf"] = Download("This map of all images", _write_figure)
    if _drawn(screen):
        menu["regions.csv"] = Download("The drawn regions' lifetimes", _write_regions)
        menu["regions.tif"] = Download("The drawn regions as a mask", _write_labels)
    return menu


DOWNLOADS = _downloads
_CONTROLS = (_map_control, _binning_control, _threshold_control, _more_control)
PLOTS = {
    "flim_map": Plot(
        "Lifetime image", _lifetime_map, _CONTROLS, click="pick_pixel", drag="outline"
    ),
    "flim_decay": Plot("Decay", _decay),
    "flim_histogram": Plot("Histogram", _histogram, (_clear_control,)),
    "flim_phasor": Plot("Phasor", _phasor, drag="phasor_outline"),
}
