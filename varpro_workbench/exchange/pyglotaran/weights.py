"""The weights of one dataset: those of the model, and those that are stored with the data."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from varpro_workbench.data.axes import inside
from varpro_workbench.errors import Place
from varpro_workbench.exchange.pyglotaran import schema
from varpro_workbench.exchange.pyglotaran.intervals import covered, regions, sliced, snapped
from varpro_workbench.exchange.pyglotaran.measurements import Measurement
from varpro_workbench.exchange.pyglotaran.model_file import ModelFile


def weight_keys(file: ModelFile, label: str, data: Measurement, along: str) -> dict[str, Any]:
    """The `weights` and `errors` of our dataset."""
    across, weights = data.other(along), list[dict[str, Any]]()
    theirs = np.ones((data.array.sizes[along], data.array.sizes[across]))
    own = [(place, item) for place, item in file.all(schema.Weight) if label in item.datasets]
    for place, item in own:
        spans = {along: item.model_interval, across: item.global_interval}
        sides = [_regions(file, place, data, axis, span) for axis, span in spans.items()]
        weights += [{"factor": item.value, **second, **first} for first, second in product(*sides)]
        taken = (
            sliced(data.positions(axis), span) if span else covered(data.positions(axis), None)
            for axis, span in spans.items()
        )
        theirs[np.ix_(*taken)] *= item.value
    if (stored := data.weight()) is None:
        return {"weights": weights}
    # A saved result stores the model's weights beside the data. They must not count twice.
    if own and np.allclose(stored.transpose(along, across), theirs, rtol=1e-6, atol=0):
        return {"weights": weights}
    if own and data.is_result:
        message = f"The data of '{label}' are a saved result, which had other weights."
        file.findings.differs(own[0][0], f"{message} Only those of this model count.")
        return {"weights": weights}
    return {"weights": weights, "errors": {"data": (1 / stored.where(stored > 0)).rename("errors")}}


def _regions(
    file: ModelFile, place: Place, data: Measurement, axis: str, span: schema.Span | None
) -> list[dict[str, schema.Span]]:
    if span is None:
        return [{}]
    positions = data.positions(axis)
    meant, taken = snapped(positions, span), sliced(positions, span)
    if (inside(positions, meant) == taken).all():
        return [{axis: meant}]
    if np.isin(positions[~taken], positions[taken]).any():
        message = f"The weight covers all points at one {axis}, and in pyglotaran only some."
        file.findings.differs(place, message)
    message = "The weight covers its whole interval. pyglotaran misses points at an open end "
    if file.follows(place, message + "and on an axis that does not ascend."):
        return regions(axis, positions, taken)
    return [{axis: meant}]
