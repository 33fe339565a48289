"""Write a saved result's report, tables or figures."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from functools import partial

import varpro_workbench as vw
from varpro_workbench.shell.flags import EXPORTS
from varpro_workbench.shell.outputs import check_targets, export, write_all


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT.nc")
    about = f"{EXPORTS}, all of them (.zip), the analysis (.yaml) or the summary (.json)"
    parser.add_argument("targets", nargs="+", metavar="FILE", help=about)
    parser.add_argument("--part", metavar="NAME", help="one table or figure, such as spectra")
    parser.add_argument("--dataset", metavar="NAME", help="one of several datasets")


def run(options: Namespace) -> int:
    check_targets(options.targets, [options.result])
    result = vw.Result.load(options.result)
    return write_all([partial(export, result, path, options) for path in options.targets])
