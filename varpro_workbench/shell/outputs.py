"""Printing a result and writing its files."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from varpro_workbench.errors import WorkbenchError

if TYPE_CHECKING:
    import xarray as xr

    from varpro_workbench.results.plot_options import Parts
    from varpro_workbench.results.result import Result


def check_targets(
    targets: Sequence[str],
    inputs: Sequence[str],
    endings: tuple[str, ...] | None = None,
    save: str | None = None,
) -> None:
    """Before the work starts, so that a slip of the keys does not cost it."""
    from varpro_workbench.analysis.storage import require_folder, same_file
    from varpro_workbench.exchange.export import ENDINGS, check_ending

    for target in targets if endings != () else ():
        check_ending(target, endings or ENDINGS)
    for target in filter(None, [*targets, save]):
        if any(same_file(target, file) for file in inputs):
            raise WorkbenchError(f"{target} is also read. Write to another name.")
        require_folder(target)


def write_all(jobs: Sequence[Callable[[], None]]) -> int:
    """One that is refused does not stop the others. Gives the exit status."""
    status = 0
    for job in jobs:
        try:
            job()
        except WorkbenchError as error:
            print(f"Error: {error}", file=sys.stderr)
            status = 2
    return status


def show(text: object) -> None:
    with suppress(BrokenPipeError):  # a reader such as `head` must not cost the files to come
        print(text, flush=True)


def export(
    result: Result,
    path: str,
    options: Namespace,
    part: Parts | None = None,
    chosen: Mapping[str, Any] | None = None,
) -> None:
    """`options.fields` loads the fields, whose tables and figures the file is to hold."""
    from varpro_workbench.exchange.fits import export_fit

    sections = [each.section for each in options.fields()]
    export_fit(result, sections, path, part, options.dataset, options=chosen)


def finish(result: Result, options: Namespace) -> int:
    """Print the result and write its files. The status is 0 if all were written."""
    show(json.dumps(result.to_dict(), indent=2) if options.json else result)
    jobs = [partial(export, result, path, options) for path in options.export]
    return write_all([partial(result.save, options.save), *jobs] if options.save else jobs)


def tell_assumed(array: xr.DataArray) -> None:
    from varpro_workbench.data.axes import unit_of

    if assumed := array.attrs.get("assumed"):
        print(f"Assumed: {assumed}", file=sys.stderr)
    if "time" in array.dims and not unit_of(array, "time"):
        print("The file gives no unit for time. State it as in --units time=ps.", file=sys.stderr)
