"""A result and the options for one of its parts. What the part reads of them is what applies."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from varpro_workbench.analysis.analysis import dataset_named
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.model.terms.coherent import Damped
from varpro_workbench.plots import style
from varpro_workbench.plots.legends import Series
from varpro_workbench.plots.plot_data import PlotData, Plottable, components_of
from varpro_workbench.plots.scale import Scale
from varpro_workbench.results.plot_options import SIZES, PlotOptions
from varpro_workbench.results.result import Result
from varpro_workbench.spec.base import keys_of

Asked = tuple[str, str]  # an option, and one of its keys or ""
# What the values of a plot may be. These are keys of `limits` and `names`, as the axes are.
QUANTITIES = ("signal", "residual", "amplitude", "population", "phase", "anisotropy", "vector")
_MAPPED = ("signal", "residual")
_KEYED = ("at", "limits", "components")
_LOOKS = ("names", "colours", "units")  # any part takes them, so that one style serves many


def entries_of(options: PlotOptions) -> list[Asked]:
    """Each thing that was chosen, but for the figure's size."""
    chosen = {key: value for key, value in keys_of(options).items() if key not in SIZES}
    return [(k, each) for k, v in chosen.items() for each in (v if k in _KEYED else [""])]


class Request:
    def __init__(
        self,
        source: Plottable,
        dataset: str | None = None,
        options: PlotOptions | None = None,
        on_screen: bool = False,
    ) -> None:
        self.source, self.dataset, self.options = source, dataset, options or PlotOptions()
        self.on_screen = on_screen
        self.asked: dict[Asked, None] = {}

    def option(self, name: str) -> Any:
        self.asked[name, ""] = None
        return getattr(self.options, name)

    def entry(self, name: str, key: str) -> Any:
        self.asked[name, key] = None
        return (getattr(self.options, name) or {}).get(key)

    def name(self, key: str, default: str | None = None) -> str:
        return (self.options.names or {}).get(key, key if default is None else default)

    # The data

    @cached_property
    def data(self) -> PlotData:
        data = self.data_of(self.source, self.dataset)
        self.asked |= dict.fromkeys((option, "") for option in _LOOKS)
        for axis in data.cuts:
            wanted = self.cuts(data.scales[axis])
            if len(wanted) > 1:
                raise refuse("Give one position. Panels of their own can show others.", "at", axis)
        self._check_looks(data)
        return data

    def data_of(
        self, source: Plottable, dataset: str | None, like: PlotData | None = None
    ) -> PlotData:
        """In the units and on the scales of the data that it is to be drawn `like`."""
        options = self.options
        at = {axis: positions[0] for axis, positions in (options.at or {}).items()}
        units = dict(options.units or {})
        if like is not None:
            units = {axis: each.unit for axis, each in like.scales.items() if each.unit}
            units |= {"signal": like.unit} if like.unit else {}
        with within("units"):
            data = PlotData(source, dataset, at, units=units)
        data.colours = self._colours | {
            k: v for k, v in data.colours.items() if k not in self._colours
        }
        if like is None:
            data.rescale({axis: self._scale(each) for axis, each in data.scales.items()})
        elif [(s.name, s.unit) for s in (data.along, data.across)] != [
            (s.name, s.unit) for s in (like.along, like.across)
        ] or (data.single, data.image, data.unit) != (like.single, like.image, like.unit):
            raise refuse(
                f"'{data.name}' and '{like.name}' differ in their axes or units, so they cannot "
                "share a plot. Give each a panel of its own."
            )
        else:
            shared = (each for each in (like.along, like.across) if each.name in data.scales)
            data.rescale({s.name: replace(s, points=data.scales[s.name].points) for s in shared})
        return data

    def _scale(self, scale: Scale) -> Scale:
        scale = replace(scale, called=self.name(scale.name, scale.called))
        if scale.name != "time" or (linear := self.options.linear_until) is None:
            return scale
        return replace(scale, origin=0.0, linear=linear if linear < np.inf else None)

    def several(self) -> dict[str, PlotData]:
        """The data, then those to be overlaid and compared, by their names in the legend."""
        self.asked |= dict.fromkeys([("overlay", ""), ("compare", "")])
        return self._several

    @cached_property
    def _several(self) -> dict[str, PlotData]:
        first, overlay = self.data, self.options.overlay
        names = [first.name]
        if overlay:
            every = list(first.result.datasets)
            if len(every) == 1:
                raise refuse("This fit has one dataset. For other fits, use `compare`.", "overlay")
            with within("overlay"):
                wanted = every if overlay is True else overlay
                names += [dataset_named(first.result.analysis, name) for name in wanted]
        names, found = list(dict.fromkeys(names)), {}
        for title, result in self._results.items():
            for name in names:
                label = self.name(name)
                if title is not None:
                    label = f"{title}, {label}" if len(names) > 1 else title
                if label in found:
                    raise refuse(f"Two datasets would be called '{label}'.", "names")
                if result is self.source and name == first.name:
                    found[label] = first
                    continue
                with within(*(("overlay",) if result is self.source else ("compare", str(title)))):
                    lone = isinstance(result, Result) and len(result.datasets) == len(names) == 1
                    found[label] = self.data_of(result, None if lone else name, first)
        return found

    @cached_property
    def _results(self) -> Mapping[str | None, Plottable]:
        if not (others := dict(self.options.compare or {})):
            return {None: self.source}
        own = next((name for name, each in others.items() if each is self.source), "this fit")
        if others.pop(own, self.source) is not self.source:
            raise refuse("List this result too, under a name of its own.", "compare")
        return dict([(own, self.source), *others.items()])

    # Cuts and limits

    def cuts(self, scale: Scale) -> list[float]:
        """The positions that were chosen on an axis."""
        wanted = list(self.entry("at", scale.name) or ())
        if outside := [each for each in wanted if not scale.covers(each)]:
            message = f"There are no data at {scale.label(outside[0])}. They run {scale.extent}."
            raise refuse(message, "at", scale.name)
        return wanted

    def positions(self, count: int = 3) -> list[float]:
        """Of the traces: those chosen, or else strong ones within the limits."""
        data = self.data
        chosen = [] if data.single else self.cuts(data.across)
        return chosen or data.strong_positions(count, self.bounds(data.across))

    def bounds(self, scale: Scale) -> tuple[float, float]:
        """The limits of an axis, low to high, whether or not that axis is drawn."""
        low, high = sorted((self.options.limits or {}).get(scale.name, (-np.inf, np.inf)))
        if not ((scale.points >= low) & (scale.points <= high)).any():
            message = f"No data lie between these. They run {scale.extent}."
            raise refuse(message, "limits", scale.name)
        return low, high

    def window(self, *scales: Scale) -> list[float]:
        """The ends of an axis in drawn units. The first of the scales draws them all."""
        scale = scales[0]
        if scale.name == "time":
            self.option("linear_until")
        every = replace(scale, points=np.sort(np.concatenate([each.points for each in scales])))
        self.bounds(every)
        ends = self.entry("limits", scale.name) or (-np.inf, np.inf)
        closed = np.nan_to_num(ends, neginf=every.points[0], posinf=every.points[-1])
        return list(scale.drawn(closed).tolist())

    # Names and colours

    def chosen(self, series: Sequence[Series], oscillating: bool = False) -> list[Series]:
        """Of components or of oscillations. If `components` names none of that kind, all."""
        known = {each.name: each for each in series}
        self.asked |= dict.fromkeys(("components", name) for name in known)
        kind = self._oscillations if oscillating else self._components
        wanted = [name for name in self.options.components or () if name in kind] or known
        return self._coloured(
            [
                each._replace(name=self.name(name), colour=self._colours.get(name, each.colour))
                for name in wanted
                if (each := known.get(name))
            ]
        )

    def decays(self, series: Sequence[Series]) -> list[Series]:
        every = range(1, len(series) + 1)
        numbers = self.option("decays") or every
        if wrong := [number for number in numbers if number not in every]:
            message = f"There is no decay {wrong[0]:g}. They count from 1 to {len(series)}."
            raise refuse(message, "decays")
        return self._coloured([series[int(number) - 1] for number in dict.fromkeys(numbers)])

    def _coloured(self, series: list[Series]) -> list[Series]:
        if not isinstance(self.options.colours, tuple):
            return series
        pairs = zip(series, self.palette(len(series)), strict=False)
        return [each._replace(colour=colour) for each, colour in pairs]

    def palette(self, count: int) -> Sequence[str]:
        """The colours of that many lines that are no components."""
        if not isinstance(given := self.options.colours, tuple):
            return style.palette(count)
        if len(given) < count:
            raise refuse(f"There are {count} lines. Give a colour for each.", "colours")
        with within("colours"):
            return [_colour(each) for each in given]

    def colour_scale(self, quantity: str) -> Any:
        """None leaves a map its own."""
        from plotly.colors import get_colorscale, named_colorscales
        from plotly.exceptions import PlotlyError

        given = self.options.colours
        if not isinstance(given, Mapping) or (name := given.get(quantity)) is None:
            return None
        with suppress(PlotlyError):
            return get_colorscale(name)
        message = f"There is no colour scale '{name}'. {suggest(name, named_colorscales())}"
        raise refuse(message, "colours", quantity)

    @property
    def _fits(self) -> list[Result]:
        return [each for each in self._results.values() if isinstance(each, Result)]

    @cached_property
    def _components(self) -> list[str]:
        return [name for each in self._fits for name in components_of(each)]

    @cached_property
    def _oscillations(self) -> list[str]:
        models = (each.analysis.model_of(name) for each in self._fits for name in each.datasets)
        return [term.name for model in models for term in model.terms if isinstance(term, Damped)]

    @cached_property
    def _colours(self) -> dict[str, str]:
        """A component has one colour, in whichever result it is."""
        found = style.colours_for(self._components)
        given = self.options.colours
        for name, colour in given.items() if isinstance(given, Mapping) else ():
            if name in self._components or name in self._oscillations:
                with within("colours", name):
                    found[name] = _colour(colour)
        return found

    def _check_looks(self, data: PlotData) -> None:
        named, options = [*self._components, *self._oscillations], self.options
        datasets = [name for each in self._fits for name in each.datasets]
        known: dict[str, list[str]] = {
            "units": [*data.scales, "signal"],
            "names": [*named, *datasets, *data.scales, *QUANTITIES],
            "colours": [*named, *_MAPPED],
            "components": named,
        }
        for option, keys in known.items():
            given: Iterable[str] = getattr(options, option) or ()
            if option != "colours" or isinstance(given, Mapping):
                for key in (key for key in given if key not in keys):
                    raise refuse(f"This fit has no '{key}'. {suggest(key, keys)}", option)


def _colour(given: str) -> str:
    """As both plotly and matplotlib read it."""
    from matplotlib.colors import to_hex

    try:
        return to_hex(given)
    except ValueError:
        raise refuse(f"'{given}' is no colour. Give one such as '#0072b2' or 'teal'.") from None
