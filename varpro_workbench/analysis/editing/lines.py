"""A model of a free induction decay with one more line."""

from __future__ import annotations

from collections import Counter
from typing import Any

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing.structure import END, edited
from varpro_workbench.analysis.names import model_place
from varpro_workbench.data.axes import in_units
from varpro_workbench.data.fid import Ppm
from varpro_workbench.model.terms.resonance import Resonance
from varpro_workbench.spec.expression import NAME
from varpro_workbench.text import significant, unused


def line_keys(
    name: str, frequency: float, width: float, ppm: Ppm | None, taken: Any = ()
) -> tuple[dict[str, Any], dict[str, float]]:
    """A line with parameters of its own, and their starts. It is placed in ppm if it can be."""
    stem = name if NAME.fullmatch(f"_{name}") else "".join(c * c.isalnum() for c in name)
    key = "shift" if ppm else "frequency"
    position, broad = (unused(f"{each}_{stem}", taken, joint="_") for each in (key, "width"))
    start = float(ppm.shift(frequency)) if ppm else frequency
    term = {"type": "resonance", "name": name, key: position, "linewidth": broad}
    return term, {position: significant(start, 9), broad: significant(width, 4)}


def with_line(analysis: Analysis, dataset: str, frequency: float, width: float) -> Analysis:
    """It takes the phase that most lines have, if they share one."""
    model = analysis.model_of(dataset)
    lines = [term for term in model.terms if isinstance(term, Resonance)]
    name = unused("line", [term.name for term in lines], numbered=True)
    ppm = Ppm.of(in_units(analysis.datasets[dataset].prepared(), model.units), model.along)
    term, starts = line_keys(name, frequency, width, ppm, analysis.parameters)
    for phase, count in Counter(each.phase for each in lines).most_common(1):
        if phase is not None and 2 * count > len(lines):
            term["phase"] = str(phase) if isinstance(phase, str) else float(phase)
    place = (*model_place(analysis, dataset), "terms", END)
    return edited(analysis, {place: Resonance(**term)}, starts)
