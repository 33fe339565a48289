"""Find a model for a data file, and write it as an analysis file."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

import varpro_workbench as vw
from varpro_workbench.shell.flags import declare_reading, reading, response
from varpro_workbench.shell.outputs import check_targets
from varpro_workbench.text import YAML, is_yaml


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="data, or an analysis file to take them from")
    add("--output", metavar="ANALYSIS.yaml", help="FILE with the ending .yaml if left out")
    add("--force", action="store_true", help="replace an older analysis file")
    declare_reading(parser)
    add("--irf", metavar="FILE", help="a measured response, read as the data are")
    add("--along", metavar="AXIS", help="the axis of the decays or the bands")
    add("--noise", choices=["gaussian", "poisson"], help="told from the data if left out")
    add("--max-components", type=int, metavar="N", help="6 if left out, or 20 lines")


def run(options: Namespace) -> int:
    source = Path(options.file).expanduser()
    output = Path(options.output or source.parent / f"{source.stem}.yaml").expanduser()
    if output.exists() and source.exists() and output.samefile(source):
        raise vw.WorkbenchError(f"{output} is the input. Name another file with --output.")
    if output.exists() and not options.force:
        raise vw.WorkbenchError(f"{output} exists. Name another with --output, or add --force.")
    check_targets([str(output)], [options.irf] if options.irf else [], YAML)
    keys, described = reading(options), is_yaml(options.file)
    if described and any(keys.values()) and not options.irf:
        raise vw.WorkbenchError(
            f"{source} says itself how its data are read. Leave out --axes, --units and --read."
        )
    data = vw.Analysis.load(source) if described else vw.Dataset(file=options.file, **keys)
    found = vw.discover(
        data,
        irf=response(options, options.along or "time"),
        along=options.along,
        noise=options.noise,
        **({} if options.max_components is None else {"max_components": options.max_components}),
    )
    print(found)
    if not found.signal:
        return 1
    print(f"\n{found.best}")
    found.best.analysis.save(output)
    print(f"\nWrote {output}.")
    return 0 if found.best.converged else 1
