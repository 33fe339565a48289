"""The command `varpro-workbench`: arguments in, a call to the library. One module a command."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence

import varpro_workbench as vw
from varpro_workbench.cli import convert, discover, export, fit, info, lab
from varpro_workbench.flim import command as flim
from varpro_workbench.gcms import command as gcms

_COMMANDS = {
    "lab": lab,
    "fit": fit,
    "discover": discover,
    "flim": flim,
    "gcms": gcms,
    "info": info,
    "export": export,
    "convert": convert,
}


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status is 0, 1 for a fit that did not converge, and 2 for a refusal."""
    parser = argparse.ArgumentParser(
        prog="varpro-workbench",
        description="Global and target analysis by variable projection.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=vw.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        about = module.__doc__
        module.declare(commands.add_parser(name, help=about, description=about, allow_abbrev=False))
    options, options_for_jupyter = parser.parse_known_args(arguments)
    if options_for_jupyter and options.command != "lab":
        parser.error(f"unrecognized arguments: {' '.join(options_for_jupyter)}")
    options.jupyter = options_for_jupyter
    for stream in (sys.stdout, sys.stderr):  # a console may lack a character of a name
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    try:
        return int(_COMMANDS[options.command].run(options))
    except vw.WorkbenchError as error:
        print(f"Error: {info.for_the_shell(str(error), options)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        return 141
