import numpy as np
import pytest
import xarray as xr
from scipy.stats import exponnorm

import varpro_workbench as vw


@pytest.fixture(scope="session")
def example():
    return vw.examples.gcms_runs()


@pytest.fixture(scope="session")
def compounds(example):
    return vw.gcms.resolve(example.runs, library=example.library, ladder=example.ladder)


class Scene:
    """Runs of 60 scans and 60 masses, of which 15 are always zero. Times are in scans."""

    time, mz = np.arange(60.0), np.arange(40, 100)
    spectra = np.random.default_rng(1).random((3, 60)) ** 5 * (mz % 4 > 0)
    spectra *= np.random.default_rng(2).random((3, 60)) < 0.7
    spectra /= spectra.sum(axis=1, keepdims=True)

    def shape(self, center, later=0):
        return exponnorm.pdf(self.time - later, 0.5, center, 2)

    def run(self, *peaks, seed=0, baseline=5):
        """Each peak is the number of its spectrum, its center and its area."""
        mean = sum(np.outer(self.shape(at), area * self.spectra[n]) for n, at, area in peaks)
        return self.counted(mean + baseline * (self.mz % 4 > 0), seed)

    def counted(self, mean, seed=0):
        counts = np.random.default_rng(seed).poisson(mean * np.ones((60, 60))).astype(float)
        return xr.DataArray(counts, [("time", self.time), ("mz", self.mz)])

    def match(self, spectra, numbers):
        """The worst cosine between spectra and the true ones of these numbers."""
        found, true = np.asarray(spectra), self.spectra[numbers]
        norms = np.linalg.norm(found, axis=1) * np.linalg.norm(true, axis=1)
        return ((found * true).sum(axis=1) / norms).min()


@pytest.fixture(scope="session")
def scene():
    return Scene()
