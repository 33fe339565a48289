"""Resolve GC/MS runs into a table of compounds."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from functools import partial

import varpro_workbench as vw
from varpro_workbench.cli.export import check_targets, write_all
from varpro_workbench.cli.info import declare_settings, expanded, value_of, values_of


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("runs", nargs="+", metavar="RUN")
    parser.add_argument("--library", metavar="FILE", help="spectra that give the compounds names")
    parser.add_argument("--ladder", metavar="RUN", help="a run of n-alkanes, for indices")
    parser.add_argument("--blank", action="append", metavar="NAME", help="a sample to subtract")
    parser.add_argument("--standard", help="the internal standard's name or retention time")
    declare_settings(parser, "vw.gcms.resolve, such as time=[4,9]")
    parser.add_argument(
        "--export",
        action="append",
        default=[],
        metavar="FILE",
        help="write a report (.html), tables (.xlsx, .csv), a figure (.svg, .png, .pdf), the "
        "spectra (.msp) or all (.zip); may be repeated",
    )


def run(options: Namespace) -> int:
    from varpro_workbench.exchange.export import SHOWN
    from varpro_workbench.gcms import resolve

    runs, known = expanded(options.runs), {"library": options.library, "ladder": options.ladder}
    check_targets(options.export, [*runs, *filter(None, known.values())], (*SHOWN, ".msp"))
    compounds = resolve(runs, **known | values_of(options.set))
    if options.blank or options.standard:
        compounds = compounds.corrected(
            options.blank, options.standard and value_of(options.standard)
        )
    print(compounds)
    jobs = [partial(vw.write, compounds, path) for path in options.export]
    return write_all(jobs) or int(bool(compounds.failures))
