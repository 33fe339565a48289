"""A simulated lifetime image to try things on, with the flaws of a real one."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.errors import refuse
from varpro_workbench.fitting.simulate import simulate
from varpro_workbench.spec.fields import require_whole, to_float

_SIDE, _BINS, _PERIOD = 96, 256, 12.5
_DONOR, _QUENCHED = 2.5, 0.8
# Centre, half axes and tilt; then the interacting fraction in the cytoplasm and in the nucleus.
_CELLS = (
    ((25, 25, 21, 15, 0.5), (0.0, 0.0)),
    ((70, 27, 15, 21, 0.3), (0.2, 0.6)),
    ((26, 70, 16, 20, -0.5), (0.5, 0.5)),
    ((70, 73, 20, 14, -0.3), (0.0, 0.0)),
)


def flim_cells(*, photons: float = 300, seed: int = 0, acceptor: bool = True) -> xr.Dataset:
    """Simulate four cells with a donor of 2.5 ns, quenched to 0.8 ns in parts of cells 2 and 3.

    The flaws are dark counts, afterpulses, light from earlier pulses, dead bins at both ends, and
    a response with a tail that was measured 40 ps early.

    Parameters
    ----------
    photons : float
        About the count of a pixel in a cell.
    seed : int
        The seed of the noise.
    acceptor : bool
        Whether any donor is quenched. False gives the donor-only control.

    Returns
    -------
    xarray.Dataset
        The `image` and a measured `irf`, as counts along time in ns, the cells' `labels`, and the
        true `interacting_fraction`.

    Examples
    --------
    >>> dict(vw.examples.flim_cells().image.sizes)
    {'y': 96, 'x': 96, 'time': 256}
    """
    if not 0 < to_float(photons) <= 1e5:
        raise refuse("Expected a number above 0, up to 100,000.", "photons")
    require_whole(seed, 0, "seed")
    y, x = np.indices((_SIDE, _SIDE))
    labels, (light, bound) = np.zeros(y.shape, np.uint8), np.zeros((2, *y.shape))
    for label, ((x0, y0, a, b, tilt), (outer, inner)) in enumerate(_CELLS, 1):
        turned = (x - x0 + 1j * (y - y0)) * np.exp(-1j * tilt)
        ripple = 1 + 0.07 * np.sin(5 * np.angle(turned) + label)
        radius = np.hypot(turned.real / a, turned.imag / b) * ripple
        cell, nucleus = radius < 1, radius < 0.45
        labels[cell] = label
        light += cell * (1.15 - 0.8 * radius**2) + 0.4 * nucleus
        bound += acceptor * cell * np.where(nucleus, inner, outer)
    time = (np.arange(_BINS) + 0.5) * _PERIOD / _BINS
    live = (time > 0.35) & (time < 12.1)
    tail = [{"area": 0.15, "shift": 0.2, "fwhm": 0.45}]
    irf = {"type": "gaussian", "center": "t0", "fwhm": 0.22, "extra": tail, "period": _PERIOD}
    flat = {"type": "offset"}
    tcspc: dict[str, Any] = {"noise": "poisson", "units": {"time": "ns"}, "sampling": "bins"}

    def counted(term: dict[str, Any], t0: float, amplitudes: dict[str, Any]) -> xr.DataArray:
        sides = {"y": y[:, 0], "x": x[0]} if np.ndim(amplitudes["offset"]) else {}
        model, axes = {"irf": irf, "terms": [term, flat]}, sides | {"time": time}
        counts = simulate(model, {"t0": t0}, axes, amplitudes, seed=2 * seed + bool(sides), **tcspc)
        counts = counts.copy(data=(counts.to_numpy() * live).astype(np.uint16))
        return counts.assign_attrs(period_ns=_PERIOD)

    height = photons * light * (_PERIOD / _BINS) / _DONOR
    background = photons * (0.01 + 0.01 * light) / _BINS
    decays = {"type": "parallel", "lifetimes": [_DONOR, _QUENCHED]}
    amounts = {"A": height * (1 - bound), "B": height * bound, "offset": background}
    return xr.Dataset(
        {
            "image": counted(decays, 2.0, amounts),
            "irf": counted({"type": "artifact"}, 1.96, {"artifact": 15_000, "offset": 20}),
            "labels": (("y", "x"), labels),
            "interacting_fraction": (("y", "x"), np.where(labels, bound, np.nan)),
        }
    )
