"""Fit lifetimes to images or decays of photon counts."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

import varpro_workbench as vw
from varpro_workbench.cli.export import check_targets
from varpro_workbench.cli.fit import declare_outputs, finish
from varpro_workbench.cli.info import declare_settings, expanded, values_of


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="IMAGE", help="all share their lifetimes")
    parser.add_argument("--lifetimes", type=int, default=2, metavar="N", help="2 if left out")
    parser.add_argument("--irf", metavar="FILE", help="a measured response; else it is fitted")
    parser.add_argument("--dataset", metavar="NAME", help="the one to export")
    declare_settings(parser, "vw.flim.fit, such as binning=2")
    declare_outputs(parser)


def run(options: Namespace) -> int:
    files = expanded(options.files)
    check_targets(options.export, [*files, *filter(None, [options.irf])], save=options.save)
    settings = {"irf": options.irf, "lifetimes": options.lifetimes} | values_of(options.set)
    result = vw.flim.fit(files if len(files) > 1 else files[0], **settings)
    return finish(result, options) or int(not result.converged)
