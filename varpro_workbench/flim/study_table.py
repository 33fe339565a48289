"""What a study gives: its table of cells, and the comparison of its conditions."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from varpro_workbench.analysis.storage import same_file
from varpro_workbench.errors import refuse, suggest
from varpro_workbench.exchange.spreadsheets import Table, as_csv, as_xlsx, write_file
from varpro_workbench.results.summary import rounded
from varpro_workbench.text import plural, text_table, with_unit

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `vw.flim.study` gives.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each cell: the sheet's columns, the cell's name, size, place and photons, and its
        lifetimes, fractions and FRET efficiency, each with a `_stderr`.
    unit : str
        Of the lifetimes.
    warnings : list of str
        The verdicts of the fits.
    failures : dict
        The reason, for each file that was passed over.
    """

    table: pd.DataFrame
    unit: str
    warnings: list[str]
    failures: dict[str, str]
    _inputs: Sequence[str]

    def _by_unit(self, name: str) -> tuple[pd.Series, str]:
        """The mean of each condition's replicates, or else of its images; and which of the two."""
        table = self.table
        known = [each for each in table.select_dtypes("number") if not each.endswith("_stderr")]
        if name not in known:
            raise refuse(f"The table has no numbers named '{name}'. {suggest(str(name), known)}")
        keys = ["condition", *["dose"] * ("dose" in table and table["dose"].nunique() > 1)]
        labels = table[keys[0]]
        if len(keys) > 1:
            doses = table["dose"].map(lambda d: f", {d:g}" if isinstance(d, float) else f", {d}")
            labels = labels + doses.where(table["dose"].notna(), "")
        replicated = "replicate" in table and table["replicate"].notna().all()
        unit = "replicate" if replicated and table["replicate"].nunique() > 1 else "file"
        units = table[name].groupby([labels.rename("condition"), table[unit]], sort=False)
        return units.agg(list), "image" if unit == "file" else unit

    def by_condition(self, name: str = "mean_lifetime") -> pd.DataFrame:
        """Compare the conditions, with the replicate or else the image as the unit of the error.

        Cells of one image share its day, dish and focus, so their number says little about how well
        a condition is known. Each dose counts as a condition of its own.

        Parameters
        ----------
        name : str, default: "mean_lifetime"
            A column of the table.

        Returns
        -------
        pandas.DataFrame
            For each condition: the `mean` of its units' means, that mean's `stderr`, the ends `low`
            and `high` of its 95 % interval, and the numbers of `units` and of `cells`.

        Examples
        --------
        >>> vw.write(vw.examples.flim_cells().image, "cells.nc")
        >>> vw.flim.study(".", resume=False).by_condition()["units"].tolist()
        [1]
        """
        from scipy.special import stdtrit  # slow to import

        cells = self._by_unit(name)[0].map(lambda values: pd.Series(values).dropna())
        means = cells.map(pd.Series.mean).groupby("condition", sort=False)
        found = pd.DataFrame({"mean": means.mean(), "stderr": means.sem()})
        half = stdtrit(means.count() - 1, 0.975) * found["stderr"]
        counts = cells.map(len).groupby("condition", sort=False).sum()
        low, high = found["mean"] - half, found["mean"] + half
        return found.assign(low=low, high=high, units=means.count(), cells=counts)

    def plot(self, name: str = "mean_lifetime") -> Figure:
        """Draw every cell by its condition, with each unit's mean and the condition's interval.

        Parameters
        ----------
        name : str, default: "mean_lifetime"
            A column of the table.

        Returns
        -------
        plotly.graph_objects.Figure

        Examples
        --------
        >>> vw.write(vw.examples.flim_cells().image, "cells.nc")
        >>> figure = vw.flim.study(".", resume=False).plot("fraction_1")
        """
        from varpro_workbench.plots import style
        from varpro_workbench.plots.overview import page_of

        (units, word), summary = self._by_unit(name), self.by_condition(name)
        cells, means, bars = ([[], []] for _ in range(3))  # type: ignore[var-annotated]
        for place, (condition, row) in enumerate(summary.iterrows()):
            own = units.loc[condition]
            for x, values in zip(np.linspace(-0.35, 0.25, len(own) + 2)[1:-1], own, strict=True):
                spread = np.cos(2.4 * np.arange(len(values))) * 0.2 / (len(own) + 1)
                cells[0] += list(place + x + spread)
                cells[1] += values
                means[0].append(place + x)
                means[1].append(pd.Series(values).mean())
            ends = row["low"], row["high"], np.nan, row["mean"], row["mean"], np.nan
            bars[0] += list(place + 0.33 + np.array([0, 0, np.nan, -0.05, 0.05, np.nan]))
            bars[1] += ends

        def dots(xy: Any, label: str, colour: str, size: float) -> dict[str, Any]:
            line = style.line(np.array(xy[0]), np.array(xy[1]), label, colour)
            return line | {"mode": "markers", "marker": {"color": colour, "size": size}}

        traces = [
            dots(cells, "cell", style.GREY, 3),
            dots(means, f"mean of one {word}", style.COMPONENT_COLOURS[0], 8),
            style.line(
                np.array(bars[0]),
                np.array(bars[1]),
                "mean and 95 % interval",
                style.COMPONENT_COLOURS[1],
            ),
        ]
        ticks = {
            "tickvals": list(range(len(summary))),
            "ticktext": [*map(style.text, summary.index)],
        }
        x = style.axis("condition", range=[-0.6, len(summary) - 0.4], **ticks)
        title = self._titled(name.replace("_", " "))
        return page_of({"Cells by condition": style.chart(traces, x, style.axis(title))})

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the table of cells. A workbook also has the conditions, warnings and failures.

        Parameters
        ----------
        path : str or path
            A .csv or .xlsx file.

        Examples
        --------
        >>> vw.write(vw.examples.flim_cells().image, "cells.nc")
        >>> vw.flim.study(".", resume=False).export("cells.csv")
        """
        from varpro_workbench.exchange.export import TABLES, check_ending  # which loads plotly

        ending = check_ending(path, TABLES)
        if any(same_file(each, path) for each in self._inputs):
            raise refuse(f"{os.fspath(path)} is an input of the study. Write to another name.")
        cells = _table(self.table.rename(columns=self._titled))
        notes = [[name, text] for name, text in self.failures.items()]
        tables = {
            "cells": cells,
            "mean lifetime": _table(self.by_condition().reset_index()),
            "notes": Table(["passed over", "note"], notes + [[None, w] for w in self.warnings]),
        }
        write_file(os.fspath(path), as_csv(cells) if ending == ".csv" else as_xlsx(tables))

    def _titled(self, column: str) -> str:
        return with_unit(column, self.unit * ("lifetime" in column))

    def __repr__(self) -> str:
        word, images = self._by_unit("mean_lifetime")[1], self.table["file"].nunique()
        rows = [["condition", self._titled("mean_lifetime"), f"{word}s", "cells"]]
        for name, row in self.by_condition().iterrows():
            known = row["units"] > 1
            value = (
                " ± ".join(rounded(row["mean"], row["stderr"])) if known else f"{row['mean']:.4g}"
            )
            rows.append([str(name), value, f"{row['units']:.0f}", f"{row['cells']:.0f}"])
        lines = [
            f"{plural(len(self.table), 'cell')} in {plural(images, 'image')}.",
            *text_table(rows),
        ]
        lines += [f"Passed over: {file}. {reason}" for file, reason in self.failures.items()]
        return "\n".join(lines + [f"Warning: {each}" for each in self.warnings])


def _table(frame: pd.DataFrame) -> Table:
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Table(list(frame.columns), rows)
