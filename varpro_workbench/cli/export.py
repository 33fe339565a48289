"""Write a saved result's report, tables or figures."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from functools import partial

import varpro_workbench as vw
from varpro_workbench.shell.flags import EXPORTS, declare_settings, values_of
from varpro_workbench.shell.outputs import check_targets, export, write_all


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT.nc")
    about = f"{EXPORTS}, all of them (.zip), the analysis (.yaml), the summary (.json), "
    about += "or a table or the methods for a manuscript (.tex, .md, .txt)"
    parser.add_argument("targets", nargs="+", metavar="FILE", help=about)
    about = "one table or figure, such as spectra, or the panels of a figure: traces,spectra"
    parser.add_argument("--part", metavar="NAME", help=about)
    parser.add_argument("--dataset", metavar="NAME", help="one of several datasets")
    declare_settings(parser, "a figure, such as width=85")


def run(options: Namespace) -> int:
    check_targets(options.targets, [options.result])
    result = vw.Result.load(options.result)
    part, chosen = options.part, values_of(options.set)
    part = [each.strip() for each in part.split(",")] if part and "," in part else part
    return write_all(
        [partial(export, result, path, options, part, chosen) for path in options.targets]
    )
