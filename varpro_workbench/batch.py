"""One model over many files, into one table."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Container, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any, Unpack

import pandas as pd
import xarray as xr

from varpro_workbench.analysis import yaml_text
from varpro_workbench.analysis.analysis import Analysis, FitKeys, FitOptions, analysis_from
from varpro_workbench.analysis.dataset import Dataset, as_dataset, with_file_read
from varpro_workbench.analysis.storage import plain_name, same_file
from varpro_workbench.core.optimise import Stop
from varpro_workbench.data.axes import unit_of
from varpro_workbench.data.source import Source
from varpro_workbench.data.units import same_unit
from varpro_workbench.discovery import quick
from varpro_workbench.errors import Place, WorkbenchError, refuse, suggest, within
from varpro_workbench.exchange.export import TABLES, check_ending
from varpro_workbench.exchange.spreadsheets import Table, as_csv, as_xlsx, write_file
from varpro_workbench.exchange.tables import copies
from varpro_workbench.fitting.progress import run_tasks
from varpro_workbench.results.lines import amplitudes_of
from varpro_workbench.results.result import Result, fit_analysis
from varpro_workbench.results.summary import json_ready, rounded
from varpro_workbench.spec.fields import describe, file_name
from varpro_workbench.spec.signatures import takes
from varpro_workbench.text import plural, text_table, with_unit

FileFit = Callable[[str, Mapping[str, Any]], Result]  # from a file and the options of a fit

_ARROW = re.compile("->|→|⇌")
_MOST_COPIES = 12  # of one parameter in the table
_FIGURES = ("converged", "rss", "reduced_chi_square", "degrees_of_freedom")
_OWN_COLUMNS = ("file", *_FIGURES, "warnings", "error")


@dataclass(frozen=True)
class Outcome:
    """What is kept of one file's fit. `estimates` are by label, each a value and its error."""

    file: str
    error: str = ""
    figures: Mapping[str, Any] = field(default_factory=dict)
    estimates: Mapping[tuple[str, str], tuple[float, float]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False)
class Batch:
    """What `fit_each` gives: a row for each file, in the order given."""

    _outcomes: tuple[Outcome, ...]

    @property
    def failures(self) -> dict[str, str]:
        """The reason, for each file that gave no fit."""
        return {each.file: each.error for each in self._outcomes if each.error}

    @property
    def converged(self) -> bool:
        """Whether every file gave a fit that converged."""
        return all(each.figures.get("converged") for each in self._outcomes)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each file: its parameters, lifetimes, errors, goodness of fit and warnings."""
        table = self._table()
        return pd.DataFrame(table.rows, columns=table.head).set_index("file")

    def _labels(self) -> list[tuple[str, str]]:
        return list(dict.fromkeys(key for each in self._outcomes for key in each.estimates))

    def _names(self) -> list[str]:
        """Without the folders that all files share."""
        paths = [Path(os.path.abspath(each.file)).parts for each in self._outcomes]
        levels = zip(*(parts[:-1] for parts in paths), strict=False)
        shared = len(list(takewhile(lambda level: len(set(level)) == 1, levels)))
        return [Path(*parts[shared:]).as_posix() for parts in paths]

    def _table(self) -> Table:
        """Values in different units get different columns."""
        labels, rows = self._labels(), []
        for name, each in zip(self._names(), self._outcomes, strict=True):
            numbers = [n for label in labels for n in each.estimates.get(label, (None, None))]
            figures = [each.figures.get(key) for key in _FIGURES]
            error = each.error.replace(each.file, name)
            rows.append([name, *numbers, *figures, " ".join(each.warnings), error])
        head = [with_unit(name + kind, unit) for name, unit in labels for kind in ("", " stderr")]
        return Table([_OWN_COLUMNS[0], *head, *_OWN_COLUMNS[1:]], rows)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the table.

        Parameters
        ----------
        path : str or path
            A .csv or .xlsx file.

        Examples
        --------
        >>> vw.write(vw.examples.fluorescence_decay(), "run.nc")
        >>> vw.fit_each(vw.flim.analysis("run.nc"), ["run.nc"]).export("lifetimes.csv")
        """
        ending, table = check_ending(path, TABLES), self._table()
        if any(same_file(each.file, path) for each in self._outcomes):
            raise refuse(f"{os.fspath(path)} is one of the data files. Write to another name.")
        write_file(os.fspath(path), as_csv(table) if ending == ".csv" else as_xlsx({"fits": table}))

    def __repr__(self) -> str:
        labels = self._labels()
        rows = [["file", *(with_unit(name, unit) for name, unit in labels), ""]]
        for name, each in zip(self._names(), self._outcomes, strict=True):
            pairs = (each.estimates.get(label) for label in labels)
            cells = [" ± ".join(filter(None, rounded(*pair))) if pair else "" for pair in pairs]
            doubts = plural(len(each.warnings), "warning")
            state = doubts * bool(each.warnings) if each.figures.get("converged") else "unconverged"
            rows.append([name, *cells, "failed" if each.error else state])
        return "\n".join(text_table(rows))


@takes(FitKeys, FitOptions, unchanged=True)
def fit_each(
    analysis: Analysis | str | os.PathLike[str],
    files: Iterable[str | os.PathLike[str]],
    *,
    dataset: str | None = None,
    save: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    **options: Unpack[FitKeys],
) -> Batch:
    """Fit one model to many files, each on its own.

    A file that fails is reported, and the rest go on.

    Parameters
    ----------
    analysis : Analysis, str or path
        An analysis or its file, in which each data file takes the place of `dataset`. Or a scheme
        such as "A -> B -> ground", as for `fit`.
    files : list of str or path
        The data files. Their axes must be in the units of the analysis' own data.
    dataset : str
        Which dataset the files replace, if the analysis has several.
    save : str or path
        A folder that gets a saved result for each file.
    executor : concurrent.futures.Executor
        Runs the fits. Anything with `submit` will do. If left out, local threads do.
    **options
        The keys of `FitOptions`. One that is left out is as the analysis has it.

    Returns
    -------
    Batch
        It has a `table` with a row for each file, the `failures`, `converged` and `export`.

    Examples
    --------
    >>> for seed in (1, 2):
    ...     vw.write(vw.examples.fluorescence_decay(seed=seed), f"run{seed}.nc")
    >>> fits = vw.fit_each(vw.flim.analysis("run1.nc"), ["run1.nc", "run2.nc"])
    >>> fits.table["tau2 (ns)"].round(1).to_dict()
    {'run1.nc': 2.5, 'run2.nc': 2.5}
    """
    if isinstance(analysis, str) and not os.path.exists(analysis) and _ARROW.search(analysis):
        if dataset is not None:
            raise refuse("A scheme has one dataset, which needs no name. Leave it out.", "dataset")
        return fit_files(with_scheme(analysis, {}), files, save, executor, options)
    return fit_files(with_analysis(analysis, dataset), files, save, executor, options)


def as_json(batch: Batch) -> list[dict[str, Any]]:
    """The rows, in types that JSON knows. A number that is not finite is None."""
    table = batch._table()
    return [json_ready(dict(zip(table.head, row, strict=True))) for row in table.rows]


def with_scheme(scheme: str, reading: Mapping[str, Any], irf: Any = None) -> FileFit:
    quick.check_scheme(scheme)
    return partial(_by_scheme, scheme, reading, irf)


def with_analysis(analysis: Analysis | str | os.PathLike[str], dataset: str | None) -> FileFit:
    if not isinstance(analysis, Analysis | str | os.PathLike):
        raise refuse(
            f"Expected an analysis, its file or a scheme but found {describe(analysis)}. "
            "A result has its own as `result.analysis`."
        )
    if not isinstance(analysis, Analysis):
        analysis = _template(os.fspath(analysis), dataset)
    return partial(_by_analysis, analysis, _slot(list(analysis.datasets), dataset))


def fit_files(
    fit: FileFit, files: Any, save: Any, executor: Executor | None, options: Mapping[str, Any]
) -> Batch:
    FitOptions(**options)  # a fault that all files share is one refusal
    several = isinstance(files, Iterable) and not isinstance(files, str)
    with within("files"):
        names = [file_name(each) for each in (files if several else [files])]
    if not names:
        raise refuse("There are no files to fit. Check their folder and their pattern.")
    targets: list[str | None] = [None] * len(names)
    if save is not None:
        if not isinstance(save, str | os.PathLike):
            raise refuse(f"Expected the name of a folder but found {describe(save)}.", "save")
        stems, folder = list[str](), os.path.expanduser(save)
        for name in names:
            stems.append(plain_name(Path(name).stem, stems))
        targets = [os.path.join(folder, f"{stem}.fit.nc") for stem in stems]
        try:
            os.makedirs(folder, exist_ok=True)
        except OSError as error:
            raise refuse(f"{folder} cannot be made ({error.strerror}). Choose another.") from None
    items = list(zip(names, targets, strict=True))
    return Batch(tuple(run_tasks(partial(_attempt, fit, options), items, "Files", executor)))


def _slot(names: list[str], dataset: str | None) -> str:
    if dataset is None and len(names) == 1:
        return names[0]
    if dataset is None or dataset not in names:
        hint = suggest(dataset or "", names)
        raise refuse(f"Name the dataset whose place the files take. {hint}", "dataset")
    return dataset


def _template(path: str, dataset: str | None) -> Analysis:
    """An analysis file, in which the dataset to be replaced need not name a file that exists."""
    keys, lines = yaml_text.parse(yaml_text.read_text(path), path)
    datasets = keys.get("datasets")
    slot = _slot(list(datasets), dataset) if isinstance(datasets, dict) and datasets else None

    def fill(source: Source, place: Place) -> Source:
        replaced = place == ("datasets", slot)
        return source if replaced else with_file_read(source, os.path.dirname(path))

    with lines.located():
        return analysis_from(keys, fill)


def _by_analysis(analysis: Analysis, slot: str, file: str, options: Mapping[str, Any]) -> Result:
    old = analysis.datasets[slot]
    own = as_dataset(old.replace(file=file, data=None))
    if old.data is not None:
        _check_units(file, own.prepared(), old.prepared(), analysis.model_of(slot).units)
    return fit_analysis(analysis.replace(datasets={**analysis.datasets, slot: own}), **options)


def _check_units(
    file: str, new: xr.DataArray, old: xr.DataArray, converted: Container[str]
) -> None:
    """Fixed values and intervals are numbers in the units of the data that they were made for."""
    for axis in map(str, old.dims):
        unit, wanted = unit_of(new, axis), unit_of(old, axis)
        if unit and wanted and axis not in converted and not same_unit(unit, wanted):
            raise refuse(
                f"{file}: Its {axis} is in {unit}, but the analysis is in {wanted}. Begin the "
                f"dataset's `prepare` with the step {{convert: {{{axis}: {wanted}}}}}."
            )


def _by_scheme(
    scheme: str, reading: Mapping[str, Any], irf: Any, file: str, options: Mapping[str, Any]
) -> Result:
    return quick.fit(Dataset(file=file, **reading), scheme, irf=irf, **options)


def _attempt(fit: FileFit, options: Mapping[str, Any], item: tuple[str, str | None]) -> Outcome:
    file, target = item
    try:
        result: Result = fit(file, options)
        if result.stop == Stop.INTERRUPTED.value:  # a fit takes an interrupt as meant for itself
            raise KeyboardInterrupt
        if target is not None:
            result.save(target)
        several = len(result.lifetimes) > 1
        named = {f"lifetime {n}" if several else "lifetime": e for n, e in result.lifetimes.items()}
        named |= {f"amplitude of {n}": e for n, e, _ in amplitudes_of(result, _MOST_COPIES)}
        estimates = {
            (label + " (parameter)" * (label in _OWN_COLUMNS), each.unit): (value, stderr)
            for name, each in [*result.parameters.items(), *named.items()]
            if getattr(each.value, "size", 1) <= _MOST_COPIES
            for label, value, stderr in copies(name, each)
        }
        figures = {key: getattr(result, key) for key in _FIGURES}
        return Outcome(file, "", figures, estimates, tuple(result.warnings))
    except WorkbenchError as error:
        return Outcome(file, " ".join(str(error).split()))
    except Exception as error:  # even a fault of ours must not cost the other files their fits
        return Outcome(file, f"{type(error).__name__}: {error}")
