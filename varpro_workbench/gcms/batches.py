"""Many runs in the panel: opening them together, and resolving them in the background."""

from __future__ import annotations

import os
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
from varpro_workbench.gcms.whole import resolve_batch
from varpro_workbench.readers.mass_spectra.runs import agilent_sample
from varpro_workbench.text import unused
from varpro_workbench.widgets.field import Part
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
    origin = Origin(batch.totals(), batch.options, batch.files, batch.notes, batch=batch)
    return Compounds(table_of(batch.names, batch.mz, batch.unit), origin)


def part(session: Session) -> Part:
    job = session.job
    return {"busy": work.is_busy(session), "share": job and job.share}


def resolve(session: Session) -> None:
    runs = work.shown_in(session).runs

    def find(job: Job) -> Callable[[], Any]:
        def report(done: int, total: int) -> None:
            if job.stopped:
                raise StopIteration
            job.note, job.share = f"window {done} of {total}", done / total
            session.changed()

        return partial(work.with_table, session, resolve_batch(runs.batch, report=report))

    work.in_background(session, "Resolving the runs", find, long=True)
