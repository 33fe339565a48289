"""Fit lifetimes to images or decays of photon counts."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from functools import partial

from varpro_workbench import flim
from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.exchange.export import ENDINGS
from varpro_workbench.flim.mapping import TIFF
from varpro_workbench.flim.workflow import STAND_IN
from varpro_workbench.readers.file import respelt
from varpro_workbench.shell import flags
from varpro_workbench.shell.outputs import check_targets, finish, tell_assumed, write_all


def count_or_auto(text: str) -> int | str:
    return text if text == "auto" else int(text)


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="IMAGE", help="all share their lifetimes")
    parser.add_argument(
        "--lifetimes", type=count_or_auto, metavar="N", help="2 if left out, or auto"
    )
    parser.add_argument("--irf", metavar="FILE", help="a measured response; else it is fitted")
    parser.add_argument("--dataset", metavar="NAME", help="the one to export")
    parser.add_argument(
        "--sliding", type=int, default=1, metavar="N", help="an odd window for the maps of a .tif"
    )
    parser.add_argument("--pixel-size", type=float, metavar="UM", help="if the file lacks it")
    flags.declare_settings(parser, "vw.flim.fit, such as binning=2")
    flags.declare_outputs(parser)
    flags.declare_reading(parser)
    parser.epilog = "--export also takes .tif, for all maps as an ImageJ stack, and .ome.tif."


def _of_response(key: str, value: str) -> str:
    return f'--set "irf={{file: FILE, {flags.dataset_entry(key, value)}}}"'


def run(options: Namespace) -> int:
    files, keys = flags.expanded(options.files), flags.reading(options)
    inputs = [*files, *filter(None, [options.irf])]
    check_targets(options.export, inputs, (*ENDINGS, *TIFF), save=options.save)
    stacks = [path for path in options.export if path.lower().endswith(TIFF)]
    options.export = [path for path in options.export if path not in stacks]
    if not stacks and (options.sliding != 1 or options.pixel_size is not None):
        raise WorkbenchError("--sliding and --pixel-size are for maps. Add --export maps.tif.")
    data = [Dataset(file=file, sampling="bins", **keys) for file in files]
    settings = {"irf": options.irf, "lifetimes": options.lifetimes} | flags.values_of(options.set)
    try:
        result = flim.fit(data if len(data) > 1 else data[0], **settings)
    except WorkbenchError as error:
        if str(error).startswith("irf"):  # the flags for reading are those of the images
            raise WorkbenchError(respelt(str(error), _of_response)) from None
        raise
    if len(result.datasets) == 1:
        tell_assumed(next(iter(result.analysis.datasets.values())).prepared())
    if settings["irf"] is None:
        print(f"{STAND_IN} Give a measured one with --irf.", file=sys.stderr)

    def write_maps(path: str) -> None:
        if options.dataset is None and len(result.datasets) > 1:
            names = ", ".join(result.datasets)
            raise WorkbenchError(f"{path}: Choose an image with --dataset, from: {names}.")
        looks = {"sliding": options.sliding, "pixel_size_um": options.pixel_size}
        maps = flim.maps(result, dataset=options.dataset, donor=settings.get("donor"), **looks)
        flim.write_tiff(maps, path)

    status = finish(result, options), write_all([partial(write_maps, path) for path in stacks])
    return max(status) or int(not result.converged)
