"""Many runs in the panel: opening them together, and resolving them in the background."""

from __future__ import annotations

import hashlib
import os
import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.dataset import Data
from varpro_workbench.discovery.runs import names_of
from varpro_workbench.errors import WorkbenchError, refuse
from varpro_workbench.gcms import work
from varpro_workbench.gcms.batch import Batch
from varpro_workbench.gcms.compounds import Compounds, Origin, table_of
from varpro_workbench.gcms.whole import resolve as resolve_runs
from varpro_workbench.readers.mass_spectra.runs import agilent_sample
from varpro_workbench.text import listed, plural, unused
from varpro_workbench.widgets.field import Part
from varpro_workbench.widgets.files.folder import own_folder
from varpro_workbench.widgets.files.opening import read
from varpro_workbench.widgets.session import Job, Session

_ENDINGS = (".d", ".ms", ".cdf", ".mzml", ".mzxml")  # of files that are seldom anything but runs


def unresolved(runs: Mapping[str, Data]) -> Analysis:
    return Analysis(datasets=runs, model={"terms": [{"type": "offset"}]})


def _is_like_a_run(path: str) -> bool:
    return Path(path).suffix.lower() in _ENDINGS


def _with_contents(path: str) -> list[str]:
    """A sequence's folder stands for its runs."""
    with suppress(OSError):
        if not _is_like_a_run(path):
            names = sorted(name for name in os.listdir(os.path.expanduser(path)) if name[0] != ".")
            return [os.path.join(path, name) for name in names if _is_like_a_run(name)] or [path]
    return [path]


def _name_of(path: str) -> str:
    """An Agilent file that has left its folder goes by the sample that it names."""
    place = Path(path).absolute()
    if place.name.lower() == "data.ms" and place.parent.suffix.lower() != ".d":
        with suppress(WorkbenchError):
            return agilent_sample(path) or names_of(path)[0]
    return names_of(path)[0]


def opened(session: Session, paths: Sequence[str], add: bool) -> bool:
    """Runs open as one step of Undo. A file that is none is listed and passed over."""
    paths = [each for path in paths for each in _with_contents(path)]
    add = add and session.state is not None
    if not any(map(_is_like_a_run, paths)) or (add and not work.has_no_model(session.now.analysis)):
        return False
    earlier = session.now.analysis.datasets if add else {}
    runs, failed = dict(earlier), {}
    for path in paths:
        try:
            if not work.is_run(dataset := read(path)):
                raise refuse("It is no run, with the axes time and mz.")
        except WorkbenchError as error:
            failed[_name_of(path)] = str(error).splitlines()[0].removeprefix("file: ")
        else:
            runs[unused(_name_of(path), runs, joint=" ")] = dataset
    if len(runs) == len(earlier):
        return False  # then the first gets its whole refusal, or its question
    (session.show if add else session.open)(unresolved(runs))
    failed = {**(work.shown_in(session).passed_over if add else {}), **failed}
    work.change(
        session, passed_over={name: why for name, why in failed.items() if name not in runs}
    )
    return True


def empty_table(batch: Batch) -> Compounds:
    origin = Origin(
        batch.totals(),
        batch.options,
        batch.files,
        batch.notes,
        failed_runs=batch.failed,
        batch=batch,
    )
    return Compounds(table_of(batch.names, batch.mz, batch.unit), origin)


def _folder(runs: work.Runs) -> Path:
    """Where the windows of these runs wait, so that even another kernel can go on from them."""
    about = repr([runs.fingerprints, runs.options.to_dict()]).encode()
    return own_folder(make=False) / f".windows-{hashlib.sha256(about).hexdigest()[:16]}"


def part(session: Session) -> Part:
    shown, job, busy = work.shown_in(session), session.job, work.is_busy(session)
    action = f"Add {plural(len(shown.lacking), 'run')}" if shown.lacking else ""
    action = "Resume" if not busy and _folder(shown.runs).is_dir() else action
    return {
        "busy": busy,
        "share": job and job.share,
        "action": action,
        "lacking": bool(shown.lacking),
    }


def warnings(shown: work.Shown) -> list[str]:
    failed = {**shown.passed_over, **shown.runs.batch.failed}
    told = [f"'{name}' was passed over: {why}" for name, why in failed.items()]
    return [f"The table does not have {listed(shown.lacking)} yet."] * bool(shown.lacking) + told


def resolve(session: Session, afresh: bool = False) -> None:
    """Runs that a table lacks are added to it, unless it is to be made `afresh`."""
    shown = work.shown_in(session)
    runs, earlier = shown.runs, shown.whole if shown.lacking and not afresh else None
    stages = (
        (*shown.stages, (len(runs.datasets), len(earlier.edits)))
        if earlier is not None and shown.stages
        else ()
    )

    def find(job: Job) -> Callable[[], Any]:
        def report(done: int, total: int) -> None:
            if job.stopped:
                raise StopIteration
            job.note, job.share = f"window {done} of {total}", done / total
            session.changed()

        own_folder()
        folder = _folder(runs)
        whole = resolve_runs(
            runs.datasets, add_to=earlier, resume=folder, progress=report, **runs.options.to_dict()
        )
        return partial(show, whole, folder)

    def show(whole: Compounds, folder: Path) -> None:
        if earlier is not None and work.shown_in(session).whole is not earlier:
            raise refuse("The table was edited while runs were being added. Press Resume.")
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            folder.parent.rmdir()  # only if it is empty
        work.with_table(
            session, whole, stages=((len(runs.datasets), 0),) if earlier is None else stages
        )

    work.in_background(session, "Resolving the runs", find, long=True)
