"""A study: a folder of images and a sample sheet in, and a table of cells out."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from varpro_workbench.data.axes import unit_of
from varpro_workbench.errors import AnalysisError, Question, WorkbenchError, refuse
from varpro_workbench.fitting.progress import Watch, each_result, progress_bar, run_tasks
from varpro_workbench.flim.mapping import maps_of
from varpro_workbench.flim.options import CellKeys, Lifetimes, Options
from varpro_workbench.flim.resolved import FittedImage
from varpro_workbench.flim.sheet import doubts_about, sheet_of
from varpro_workbench.flim.study_image import KEPT, StudyImage
from varpro_workbench.flim.study_table import Study
from varpro_workbench.flim.workflow import STAND_IN, fit
from varpro_workbench.readers.tables.sheet import SheetLike
from varpro_workbench.spec.base import Keys
from varpro_workbench.spec.signatures import takes
from varpro_workbench.text import listed

_NAME, _THEM = re.compile(r"'(image\d+)'"), "\0"  # of a dataset in a warning, and its stand-in
_SHARES = ("study", "condition", "image", "cell")
_QUANTITIES = (
    "lifetime",
    "fraction",
    "intensity_fraction",
    "mean_lifetime",
    "intensity_lifetime",
    "efficiency",
    "interacting_fraction",
)


def _decays(image: StudyImage) -> xr.DataArray | str:
    try:
        decays = image.sums()["decays"]
    except WorkbenchError as error:
        # A question's readings are calls of `vw.read`, which a study does not take.
        asked = error.faults[0].question if isinstance(error, AnalysisError) else error
        reason = asked.message if isinstance(asked, Question) else str(error)
        reason = reason.removeprefix("file: ").removeprefix(f"{image.file}: ")
        return reason.replace(str(image.file), image.file.name)
    # All images' decays are held at once, so counts take no more room than they need.
    small = decays.dtype.kind == "i" and 0 <= decays.values.min() <= decays.values.max() < 2**31
    return decays.astype(np.int32) if small else decays


def _fitted(
    lifetimes: Any,
    options: Mapping[str, Any],
    check: Callable[..., None] | None,
    group: Mapping[str, xr.DataArray],
) -> tuple[dict[str, pd.DataFrame], list[str]] | str:
    """The rows of some images that share their lifetimes, and the fit's warnings."""
    bare = {f"image{n}": each.reset_coords(drop=True) for n, each in enumerate(group.values())}
    try:
        result, rows = fit(bare, lifetimes, **options, pool=None, progress=check), {}
        for (file, cells), name in zip(group.items(), bare, strict=True):
            if check:
                check()
            found = maps_of(FittedImage(result, name), options.get("donor"))
            rows[file] = _rows(cells, found.reindex(pixel=cells["pixel"]))
    except WorkbenchError as error:
        return str(error)
    # What is said of several images alike is said once.
    files, said = dict(zip(bare, group, strict=True)), dict[str, list[str]]()
    for warning in result.warnings:
        each = re.sub(r"Give each dataset its own tau\d", "Share them over less", warning)
        if len(names := _NAME.findall(each)) == 1:
            said.setdefault(_NAME.sub(_THEM, each), []).append(files[names[0]])
        else:
            said[_NAME.sub(lambda found: f"'{files[found[1]]}'", each)] = []
    return rows, [text.replace(_THEM, _some(own)) for text, own in said.items()]


def _some(files: Sequence[str]) -> str:
    return listed(f"'{each}'" for each in files)


def _rows(cells: xr.DataArray, found: xr.Dataset) -> pd.DataFrame:
    columns = {key: cells[key].values for key in ("cell", "pixels")}
    columns |= {side: cells[f"place_{side}"].values for side in "xy"}
    columns["photons"] = found["photons"].fillna(0).values
    for key in (key for key in _QUANTITIES if key in found):
        for decay in found["decay"].values if "decay" in found[key].dims else [None]:
            name, at = (key, {}) if decay is None else (f"{key}_{decay}", {"decay": decay})
            for ending in "", "_stderr":
                columns[name + ending] = found[key + ending].sel(at).values
    return pd.DataFrame(columns | {"chi_square": found["chi_square"].values})


def _file_of(source: Any) -> str:
    """The file of a measured response, or nothing if it has none."""
    file = source.get("file") if isinstance(source, Mapping) else getattr(source, "file", source)
    return os.fspath(file) if isinstance(file, str | os.PathLike) else ""


def _mixed_channels(decays: Mapping[str, xr.DataArray]) -> list[str]:
    """A reader takes a channel that has nearly all the photons, which may differ between files."""
    files: dict[str, list[str]] = {}
    for file, each in decays.items():
        if "channel" in each.attrs:
            files.setdefault(each.attrs["channel"], []).append(file)
    which = "; ".join(f"{channel} in {_some(own)}" for channel, own in files.items())
    remedy = "Different detectors do not compare. Choose one `channel` for all."
    return [f"The brightest channel was read, which is {which}. {remedy}"] * (len(files) > 1)


def _unlike_the_rest(decays: Mapping[str, xr.DataArray]) -> dict[str, str]:
    """One image of another laser or time unit would stop the fit of all."""
    kinds = {
        file: (f"{each.attrs.get('period_ns', 0):.3g}", bool(unit_of(each, "time")))
        for file, each in decays.items()
    }
    usual = max(kinds.values(), key=list(kinds.values()).count, default=None)
    reason = "Its laser period or its time unit is not that of the other images. Fit it apart."
    return {file: reason for file, kind in kinds.items() if kind != usual}


@takes(CellKeys, Options)
def study(
    folder: str | os.PathLike[str],
    sheet: SheetLike | None = None,
    lifetimes: Lifetimes | None = None,
    *,
    share: Literal["study", "condition", "image", "cell"] | None = None,
    cells: Literal["auto", "whole"] = "auto",
    read: Keys | None = None,
    resume: bool = True,
    executor: Executor | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Unpack[CellKeys],
) -> Study:
    """Fit the cells of many images, and give one table with a row for each cell.

    Images are read one at a time, and only each cell's summed decay is kept. A file that cannot be
    used is listed in `failures` and passed over.

    Parameters
    ----------
    folder : str or path
        Where the images are.
    sheet : str, path or pandas.DataFrame
        A row for each image, as CSV or xlsx. It has the columns `file` and `condition`, and may
        have `replicate`, `mask` and any others. If left out, all images are of one condition.
    lifetimes : int, list or "auto"
        As in `fit`.
    share : {"study", "condition", "image", "cell"}
        Over what the lifetimes are the same. If left out, the study, or with one lifetime the cell.
    cells : {"auto", "whole"}
        For an image with no mask: find its cells by threshold and watershed, or take it whole.
    read : dict
        The reader's options, such as ``{"channel": 1}``.
    resume : bool
        Whether the summed decays are kept in the folder ".varpro_study" beside the images, so that
        a run that was stopped, or one with another model, does not read the images again.
    executor : concurrent.futures.Executor
        Reads the images and runs the fits. Anything with `submit` will do.
    progress : callable
        Called with the name of each file when it has been read.
    **options
        The model's options, as in `fit`.

    Returns
    -------
    Study
        It has the `table`, `by_condition()`, `plot()`, `gallery()`, `export()`, `warnings` and
        `failures`.

    Examples
    --------
    >>> cells = vw.examples.flim_cells()
    >>> vw.write(cells.image, "cells.nc")
    >>> found = vw.flim.study(".", irf=cells.irf, resume=False)
    >>> round(float(found.table["lifetime_2"].mean()), 1)  # in ns
    2.5
    """
    asked = Options().replace(
        **options, **{} if isinstance(lifetimes, str) else {"lifetimes": lifetimes}
    )
    share = share or ("cell" if len(asked.lifetimes or ()) == 1 else "study")
    for key, value, known in ("share", share, _SHARES), ("cells", cells, ("auto", "whole")):
        if value not in known:
            raise refuse(f"Give one of {', '.join(known)}, not {value!r}.", key)
    if share == "cell" and (asked.donor is not None or isinstance(lifetimes, str)):
        raise refuse("With `donor` or 'auto', cells share their lifetimes. Choose more.", "share")
    root = Path(folder).expanduser().absolute()
    samples = sheet_of(root, sheet, response := _file_of(asked.irf))
    decays, failures = dict[str, xr.DataArray](), dict[str, str]()
    masks = samples["mask"] if "mask" in samples else [None] * len(samples)
    every = [
        StudyImage(
            root / file,
            None if pd.isna(mask) else root / str(mask),
            cells,
            read or {},
            root / KEPT if resume else None,
        )
        for file, mask in zip(samples["file"], masks, strict=True)
    ]
    one_by_one = (_decays(image) for image in every)  # so that only one is in memory
    with closing(each_result(_decays, every, executor) if executor else one_by_one) as outcomes:
        shown = progress_bar(outcomes, "Images", progress is None, len(every))
        for file, outcome in zip(samples["file"], shown, strict=True):
            if isinstance(outcome, str):
                failures[file] = outcome
            else:
                decays[file] = outcome
            if progress is not None:
                progress(file)
    failures |= _unlike_the_rest(decays)
    good = samples[~samples["file"].isin(list(failures))]
    by = {"study": np.zeros(len(good)), "condition": "condition"}.get(share, "file")
    groups = [
        {file: decays[file] for file in own["file"]} for _, own in good.groupby(by, sort=False)
    ]
    check = progress.check if isinstance(progress, Watch) else None
    task = partial(_fitted, lifetimes, {**options, "per_pixel": share == "cell"}, check)
    fits = run_tasks(task, groups, "Fits", executor, progress is None)
    rows, said = dict[str, pd.DataFrame](), dict[str, list[str]]()
    for group, fitted in zip(groups, fits, strict=True):
        if isinstance(fitted, str):
            failures |= dict.fromkeys(group, fitted)
            continue
        rows |= fitted[0]
        for each in fitted[1]:
            said.setdefault(each, []).extend(group)
    warnings = doubts_about(good) + _mixed_channels(decays) + [STAND_IN] * (asked.irf is None)
    warnings += [f"{_some(files)}: " * (len(groups) > 1) + text for text, files in said.items()]
    if not rows:
        file, reason = next(iter(failures.items()))
        raise refuse(f"No image could be fitted. The first, {file}: {reason}")
    inputs = [str(path) for image in every for path in image.inputs] + [response] * bool(response)
    inputs += [str(each / sheet) for each in (Path(), root) if isinstance(sheet, str | os.PathLike)]
    unit = unit_of(decays[next(iter(rows))], "time")
    found = pd.concat([each.assign(file=file) for file, each in rows.items()])
    # A column of the sheet keeps its values, under a name that the cells' own have left.
    table = samples.merge(found, on="file", suffixes=("_of_sheet", ""))
    return Study(
        table, unit, warnings, failures, inputs, dict(zip(samples["file"], every, strict=True))
    )
