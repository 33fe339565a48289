"""What can be exported: tables, figures and a report, each made when it is asked for."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field

from varpro_workbench.exchange.canvas import Picture
from varpro_workbench.exchange.drawing import picture
from varpro_workbench.exchange.page import Page, Plot
from varpro_workbench.exchange.spreadsheets import Table, put


@dataclass
class Section:
    """The parts that belong to one dataset, or to the whole.

    `bulky` tables are written only when they are asked for by name. In a report, `introduce`
    writes what goes before the figures.
    """

    tables: dict[str, Callable[[], Table]] = field(default_factory=dict)
    plots: dict[str, Plot] = field(default_factory=dict)
    scheme: Picture | None = None
    bulky: set[str] = field(default_factory=set)
    introduce: Callable[[Page], None] = lambda page: None

    @property
    def pictures(self) -> list[str]:
        return ["scheme"] * (self.scheme is not None) + list(self.plots)

    def picture(self, name: str) -> Picture:
        if name == "scheme" and self.scheme is not None:
            return self.scheme
        return picture(self.plots[name].chart(), self.plots[name].size)


class Contents:
    """A kind of result says here what it has. `datasets` are the names that `section` takes."""

    usual_table: str
    usual_figure: str
    datasets: list[str]

    def whole(self) -> Section:
        raise NotImplementedError

    def section(self, dataset: str) -> Section:
        raise NotImplementedError

    def report(self, path: str, datasets: list[str]) -> Page:
        raise NotImplementedError

    def own_files(self) -> dict[str, Callable[[str], None]]:
        """By their names in an archive, what writes the files that are no tables or figures."""
        return {}

    def fill(self, folder: str, datasets: list[str]) -> None:
        """Write the report and the own files into an empty folder."""
        for name, writer in self.own_files().items():
            writer(os.path.join(folder, name))
        report = os.path.join(folder, "report.html")
        put(report, self.report(report, datasets).html())
