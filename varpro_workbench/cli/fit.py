"""Fit an analysis file, or a scheme to a data file, and print the parameters and the verdict."""

from __future__ import annotations

import json
import sys
from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from functools import partial
from typing import Any

import varpro_workbench as vw
from varpro_workbench.shell import flags
from varpro_workbench.shell.outputs import check_targets, finish, show, tell_assumed, write_all
from varpro_workbench.text import is_yaml


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    about = "an analysis file, then any data files to fit one by one; with --scheme, only data"
    add("files", nargs="+", metavar="FILE", help=about)
    add("--scheme", help='such as "A -> B -> ground", or the lines of a FID')
    add("--max-iterations", type=int, metavar="N", help="0 solves for the amplitudes alone")
    add("--noise", metavar="KIND", help="gaussian, poisson or correlated")
    add("--stderr", metavar="KIND", help="auto, standard or sandwich")
    add("--dataset", metavar="NAME", help="the one to export, or whose place data files take")
    add("--jobs", type=int, default=1, metavar="N", help="how many files to fit at a time")
    add("--irf", metavar="FILE", help="with --scheme: a measured response")
    flags.declare_outputs(parser)
    flags.declare_reading(parser)


def run(options: Namespace) -> int:
    files, limit = flags.expanded(options.files), options.max_iterations
    given = {"max_iterations": limit, "noise": options.noise, "stderr": options.stderr}
    settings = {key: value for key, value in given.items() if value is not None}
    if options.scheme is None and (options.irf or any(flags.reading(options).values())):
        raise vw.WorkbenchError(
            "--irf, --axes, --units and --read go with --scheme. Put them in the analysis file."
        )
    if options.scheme is None and not is_yaml(files[0]):
        _check_is_analysis(files[0])
    if options.scheme is not None and options.dataset is not None:
        raise vw.WorkbenchError("With --scheme each fit has one dataset. Leave out --dataset.")
    if options.jobs < 1:
        raise vw.WorkbenchError(f"--jobs must be 1 or more, not {options.jobs}.")
    if len(files) > 1:
        return _many(files, options, settings)
    check_targets(options.export, [*files, *filter(None, [options.irf])], save=options.save)
    if options.scheme is None:
        from varpro_workbench.analysis.analysis import dataset_named
        from varpro_workbench.results.result import fit_analysis

        analysis = vw.Analysis.load(files[0])
        dataset_named(analysis, options.dataset)
        limit = analysis.options.max_iterations if limit is None else limit
        result = fit_analysis(analysis, **settings)
    else:
        from varpro_workbench.batch import with_scheme

        fit = with_scheme(options.scheme, flags.reading(options), flags.response(options))
        result = fit(files[0], settings)
        tell_assumed(result.analysis.datasets["data"].prepared())
        print(*result.assumed[1:], sep="\n", end="\n" * bool(result.assumed[1:]), file=sys.stderr)
    return finish(result, options) or (0 if result.converged or limit == 0 else 1)


def _check_is_analysis(file: str) -> None:
    try:
        vw.read(file)
    except vw.WorkbenchError:
        return  # loading it will say what is wrong
    raise vw.WorkbenchError(
        f"{file} holds data. Name an analysis file before it, or give a scheme, as in "
        '--scheme "A -> B -> ground".'
    )


def _many(files: list[str], options: Namespace, settings: dict[str, Any]) -> int:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    from varpro_workbench import batch
    from varpro_workbench.exchange.export import TABLES

    check_targets(options.export, files, TABLES)
    pool = ProcessPoolExecutor(options.jobs, get_context("spawn")) if options.jobs > 1 else None
    with pool or nullcontext():
        if options.scheme is None:
            fit = batch.with_analysis(files.pop(0), options.dataset)
        else:
            fit = batch.with_scheme(options.scheme, flags.reading(options), flags.response(options))
        fits = batch.fit_files(fit, files, options.save, pool, settings)
    show(json.dumps(batch.as_json(fits), indent=2) if options.json else fits)
    for file, reason in fits.failures.items():
        said = reason if file in reason else f"{file}: {reason}"
        print(f"Failed: {flags.for_the_shell(said, options)}", file=sys.stderr)
    good = fits.converged or (options.max_iterations == 0 and not fits.failures)
    return write_all([partial(fits.export, path) for path in options.export]) or int(not good)
