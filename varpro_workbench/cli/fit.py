"""Fit an analysis file, and print its parameters and its verdict."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace

import varpro_workbench as vw


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("analysis", metavar="ANALYSIS.yaml")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument(
        "--max-iterations", type=int, metavar="N", help="0 solves for the amplitudes alone"
    )
    parser.add_argument("--save", metavar="RESULT.nc", help="write the whole result to a file")


def run(options: Namespace) -> int:
    analysis = vw.Analysis.load(options.analysis)
    limit = options.max_iterations
    limit = analysis.options.max_iterations if limit is None else limit
    result = analysis.fit(max_iterations=limit)
    print(json.dumps(result.to_dict(), indent=2) if options.json else result)
    if options.save:
        result.save(options.save)
    return 0 if result.converged or limit == 0 else 1
