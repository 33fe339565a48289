"""Every edit of an analysis. Discovery, the fields and the panels all make theirs here.

An edit gives a new analysis, in which each rule, bound and fixed value is still on the state that
it was meant for, or else is gone. `notices.what_changed` says what became of those.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any

from varpro_workbench.analysis.analysis import Analysis, dataset_named
from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.analysis.editing.conversion import with_steps
from varpro_workbench.analysis.editing.structure import END, Starts, at, edited, guides_of
from varpro_workbench.errors import Place, refuse
from varpro_workbench.text import unused

_DRAGGED_WEIGHT = 0.1


def put(analysis: Analysis, place: Place, part: Any, starts: Starts | None = None) -> Analysis:
    """As `edited`, for one part. A step that converts an axis converts all that stands on it."""
    if place[0] != "datasets" or place[2:3] != ("prepare",):
        return edited(analysis, {place: part}, starts)
    steps = list(at(analysis, place[:3]))
    index = len(steps) if place[3] == END else int(place[3])
    steps[index : index + 1] = [] if part is None else [part]
    return with_steps(analysis, str(place[1]), steps)


def with_step_moved_up(analysis: Analysis, dataset: str, index: int) -> Analysis:
    steps = list(analysis.datasets[dataset].prepare)
    steps.insert(max(index - 1, 0), steps.pop(index))
    return with_steps(analysis, dataset, steps)


def with_dataset(analysis: Analysis, name: str, dataset: Dataset) -> Analysis:
    taken = analysis.datasets
    name = unused(f"{name} ", [*taken, f"{name} "]) if name in taken else name
    if analysis.model is None:
        dataset = dataset.replace(model=analysis.model_of(dataset_named(analysis)))
    return edited(analysis, {("datasets", name): dataset})


def without_dataset(analysis: Analysis, name: str) -> Analysis:
    kept = {
        key: each.replace(copies={label: c for label, c in each.copies.items() if label != name})
        for key, each in analysis.parameters.items()
        if each.per == "dataset" and each.value is not None
    }
    return edited(analysis, {("datasets", name): None}, kept)


def without_guides(analysis: Analysis) -> Analysis:
    guides = guides_of(analysis)
    return (
        analysis
        if len(guides) == len(analysis.datasets)
        else reduce(without_dataset, guides, analysis)
    )


def with_region(
    analysis: Analysis, dataset: str, tool: str, region: Mapping[str, Iterable[float]]
) -> Analysis:
    """Crop to a region, exclude it, weight it down, or take the baseline from it."""
    intervals, place = {axis: list(ends) for axis, ends in region.items()}, ("datasets", dataset)
    if tool == "baseline":
        along = analysis.model_of(dataset).along
        intervals = {axis: ends for axis, ends in intervals.items() if axis == along}
    if not intervals:
        raise refuse("Drag over a part of the map, not all of it.")
    if tool == "weight":
        return put(analysis, (*place, "weights", END), {"factor": _DRAGGED_WEIGHT, **intervals})
    key = {"crop": "select", "exclude": "exclude", "baseline": "subtract_baseline"}[tool]
    return put(analysis, (*place, "prepare", END), {key: intervals})
