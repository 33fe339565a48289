"""Maps in colour: one with its scale bar, or a gallery of them on one colour scale."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.data import images
from varpro_workbench.errors import refuse, within
from varpro_workbench.flim.mapping import map_named, pixel_sides
from varpro_workbench.plots import maps, style
from varpro_workbench.plots.scale import Scale
from varpro_workbench.plots.style import Chart
from varpro_workbench.spec.fields import describe, require_whole, to_float, to_interval
from varpro_workbench.text import with_unit

# These say how good the others are, which must show in dim pixels too.
_UNSHADED = ("photons", "binned_photons", "few_photons", "label", "amplitude", "chi_square")
_SHADE = [[0, "rgba(0,0,0,1)"], [1, "rgba(0,0,0,0)"]]
_DIMMED = 0.25
_MOST_CELLS = 1024  # along the side of a map, or of a whole gallery's worth of them
_GAP = 0.05  # between a gallery's tiles, which are 1 wide
_LETTER, _LINE = 7, 16  # of a title, in pixels on the screen
_FEWEST_LETTERS = 6  # that tell images apart; with less room, the pointer alone shows the title


@dataclass(frozen=True)
class Looks:
    """The options of `vw.flim.plot`."""

    limits: Sequence[float] | None = None
    colours: str | None = None
    shaded: bool = True
    scale_bar: bool | float = True


PLAIN = Looks()


def chosen(looks: Looks) -> list[str]:
    """The options that are not left at their defaults."""
    return [key for key, value in vars(looks).items() if value is not getattr(Looks, key)]


def usual_range(values: Array, weights: Array, tail: float = 0.02) -> list[float]:
    """Where all but the `tail` of the photons at each end are. Dim, wild pixels do not set it."""
    known = np.isfinite(values) & (weights > 0)
    if not known.any():
        return [0.0, 1.0]
    own, shares = values[known].astype(float), [tail, 1 - tail]
    low, high = np.quantile(own, shares, weights=weights[known], method="inverted_cdf")
    margin = 0.0 if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 0.5
    return [float(low - margin), float(high + margin)]


class _Picture:
    """One map with its rows first, and the photons that light it."""

    def __init__(self, found: xr.Dataset, name: str, most: int = 2**31) -> None:
        one = map_named(found, name)
        if not images.is_grid(one):
            raise refuse("These pixels have no places. Give the data the coordinates y and x.")
        self.shape, self.sides = one.transpose(*images.SIDES).shape, pixel_sides(found)
        self.unit, step = one.attrs.get("units"), math.ceil(max(self.shape) / most)
        self.values, photons = (
            np.asarray(each.transpose(*images.SIDES)[::step, ::step], float)
            for each in (one, found.get("binned_photons", found["photons"]))
        )
        self.photons = np.nan_to_num(photons)
        self._bright = np.nanquantile(photons, 0.98) or 1.0

    def light(self, shaded: bool) -> Array:
        share = np.clip(self.photons / self._bright, 0, 1) ** 0.6 if shaded else 1.0
        return np.where(np.isfinite(self.values), share, 0.0)


def _is_shaded(name: str, looks: Looks) -> bool:
    own = not name.startswith((*_UNSHADED, "singular")) and not name.endswith("_stderr")
    return looks.shaded and own


def _colouring(pictures: Sequence[_Picture], name: str, looks: Looks) -> dict[str, Any]:
    """One range and one colour map for them all."""
    from plotly.colors import named_colorscales

    values = np.concatenate([each.values.ravel() for each in pictures])
    # A dim background may hold many photons in all, but it is drawn black.
    weight = (each.photons * each.light(_is_shaded(name, looks)) ** 2 for each in pictures)
    photons = np.concatenate([each.ravel() for each in weight])
    if name.startswith("singular"):
        found = maps.colour_range(values, signed=True)
    else:
        low, high = usual_range(values, photons)
        if name.endswith("_stderr"):  # those of the dimmest pixels would take the whole scale
            high = min(high, 2 * usual_range(values, photons, 0.4)[1])
        # A colour scale of nearly even lightness leaves the brightness to the photons.
        scale = "Portland" if _is_shaded(name, looks) else "Viridis"
        found = {"zmin": low, "zmax": high, "colorscale": scale}
    if looks.limits is not None:
        with within("limits"):
            ends = zip(("zmin", "zmax"), to_interval(looks.limits), strict=True)
            found |= {key: end for key, end in ends if math.isfinite(end)}
            if not found["zmin"] < found["zmax"]:
                raise refuse("The scale would have no length. Give two different ends.")
    if looks.colours is not None:
        if str(looks.colours).lower().removesuffix("_r") not in named_colorscales():
            message = "Name a colour scale of plotly's, such as 'Viridis', 'Turbo' or 'Turbo_r'"
            raise refuse(f"{message}, not {describe(looks.colours)}.", "colours")
        found["colorscale"] = looks.colours
    return found


def _shade(placed: Mapping[str, Any]) -> dict[str, Any]:
    own = {key: placed[key] for key in ("type", "z", "x0", "dx", "y0", "dy")}
    looks = {"colorscale": _SHADE, "showscale": False, "hoverinfo": "skip"}
    return own | looks | {"zmin": 0, "zmax": 1}


def _bar_length(pictures: Sequence[_Picture], given: bool | float) -> float | None:
    """In µm: the one given, or a round one of up to a quarter of the narrowest image."""
    widths = [each.shape[1] * each.sides[1] for each in pictures if each.sides]
    if isinstance(given, bool):
        if not (given and widths):
            return None
        power = 10.0 ** math.floor(math.log10(min(widths) / 4))
        return max(n * power for n in (1, 2, 5) if n == 1 or n * power <= min(widths) / 4)
    with within("scale_bar"):
        if not widths:
            raise refuse("The size of a pixel is not known. Give `pixel_size_um` to vw.flim.maps.")
        if not 0 < to_float(given) <= 0.9 * min(widths):
            raise refuse(f"Give a length in µm, up to {0.9 * min(widths):.3g}.")
    return float(given)


def _add_bar(
    chart: Chart, picture: _Picture, trace: Mapping[str, Any], length: float | None, named: bool
) -> None:
    """In the lower right corner of the image that `trace` draws."""
    if length is None or picture.sides is None:
        return
    rows, columns = trace["z"].shape
    width, height = columns * trace["dx"], rows * trace["dy"]
    right = trace["x0"] - trace["dx"] / 2 + 0.95 * width
    y = trace["y0"] - trace["dy"] / 2 + 0.95 * height
    left = right - width * length / (picture.shape[1] * picture.sides[1])
    bar = {"type": "line", "xref": "x", "yref": "y", "x0": left, "x1": right, "y0": y, "y1": y}
    ink = "#000000" if isinstance(trace["colorscale"], list) else "#ffffff"
    looks = {"line": {"color": ink, "width": 3}, "opacity": 1}
    chart["layout"].setdefault("shapes", []).append(bar | looks)
    if named:
        place = {"x": right, "y": y - 0.012 * height, "xanchor": "right", "yanchor": "bottom"}
        label = {"text": f"{length:g} µm", "showarrow": False, "font": {"color": ink}}
        chart["layout"].setdefault("annotations", []).append(label | place)


def image_map(
    found: xr.Dataset,
    name: str,
    looks: Looks = PLAIN,
    um: bool = False,
    marked: Array | None = None,
) -> Chart:
    """One map in colour. A lifetime or a fraction is as bright as its pixel.

    With `um`, the axes are in µm where that is known. Else they are those of regions' corners.
    If some pixels are `marked`, the others are dimmed.
    """
    picture = _Picture(found, name)
    x, y = (
        Scale(side, "µm", np.asarray(found[f"{side}_um"], float))
        if um and picture.sides
        else Scale(side, "", np.asarray(found[side], float))
        for side in "xy"
    )
    title, cells = with_unit(name.replace("_", " "), picture.unit), (_MOST_CELLS, _MOST_CELLS)
    chart = maps.as_image(maps.heat_map(picture.values, x, y, title, cells=cells))
    (trace,) = chart["data"]
    trace |= _colouring([picture], name, looks)
    if not name.startswith("singular"):
        light = picture.light(_is_shaded(name, looks))
        light = light if marked is None else np.where(marked, light, _DIMMED * light)
        shade = maps.heat_map(light, x, y, "", cells=cells)
        chart["data"].append(_shade(shade["data"][0]))
    _add_bar(chart, picture, trace, _bar_length([picture], looks.scale_bar), named=True)
    return chart


def tile_width(columns: float) -> float:
    """Of one of a gallery's images, in pixels on the screen."""
    return min(max(900 / columns, 150), 340)


def gallery(
    found: Mapping[str, xr.Dataset],
    name: str,
    looks: Looks,
    columns: int | None = None,
    width: int | None = None,
) -> Chart:
    """Each map under its title, row by row. All lie on one pair of axes, so a zoom enlarges one.

    `width` is the room on the screen. Without it, the figure is to be made to `tile_width`.
    """
    if not found:
        raise refuse("Give the maps of at least one image.")
    if columns is None:
        columns = math.ceil(math.sqrt(len(found) * (1 if width else 1.5)))
    require_whole(columns, 1, "columns")
    columns, pictures = min(columns, len(found)), dict[str, _Picture]()
    for title, each in found.items():
        with within(title.replace("\n", ": ")):
            pictures[title] = _Picture(each, name, int(1.5 * _MOST_CELLS / math.sqrt(len(found))))
    every = list(pictures.values())
    if len(units := {each.unit or "none" for each in every}) > 1:
        raise refuse(f"The maps have different units ({', '.join(sorted(units))}). Convert them.")
    colouring, length = _colouring(every, name, looks), _bar_length(every, looks.scale_bar)
    shapes = [np.multiply(each.shape, each.sides or 1) for each in every]
    tile = width / columns if width else tile_width(columns)
    letters = int(tile / _LETTER)
    lines = {title: title.split("\n")[:2] * (letters >= _FEWEST_LETTERS) for title in found}
    head = max(max(map(len, lines.values())) * (_LINE + 2) / tile, _GAP)
    tall = max(shape[0] / shape.max() for shape in shapes) + head
    hidden = {"visible": False, "constrain": "domain"}
    chart = style.chart(
        [],
        hidden | {"range": [0, columns * (1 + _GAP) - _GAP]},
        hidden | {"range": [math.ceil(len(found) / columns) * tall, 0], "scaleanchor": "x"},
        annotations=[],
    )
    first_bar = next((each for each in every if each.sides), None)
    for number, ((title, picture), shape) in enumerate(zip(pictures.items(), shapes, strict=True)):
        row, column = divmod(number, columns)
        left, top = column * (1 + _GAP), row * tall + head
        dy, dx = (shape / shape.max() / picture.values.shape).tolist()
        trace = {"type": "heatmap", "x0": left + dx / 2, "dx": dx, "y0": top + dy / 2, "dy": dy}
        trace |= {"z": picture.values.astype(np.float32), "showscale": not number, **colouring}
        trace |= {"name": style.text(title.replace("\n", ": ")), "hovertemplate": "%{z:.4g}"}
        light = picture.light(_is_shaded(name, looks)).astype(np.float32)
        chart["data"] += [trace, _shade(trace | {"z": light})]
        _add_bar(chart, picture, trace, length, named=picture is first_bar)
        place = {"x": left, "y": top, "xanchor": "left", "yanchor": "bottom", "showarrow": False}
        if text := "<br>".join(style.text(_cut(line, letters)) for line in lines[title]):
            chart["layout"]["annotations"].append(place | {"text": text, "align": "left"})
    label = style.text(with_unit(name.replace("_", " "), every[0].unit))
    chart["data"][0]["colorbar"] = maps.COLOUR_BAR | {"title": {"text": label, "side": "right"}}
    return chart


def _cut(title: str, most: int) -> str:
    """Names differ at their start or at their end, so the middle goes."""
    return title if len(title) <= most else f"{title[: most // 2]}…{title[1 - most // 2 :]}"
