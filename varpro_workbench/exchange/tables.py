"""The numbers of a result, as tables."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

import numpy as np
import xarray as xr

from varpro_workbench.data.axes import axis_label
from varpro_workbench.exchange.data_files import corner, matrix_table
from varpro_workbench.exchange.spreadsheets import Table
from varpro_workbench.results import summary
from varpro_workbench.results.estimates import Estimate
from varpro_workbench.results.result import Result

MATRICES = {"data": "data", "fit": "fitted", "residual": "residual"}


def copies(name: str, estimate: Estimate) -> Iterator[tuple[str, float, float]]:
    """The name, value and error of a single number, or of each in an array."""
    value, labels = estimate.value, [name]
    if np.ndim(value):
        axes = [list(map(str, value[dim].values.tolist())) for dim in value.dims]
        labels = [f"{name}[{', '.join(place)}]" for place in product(*axes)]
    numbers = (np.ravel(each).tolist() for each in (value, estimate.stderr))
    return zip(labels, *numbers, strict=True)


def overall(result: Result) -> Table:
    rows = [("Title", result.analysis.title)] if result.analysis.title else []
    rows += [("Outcome", summary.headline(result)), *summary.facts(result)]
    rows += [("Warning", warning) for warning in result.warnings or ["None."]]
    return Table(["entry", "value"], rows)


def parameters(result: Result) -> Table:
    rows = [
        [label, value, stderr, each.unit, "undetermined" if stderr == np.inf else each.status]
        for name, each in result.parameters.items()
        for label, value, stderr in copies(name, each)
    ]
    return Table(["parameter", "value", "stderr", "unit", "status"], rows)


def lifetimes(result: Result) -> Table:
    rows = [
        [dataset, *copy, each.unit]
        for dataset, each in result.lifetimes.items()
        for copy in copies("lifetime", each)
    ]
    return Table(["dataset", "lifetime", "value", "stderr", "unit"], rows)


def correlations(result: Result) -> Table:
    names, matrix = result.correlation["parameter"].values.tolist(), result.correlation.values
    rows = [[name, *row] for name, row in zip(names, matrix.tolist(), strict=True)]
    return Table(["parameter", *names], rows)


def by_position(columns: dict[str, xr.DataArray]) -> Table:
    """A row for each position of arrays that have the same axes."""
    first = next(iter(columns.values()))
    places = [*first.dims, *(side for side in "yx" if side in first.coords.keys() - first.dims)]
    head = [corner(first)] if len(places) == first.ndim == 1 else None
    arrays = [first[place].broadcast_like(first) for place in places] + list(columns.values())
    values = (array.transpose(*first.dims).values.ravel().tolist() for array in arrays)
    head = head or [axis_label(first, place) for place in places]
    return Table([*head, *columns], list(zip(*values, strict=True)))


def _populations(arrays: xr.Dataset) -> Table:
    """Where they differ along other axes, those in the middle, which the labels then name."""
    basis = arrays["basis"]
    others = [dim for dim in basis.dims if dim not in ("component", arrays.attrs["along"])]
    basis = basis.isel({dim: basis.sizes[dim] // 2 for dim in others})
    where = "".join(f" [{dim}={basis[dim].item():g}]" for dim in others)
    names = enumerate(basis["component"].values.tolist())
    basis = basis.reset_coords(drop=True)
    curves = {name + where: basis.isel(component=number) for number, name in names}
    if basis.dtype.kind == "c":
        parts = {"real": "real", "imaginary": "imag"}
        curves = {
            f"{n} ({p})": getattr(c, key) for n, c in curves.items() for p, key in parts.items()
        }
    return by_position(curves)


def of_result(result: Result) -> dict[str, Callable[[], Table]]:
    found = {"summary": overall, "parameters": parameters}
    if result.lifetimes:
        found["lifetimes"] = lifetimes
    if 1 < result.history.sizes["parameter"] <= 200:
        found["correlations"] = correlations
    return {name: partial(make, result) for name, make in found.items()}


def of_dataset(arrays: xr.Dataset) -> dict[str, Callable[[], Table]]:
    matrices = {name: partial(matrix_table, arrays[key]) for name, key in MATRICES.items()}
    return {"populations": partial(_populations, arrays), **matrices}
