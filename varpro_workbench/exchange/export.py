"""Results, figures and data to files, in the form that a file's ending names."""

from __future__ import annotations

import io
import os
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, cast

from varpro_workbench.analysis.storage import plain_name
from varpro_workbench.data.source import Labelled
from varpro_workbench.errors import WorkbenchError, refuse, suggest
from varpro_workbench.exchange.canvas import Picture, rendered, saved
from varpro_workbench.exchange.data_files import ending_of, write_data
from varpro_workbench.exchange.drawing import OTHER_WAY, picture
from varpro_workbench.exchange.page import Page, Plot
from varpro_workbench.exchange.spreadsheets import Table, as_csv, as_xlsx, write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure as Still
    from plotly.graph_objects import Figure

FIGURES = (".svg", ".png", ".pdf")
TABLES = (".csv", ".xlsx")
COMMON_ENDINGS = (".html", *TABLES, *FIGURES, ".zip")  # of any kind of result
TEXTS = (".tex", ".md", ".txt")
ENDINGS = (*COMMON_ENDINGS, *TEXTS, ".nc", ".yaml", ".json")  # of a fit


@dataclass
class Section:
    """The parts that belong to one dataset, or to the whole.

    `bulky` tables are written only when they are asked for by name. In a report, `introduce`
    writes what goes before the figures. `lacking` says why other fits have a figure and this not.
    """

    tables: dict[str, Callable[[], Table]] = field(default_factory=dict)
    plots: dict[str, Plot] = field(default_factory=dict)
    scheme: Picture | None = None
    bulky: set[str] = field(default_factory=set)
    lacking: dict[str, str] = field(default_factory=dict)
    introduce: Callable[[Page], None] = lambda page: None

    @property
    def pictures(self) -> list[str]:
        return ["scheme"] * (self.scheme is not None) + list(self.plots)

    def picture(self, name: str) -> Picture:
        return self.scheme if name == "scheme" and self.scheme else self.plots[name].picture()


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
        write_file(report, self.report(report, datasets).html())


def write(
    data: Labelled | Figure | Still, path: str | os.PathLike[str], *, format: str | None = None
) -> None:
    """Write data so that `read` gives them back, or a figure that a `plot` gave.

    Parameters
    ----------
    data : xarray.DataArray, pandas.DataFrame, pandas.Series, or a figure of plotly or matplotlib
        The names and units of the axes are kept. Only netCDF keeps `attrs` too.
    path : str or path
        For data, a .csv, .tsv, .txt, .xlsx, .nc or .ascii file. For a figure, .svg, .png or .pdf.
    format : str
        For data: "CSV", "TSV", "xlsx", "netCDF", "Time explicit", "Wavelength explicit" or
        "FLIM Image". If left out, the file's ending chooses.

    Examples
    --------
    >>> vw.write(vw.examples.transient_absorption(), "run.ascii", format="Wavelength explicit")
    >>> vw.read("run.ascii").attrs["format"]
    'Wavelength explicit'
    """
    kind = type(data)  # an array would answer with its own coordinates and attributes
    if not (hasattr(kind, "layout") or hasattr(kind, "savefig")):
        if hasattr(kind, "export"):
            raise refuse("A result writes itself, as in result.export('report.html').")
        write_data(cast(Any, data), path, format)
    elif format is not None:
        raise refuse("Only data take a `format`. For anything else, the file's ending chooses.")
    else:
        _write_figure(data, path)


def _write_figure(figure: Any, path: str | os.PathLike[str]) -> None:
    ending = check_ending(path, FIGURES)
    try:
        if hasattr(figure, "savefig"):
            drawn = saved(figure, ending[1:])
        else:
            drawn = rendered(picture(figure, (640, 380)), ending[1:])
    except WorkbenchError:
        raise
    except (TypeError, ValueError, LookupError) as error:  # plotly has far more than we draw
        raise refuse(f"This figure cannot be drawn ({error}). {OTHER_WAY}") from None
    write_file(os.fspath(path), drawn)


def check_ending(path: str | os.PathLike[str], known: tuple[str, ...] = ENDINGS) -> str:
    if (ending := ending_of(path)) not in known:
        raise refuse(f"{os.fspath(path)}: Its ending must be one of {', '.join(known)}.")
    return ending


def write_contents(
    contents: Contents, path: str | os.PathLike[str], part: str | None, dataset: str | None
) -> None:
    own = {ending_of(name): writer for name, writer in contents.own_files().items()}
    ending = check_ending(path, (*COMMON_ENDINGS, *own))
    path = os.fspath(path)
    if dataset is not None and dataset not in contents.datasets:
        raise refuse(f"There is no dataset '{dataset}'. {suggest(str(dataset), contents.datasets)}")
    if part is not None and ending not in TABLES + FIGURES:
        raise refuse(f"A {ending} file holds the whole result. Leave out the part '{part}'.")
    if dataset is not None and ending in own:
        raise refuse(f"A {ending} file holds all datasets. Leave out the dataset '{dataset}'.")
    datasets = contents.datasets if dataset is None else [dataset]
    if ending in own:
        own[ending](path)
    elif ending == ".html":
        write_file(path, contents.report(path, datasets).html())
    elif ending == ".zip":
        write_file(path, _archive(contents, datasets))
    elif ending == ".xlsx" and part is None:
        write_file(path, as_xlsx(_sheets(list(_sections(contents, datasets)))))
    else:
        write_file(path, _one_part(contents, Path(path).stem, ending, part, datasets))


def _one_part(
    contents: Contents, stem: str, ending: str, part: str | None, datasets: list[str]
) -> bytes:
    """Without a `part`, it is the one that the file is named after, or else the usual one."""
    kind, whole = "table" if ending in TABLES else "figure", contents.whole()

    def names(section: Section) -> list[str]:
        return list(section.tables) if kind == "table" else section.pictures

    section = whole
    if (part or stem) not in names(whole) and datasets:
        section = contents.section(datasets[0])
    known = [*names(whole), *names(section)]
    usual = contents.usual_table if kind == "table" else contents.usual_figure
    part = (stem if stem in known else usual) if part is None else part
    if part not in known:
        listed = ", ".join(dict.fromkeys(known))
        raise refuse(f"There is no {kind} '{part}'. Choose from: {listed}.")
    if part in names(whole):
        section = whole
    elif len(datasets) > 1:
        raise refuse(f"Each dataset has its own '{part}'. Name a dataset. {suggest('', datasets)}")
    if kind == "figure":
        return rendered(section.picture(part), ending[1:])
    table = section.tables[part]()
    return as_csv(table) if ending == ".csv" else as_xlsx({part: table})


def _sections(contents: Contents, datasets: list[str]) -> Iterator[tuple[str, str, Section]]:
    """Each with the name of its dataset, and a name for its files and sheets if it needs one."""
    yield "", "", contents.whole()
    taken: list[str] = []
    for name in datasets:
        taken.append(plain_name(plain_name(name, ())[:9], taken))  # a sheet's has 31 at most
        yield name, taken[-1] if len(datasets) > 1 else "", contents.section(name)


def _sheets(sections: list[tuple[str, str, Section]]) -> dict[str, Table]:
    """The first table, a summary, also tells which sheets are whose and what was left out."""
    sheets, notes = dict[str, Table](), []
    for dataset, short, section in sections:
        for name, make in section.tables.items():
            if name not in section.bulky:
                sheets[f"{short} {name}".strip()] = make()
        if short:
            notes.append([f"Sheets '{short} ...'", dataset])
        if section.bulky:
            left = ", ".join(sorted(section.bulky))
            notes.append(["Too large for this workbook", f"{dataset}: {left}"])
    sheets["summary"] = Table(sheets["summary"].head, [*sheets["summary"].rows, *notes])
    return sheets


def _archive(contents: Contents, datasets: list[str]) -> bytes:
    """The report, the tables as CSV, the report's figures as SVG and PNG, and the own files."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        with TemporaryDirectory() as folder:
            contents.fill(folder, datasets)
            for file in sorted(Path(folder).iterdir()):
                archive.write(file, file.name)
        for _, short, section in _sections(contents, datasets):
            prefix = f"{short}/" if short else ""
            for name in (name for name in section.tables if name not in section.bulky):
                archive.writestr(f"tables/{prefix}{name}.csv", as_csv(section.tables[name]()))
            for name in section.pictures:
                if name == "scheme" or section.plots[name].caption:
                    for kind in ("svg", "png"):
                        drawn = rendered(section.picture(name), kind)
                        archive.writestr(f"figures/{prefix}{name}.{kind}", drawn)
    return stream.getvalue()
