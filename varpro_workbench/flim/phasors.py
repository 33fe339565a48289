"""The phasor of each pixel, which needs no model of its decay."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from varpro_workbench.core.problem import Array
from varpro_workbench.data.pixels import Outline, enclosed, to_outline
from varpro_workbench.errors import refuse, within
from varpro_workbench.flim.mapping import photons_of, placed
from varpro_workbench.flim.options import ImageKeys, Images, Lifetimes, Options
from varpro_workbench.flim.resolved import FittedImage
from varpro_workbench.flim.sliding import image_of
from varpro_workbench.flim.workflow import analysis
from varpro_workbench.model.decay_spectra import decay_modes
from varpro_workbench.model.irf import Response
from varpro_workbench.model.model import response_of
from varpro_workbench.model.pulses import MeasuredPulse
from varpro_workbench.model.terms.curves import Offset
from varpro_workbench.results.result import Result, fit_analysis
from varpro_workbench.spec.fields import describe, require_whole
from varpro_workbench.spec.signatures import takes


class _Keys(ImageKeys, total=False):
    lifetimes: Lifetimes | None


@takes(_Keys, Options)
def phasor(
    data: Result | Images,
    *,
    dataset: str | None = None,
    harmonic: int = 1,
    sliding: int = 1,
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
    sliding : int
        As in `maps`. It draws the cloud of a dim image together.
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
    return phasor_of(image_of(data, dataset, sliding), harmonic)


def phasor_mask(phasors: xr.Dataset, corners: ArrayLike) -> xr.DataArray:
    """Find the pixels whose phasors lie in a region of the phasor plot.

    Noise moves a pixel across the region's edge, so pixels that are chosen by their own phasors
    seem to differ more from the rest than they do. Draw round whole clouds.

    Parameters
    ----------
    phasors : xarray.Dataset
        What `phasor` gave.
    corners : list of [g, s]
        Of a polygon.

    Returns
    -------
    xarray.DataArray
        True for each pixel inside, on the image's grid. `mask` and `regions` take it.

    Examples
    --------
    >>> cells = vw.examples.flim_cells()
    >>> result = vw.flim.fit(cells.image, irf=cells.irf, mask=cells.labels)
    >>> phasors = vw.flim.phasor(result, sliding=3)
    >>> quenched = vw.flim.phasor_mask(phasors, [[0.46, 0.3], [1, 0.3], [1, 0.6], [0.46, 0.6]])
    >>> table = vw.flim.statistics(result, regions={"quenched": quenched})
    >>> round(table["mean_lifetime"].sel(statistic="value").item(), 1)  # in ns
    1.6
    """
    if not (isinstance(phasors, xr.Dataset) and "g" in phasors and phasors["g"].ndim):
        raise refuse(f"Expected the phasors of an image but found {describe(phasors)}.")
    with within("corners"):
        if not (inside := in_outline(phasors, to_outline(corners))).any():
            raise refuse("No pixel's phasor lies inside. Give each corner as [g, s].")
    return phasors["g"].copy(data=inside).rename("mask")


def in_outline(phasors: xr.Dataset, corners: Outline) -> np.ndarray:
    g, s = phasors["g"].to_numpy(), phasors["s"].to_numpy()
    return np.asarray(enclosed(corners, g, s) & np.isfinite(g))


def phasor_of(image: FittedImage, harmonic: int = 1) -> xr.Dataset:
    solution, name, traces = image.by_pixel, image.name, image.traces
    model, scope = solution.binding.analysis.model_of(name), solution.scope(name)
    response = response_of(model, scope, solution.binding.responses[name])
    times, unit = traces.grid.points, traces.grid.unit
    first, last = traces.grid.ends
    period = last - first if response.period is None else float(response.period.value.mean())
    turn, step = 2 * np.pi * harmonic / period, float(np.median(np.abs(np.diff(times))))
    if response.origin.value.min() < first or np.abs(np.diff(times)).max() > 1.5 * step:
        raise refuse("A phasor needs the whole decay, with its rise. Widen the time window.")
    if turn * step >= np.pi:
        raise refuse("The time bins are too wide for it. Choose a lower one.", "harmonic")
    waves = np.stack([np.ones(len(times)), np.cos(turn * times), np.sin(turn * times)], axis=1)
    waves += _gap(times, step, period, turn)
    starts = range(0, len(traces.data), 4096)
    sums = np.vstack([traces.data[at : at + 4096] @ waves for at in starts])
    flat = [model.components.index(t.name) for t in model.terms if isinstance(t, Offset)]
    background = np.nan_to_num(solution.sums(name)[:, flat]).sum(axis=1)
    sums -= background[:, None] * waves.sum(axis=0)
    # With missing bins, or no photon above the background, the quotient means nothing.
    light = np.where((sums[:, 0] >= 0.5) & (traces.counts == len(times)), sums[:, 0], np.nan)
    with np.errstate(invalid="ignore"):
        values = (sums[:, 1] + 1j * sums[:, 2]) / light / _transform(response, turn, step)
    found = {"g": values.real, "s": values.imag}
    own = {key: xr.Variable("trace", each) for key, each in found.items()}
    dataset = placed(own | photons_of(image), image)
    dataset.attrs |= {"period": period / harmonic, "unit": unit}
    if (modes := decay_modes(model, scope)) is not None and len(modes.rates.value) == 1:
        dataset["lifetime"] = xr.Variable("decay", 1 / modes.rates.value[0], {"units": unit})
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
