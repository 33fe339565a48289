"""`quantify`, and the table of concentrations that it gives."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from html import escape
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
import xarray as xr

from varpro_workbench.discovery.runs import OneRun, Runs, files_of, names_of
from varpro_workbench.errors import refuse, suggest
from varpro_workbench.gcms.compounds import Compounds
from varpro_workbench.gcms.ladder import Ladder
from varpro_workbench.gcms.library import Libraries, as_library
from varpro_workbench.gcms.options import Options, WindowKeys
from varpro_workbench.gcms.targeted import rows
from varpro_workbench.gcms.targeted.curve import Curve
from varpro_workbench.gcms.targeted.judging import Judged, judged
from varpro_workbench.gcms.targeted.matching import (
    Match,
    completed,
    matches,
    require_ladder,
)
from varpro_workbench.gcms.targeted.plan import Plan, Settings, folded
from varpro_workbench.gcms.whole import resolve
from varpro_workbench.readers.tables.sheet import SheetLike
from varpro_workbench.spec.signatures import takes
from varpro_workbench.text import html_block, html_table, listed, text_table

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_AMOUNTS = ("concentration", "stderr", "low", "high", "upper_limit", "nominal")
_BY_RUN = (*_AMOUNTS, "recovery", "response", "response_stderr")
_LIMITS = ("lod", "loq", "lowest", "highest")
_FIGURES = ("intercept", "slope", "curvature", "r_squared", *_LIMITS, "qc_scatter", "carry_over")


class QuantifyKeys(WindowKeys, total=False):
    standard: str | None
    curve: Literal["linear", "quadratic", "proportional"]
    weighting: Literal["1/x^2", "1/x", "none"]
    tolerance: float


@takes(QuantifyKeys, Settings, Options)
def quantify(
    data: Runs | Compounds,
    targets: SheetLike,
    sheet: SheetLike,
    *,
    library: Libraries | None = None,
    ladder: Ladder | OneRun | None = None,
    time: Sequence[float | None] | None = None,
    resume: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    **options: Unpack[QuantifyKeys],
) -> Quantities:
    """Calibrate some target compounds with standards, and give their concentrations in all runs.

    Parameters
    ----------
    data : array, str, path, Dataset, list, dict or Compounds
        The runs, as for `resolve`, or a table of their compounds, which is taken as it is.
    targets : str, path or pandas.DataFrame
        A row for each, with its `name`, its `time` or `index`, and its `spectrum`, as in
        "57:100 71:62". It may have a `window` to be sought in, and an internal `standard`.
    sheet : str, path or pandas.DataFrame
        A row for each run, in the order of injection: the `sample`, its `type` (blank, standard,
        QC, sample or skip), its `amount` or a column for each target, and its `dilution`.
    library : Library, str, path or list
        Gives a target the spectrum or the index that it lacks, from the record of its name.
    ladder : Ladder, array, str or path
        A ladder or a run of n-alkanes, for targets that have an index and no time.
    time : pair of float
        The part of the runs to resolve. If left out, all.
    resume : str or path
        A folder that keeps each window's table, so that a call that was stopped goes on from there.
    executor : concurrent.futures.Executor
        Runs the windows. Anything with `submit` will do. If left out, local threads do.
    **options
        The keys of `gcms.targeted.plan.Settings` and of `gcms.options.Options`.

    Returns
    -------
    Quantities
        It prints as a table, and has that as `table`. `compounds` are those that it rests on.

    Examples
    --------
    >>> example = vw.examples.gcms_calibration()
    >>> found = vw.gcms.quantify(example.runs, example.targets, example.sheet)
    >>> round(found.table["concentration"].sel(target="pear ester", sample="juice").item())
    12
    """
    given: dict[str, Any] = dict(options)
    settings = Settings(**{key: given.pop(key) for key in Settings.model_fields if key in given})
    known = None if library is None else as_library(library)
    files = files_of([each for each in (targets, sheet) if isinstance(each, str | os.PathLike)])
    plan = Plan(settings=settings).with_targets(targets)
    if isinstance(data, Compounds):
        if given or time is not None:
            key = next(iter(given), "time")
            raise refuse("These compounds are resolved already. Give it to `resolve`.", key)
        if known is not None or ladder is not None:
            data = data.identified(library=known, ladder=ladder, **data._origin.search)
        return quantified(data, plan.with_sheet(sheet, _runs_of(data)), files)
    # All that can be refused is, before the long part.
    plan = checked(plan.with_sheet(sheet, names_of(data)), names_of(data))
    wanted = completed(plan.targets, known, "")
    if ladder is None:
        require_ladder(wanted)
    given |= {"time": time, "resume": resume, "executor": executor}
    compounds = resolve(data, library=known, ladder=ladder, **given)
    return quantified(compounds, plan, files)


def _runs_of(compounds: Compounds) -> list[str]:
    return [*compounds.table["sample"].to_numpy().tolist(), *compounds.failed_runs]


def checked(plan: Plan, runs: Sequence[str]) -> Plan:
    """With the samples that are not skipped, each under its run's name."""
    if not plan.analytes:
        raise refuse("Give one or more that are no internal standards.", "targets")
    plan = plan.for_runs(runs)
    for each in (each for each in plan.samples if each.kind != "skip"):
        if each.name not in runs:
            remedy = f"{suggest(each.name, runs)} To leave the row out, give it the type skip."
            raise refuse(f"There is no run '{each.name}'. {remedy}", "sheet")
        amounts = [each.amount_of(target.name) for target in plan.analytes]
        if each.kind == "standard" and np.isnan(amounts).all():
            raise refuse(f"The standard '{each.name}' has no amount. Give it one.", "sheet")
    if not any(each.kind == "standard" for each in plan.samples):
        raise refuse("No run is a standard. Give some that type, and their amounts.", "sheet")
    return plan


def quantified(compounds: Compounds, plan: Plan, files: Sequence[str] = ()) -> Quantities:
    if compounds._origin.corrected:
        raise refuse("These areas are corrected. Give the table as it was before `corrected`.")
    plan, source = checked(plan, _runs_of(compounds)), compounds.table
    notes = _about_the_sheet(plan, source["sample"].to_numpy().tolist())
    plan = replace(plan, samples=tuple(each for each in plan.samples if each.kind != "skip"))
    # A run that was passed over keeps its row, or it would seem never to have been measured.
    source = source.reindex(sample=[s.name for s in plan.samples], fill_value={"detected": False})
    targets = completed(plan.targets, compounds._origin.library, compounds._unit)
    found = dict(zip((each.name for each in targets), matches(compounds, targets), strict=True))
    every = {each.name: _judged(plan, each.name, source, found) for each in plan.analytes}
    table = _table(plan, every, source, found)
    curves = {name: own.curve for name, own in every.items() if own.curve}
    return Quantities(table, compounds, plan, curves, notes, files)


def _about_the_sheet(plan: Plan, runs: Sequence[str]) -> list[str]:
    notes, named = [], [each.name for each in plan.samples]
    if unlisted := [name for name in runs if name not in named]:
        notes.append(
            f"The sheet has no row for {listed(unlisted)}, so there are no concentrations."
        )
    known = {"amount", *(folded(each.name) for each in plan.targets)}
    if unused := [title for title in plan.titles if folded(title) not in known]:
        notes.append(
            f"These columns of the sheet name no target, and are not used: {listed(unused)}."
        )
    return notes


def _judged(plan: Plan, name: str, source: xr.Dataset, found: Mapping[str, Match]) -> Judged:
    own = found[name]
    standard = plan.standard_of(next(each for each in plan.targets if each.name == name))
    if own.at is None:
        return Judged(flags={"not found": True}, notes=[own.note])
    row, notes = None, [own.note]
    if standard:
        notes.append(found[standard].note and f"Its internal standard: {found[standard].note}")
        if (at := found[standard].at) is None:
            return Judged(flags={"no internal standard": True}, notes=notes)
        row = source.isel(compound=at).assign_attrs(name=standard)
    outcome = judged(plan, name, source.isel(compound=own.at), row)
    outcome.notes[:0] = notes
    outcome.flags["doubtful peak"] = any(notes)
    return outcome


def _table(
    plan: Plan, every: Mapping[str, Judged], source: xr.Dataset, found: Mapping[str, Match]
) -> xr.Dataset:
    count, both = len(plan.samples), ("target", "sample")
    unit = {"units": plan.unit} if plan.unit else {}

    def by_run(key: str, empty: Any = np.nan) -> Any:
        return np.array([own.by_run.get(key, np.full(count, empty)) for own in every.values()])

    def flags(own: Judged) -> list[str]:
        raised = {flag: np.broadcast_to(runs, count) for flag, runs in own.flags.items()}
        return [", ".join(flag for flag in raised if raised[flag][at]) for at in range(count)]

    places = [found[name].at for name in every]
    times = [np.nan if at is None else float(source["retention_time"][at]) for at in places]
    variables: dict[str, Any] = {
        **{key: (both, by_run(key), unit if key in _AMOUNTS else {}) for key in _BY_RUN},
        "detected": (both, by_run("detected", False)),
        "flags": (both, np.array([flags(own) for own in every.values()], object)),
        "type": ("sample", np.array([each.kind for each in plan.samples], object)),
        "dilution": ("sample", [each.dilution for each in plan.samples]),
        "compound": ("target", [0 if at is None else at + 1 for at in places]),
        "retention_time": ("target", times, source["retention_time"].attrs),
        "match": ("target", [found[name].match for name in every]),
        "standard": ("target", np.array(list(map(plan.standard_of, plan.analytes)), object)),
    }
    for key in _FIGURES:
        values = [own.figures.get(key, np.nan) for own in every.values()]
        variables[key] = "target", values, unit if key in _LIMITS else {}
    notes = [" ".join(filter(None, own.notes)) for own in every.values()]
    variables["note"] = "target", np.array(notes, object)
    return xr.Dataset(variables, {"target": list(every), "sample": source["sample"].to_numpy()})


@dataclass(frozen=True, eq=False, repr=False)
class Quantities:
    """`table` is an xarray.Dataset along `target` and `sample`, made from the `compounds`."""

    table: xr.Dataset
    compounds: Compounds
    _plan: Plan
    _curves: Mapping[str, Curve]
    _notes: Sequence[str] = ()
    _files: Sequence[str] = ()  # of the targets and the sheet

    @property
    def warnings(self) -> list[str]:
        """Doubts about the runs, the sheet and each target. One value has its `flags`."""
        notes = self.table["note"].to_series()
        own = [f"{name}: {note}" for name, note in notes.items() if note]
        return [*self.compounds._doubts_of_runs(), *self._notes, *own]

    def plot(self, target: str | None = None) -> Figure:
        """Draw a target's calibration curve, with its standards, QCs and samples.

        Parameters
        ----------
        target : str
            Its name. If left out, the first.

        Returns
        -------
        plotly.graph_objects.Figure

        Examples
        --------
        >>> example = vw.examples.gcms_calibration()
        >>> found = vw.gcms.quantify(example.runs, example.targets, example.sheet)
        >>> figure = found.plot("pear ester")
        """
        from varpro_workbench.gcms.targeted.report import calibration
        from varpro_workbench.plots.overview import figure

        names = self.table["target"].to_numpy().tolist()
        if target is not None and target not in names:
            raise refuse(f"There is no target '{target}'. {suggest(str(target), names)}")
        return figure(calibration(self, target or names[0]))

    def export(self, path: str | os.PathLike[str], *, part: str | None = None) -> None:
        """Write a report, tables or figures, in the form that the file's ending names.

        Parameters
        ----------
        path : str or path
            A report (.html), tables (.xlsx, .csv), a figure (.svg, .png, .pdf), or all (.zip).
        part : str
            One table or figure, such as "curves" or "curve_1". A file that is named after one
            needs none.

        Examples
        --------
        >>> example = vw.examples.gcms_calibration()
        >>> vw.gcms.quantify(example.runs, example.targets, example.sheet).export("results.csv")
        """
        from varpro_workbench.gcms.targeted.report import export

        export(self, path, part)

    def __repr__(self) -> str:
        tables = (text_table(each(self.table)) for each in (rows.of_samples, rows.of_targets))
        lines = [rows.caption(self.table), *self.warnings, *next(tables), "", *next(tables)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        about = f"<p>{escape(rows.caption(self.table))}</p>"
        doubts = "".join(f"<p><b>{escape(warning)}</b></p>" for warning in self.warnings)
        tables = (each(self.table) for each in (rows.of_samples, rows.of_targets))
        return html_block(about + doubts + "".join(html_table(t[0], t[1:]) for t in tables))
