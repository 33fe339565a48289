"""Fit the cells of a folder of lifetime images, and write one table of them."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

from varpro_workbench import flim
from varpro_workbench.exchange.export import FIGURES, TABLES, write
from varpro_workbench.flim.command import count_or_auto
from varpro_workbench.shell import flags
from varpro_workbench.shell.outputs import check_targets


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", help="where the images are")
    add("--sheet", metavar="FILE", help="a row for each image: file, condition, replicate, mask")
    add("--lifetimes", type=count_or_auto, metavar="N", help="2 if left out, or auto")
    add("--irf", metavar="FILE", help="a measured response; else it is fitted")
    add("--share", choices=["study", "condition", "image", "cell"], help="of the lifetimes")
    add("--export", required=True, metavar="FILE", help="the table, as .csv or .xlsx")
    add("--plot", metavar="FILE", help="the cells by condition, as .pdf, .svg or .png")
    add("--gallery", metavar="FILE", help="the images with their cells in colour, likewise")
    add("--quantity", default="mean_lifetime", metavar="NAME", help="the column that those show")
    add("--jobs", type=int, default=1, metavar="N", help="how many images to read at a time")
    flags.declare_settings(parser, "vw.flim.study, such as donor=2.5")


def run(options: Namespace) -> int:
    inputs = list(filter(None, [options.sheet, options.irf]))
    check_targets([options.export], inputs, TABLES)
    check_targets([each for each in (options.plot, options.gallery) if each], inputs, FIGURES)
    settings = {"irf": options.irf, "share": options.share} | flags.values_of(options.set)
    with ThreadPoolExecutor(options.jobs) if options.jobs > 1 else nullcontext() as executor:
        study = flim.study(
            options.folder, options.sheet, options.lifetimes, executor=executor, **settings
        )
    print(study)
    study.export(options.export)
    for path, figure in (options.plot, study.plot), (options.gallery, study.gallery):
        if path:
            write(figure(options.quantity), path)
    return int(bool(study.failures))
