"""The table of compounds: their names, and their areas against a blank and a standard."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.data.units import convert
from varpro_workbench.discovery.runs import OneRun
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.gcms import listing, naming
from varpro_workbench.gcms.batch import Batch, Totals
from varpro_workbench.gcms.edits import Ledger
from varpro_workbench.gcms.ladder import Ladder, as_ladder
from varpro_workbench.gcms.library import Libraries, Library, as_library
from varpro_workbench.gcms.options import Options
from varpro_workbench.spec.fields import to_float, to_interval
from varpro_workbench.text import html_block, html_table, text_table

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from varpro_workbench.gcms.window import Window

_TIMES = ("retention_time", "width", "window_start", "window_end", "apex_time")
_BY_SAMPLE = ("area", "area_stderr", "detected", "apex_time")
_KINDS = {"detected": bool, "note": object}
TEXTS = ("name", "name_note", "edited")  # that a fit leaves empty


def table_of(samples: Sequence[str], mz: Array, unit: str, **columns: Any) -> xr.Dataset:
    """With no names and empty spectra. Without columns it has no compounds."""
    count = len(columns.get("retention_time", ()))
    variables: dict[str, Any] = {
        **{key: ("compound", np.full(count, "", object)) for key in TEXTS},
        "retention_index": ("compound", np.full(count, np.nan)),
        "spectrum": (("compound", "mz"), np.zeros((count, len(mz)))),
    }
    for key in dict.fromkeys([*_TIMES, *_BY_SAMPLE, "signal_to_noise", "note"]):
        dims = ("compound", "sample")[: 1 + (key in _BY_SAMPLE)]
        values = np.array(columns.get(key, ()), _KINDS.get(key, float))
        attrs = {"units": unit} if key in _TIMES and unit else {}
        variables[key] = dims, values.reshape((count, len(samples))[: len(dims)]), attrs
    coords = {"compound": np.arange(1, count + 1), "sample": list(samples), "mz": mz}
    return xr.Dataset(variables, coords, {"areas": f"counts x {unit or 'time'}"})


@dataclass(frozen=True, eq=False)
class Origin:
    """What a table came from, for its report. `notes` are doubts about the runs as a whole."""

    totals: Totals = field(default_factory=dict)
    options: Options = field(default_factory=Options)
    files: Sequence[str] = ()
    notes: Sequence[str] = ()
    library: Library | None = None
    ladder: Ladder | None = None
    corrected: bool = False
    failed_runs: Mapping[str, str] = field(default_factory=dict)  # the reason, by name
    batch: Batch | None = None  # of a table of whole runs, for fitting a window again
    ledger: Ledger | None = None  # once it has been edited
    search: Mapping[str, Any] = field(default_factory=dict)  # the settings that gave the names


@dataclass(frozen=True, eq=False, repr=False)
class Compounds:
    """`table` is an xarray.Dataset along `compound`, `sample`, `mz` and `hit`.

    `failures` has the start, the end and the reason of each window that could not be fitted.
    """

    table: xr.Dataset
    _origin: Origin = field(default_factory=Origin)
    failures: Sequence[tuple[float, float, str]] = ()

    def __post_init__(self) -> None:
        # Derived here, so that it follows every correction and edit of the areas.
        table = self.table
        limit = table["area"].clip(min=0) + 3 * table["area_stderr"]
        object.__setattr__(self, "table", table.assign(upper_limit=limit.where(~table["detected"])))

    @property
    def failed_runs(self) -> dict[str, str]:
        """The reason for each run that could not be used, and so is not in the table."""
        return dict(self._origin.failed_runs)

    @property
    def warnings(self) -> list[str]:
        """Doubts about the runs as a whole. Those about one compound are in its `note`."""
        return [*self._doubts_of_runs(), *self._namesakes(), *self._unchecked()]

    def _doubts_of_runs(self) -> list[str]:
        failed = [f"The window from {a:g} to {b:g} failed: {why}" for a, b, why in self.failures]
        failed += [f"'{name}' was passed over: {why}" for name, why in self.failed_runs.items()]
        return [*self._origin.notes, *failed]

    def _unchecked(self) -> list[str]:
        """With a ladder, a user takes it that the names agree with the indices."""
        table = self.table
        if "hit" not in table.dims:
            return []
        lacking = table["hit_retention_index"].isel(hit=0).isnull() & (table["name"] != "")
        lacking &= ~naming.is_renamed(table)
        numbers = table["compound"].values[lacking & table["retention_index"].notnull()]
        return [
            f"The ladder did not check these compounds' names: {', '.join(map(str, numbers))}. "
            "Their library records have no retention index, so a homologue may match as well."
        ] * bool(len(numbers))

    def _namesakes(self) -> list[str]:
        numbers: dict[str, list[str]] = {}
        for number, name in self.table["name"].to_series().items():
            numbers.setdefault(name, []).append(str(number))
        shared = [f"{n} ({', '.join(own)})" for n, own in numbers.items() if n and len(own) > 1]
        return [
            f"Several compounds have one name: {', '.join(shared)}. Homologues and isomers need "
            "a ladder, and a library with retention indices."
        ] * bool(shared)

    @property
    def _unit(self) -> str:
        return str(self.table["retention_time"].attrs.get("units", ""))

    def identified(
        self,
        *,
        library: Libraries | None = None,
        ladder: Ladder | OneRun | None = None,
        hits: int = 3,
        min_score: float = 0.75,
        index_tolerance: float = 20.0,
    ) -> Self:
        """Make a copy with retention indices and library hits.

        A library or a ladder that was given before still holds.

        Parameters
        ----------
        library : Library, str, path or list
            Known spectra, or their files.
        ladder : Ladder, array, str or path
            A ladder, or a run of n-alkanes.
        hits : int
            How many records are kept for each compound.
        min_score : float
            The score, from 0 to 1, that the best hit needs to give its name.
        index_tolerance : float
            The usual difference between two retention indices of one compound, in index units.

        Returns
        -------
        Compounds

        Examples
        --------
        >>> example = vw.examples.gcms_runs()
        >>> compounds = vw.gcms.fit_window(example.runs, (5.1, 5.35)).compounds
        >>> compounds.identified(library=example.library).table["name"].values.tolist()
        ['apple ester', 'pear ester']
        """
        table, origin = self.table.copy(), self._origin
        known = origin.library if library is None else as_library(library)
        with within("min_score"):
            least = to_float(min_score)
            if not 0 <= least <= 1:
                raise refuse("A score runs from 0 to 1, not to 100 or 999 as other programs' do.")
        if ladder is not None:
            ladder = as_ladder(ladder)
            times, unit = table["retention_time"].to_numpy(), self._unit
            times = convert(times, unit, ladder.unit) if unit and ladder.unit else times
            table["retention_index"] = "compound", ladder.index(times)
        if known is not None and len(self):
            table = naming.named(table, known, hits, least, index_tolerance)
        search = {"hits": hits, "min_score": least, "index_tolerance": index_tolerance}
        origin = replace(origin, library=known, ladder=ladder or origin.ladder, search=search)
        return replace(self, table=table, _origin=origin)

    def corrected(
        self, *, blank: str | Sequence[str] | None = None, standard: str | float | None = None
    ) -> Self:
        """Make a copy whose areas are less a blank's, and relative to an internal standard's.

        Parameters
        ----------
        blank : str or list of str
            The samples whose mean is subtracted. They leave the table.
        standard : str or float
            The internal standard: its name, or its retention time in the unit of the runs.

        Returns
        -------
        Compounds

        Examples
        --------
        >>> compounds = vw.gcms.fit_window(vw.examples.gcms_runs().runs, (6.4, 6.7)).compounds
        >>> compounds.corrected(standard=6.55).table["area"].values.tolist()
        [[1.0, 1.0, 1.0, 1.0]]
        """
        if self._origin.corrected:
            raise refuse("These areas are corrected already. Give blank and standard in one call.")
        blanks = blanks_among(blank, self.table["sample"].to_numpy().tolist())
        table, notes = self.table.copy(), list(self._origin.notes)
        with within("standard"):
            number = None if standard is None else self._number(standard)
        # A blank that holds the standard is scaled by it like any sample.
        spiked = table["detected"].sel(compound=number or [], sample=blanks).to_numpy()
        if spiked.any() != spiked.all() and spiked.size:
            raise refuse("Only some blanks hold the standard. Use those, or the others.", "blank")
        if blanks and not spiked.any():
            table = _less_blanks(table, blanks)
        if number is not None:
            own = table.sel(compound=number, drop=True)
            for name in own["sample"].to_numpy()[~own["detected"].to_numpy()]:
                notes.append(f"The standard was not found in '{name}', which has no areas.")
            if doubt := naming.fit_notes(table)[number - 1]:
                notes.append(f"The standard has a note, which bears on all areas: {doubt}")
            table = _relative(table, number)
        if spiked.any():
            table = _less_blanks(table, blanks, number)
        origin = replace(self._origin, notes=notes, corrected=bool(blanks or number))
        return replace(self, table=table, _origin=origin)

    @property
    def edits(self) -> list[str]:
        """What was corrected by hand, with a sentence for each edit and the earliest first."""
        ledger = self._origin.ledger
        return [] if ledger is None else [step.told for step in ledger.steps[1:]]

    def renamed(self, compound: int, name: str) -> Self:
        """Make a copy in which a compound has a name of your own, which no library changes.

        Parameters
        ----------
        compound : int
            Its number in the table.
        name : str
            The name. An empty one leaves the compound without any.

        Returns
        -------
        Compounds

        Examples
        --------
        >>> compounds = vw.gcms.resolve(vw.examples.gcms_runs().runs, time=(5.1, 5.3))
        >>> compounds.renamed(2, "pear ester").table["name"].values.tolist()
        ['', 'pear ester']
        """
        return self._edited(self._ledger.renamed(compound, name))

    def without(self, *compounds: int) -> Self:
        """Make a copy without some compounds.

        The others keep their areas, and are numbered anew.

        Parameters
        ----------
        *compounds : int
            Their numbers in the table.

        Returns
        -------
        Compounds

        Examples
        --------
        >>> compounds = vw.gcms.resolve(vw.examples.gcms_runs().runs, time=(5.1, 5.3))
        >>> len(compounds.without(1))
        1
        """
        return self._edited(self._ledger.without(*compounds))

    def merged(self, *compounds: int) -> Self:
        """Make a copy in which some compounds are one, with the sum of their areas.

        It has the time of the largest. The errors add as if they were independent.

        Parameters
        ----------
        *compounds : int
            Their numbers in the table.

        Returns
        -------
        Compounds

        Examples
        --------
        >>> compounds = vw.gcms.resolve(vw.examples.gcms_runs().runs, time=(5.1, 5.3))
        >>> len(compounds.merged(1, 2))
        1
        """
        return self._edited(self._ledger.merged(*compounds))

    def split(self, compound: int) -> Self:
        """Make a copy in which a compound is two, by fitting its window with one more peak.

        A compound that was merged falls into its parts again, with no fit.

        Parameters
        ----------
        compound : int
            Its number in the table.

        Returns
        -------
        Compounds

        Examples
        --------
        >>> compounds = vw.gcms.resolve(vw.examples.gcms_runs().runs, time=(5.1, 5.3))
        >>> len(compounds.merged(1, 2).split(1))
        2
        """
        from varpro_workbench.gcms.refitting import split

        if len((ledger := self._ledger).parts(compound)) > 1:
            return self._edited(ledger.unmerged(compound))
        return self._edited(split(ledger, self._batch, compound))

    def window(self, compound: int) -> Window:
        """Fit the window that a compound came from, to look at it or to edit its peaks.

        Parameters
        ----------
        compound : int
            Its number in the table.

        Returns
        -------
        Window

        Examples
        --------
        >>> compounds = vw.gcms.resolve(vw.examples.gcms_runs().runs, time=(5.1, 5.3))
        >>> window = compounds.window(1).without_peak(2)
        >>> len(compounds.refitted(window))
        1
        """
        from varpro_workbench.gcms.refitting import window_behind

        return window_behind(self._origin.ledger or Ledger.of(self.table), self._batch, compound)

    def refitted(
        self, window: Window | Sequence[float], *, peaks: Sequence[float] | None = None
    ) -> Self:
        """Make a copy in which a new fit of a window takes the place of the compounds in it.

        A compound that is found again stays renamed, merged or deleted.

        Parameters
        ----------
        window : Window or pair of float
            A window of the same runs, or the start and the end of one to fit.
        peaks : list of float
            For such a fit, a rough time for each compound. If left out, they are found.

        Returns
        -------
        Compounds

        Examples
        --------
        >>> compounds = vw.gcms.resolve(vw.examples.gcms_runs().runs, time=(5.1, 5.3))
        >>> len(compounds.refitted((5.05, 5.4), peaks=[5.2]))
        1
        """
        from varpro_workbench.gcms import refitting
        from varpro_workbench.gcms.window import Window

        if not isinstance(window, Window):
            with within("window"):
                ends = to_interval(window)
            return self._edited(refitting.refitted(self._ledger, self._batch, ends, peaks))
        if peaks is not None:
            raise refuse("This window has its peaks. Change them with `with_peak`.", "peaks")
        return self._edited(refitting.with_window(self._ledger, window))

    def undone(self) -> Self:
        """Make a copy without the latest edit.

        Returns
        -------
        Compounds

        Examples
        --------
        >>> compounds = vw.gcms.resolve(vw.examples.gcms_runs().runs, time=(5.1, 5.3))
        >>> compounds.without(1).undone().edits
        []
        """
        return self._edited(self._ledger.undone())

    @property
    def _ledger(self) -> Ledger:
        if self._origin.corrected:
            raise refuse("These areas are corrected already. Edit the table before `corrected`.")
        return self._origin.ledger or Ledger.of(self.table)

    @property
    def _batch(self) -> Batch:
        if self._origin.batch is None:
            raise refuse(
                "This table does not hold all its runs. If it is the table of one window, edit "
                "that, as with `with_peak`. If runs were added, give `resolve` all with `add_to`."
            )
        return self._origin.batch

    def _edited(self, ledger: Ledger) -> Self:
        new = replace(self, table=ledger.table(), _origin=replace(self._origin, ledger=ledger))
        return new.identified(ladder=self._origin.ladder, **self._origin.search)

    def _number(self, standard: str | float) -> int:
        table, names = self.table, [str(name) for name in self.table["name"].to_numpy()]
        times = table["retention_time"].to_numpy()
        if isinstance(standard, str):
            found = [at for at, name in enumerate(names) if name.casefold() == standard.casefold()]
            if not (found and standard):
                hint = suggest(standard, filter(None, names))
                raise refuse(f"No compound is named '{standard}'. {hint} A retention time will do.")
        else:
            apart = np.abs(times - to_float(standard))
            near = np.flatnonzero(apart <= table["width"].to_numpy())
            found = [int(at) for at in near if apart[at] <= 2 * apart[near].min()]
        if len(found) != 1:
            listed = ", ".join(f"{times[at]:.6g}" for at in found) or "none"
            raise refuse(f"It fits {len(found)} compounds ({listed}). Give the time of one.")
        return int(table["compound"][found[0]])

    def export(self, path: str | os.PathLike[str], *, part: str | None = None) -> None:
        """Write a report, tables, figures or the spectra, in the form that the file's ending names.

        Parameters
        ----------
        path : str or path
            A report (.html), tables (.xlsx, .csv), a figure (.svg, .png, .pdf), the spectra as a
            library (.msp), the table itself for `add_to` (.nc), or all of them (.zip).
        part : str
            One table or figure, such as "areas" or "spectrum_1". A file that is named after one
            needs none.

        Examples
        --------
        >>> compounds = vw.gcms.fit_window(vw.examples.gcms_runs().runs, (5.1, 5.35)).compounds
        >>> compounds.export("spectra.msp")
        >>> len(vw.gcms.Library.read("spectra.msp"))
        2
        """
        from varpro_workbench.gcms.report import export

        export(self, path, part)

    def plot(self, compound: int | None = None) -> Figure:
        """Draw the chromatograms with the compounds' numbers, or one spectrum against its best hit.

        Parameters
        ----------
        compound : int
            The number of the compound whose spectrum is drawn. If left out, the chromatograms are.

        Returns
        -------
        plotly.graph_objects.Figure

        Examples
        --------
        >>> compounds = vw.gcms.fit_window(vw.examples.gcms_runs().runs, (5.1, 5.35)).compounds
        >>> figure = compounds.plot(1)
        """
        from varpro_workbench.gcms.figures import mirror, numbered
        from varpro_workbench.plots.overview import figure

        if compound is not None and compound not in range(1, len(self) + 1):
            raise refuse(f"There is no compound {compound!r}. They go from 1 to {len(self)}.")
        return figure(numbered(self) if compound is None else mirror(self, compound))

    def __len__(self) -> int:
        return self.table.sizes["compound"]

    def __repr__(self) -> str:
        rows = text_table(listing.shown_rows(self.table))
        return "\n".join([listing.caption(self.table), *self.warnings, *rows])

    def _repr_html_(self) -> str:
        titles, *rows = listing.shown_rows(self.table)
        about = f"<p>{escape(listing.caption(self.table))}</p>"
        doubts = "".join(f"<p><b>{escape(warning)}</b></p>" for warning in self.warnings)
        return html_block(about + doubts + html_table(titles, rows))


def blanks_among(blank: str | Sequence[str] | None, samples: Sequence[str]) -> list[str]:
    given = blank if isinstance(blank, list | tuple) else [] if blank is None else [blank]
    blanks = list(dict.fromkeys(map(str, given)))
    for name in blanks:
        if name not in samples:
            raise refuse(f"There is no sample '{name}'. {suggest(name, samples)}", "blank")
    if len(blanks) == len(samples):
        raise refuse("Every sample is a blank. Leave one out.", "blank")
    return blanks


def _less_blanks(table: xr.Dataset, blanks: list[Any], kept: int | None = None) -> xr.Dataset:
    own, blank = table.drop_sel(sample=blanks), table.sel(sample=blanks)
    absent = ~blank["detected"].any("sample")
    blank = blank[["area", "area_stderr"]].where(table["compound"] != (kept or 0), 0)
    variance = (blank["area_stderr"] ** 2).mean("sample", skipna=False) / len(blanks)
    if len(blanks) > 1:  # blanks often differ by more than their fits can know
        scatter = blank["area"].var("sample", ddof=1, skipna=False) / len(blanks)
        variance = variance.clip(min=scatter)
    own = own.assign(
        area=own["area"] - blank["area"].mean("sample", skipna=False),
        area_stderr=(own["area_stderr"] ** 2 + variance) ** 0.5,
    )
    own["detected"] = own["detected"] & (own["area"] > (3 * own["area_stderr"]).where(~absent, 0))
    return own.assign_attrs(areas=f"{table.attrs['areas']}, less the blank")


def _relative(table: xr.Dataset, number: int) -> xr.Dataset:
    standard = table.sel(compound=number, drop=True)
    size = standard["area"].where(standard["detected"])
    ratio = table["area"] / size
    stderr = (table["area_stderr"] ** 2 + (ratio * standard["area_stderr"]) ** 2) ** 0.5 / size
    blanked = ", less the blank" * table.attrs["areas"].endswith("blank")
    stderr = stderr.where(table["compound"] != number, 0 * size)
    table = table.assign(area=ratio, area_stderr=stderr)
    return table.assign_attrs(areas=f"relative to compound {number}{blanked}")
