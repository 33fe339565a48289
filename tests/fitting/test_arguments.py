import numpy as np
import pytest

import varpro_workbench as vw
from tests import scenario as s

DATA = s.measurement(wavelengths=np.array([540.0, 600.0, 630.0]))
PEAK = {"type": "peak", "name": "A", "center": 0, "fwhm": "k1"}


@pytest.fixture(scope="module")
def result():
    return s.analysis(DATA).fit()


def simulated(coords=None, amplitudes=None, **keys):
    model = {"terms": [{"type": "offset", "name": "A"}]}
    return vw.simulate(model, {}, coords or {"time": s.TIMES}, amplitudes or {"A": 1}, **keys)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.profile("k1", level="95 %"), "probability"),
        (lambda r: r.profile(1), "not a free parameter"),
        (lambda r: r.profile("k1", executor=2), "executor"),
        (lambda r: r.region("k1", "k2", points=4.5), "points"),
        (lambda r: r.bootstrap(1e3), "samples"),
        (lambda r: r.bootstrap(3, seed=-1), "seed"),
        (lambda r: r.spectra_at("1 ps"), "delays"),
        (lambda r: r.derive(2), "as text"),
        (lambda r: r.save(None), "name of a file"),
        (lambda r: r.analysis.with_data(DATA), "data: Give a dict"),
        (lambda r: r.analysis.with_parameters([1]), "parameters: Give a dict"),
        (lambda r: r.analysis.with_parameters(k1={"value": "auto", "max": -1}).fit(), "positive"),
        (lambda r: vw.Analysis.from_yaml(r.analysis.to_yaml(), DATA), "data: Give a dict"),
        (lambda r: vw.Analysis.load(DATA), "name of a file"),
        (lambda r: s.analysis(DATA.rename(wavelength="delay")).fit().spectra_at([1]), "Rename"),
        (lambda r: r.analysis.with_parameters(k1={500: 1}), "Unknown key '500'"),
        (lambda r: s.analysis(DATA, dataset={"errors": {1: 2}}), "Unknown key '1'"),
        (lambda r: r.analysis.model_of("x"), "no dataset 'x'"),
        (lambda r: vw.Analysis.from_yaml(None), "YAML text"),
        (lambda r: r.bootstrap(2).stderr(1), "no parameter '1'"),
        (lambda r: s.analysis(DATA.assign_coords(data=1)).save("unwritten.yaml"), "Rename"),
        (lambda r: s.analysis(DATA[:1], terms=[PEAK], parameters={"k1": "auto"}).fit(), "a value"),
        (lambda r: simulated(coords={"time": [[1], [1, 2]]}), "list of positions"),
        (lambda r: simulated(amplitudes={"A": 1j}), "real number"),
        (lambda r: simulated(amplitudes={1: 1}), "no component '1'"),
        (lambda r: simulated(seed=-1), "seed"),
        (lambda r: simulated(coords=[s.TIMES]), "coords"),
        (lambda r: simulated(amplitudes=[1]), "amplitudes"),
        (lambda r: simulated(amplitudes={"A": 1e30}, noise="poisson"), "too large"),
    ],
)
def test_a_wrong_argument_is_refused(result, call, message):
    with pytest.raises(vw.WorkbenchError, match=message):
        call(result)
