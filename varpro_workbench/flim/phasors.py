"""The phasor of each pixel, which needs no model of its decay."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import refuse
from varpro_workbench.fitting.solution import Solution
from varpro_workbench.flim import resolved
from varpro_workbench.flim.mapping import placed, row_by_row
from varpro_workbench.flim.options import ImageKeys, Images, Lifetimes, Options
from varpro_workbench.flim.workflow import analysis
from varpro_workbench.model.decay_spectra import decay_modes
from varpro_workbench.model.irf import Response
from varpro_workbench.model.model import response_of
from varpro_workbench.model.pulses import MeasuredPulse
from varpro_workbench.model.terms.offset import Offset
from varpro_workbench.results.result import Result, fit_analysis
from varpro_workbench.spec.arguments import require_whole
from varpro_workbench.spec.signatures import takes


class _Keys(ImageKeys, total=False):
    lifetimes: Lifetimes | None


@takes(_Keys, Options)
def phasor(
    data: Result | Images,
    *,
    dataset: str | None = None,
    harmonic: int = 1,
    **options: Unpack[_Keys],
) -> xr.Dataset:
    """Compute each pixel's phasor, corrected for the instrument response and the background.

    A single lifetime lies on the semicircle, at g = 1 / (1 + (w tau)^2) and s = w tau g, where
    w = 2 pi harmonic / period. With no period, the time window stands for it.

    Parameters
    ----------
    data : Result, or what `analysis` takes
        A fit, or an image. Only an image takes the options from `irf` on.
    dataset : str
        Which image. If left out, the first.
    harmonic : int
        The multiple of the laser's frequency.
    **options
        The keys of `flim.options.Options`.

    Returns
    -------
    xarray.Dataset
        `g`, `s` and `photons` of each pixel, and the fitted `lifetime` of each decay.

    Examples
    --------
    >>> cells = vw.examples.flim_cells()
    >>> found = vw.flim.phasor(cells.image, irf=cells.irf, mask=cells.labels, labels=[1])
    >>> round(float(found["g"].median()), 1), round(float(found["s"].median()), 1)
    (0.4, 0.5)
    """
    require_whole(harmonic, 1, "harmonic")
    if not isinstance(data, Result):
        data = fit_analysis(analysis(data, **options), max_iterations=0)
    elif options:
        raise refuse(f"A result has its settings already. Leave out `{next(iter(options))}`.")
    name = resolved.dataset_of(data, dataset)
    pixels = resolved.pixels_of(data, name)
    return phasor_of(resolved.by_pixel(data, name), name, pixels, harmonic)


def phasor_of(solution: Solution, name: str, pixels: xr.DataArray, harmonic: int = 1) -> xr.Dataset:
    binding = solution.binding
    traces, model, scope = (
        binding.traces[name],
        binding.analysis.model_of(name),
        solution.scope(name),
    )
    response, times = response_of(model, scope, binding.responses[name]), traces.grid.points
    first, last = traces.grid.ends
    period = last - first if response.period is None else float(response.period.value.mean())
    turn, step = 2 * np.pi * harmonic / period, float(np.median(np.abs(np.diff(times))))
    if response.origin.value.min() < first or np.abs(np.diff(times)).max() > 1.5 * step:
        raise refuse("A phasor needs the whole decay, with its rise. Widen the time window.")
    if turn * step >= np.pi:
        raise refuse("The time bins are too wide for it. Choose a lower one.", "harmonic")
    waves = np.stack([np.ones(len(times)), np.cos(turn * times), np.sin(turn * times)], axis=1)
    waves += _gap(times, step, period, turn)
    sums = np.vstack(
        [traces.data[at : at + 4096] @ waves for at in range(0, len(traces.data), 4096)]
    )
    flat = [model.components.index(t.name) for t in model.terms if isinstance(t, Offset)]
    background = np.nan_to_num(solution.combine(name)[0][:, flat]).sum(axis=1)
    sums -= background[:, None] * waves.sum(axis=0)
    # With missing bins, or no photon above the background, the quotient means nothing.
    light = np.where((sums[:, 0] >= 0.5) & (traces.counts == len(times)), sums[:, 0], np.nan)
    with np.errstate(invalid="ignore"):
        values = (sums[:, 1] + 1j * sums[:, 2]) / light / _transform(response, turn, step)
    found = {"g": values.real, "s": values.imag, "photons": traces.sums}
    variables = row_by_row({key: xr.Variable("trace", each) for key, each in found.items()}, traces)
    dataset = placed(variables, pixels).assign_attrs(
        period=period / harmonic, unit=traces.grid.unit
    )
    if (modes := decay_modes(model, scope)) is not None and len(modes.rates.value) == 1:
        lifetimes = 1 / modes.rates.value[0]
        dataset["lifetime"] = xr.Variable("decay", lifetimes, {"units": traces.grid.unit})
    return dataset


def _gap(times: Array, step: float, period: float, turn: float) -> Array:
    """Weights that fill the rest of the period by a straight line between the window's ends."""
    extra, order = np.zeros((len(times), 3)), np.argsort(times)
    length = period - (np.ptp(times) + step)
    if length > 0:
        share = (np.arange(64) + 0.5) / 64
        phase = turn * (times.max() + step / 2 + length * share)
        waves = np.stack([np.ones(64), np.cos(phase), np.sin(phase)], axis=1) * length / step / 64
        extra[order[-3:]] += (1 - share) @ waves / 3
        extra[order[:3]] += share @ waves / 3
    return extra


def _transform(response: Response, turn: float, step: float) -> Array:
    """The phasor that a lifetime of zero would have, in each pixel or in all."""
    total: Any = 0j
    for pulse in response.pulses:
        own = np.exp(1j * turn * pulse.center.value) * (pulse.area.value if pulse.area else 1)
        if pulse.sigma is not None:
            own = own * np.exp(-((turn * pulse.sigma.value) ** 2) / 2)
        if isinstance(pulse, MeasuredPulse):
            own = own * np.trapezoid(pulse.values * np.exp(1j * turn * pulse.knots), pulse.knots)
        if pulse.reference_lifetime is not None:
            own = own * (1 - 1j * turn * pulse.reference_lifetime.value)
        if not pulse.spreads_over(np.array([step])):
            own = own * np.sinc(turn * step / 2 / np.pi)
        total = total + own
    return np.asarray(total).reshape(-1)
