"""The figure that some parts and options ask for, for a screen, for print, or in a file."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from varpro_workbench.analysis.analysis import dataset_named
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.exchange.canvas import Picture, rendered, saved
from varpro_workbench.exchange.drawing import as_chart, picture
from varpro_workbench.exchange.export import Section
from varpro_workbench.extras import require
from varpro_workbench.model.terms.decays import letter
from varpro_workbench.plots.overview import Panel, shown
from varpro_workbench.plots.plot_data import components_of
from varpro_workbench.plots.request import Asked, Request, entries_of
from varpro_workbench.results.plot_options import SIZES, Parts, PlotOptions
from varpro_workbench.results.result import Result
from varpro_workbench.spec.base import keys_of
from varpro_workbench.spec.fields import describe

_MERGED = ("limits", "names", "colours", "units")  # a panel's entries join those of the figure


@dataclass
class Sheet:
    """The panels of one figure. A scheme is a picture, which only matplotlib draws.

    `size` is that of a lone plot on a screen, in pixels.
    """

    options: PlotOptions
    panels: list[Panel | Picture] = field(default_factory=list)
    listed: bool = False
    heading: str = ""
    size: tuple[int, int] = (400, 240)

    @property
    def charts(self) -> list[Panel]:
        return [each for each in self.panels if isinstance(each, Panel)]

    @property
    def sized(self) -> bool:
        return any(getattr(self.options, key) is not None for key in SIZES)

    def figure(self, axes: Any = None) -> Any:
        """Plotly's, unless it needs matplotlib."""
        if axes is not None:
            if self.sized:
                raise refuse(
                    f"Your own axes have their size. Leave out {', '.join(SIZES)}.", "axes"
                )
            if len(self.charts) < len(self.panels):
                raise refuse("A scheme sets its own size. Give a `width` in their place.", "axes")
            return _paper().into_axes(self.charts, axes)
        if self.sized or len(self.charts) < len(self.panels):
            return self._for_print()
        panels = self.charts
        if self.listed and panels[1:]:
            titles = (f"{letter(n).lower()}  {each.title}" for n, each in enumerate(panels))
            panels = [each._replace(title=t) for each, t in zip(panels, titles, strict=True)]
        return shown(panels, self.heading)

    def file(self, kind: str) -> bytes:
        first, *more = self.panels
        if self.sized or (self.listed and more):
            return saved(self._for_print(), kind)
        if not isinstance(first, Panel):
            return rendered(first, kind)
        return rendered(picture(self.figure() if more else first.chart, self.size), kind)

    def _for_print(self) -> Any:
        lettered = len(self.panels) > 1 and (self.listed or not self.charts[0].titled)
        return _paper().laid_out(self.panels, self.options, lettered)


def _paper() -> Any:
    require("matplotlib.style", "A figure for print")
    from varpro_workbench.exchange import paper

    return paper


def sheet_of(
    result: Result,
    section_of: Callable[[str], Section],
    part: Parts,
    dataset: str | None,
    options: Mapping[str, Any],
    guess: bool,
    on_screen: bool = False,
) -> Sheet:
    """`section_of` gives the figures of a dataset. With `guess`, none need be named.

    `on_screen` means that neither a file nor the user's axes wait for it.
    """
    sheet, sections = (
        Sheet(PlotOptions(**options), listed=not isinstance(part, str)),
        cache(section_of),
    )
    entries = [part] if isinstance(part, str | Mapping) else part
    if not isinstance(entries, Sequence) or not entries:
        raise refuse(f"Give a name or a list of them, not {describe(part)}.", "part")
    on_screen = on_screen and not sheet.sized and "scheme" not in entries
    used, offered, names = set[Asked](), dict[Asked, None](), []
    for number, entry in enumerate(entries):
        with within("part", number) if sheet.listed else nullcontext():
            name, whose, own = _entry(entry, dataset)
            request = Request(result, whose, _joined(options, own), on_screen)
            section = sections(dataset_named(result.analysis, whose))
            if name not in section.pictures:
                raise _no_such(name, section, result)
            plot = None if name == "scheme" else section.plots[name]
            clear = guess or whose or len(result.datasets) == 1 or request.options.overlay
            if not (clear or (plot and plot.of_all)):
                known = suggest("", result.datasets)
                raise refuse(f"Each dataset has its own '{name}'. Name a dataset. {known}")
            if plot is None:
                _require_plain(request.options, components_of(result))
                sheet.panels.append(section.picture(name))
            elif plot.panels is None:
                sheet.panels.append(
                    Panel(name.replace("_", " ").capitalize(), as_chart(plot.chart()))
                )
            else:
                sheet.panels += plot.panels(request)
                sheet.heading = "" if sheet.listed else request.data.heading
            sheet.size = plot.size if plot else sheet.size
            _require_used(entries_of(PlotOptions(**own)), request.asked, request.asked, [name])
        replaced = {key for key in own if key not in _MERGED}
        used |= {each for each in request.asked if each[0] not in replaced}
        offered |= {each: None for each in request.asked if each in used}
        names.append(name)
    _require_used(entries_of(sheet.options), used, offered, names)
    return sheet


def _entry(entry: object, dataset: str | None) -> tuple[str, str | None, dict[str, Any]]:
    """A panel's part, its dataset and its own options."""
    own: dict[str, Any] = dict(entry) if isinstance(entry, Mapping) else {"part": entry}
    name, whose = own.pop("part", None), own.pop("dataset", dataset)
    if not isinstance(name, str):
        raise refuse("Give a name, or a dict such as {'part': 'traces', 'normalise': True}.")
    if not isinstance(whose, str | None):
        raise refuse("Give the name of one. Further ones go in `overlay`.", "dataset")
    if sizes := [key for key in SIZES if key in keys_of(PlotOptions(**own))]:
        raise refuse("It belongs to the whole figure. Give it beside the list of parts.", sizes[0])
    return name, whose, own


def _joined(options: Mapping[str, Any], own: Mapping[str, Any]) -> PlotOptions:
    joined = {**options, **own}
    for key in _MERGED:
        if isinstance(options.get(key), Mapping) and isinstance(own.get(key), Mapping):
            joined[key] = {**options[key], **own[key]}
    return PlotOptions(**joined)


def _require_plain(options: PlotOptions, components: list[str]) -> None:
    """A scheme must not disagree with the panels beside it."""
    for key in ("names", "colours"):
        if isinstance(given := getattr(options, key), Mapping) and given.keys() & components:
            raise refuse("A scheme has the model's own. Give these to the other panels alone.", key)


def _no_such(name: str, section: Section, result: Result) -> Exception:
    if name in section.lacking:
        return refuse(f"This fit has no figure '{name}'. {section.lacking[name]}")
    if name in result.datasets:
        return refuse(f"There is no figure '{name}'. For that dataset, give dataset='{name}'.")
    nor = f", and no dataset '{name}'" * (len(result.datasets) > 1)
    return refuse(f"There is no figure '{name}'{nor}. Choose from: {', '.join(section.pictures)}.")


def _require_used(
    chosen: list[Asked], used: Any, offered: Mapping[Asked, None], parts: list[str]
) -> None:
    """An option that changed nothing must not pass for one that did."""
    for option, key in (each for each in chosen if each not in used):
        whose = " or ".join(f"'{name}'" for name in dict.fromkeys(parts))
        if keys := [own for name, own in offered if name == option and key]:
            raise refuse(
                f"'{key}' does not apply to {whose}. Choose from: {', '.join(keys)}.", option
            )
        known = ", ".join(dict.fromkeys([*(name for name, _ in offered), *SIZES]))
        raise refuse(f"It does not apply to {whose}. What does: {known}.", option)
