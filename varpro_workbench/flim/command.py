"""Fit lifetimes to images or decays of photon counts."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from functools import partial

import varpro_workbench as vw
from varpro_workbench.cli.export import check_targets, write_all
from varpro_workbench.cli.fit import declare_outputs, finish
from varpro_workbench.cli.info import (
    declare_reading,
    declare_settings,
    expanded,
    reading,
    tell_assumed,
    values_of,
)


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="IMAGE", help="all share their lifetimes")
    parser.add_argument("--lifetimes", type=int, metavar="N", help="2 if left out")
    parser.add_argument("--irf", metavar="FILE", help="a measured response; else it is fitted")
    parser.add_argument("--dataset", metavar="NAME", help="the one to export")
    declare_settings(parser, "vw.flim.fit, such as binning=2")
    declare_outputs(parser)
    declare_reading(parser)
    parser.epilog = "--export also takes .tif, for all maps as an ImageJ stack."


def run(options: Namespace) -> int:
    from varpro_workbench.exchange.export import ENDINGS
    from varpro_workbench.flim.export import TIFF
    from varpro_workbench.flim.workflow import STAND_IN

    files, keys = expanded(options.files), reading(options)
    inputs = [*files, *filter(None, [options.irf])]
    check_targets(options.export, inputs, (*ENDINGS, *TIFF), save=options.save)
    stacks = [path for path in options.export if path.lower().endswith(TIFF)]
    options.export = [path for path in options.export if path not in stacks]
    data = [vw.Dataset(file=file, sampling="bins", **keys) for file in files]
    settings = {"irf": options.irf, "lifetimes": options.lifetimes} | values_of(options.set)
    result = vw.flim.fit(data if len(data) > 1 else data[0], **settings)
    if len(result.datasets) == 1:
        tell_assumed(next(iter(result.analysis.datasets.values())).prepared())
    if settings["irf"] is None:
        print(f"{STAND_IN} Give a measured one with --irf.", file=sys.stderr)

    def write_maps(path: str) -> None:
        if options.dataset is None and len(result.datasets) > 1:
            names = ", ".join(result.datasets)
            raise vw.WorkbenchError(f"{path}: Choose an image with --dataset, from: {names}.")
        maps = vw.flim.maps(result, dataset=options.dataset, donor=settings.get("donor"))
        vw.flim.write_tiff(maps, path)

    status = finish(result, options), write_all([partial(write_maps, path) for path in stacks])
    return max(status) or int(not result.converged)
