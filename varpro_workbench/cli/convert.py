"""Write a data file in another format."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace

import varpro_workbench as vw
from varpro_workbench.cli.info import read_data
from varpro_workbench.shell.flags import declare_reading
from varpro_workbench.shell.outputs import check_targets


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="any file or folder that can be read")
    parser.add_argument("target", metavar="TARGET", help=".csv, .tsv, .xlsx, .nc or .ascii")
    formats = "csv, tsv, xlsx, netcdf, time-explicit, wavelength-explicit or flim-image"
    parser.add_argument("--format", metavar="NAME", help=f"whatever the ending: {formats}")
    declare_reading(parser)


def run(options: Namespace) -> int:
    check_targets([options.target], [options.file], endings=())
    data = read_data(options.file, options)
    vw.write(data, options.target, format=options.format)
    if assumed := data.attrs.get("assumed"):  # the new file states it as a fact
        print(f"Assumed: {assumed}", file=sys.stderr)
    return 0
