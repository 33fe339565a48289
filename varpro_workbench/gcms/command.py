"""Resolve GC/MS runs into a table of compounds."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from contextlib import suppress
from functools import partial

from varpro_workbench.discovery.runs import names_of
from varpro_workbench.exchange.export import COMMON_ENDINGS
from varpro_workbench.gcms.compounds import blanks_among
from varpro_workbench.gcms.whole import resolve
from varpro_workbench.shell.flags import declare_export, declare_settings, expanded, values_of
from varpro_workbench.shell.outputs import check_targets, write_all


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("runs", nargs="+", metavar="RUN")
    parser.add_argument("--library", metavar="FILE", help="spectra that give the compounds names")
    parser.add_argument("--ladder", metavar="RUN", help="a run of n-alkanes, for indices")
    parser.add_argument("--blank", action="append", metavar="NAME", help="a sample to subtract")
    parser.add_argument(
        "--standard", metavar="COMPOUND", help="the internal standard, by name or time"
    )
    parser.add_argument("--add-to", metavar="TABLE", help="a table (.nc) that gets these runs too")
    parser.add_argument(
        "--resume", metavar="FOLDER", help="keeps the windows, to go on after a stop"
    )
    declare_settings(parser, "vw.gcms.resolve, such as time=[4,9]")
    declare_export(parser, ", the spectra (.msp), the table for --add-to (.nc)")


def run(options: Namespace) -> int:
    runs, known = expanded(options.runs), {"library": options.library, "ladder": options.ladder}
    check_targets(
        options.export, [*runs, *filter(None, known.values())], (*COMMON_ENDINGS, ".msp", ".nc")
    )
    if not options.add_to:  # else a blank may be among the earlier runs
        blanks_among(options.blank, names_of(runs))
    standard = options.standard
    with suppress(TypeError, ValueError):
        standard = float(standard)
    given = {"add_to": options.add_to, "resume": options.resume} | known | values_of(options.set)
    compounds = plain = resolve(runs, **given)
    try:
        compounds = plain.corrected(blank=options.blank, standard=standard)
    finally:  # if the standard is refused, the table shows which there are
        print(compounds)
    # Later runs can only be added to areas that are not corrected.
    tables = {path: plain if path.lower().endswith(".nc") else compounds for path in options.export}
    jobs = [partial(compounds.export, path) for path, compounds in tables.items()]
    return write_all(jobs) or int(bool(compounds.failures or compounds.failed_runs))
