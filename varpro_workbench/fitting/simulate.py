"""Data made from a model, with noise."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, Unpack

import numpy as np
import xarray as xr

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.dataset import Dataset, SimulationKeys
from varpro_workbench.core.noise import NOISES
from varpro_workbench.core.problem import Array, spans
from varpro_workbench.data.fid import CARRIER, MHZ
from varpro_workbench.data.source import Labelled
from varpro_workbench.data.tables.naming import from_pandas
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.fitting.binding import Binding
from varpro_workbench.fitting.positions import aligned
from varpro_workbench.fitting.traces import Traces
from varpro_workbench.model.model import Model
from varpro_workbench.model.terms.resonance import Resonance
from varpro_workbench.spec.base import text_keys
from varpro_workbench.spec.fields import require_table, require_whole, to_float
from varpro_workbench.spec.signatures import takes


@takes(SimulationKeys, Dataset)
def simulate(
    model: Model | Mapping[str, Any],
    parameters: Mapping[str, Any],
    coords: Mapping[str, Any],
    amplitudes: Mapping[str, Any],
    *,
    noise: float | Literal["poisson"] = 0.0,
    seed: int | None = 0,
    units: Mapping[str, str] | None = None,
    **dataset: Unpack[SimulationKeys],
) -> xr.DataArray:
    """Make data from a model: the sum of each component's curve times its amplitude, with noise.

    Parameters
    ----------
    model : Model or dict
        The terms and the instrument response.
    parameters : dict
        The value of each parameter, in the units of the axes.
    coords : dict
        The positions along each axis, by its name.
    amplitudes : dict
        For each component: a number, an array over the other axes, or a DataArray or a Series
        along some of them, which is matched by position.
    noise : float or "poisson"
        The standard deviation of Gaussian noise, in the unit of the data, or "poisson" for counts.
        Each part of a complex signal gets that much.
    seed : int
        The seed of the noise. None gives new noise at each call.
    units : dict
        The unit of each axis, such as ``{"time": "ps"}``.
    **dataset
        Keys of `Dataset`, such as `sampling` or `polarization`.

    Returns
    -------
    xarray.DataArray
        On the axes of `coords`.

    Examples
    --------
    >>> model = {"terms": [{"type": "parallel", "lifetimes": ["tau"]}]}
    >>> data = vw.simulate(model, {"tau": 2}, {"time": [0, 2, 4]}, {"A": 10}, units={"time": "ns"})
    >>> data.values.round(2).tolist()
    [10.0, 3.68, 1.35]
    """
    kind = NOISES["poisson" if isinstance(noise, str) and noise == "poisson" else "gaussian"]
    with within("noise"):
        if (spread := 0.0 if kind.counts else to_float(noise)) < 0:
            raise refuse("Give a standard deviation, 0 or more, or 'poisson'.")
    if seed is not None:
        require_whole(seed, 0, "seed")
    require_table(amplitudes, "amplitudes")
    require_table(coords, "coords")
    for axis, values in coords.items():
        if np.ndim(np.array(values, object)) != 1 or np.ndim(next(iter(values), 0)):
            raise refuse("Give a list of positions.", "coords", axis)
    with within("model"):
        model = Model(**text_keys(model)) if isinstance(model, Mapping) else model
    lines = [term for term in getattr(model, "terms", ()) if isinstance(term, Resonance)]
    if lines and kind.counts:
        raise refuse("A complex signal has no counts. Give a standard deviation.", "noise")
    amplitudes = dict(amplitudes)
    for line in lines:  # a complex amplitude goes by the name of its line
        if line.phase is None and line.name in amplitudes:
            value = amplitudes.pop(line.name)
            value = value if isinstance(value, xr.DataArray) else np.asarray(value)
            amplitudes |= zip(line.components, (value.real, value.imag), strict=True)
    shape = [len(values) for values in coords.values()]
    empty = xr.DataArray(
        np.zeros(shape, complex if lines else np.uint8), dict(coords), list(coords)
    )
    slot = {"data": empty, "units": units or {}, **dataset}
    keys: dict[str, Any] = {"model": model, "parameters": parameters}
    binding = Binding(Analysis(datasets={"simulated": slot}, **keys))
    traces, start = binding.traces["simulated"], binding.vector.gather("values")
    if any(np.isnan(entry.values).any() for entry in binding.vector.entries.values()):
        raise refuse("A simulation needs values, not 'auto'.", "parameters")
    table = _amplitude_table(
        traces, list(binding.layout.placed["simulated"].components), amplitudes
    )
    mean = np.empty(traces.data.shape)
    with np.errstate(all="ignore"):
        basis = binding.bases(start, False)[0]
        for columns in spans(*traces.data.shape):
            mean[columns] = (table[columns, None, :] @ kind.curves(basis, columns))[:, 0]
    if not np.isfinite(mean).all():
        raise refuse("The model is not finite everywhere. Check the parameters and amplitudes.")
    if kind.counts and mean.min() < -1e-9 * mean.max():
        raise refuse("The expected counts are negative somewhere. Raise them.", "amplitudes")
    if kind.counts and mean.max() > 1e18:
        raise refuse("The expected counts are too large to draw. Lower them.", "amplitudes")
    values = kind.draw(mean, spread, np.random.default_rng(seed))
    attrs = {"sampling": "bins"} if traces.grid.widths is not None else {}
    attrs |= {key: own for key, own in traces.array.attrs.items() if key in (MHZ, CARRIER)}
    return xr.DataArray(traces.like_data(values), traces.array.coords, attrs=attrs)


def _amplitude_table(traces: Traces, components: list[str], given: Mapping[str, Any]) -> Array:
    for name in given.keys() - components:
        hint = suggest(str(name), components)
        raise refuse(f"There is no component '{name}'. {hint}", "amplitudes")
    table = np.empty((*traces.shape, len(components)))
    sizes = dict(zip(traces.axes, traces.shape, strict=True))
    for number, name in enumerate(components):
        if name not in given:
            raise refuse(f"Give one for '{name}' too. 0 hides it.", "amplitudes")
        value = given[name]
        if labelled := isinstance(value, Labelled):
            with within("amplitudes", name):
                value = value if isinstance(value, xr.DataArray) else from_pandas(value, None)
                value = aligned(value, traces.array, "amplitude")
        try:
            values = value.variable.set_dims(sizes).values if labelled else value
            np.copyto(table[..., number], np.asarray(values))  # which refuses complex numbers
        except (ValueError, TypeError):
            message = f"Give a real number, or an array that fits the other axes: {sizes}."
            raise refuse(message, "amplitudes", name) from None
    return table.reshape(-1, len(components))
