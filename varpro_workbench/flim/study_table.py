"""What a study gives: its table of cells, and the comparison of its conditions."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from varpro_workbench.analysis.storage import same_file
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.exchange.spreadsheets import Table, as_csv, as_xlsx, write_file
from varpro_workbench.flim.mapping import with_pixel_size
from varpro_workbench.flim.study_image import StudyImage
from varpro_workbench.plots import style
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
    _images: Mapping[str, StudyImage]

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

        cells = _by_unit(self.table, name)[0].map(lambda values: pd.Series(values).dropna())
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
        from varpro_workbench.plots.overview import figure

        width = 360 + 110 * len(self.by_condition(name))
        return figure(condition_chart(self, name)).update_layout(width=min(width, 1200), height=460)

    def gallery(
        self,
        name: str = "mean_lifetime",
        *,
        files: Sequence[str] | None = None,
        limits: Sequence[float] | None = None,
        colours: str | None = None,
        shaded: bool = True,
        scale_bar: bool | float = True,
        pixel_size_um: float | None = None,
        columns: int | None = None,
    ) -> Figure:
        """Draw the images by condition, with each cell in the colour of its value in the table.

        What belongs to no cell is black, so this also shows how the cells were found.

        Parameters
        ----------
        name : str, default: "mean_lifetime"
            A column of the table.
        files : list of str
            The images to show, as the table names them. If left out, all.
        limits : pair of float
            The ends of the colour scale, which all images share.
        colours : str
            One of plotly's colour scales, such as "Viridis".
        shaded : bool
            Whether each pixel is as bright as its photons.
        scale_bar : bool or float
            Whether there are scale bars if the files state a pixel's size, or their length in µm.
        pixel_size_um : float
            The side of a pixel in µm, in place of what the files state.
        columns : int
            How many images are side by side.

        Returns
        -------
        plotly.graph_objects.Figure

        Examples
        --------
        >>> vw.write(vw.examples.flim_cells().image, "cells.nc")
        >>> figure = vw.flim.study(".", resume=False).gallery(limits=(1.2, 2.6))
        """
        from varpro_workbench.flim.figures import gallery_figure
        from varpro_workbench.flim.map_figures import Looks, gallery

        looks = Looks(limits, colours, shaded, scale_bar)
        maps = {k: with_pixel_size(v, pixel_size_um) for k, v in painted(self, name, files).items()}
        return gallery_figure(gallery(maps, name, looks, columns))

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
        cells = as_table(self.table.rename(columns=partial(titled, self)))
        notes = [[name, text] for name, text in self.failures.items()]
        tables = {
            "cells": cells,
            "mean lifetime": as_table(self.by_condition().reset_index()),
            "notes": Table(["passed over", "note"], notes + [[None, w] for w in self.warnings]),
        }
        write_file(os.fspath(path), as_csv(cells) if ending == ".csv" else as_xlsx(tables))

    def __repr__(self) -> str:
        lines = [f"{headline(self)}.", *text_table(summary_rows(self, "mean_lifetime"))]
        lines += [f"Passed over: {file}. {reason}" for file, reason in self.failures.items()]
        return "\n".join(lines + [f"Warning: {each}" for each in self.warnings])


def titled(study: Study, column: str) -> str:
    return with_unit(column, study.unit * ("lifetime" in column))


def headline(study: Study) -> str:
    return f"{plural(len(study.table), 'cell')} in {plural(study.table['file'].nunique(), 'image')}"


def numbers_in(table: pd.DataFrame) -> list[str]:
    return [each for each in table.select_dtypes("number") if not each.endswith("_stderr")]


def _conditions(table: pd.DataFrame) -> pd.Series:
    """Each row's condition, with its dose if the doses differ."""
    labels = table["condition"]
    if "dose" in table and table["dose"].nunique() > 1:
        doses = table["dose"].map(lambda d: f", {d:g}" if isinstance(d, float) else f", {d}")
        labels = labels + doses.where(table["dose"].notna(), "")
    return labels.rename("condition")


def _check_numbers(table: pd.DataFrame, name: str) -> None:
    if name not in (known := numbers_in(table)):
        raise refuse(f"The table has no numbers named '{name}'. {suggest(str(name), known)}")


def _by_unit(table: pd.DataFrame, name: str) -> tuple[pd.Series, str]:
    """The cells of each condition's replicates, or else of its images; and which of the two."""
    _check_numbers(table, name)
    replicated = "replicate" in table and table["replicate"].notna().all()
    unit = "replicate" if replicated and table["replicate"].nunique() > 1 else "file"
    units = table[name].groupby([_conditions(table), table[unit]], sort=False)
    return units.agg(list), "image" if unit == "file" else unit


def summary_rows(study: Study, name: str) -> list[list[str]]:
    """`by_condition` as people read it, with its head first."""
    rows = [["condition", titled(study, name), f"{_by_unit(study.table, name)[1]}s", "cells"]]
    for condition, row in study.by_condition(name).iterrows():
        known = row["units"] > 1
        value = " ± ".join(rounded(row["mean"], row["stderr"])) if known else f"{row['mean']:.4g}"
        rows.append([str(condition), value, f"{row['units']:.0f}", f"{row['cells']:.0f}"])
    return rows


def condition_chart(study: Study, name: str) -> style.Chart:
    (units, word), summary = _by_unit(study.table, name), study.by_condition(name)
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
        return line | style.dots(colour, size) | {"hovertemplate": "%{y:.4~g}"}

    traces = [
        dots(cells, "cell", style.GREY, 3),
        dots(means, f"mean of one {word}", style.COMPONENT_COLOURS[0], 8),
        style.line(
            np.array(bars[0]),
            np.array(bars[1]),
            "mean and 95 % interval",
            style.COMPONENT_COLOURS[1],
        )
        | {"hovertemplate": "%{y:.4~g}"},
    ]
    ticks = {
        "tickvals": list(range(len(summary))),
        "ticktext": [*map(style.text, summary.index)],
    }
    x = style.axis("condition", range=[-0.6, len(summary) - 0.4], **ticks)
    title = titled(study, name).replace("_", " ")
    return style.chart(traces, x, style.axis(title))


def painted(study: Study, name: str, files: Sequence[str] | None = None) -> dict[str, xr.Dataset]:
    """A map for each image, under its title, in which every cell has its value in the table."""
    table, found = study.table, {}
    _check_numbers(table, name)
    conditions = _conditions(table).groupby(table["file"], sort=False).first()
    in_order = conditions.index[np.argsort(pd.factorize(conditions)[0], kind="stable")]
    for file in in_order if files is None else [files] if isinstance(files, str) else files:
        if file not in conditions:
            raise refuse(f"The table has no '{file}'. {suggest(str(file), in_order)}", "files")
        title = f"{conditions[file]}\n" * (conditions.nunique() > 1) + file
        values = table.loc[table["file"] == file].set_index("cell")[name]
        with within(file):
            found[title] = study._images[file].painted(
                values, name, study.unit * ("lifetime" in name)
            )
    return found


def as_table(frame: pd.DataFrame) -> Table:
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return Table(list(frame.columns), rows)
