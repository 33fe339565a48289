"""What a part of the page is drawn from: one consistent look at the session."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar, cast

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.plots.maps import Zoom
from varpro_workbench.plots.plot_data import PlotData
from varpro_workbench.plots.scale import Window
from varpro_workbench.widgets.session import Choices, Session, State, dataset_in

T = TypeVar("T")


@dataclass(frozen=True)
class Screen:
    """`zoom` is the part of a plot's two axes that is in view, in drawn units."""

    session: Session
    state: State
    choices: Choices
    zoom: Zoom = (None, None)

    @classmethod
    def of(cls, session: Session) -> Screen:
        return cls(session, session.now, session.choices)

    @property
    def analysis(self) -> Analysis:
        return self.state.analysis

    @property
    def window(self) -> Window:
        return self.zoom[0]

    @cached_property
    def dataset(self) -> str:
        return dataset_in(self.state, self.choices)

    def cached(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` gives, kept for as long as this state is."""
        if key not in self.state.cache:
            self.state.cache[key] = make()
        return cast(T, self.state.cache[key])

    def data_of(self, dataset: str) -> PlotData:
        result, at, colours = self.state.result, self.choices.at, self.session.colours
        return self.cached(
            (PlotData, dataset, *at.items()), lambda: PlotData(result, dataset, at, colours)
        )

    @property
    def data(self) -> PlotData:
        return self.data_of(self.dataset)

    @property
    def overlaid(self) -> list[PlotData]:
        """The one on screen, and if they are overlaid the others with the same axes and units."""

        def axes(data: PlotData) -> tuple[str, str]:
            return data.along.title, data.across.title

        others = [name for name in self.analysis.datasets if name != self.dataset]
        shown = map(self.data_of, others if self.choices.overlay else [])
        return [self.data, *(each for each in shown if axes(each) == axes(self.data))]

    @property
    def positions(self) -> list[float]:
        """Of the traces shown, each at a point that the data have."""
        return self.data.across.snapped(self.choices.positions) or self.data.strong_positions()

    @property
    def points(self) -> list[float]:
        return self.data.along.snapped(self.choices.points) or self.data.spread_points()

    @property
    def compared(self) -> list[int]:
        """The places in the history of the two fits side by side: the last two, unless chosen."""
        every = range(len(self.session.history))
        chosen = [number for number in self.choices.compared if number in every]
        return sorted(chosen if len(chosen) == 2 else every[-2:])

    def of_fit(self, number: int) -> Screen:
        return replace(self, state=State(self.session.history[number], True))
