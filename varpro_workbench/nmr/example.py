"""A simulated phosphorus signal of a brain."""

from __future__ import annotations

import numpy as np
import xarray as xr

from varpro_workbench.fitting.simulate import simulate
from varpro_workbench.spec.fields import require_whole

_MHZ, _STEP, _POINTS, _DEAD_TIME, _PHASE = 120.0, 2e-4, 1024, 2e-4, 0.6
_DOUBLET, _TRIPLET = [[-8, 1], [8, 1]], [[-16, 1], [0, 2], [16, 1]]
# The shift in ppm, the width in Hz, the amplitude, and the multiplet.
LINES = {
    "PE": (6.78, 22.0, 2.2, []),
    "Pi": (4.86, 20.0, 0.9, []),
    "GPC": (2.95, 20.0, 1.3, []),
    "PCr": (0.0, 15.0, 4.5, []),
    "gATP": (-2.5, 30.0, 3.0, _DOUBLET),
    "aATP": (-7.55, 26.0, 3.0, _DOUBLET),
    "bATP": (-16.15, 45.0, 3.0, _TRIPLET),
}
_DRIFT, _TURN = 0.1, 0.5  # the scatter of the voxels' shifts in ppm, and of their phases


def phosphorus_fid(
    *, noise: float = 0.25, voxels: int | None = None, seed: int = 0
) -> xr.DataArray:
    """Simulate the free induction decay of phosphorus in a brain at 7 T (120 MHz).

    Its lines, in ppm, are PE (6.78), Pi (4.86), GPC (2.95), PCr (0), and the three multiplets of
    ATP (-2.5, -7.55, -16.15) with a coupling of 16 Hz. Their amplitudes are 2.2, 0.9, 1.3, 4.5 and
    3 each, and their phase is 0.6 rad.

    Parameters
    ----------
    noise : float
        The standard deviation of the noise in each part.
    voxels : int
        If given, there are so many decays along an axis `voxel`, each with a field, a phase, a
        size and widths of its own.
    seed : int
        The seed of the noise.

    Returns
    -------
    xarray.DataArray
        Complex, along `time` in s.

    Examples
    --------
    >>> vw.examples.phosphorus_fid(voxels=4).sizes["voxel"]
    4
    """
    require_whole(seed, 0, "seed")
    coords = {"time": xr.Variable("time", _DEAD_TIME + _STEP * np.arange(_POINTS))}
    own, sizes = {"drift": 0.0, "turn": 0.0, "broadening": 1.0}, np.ones(())
    parameters: dict[str, object] = dict(own)
    if voxels is not None:
        require_whole(voxels, 1, "voxels")
        random, coords["voxel"] = (
            np.random.default_rng([seed, 1]),
            xr.Variable("voxel", range(voxels)),
        )
        sizes = random.uniform(0.6, 1.2, voxels)
        for (name, usual), spread in zip(own.items(), (_DRIFT, _TURN, 0.1), strict=True):
            values = enumerate((usual + spread * random.normal(size=voxels)).tolist())
            copies = {str(at): {"value": value} for at, value in values}
            parameters[name] = {"value": usual, "per": "voxel", "copies": copies}
    terms = [
        {"type": "resonance", "name": name, "shift": f"{shift} + drift", "lines": lines}
        | {"linewidth": f"{width} * broadening", "phase": f"{_PHASE} + turn"}
        for name, (shift, width, _, lines) in LINES.items()
    ]
    return simulate(
        {"terms": terms},
        parameters,
        {name: axis.values for name, axis in coords.items()},
        {name: line[2] * sizes for name, line in LINES.items()},
        noise=noise,
        seed=seed,
        units={"time": "s"},
        prepare=[{"spectrometer": {"mhz": _MHZ, "carrier": 0}}],
    )
