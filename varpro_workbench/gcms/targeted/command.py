"""Quantify target compounds in GC/MS runs, by calibration with standards."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from functools import partial

from varpro_workbench.exchange.export import COMMON_ENDINGS
from varpro_workbench.gcms.targeted.quantities import quantify
from varpro_workbench.shell.flags import declare_export, declare_settings, expanded, values_of
from varpro_workbench.shell.outputs import check_targets, show, write_all

_FILES = ("targets", "sheet", "library", "ladder")


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("runs", nargs="+", metavar="RUN")
    for flag, about in [
        ("--targets", "a table with the name, the time or index, and the spectrum of each"),
        ("--sheet", "a table with the sample, type, amount and dilution of each run"),
    ]:
        parser.add_argument(flag, required=True, metavar="FILE", help=about)
    parser.add_argument("--standard", metavar="TARGET", help="the internal standard")
    parser.add_argument("--library", metavar="FILE", help="spectra for targets that have none")
    parser.add_argument("--ladder", metavar="RUN", help="a run of n-alkanes, for targets' indices")
    declare_settings(parser, "vw.gcms.quantify, such as curve=quadratic or weighting=1/x")
    declare_export(parser)


def run(options: Namespace) -> int:
    runs, files = expanded(options.runs), {key: getattr(options, key) for key in _FILES}
    check_targets(options.export, [*runs, *filter(None, files.values())], COMMON_ENDINGS)
    quantities = quantify(runs, **files | {"standard": options.standard} | values_of(options.set))
    show(quantities)
    compounds = quantities.compounds
    failed = compounds.failures or compounds.failed_runs or quantities.table["slope"].isnull().any()
    jobs = [partial(quantities.export, path) for path in options.export]
    return write_all(jobs) or int(bool(failed))
