"""The command `varpro-workbench`: arguments in, a call to the library. One module a command."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from typing import Any

import varpro_workbench as vw
from varpro_workbench.cli import convert, discover, export, fit, info, lab
from varpro_workbench.shell.flags import for_the_shell

_COMMANDS = {
    each.__name__.rpartition(".")[2]: each for each in (lab, fit, discover, info, export, convert)
}


def _load_fields() -> Sequence[Any]:
    """They take a second to import, so only what needs them asks for them."""
    from varpro_workbench.fields import FIELDS

    return FIELDS


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status is 0, 1 for a fit that did not converge, and 2 for a refusal."""
    arguments, known = sys.argv[1:] if arguments is None else arguments, dict(_COMMANDS)
    if not arguments or arguments[0] not in (*known, "--version"):
        known |= {name: own for each in _load_fields() for name, own in each.shell_commands.items()}
    parser = argparse.ArgumentParser(
        prog="varpro-workbench",
        description="Global and target analysis by variable projection.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=vw.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in known.items():
        about = module.__doc__
        module.declare(commands.add_parser(name, help=about, description=about, allow_abbrev=False))
    options, options_for_jupyter = parser.parse_known_args(arguments)
    if options_for_jupyter and options.command != "lab":
        parser.error(f"unrecognized arguments: {' '.join(options_for_jupyter)}")
    options.jupyter, options.fields = options_for_jupyter, _load_fields
    for stream in (sys.stdout, sys.stderr):  # a console may lack a character of a name
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    try:
        return int(known[options.command].run(options))
    except vw.WorkbenchError as error:
        print(f"Error: {for_the_shell(str(error), options)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        return 141
