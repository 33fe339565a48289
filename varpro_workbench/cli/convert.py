"""Write a data file in another format, or pyglotaran's files as an analysis file."""

from __future__ import annotations

import sys
import warnings
from argparse import ArgumentParser, Namespace

import varpro_workbench as vw
from varpro_workbench.cli.info import read_data
from varpro_workbench.shell.flags import declare_list, declare_reading, pairs
from varpro_workbench.shell.outputs import check_targets
from varpro_workbench.text import is_yaml

_FOR_DATA = ("format", "axes", "units", "read")
_FOR_PYGLOTARAN = ("exact", "parameters", "data", "tolerance")


def declare(parser: ArgumentParser) -> None:
    about = "any data file or folder; or pyglotaran's scheme, model or saved result"
    parser.add_argument("file", metavar="FILE", help=about)
    about = ".csv, .tsv, .xlsx, .nc or .ascii for data; .yaml for an analysis"
    parser.add_argument("target", metavar="TARGET", help=about)
    formats = "csv, tsv, xlsx, netcdf, time-explicit, wavelength-explicit or flim-image"
    parser.add_argument("--format", metavar="NAME", help=f"whatever the ending: {formats}")
    declare_reading(parser)
    about = "keep pyglotaran's slips, and so its own sum of squares"
    parser.add_argument("--exact", action="store_true", help=about)
    parser.add_argument("--parameters", metavar="FILE", help="pyglotaran's parameter file")
    declare_list(parser, "--data", "DATASET=FILE", "the data of pyglotaran's model")
    parser.add_argument("--tolerance", type=float, help="pyglotaran's clp_link_tolerance")


def run(options: Namespace) -> int:
    analysis = is_yaml(options.target) and options.format is None
    for flag in _FOR_DATA if analysis else _FOR_PYGLOTARAN:
        if getattr(options, flag):
            wanted = "a data file" if analysis else "an analysis file (.yaml)"
            raise vw.WorkbenchError(f"--{flag} is for writing {wanted}. Leave it out.")
    if analysis:
        return _import(options)
    check_targets([options.target], [options.file], endings=())
    data = read_data(options.file, options)
    vw.write(data, options.target, format=options.format)
    if assumed := data.attrs.get("assumed"):  # the new file states it as a fact
        print(f"Assumed: {assumed}", file=sys.stderr)
    return 0


def _import(options: Namespace) -> int:
    from varpro_workbench.exchange.pyglotaran.project import project_at

    def as_flags(message: object) -> str:
        text = str(message).replace("exact=True", "--exact")
        text = text.replace("`data`", "--data").replace("`tolerance`", "--tolerance")
        return text.replace("{'dataset1': 'data.ascii'}", "--data dataset1=data.ascii")

    read = [options.file, options.parameters, *project_at(options.file).files]
    check_targets([options.target], list(filter(None, read)), endings=())
    files = options.file, options.parameters, pairs(options.data) or None
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as told:
        try:
            analysis = vw.from_pyglotaran(*files, exact=options.exact, tolerance=options.tolerance)
        except vw.WorkbenchError as error:
            raise vw.WorkbenchError(as_flags(error)) from None
    analysis.save(options.target)
    for warning in told or ():
        print(f"Warning: {as_flags(warning.message)}", file=sys.stderr)
    return 0
