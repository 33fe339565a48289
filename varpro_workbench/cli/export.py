"""Write a saved result's report, tables or figures."""

from __future__ import annotations

import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from functools import partial

import varpro_workbench as vw


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT.nc")
    parser.add_argument(
        "targets",
        nargs="+",
        metavar="FILE",
        help="a report (.html), tables (.xlsx, .csv), a figure (.svg, .png, .pdf), all of them "
        "(.zip), the analysis (.yaml) or the summary (.json)",
    )
    parser.add_argument("--part", metavar="NAME", help="one table or figure, such as spectra")
    parser.add_argument("--dataset", metavar="NAME", help="one of several datasets")


def check_targets(
    targets: Sequence[str],
    inputs: Sequence[str],
    endings: tuple[str, ...] | None = None,
    save: str | None = None,
) -> None:
    """Before the work starts, so that a slip of the keys does not cost it."""
    from varpro_workbench.analysis.storage import same_file
    from varpro_workbench.exchange.export import ENDINGS, check_ending

    for target in targets if endings != () else ():
        check_ending(target, endings or ENDINGS)
    for target in filter(None, [*targets, save]):
        if any(same_file(target, file) for file in inputs):
            raise vw.WorkbenchError(f"{target} is also read. Write to another name.")
        if not os.path.isdir(folder := os.path.dirname(os.path.expanduser(target)) or "."):
            raise vw.WorkbenchError(f"{target}: There is no folder {folder}. Make it first.")


def write_all(jobs: Sequence[Callable[[], None]]) -> int:
    """One that is refused does not stop the others. Gives the exit status."""
    status = 0
    for job in jobs:
        try:
            job()
        except vw.WorkbenchError as error:
            print(f"Error: {error}", file=sys.stderr)
            status = 2
    return status


def run(options: Namespace) -> int:
    check_targets(options.targets, [options.result])
    export = partial(vw.Result.load(options.result).export, part=options.part)
    return write_all([partial(export, t, dataset=options.dataset) for t in options.targets])
