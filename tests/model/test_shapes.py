"""Bands, splines, peaks and terms written by users."""

import json
from functools import partial
from multiprocessing.reduction import ForkingPickler

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq
from scipy.special import voigt_profile

from tests.model.harness import Bench, blurred, close, decays, difference, gaussian
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.model.model import Model
from varpro_workbench.model.scope import Grid, Scope
from varpro_workbench.model.terms.base import TERMS
from varpro_workbench.model.terms.custom import term
from varpro_workbench.spec.dual import Dual

NM = np.linspace(400, 700, 41)
FWHM = np.sqrt(8 * np.log(2))


def skewed(v, c, w, b):
    if b == 0:
        return 0.5 ** ((2 * (v - c) / w) ** 2)
    inner = 2 * b * (v - c) / w
    return np.where(inner > -1, 0.5 ** ((np.log1p(np.where(inner > -1, inner, 0)) / b) ** 2), 0)


def voigt(v, c, w, b):
    return voigt_profile(v - c, w / FWHM, b / 2) / voigt_profile(0, w / FWHM, b / 2)


LINES = {
    "gaussian": ({}, lambda v, c, w, b: skewed(v, c, w, 0)),
    "skewed_gaussian": ({"skew": "b"}, skewed),
    "lorentzian": ({}, lambda v, c, w, b: w * w / (w * w + 4 * (v - c) ** 2)),
    "voigt": ({"lorentzian_width": "b"}, voigt),
}
CASES = [("gaussian", 1.0), ("lorentzian", 1.0), *(("voigt", b) for b in (0.1, 30.0, 2e4))]
CASES += [("skewed_gaussian", b) for b in (-0.6, 0.0, 1e-9, 5e-4, 0.3)]


def band(shape="gaussian", **keys):
    common = {"type": "band", "name": "A", "shape": shape, "center": "c", "width": "w"}
    return common | LINES[shape][0] | keys


def spectrum(term, points=NM, unit="nm", **options):
    return Bench({"along": "wavelength", "terms": [term]}, points, unit=unit, **options)


def scope_of(**values):
    return Scope(Grid("time", NM), lambda name: Dual(values[name], {name: 1.0}))


@pytest.mark.parametrize(("shape", "b"), CASES)
def test_line_shapes(shape, b):
    steps = {"c": 0.02, "b": 1e-3 * max(b, 1)}
    bench = spectrum(band(shape))
    bench.check(lambda **v: LINES[shape][1](NM, **v), steps=steps, c=550.0, w=60.0, b=b)


@pytest.mark.parametrize(("shape", "b"), CASES)
def test_area_mean_and_true_width(shape, b):
    def truth(c, w, b):
        line, reach = (lambda v: LINES[shape][1](v, c, w, b)), w + abs(b)

        def integral(function):
            stretched = lambda u: function(c + reach * np.tan(u)) * reach / np.cos(u) ** 2  # noqa: E731
            return quad(stretched, -np.pi / 2, np.pi / 2, epsabs=0, epsrel=1e-11, limit=200)[0]

        low, high = (brentq(lambda v: line(v) - 0.5, c, c + n * reach) for n in (-3, 3))
        area = integral(line)
        mean = integral(lambda v: v * line(v)) / area if shape == "skewed_gaussian" else c
        return np.array([2 * area, mean, high - low])

    values = {"c": 550.0, "w": 60.0, "b": b}
    [found] = Model(terms=[band(shape, height=2)]).terms[0].measures(scope_of(**values))
    assert [each.value for each in found] == pytest.approx(truth(**values), rel=1e-9)
    for name, value in values.items():
        expected = difference(
            lambda x, k=name: truth(**values | {k: x}), value, 1e-3 * max(value, 1)
        )
        slopes = [each.slopes.get(name, 0) for each in found]
        assert slopes == pytest.approx(expected, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    ("domain", "v"), [("wavelength", NM), ("wavenumber", 1e7 / NM), ("energy", 1239.841984332 / NM)]
)
def test_moving_bands_in_one_component_in_any_domain(domain, v):
    x = np.array([[0.0], [1.0]])

    def truth(c, w, b, h, n):
        first = skewed(v, c + 0.1 * w * x, w, b) * (v / (c + 0.1 * w * x)) ** n
        return (first + h * skewed(v, 1.1 * c, w / 2, 0) * (v / (1.1 * c)) ** n)[:, None]

    extra = [{"center": "1.1 * c", "width": "w / 2", "height": "h"}]
    keys = band("skewed_gaussian", center="c + 0.1 * w * x", domain=domain, power="n", extra=extra)
    bench = spectrum(keys, NM / 1000, "um", columns={"x": x[:, 0]})
    bench.check(truth, steps={"c": v[20] * 1e-4}, c=v[20], w=v[20] / 8, b=0.2, h=0.4, n=5.0)


KNOTS = [450, 500, 570, 600, 680]
SPLINE = {"type": "spline", "name": "A", "knots": KNOTS, "heights": [0, "c", 1, "w", 0.1]}


def test_a_spline():
    def truth(c, w):
        curve = make_interp_spline(KNOTS, [0, c, 1, w, 0.1], bc_type="natural")
        return curve(NM) * (NM >= 450) * (NM <= 680)

    spectrum(SPLINE).check(truth, c=0.4, w=0.7)
    backward = SPLINE | {key: SPLINE[key][::-1] for key in ("knots", "heights")}
    spectrum(backward).check(truth, c=0.4, w=0.7)


@pytest.mark.parametrize("keys", [SPLINE, band(power=2, extra=[{"center": 600, "width": "w"}])])
def test_a_shape_along_the_columns(keys):
    bench, values = spectrum(keys), {"c": 550.0, "w": 60.0}
    curve = bench.model.terms[0].curve(scope_of(**values), Grid("wavelength", NM[:, None], "nm"))
    close(curve.value[:, 0], bench.curves(**values)[0], 1e-14)
    for name, slope in bench.slopes(**values).items():
        close(curve.slopes[name][:, 0], slope[0], 1e-13)


@pytest.mark.parametrize("case", ["band_linear", "band_relaxing"])
def test_the_reference_bands_at_their_start(reference, case):
    from ruamel.yaml import YAML

    from varpro_workbench.readers import read

    keys = YAML(typ="safe").load(reference / "cases" / f"{case}.yaml")
    data = read(reference / "data/timp/psitspec.txt").transpose("time", "wavelength")
    data = data.sel(time=slice(54.8, 148), wavelength=slice(440, 640))[::5]
    bench = Bench(keys["model"], data.wavelength, unit="nm", columns={"time": data.time})
    curves = bench.curves(**keys["parameters"])
    rss = sum(np.linalg.lstsq(c.T, row)[1][0] for c, row in zip(curves, data.values, strict=True))
    expected = json.loads((reference / "cases/expected.json").read_text())[case]
    assert rss == pytest.approx(expected["start_rss"], rel=1e-7)


PEAK = {"type": "peak", "name": "A", "center": "c", "fwhm": "w", "tail": "tail", "area": "area"}


@pytest.mark.parametrize("size", [0, 1e-200, 1e-8, 1e-3, 0.1, 0.25, 0.5, 3, 500])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_peak_from_fronting_to_tailing(size, sign):
    times = np.concatenate([np.linspace(-12, 12, 25), [-4000, -60, 60, 4000]])

    def truth(c, w, tail, area):
        if abs(tail) < 0.3:
            s, weights = np.polynomial.laguerre.laggauss(40)
            return area * gaussian(times[:, None], c + tail * s, w / FWHM) @ weights
        return area * blurred(decays(1 / abs(tail)), sign * times, sign * c, w / FWHM) / abs(tail)

    steps = {"tail": 1e-3 * max(size, 1)}
    Bench({"terms": [PEAK]}, times).check(
        truth, 1e-10, steps=steps, c=0.4, w=5.0, tail=sign * size, area=3.0
    )


def test_peaks_that_differ_between_columns():
    keys, times = PEAK | {"center": "c + x", "tail": "tail * x"}, np.linspace(-40, 40, 321)
    bench = Bench({"terms": [keys]}, times, columns={"x": [-1, 0, 1]})
    values = {"c": 0.4, "w": 5.0, "tail": 1.5, "area": 3.0}
    curves = bench.curves(**values)[:, 0]
    close(np.trapezoid(curves, times), 3.0, 1e-9)
    close(np.trapezoid(curves * times, times) / 3, [-2.1, 0.4, 2.9], 1e-9)
    bench.check_slopes(**values)


@pytest.fixture
def own_terms():
    before = dict(TERMS)
    yield
    TERMS.clear()
    TERMS.update(before)


@pytest.mark.parametrize("exact", [False, True])
def test_a_term_written_in_numpy(own_terms, exact):
    def slopes(time, n, scale):
        base = 1 + time / scale
        return [-np.log(base) * base**-n, n * time / scale**2 * base ** (-n - 1)]

    @term(derivatives=slopes if exact else None)
    def power_law(time, n, scale=2.0):
        return (1 + time / scale) ** -n

    x = np.array([1.0, 3.0, 1.0])
    keys = {"type": "power_law", "name": "A", "n": "n * x", "scale": "s"}
    bench = Bench({"terms": [keys]}, NM, columns={"x": x})
    bench.check(lambda n, s: (1 + NM / s) ** (-n * x[:, None, None]), n=0.5, s=300.0)
    assert Model(**bench.model.to_dict()) == bench.model
    plain = Bench({"terms": [power_law(name="A", n=1)]}, NM)
    close(plain.curves(), 1 / (1 + NM / 2), 1e-15)


def test_mistakes_in_a_term_written_in_numpy(own_terms):
    def peak(time):
        return time[1:]

    with pytest.raises(WorkbenchError, match="built-in"):
        term(peak)
    peak.__name__ = "short"
    with pytest.raises(WorkbenchError, match=r"terms\[0\].*each of the 41 points"):
        Bench({"terms": [term(peak)(name="A")]}, NM).curves()


@pytest.mark.parametrize(
    ("keys", "unit", "message"),
    [
        (band(skew=0.1), "nm", "Write 'shape: skewed_gaussian'"),
        (band() | {"shape": "voigt"}, "nm", "needs 'lorentzian_width'"),
        (band(extra=[{"center": 1, "width": 0}]), "nm", r"extra\[0\].width: It must be above 0"),
        (band(domain="wavenumber"), "", "no unit to convert from"),
        (band(domain="energy"), "ps", "domain: Cannot convert"),
        (band(center=-5, power=0.5), "nm", "power: .*above 0"),
        (SPLINE | {"heights": [1, 2]}, "nm", "one for each"),
        (SPLINE | {"knots": [1, 2, 2, 3, 4]}, "nm", "all different"),
    ],
)
def test_refusals(keys, unit, message):
    with pytest.raises(WorkbenchError, match=message):
        spectrum(keys, unit=unit).curves(c=500, w=50)


def test_a_term_written_in_numpy_can_be_sent_to_another_process(own_terms, monkeypatch):
    def ramp(time, slope):
        return slope * time

    monkeypatch.setitem(globals(), "ramp", made := term(ramp))
    assert ForkingPickler.loads(ForkingPickler.dumps(sent := made(name="A", slope=2))) == sent


def test_what_cannot_be_a_term_is_refused(own_terms):
    def optional(time, rate=None):
        return time

    for wrong in (3, partial(skewed, b=1), lambda time: time, optional):
        with pytest.raises(WorkbenchError, match=r"made with `def`|must be a number"):
            term(wrong)


def test_a_band_in_another_domain_leaves_the_first_its_units():
    keys = band(domain="energy", extra=[{"center": "c2", "width": 1}])
    first = Model(terms=[keys]).terms[0]
    assert first.replace(domain="wavenumber").extra[0].center.unit == "1/cm"
    assert first.extra[0].center.unit == "eV"
