"""Fit the lines of a free induction decay, with no start values."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.nmr.workflow import fids_of, fit
from varpro_workbench.shell import flags
from varpro_workbench.shell.outputs import check_targets, finish, tell_assumed


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a file, or a Bruker or Varian folder")
    add("--lines", help='their number, or names with positions, such as "PCr 0; Pi 4.8"')
    add("--mhz", type=float, help="the spectrometer's frequency, if the file does not state it")
    add("--carrier", type=float, metavar="PPM", help="the shift at the frequency 0")
    about = "remove what lies between these shifts, by HSVD"
    add("--remove-water", type=float, nargs=2, metavar="PPM", help=about)
    flags.declare_settings(parser, "vw.nmr.fit, such as shape=voigt")
    flags.declare_outputs(parser)
    flags.declare_reading(parser)
    parser.set_defaults(dataset=None)


def run(options: Namespace) -> int:
    check_targets(options.export, [options.file], save=options.save)
    scale = {key: getattr(options, key) for key in ("mhz", "carrier")}
    steps = [{"spectrometer": scale}] * any(value is not None for value in scale.values())
    steps += [{"remove_water": {"ppm": options.remove_water}}] * bool(options.remove_water)
    dataset = fids_of(Dataset(file=options.file, **flags.reading(options)))["data"]
    dataset = dataset.replace(prepare=steps)
    tell_assumed(dataset.prepared())
    result = fit(dataset, options.lines, **flags.values_of(options.set))
    return finish(result, options) or int(not result.converged)
