"""The list of datasets, with each one's share of the misfit."""

from __future__ import annotations

import math

from varpro_workbench.results.result import solution_of
from varpro_workbench.results.summary import noise_of
from varpro_workbench.text import brief
from varpro_workbench.widgets.field import Part, View
from varpro_workbench.widgets.session import Screen

VIEW = View("Datasets", ("misfits", "residual", "traces"), lambda s: len(s.analysis.datasets) > 1)


def table(screen: Screen) -> Part:
    """The worst comes first. Penalties and the ridge are listed too, so the shares add up to 1."""
    result = screen.state.shown
    blocks, rows = solution_of(result).binding.blocks, []
    for name, part in sorted(result.parts.items(), key=lambda pair: -pair[1]):
        row: Part = {"name": name, "share": part / (result.rss or 1)}
        if name in blocks:
            points = int(blocks[name].weights.counts().sum())
            row |= {
                "points": f"{points:,}",
                "rms": brief(math.sqrt(part / points)) if points else "",
            }
        rows.append(row)
    return {"rows": rows, "dataset": screen.dataset, "misfit": noise_of(result).objective.lower()}
