"""Two decays with a chirp, and the dense matrices that their errors are checked against."""

import numpy as np
import xarray as xr
from scipy.special import log_ndtr

import varpro_workbench as vw

TRUTH = {"k1": 0.5, "k2": 0.05, "t0": 0.0, "chirp": 0.1}
MODEL = {
    "irf": {"type": "gaussian", "center": "t0 + chirp * (wavelength - 600) / 100", "sigma": 0.1},
    "terms": [{"type": "parallel", "rates": ["k1", "k2"]}],
}


class Setup:
    def __init__(self, delays=80, colours=16):
        early = np.linspace(-1, 2, delays // 2, endpoint=False)
        self.times = np.concatenate([early, np.geomspace(2, 100, delays // 2)])
        self.colours = np.linspace(500, 700, colours)
        self.spectra = np.exp(-(((self.colours[:, None] - [550, 640]) / 30) ** 2))
        self.shapes = np.cos(np.outer([0, 1], np.linspace(0, np.pi, colours))) * [[0.02], [0.01]]
        self.mean = self.model(list(TRUTH.values()), self.spectra)

    def curves(self, x):
        """(colours, delays, 2)."""
        rates, zero = np.array(x[:2]), x[2] + x[3] * (self.colours - 600) / 100
        delay = (self.times - zero[:, None])[:, :, None]
        return np.exp(-rates * delay + (rates * 0.1) ** 2 / 2 + log_ndtr(delay / 0.1 - rates * 0.1))

    def model(self, x, spectra):
        return np.einsum("jtc,jc->jt", self.curves(x), spectra)

    def jacobian(self, x, spectra):
        """Of all points, along the parameters and then the amplitudes."""
        start, steps = np.r_[x, spectra.ravel()], 1e-6 * np.eye(4 + spectra.size)
        at = lambda p: self.model(p[:4], p[4:].reshape(spectra.shape)).ravel()  # noqa: E731
        return np.array([at(start + each) - at(start - each) for each in steps]).T / 2e-6

    def flicker(self, random):
        own = random.normal(self.mean, 0.004)
        return own + self.shapes.T @ random.normal(size=(2, len(self.times)))

    def array(self, values):
        return xr.DataArray(values, {"wavelength": self.colours, "time": self.times})

    def analysis(self, values, **keys):
        dataset = vw.Dataset(data=self.array(values), **keys)
        return vw.Analysis(datasets={"d": dataset}, model=MODEL, parameters=TRUTH)


def errors_of(result):
    """Of the parameters, and then of the amplitudes."""
    spectra = [each["amplitude_stderr"].values.ravel() for each in result.datasets.values()]
    return np.concatenate([[result.parameters[name].stderr for name in TRUTH], *spectra])


def values_of(result):
    spectra = [each["amplitude"].values.ravel() for each in result.datasets.values()]
    return np.concatenate([[result.parameters[name].value for name in TRUTH], *spectra])
