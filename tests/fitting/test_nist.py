"""NIST's Statistical Reference Datasets, each written as a separable model."""

import re

import numpy as np
import pytest
import xarray as xr

import varpro_workbench as vw

GAUSS = {"b1": "exp(-b2*x)", "b3": "exp(-(x-b4)**2/b5**2)", "b6": "exp(-(x-b7)**2/b8**2)"}
MODELS = {
    "Bennett5": {"b1": "(b2+x)**(-1/b3)"},
    "BoxBOD": {"b1": "1-exp(-b2*x)"},
    "ENSO": {
        "b1": "1",
        "b2": "cos(2*pi*x/12)",
        "b3": "sin(2*pi*x/12)",
        "b5": "cos(2*pi*x/b4)",
        "b6": "sin(2*pi*x/b4)",
        "b8": "cos(2*pi*x/b7)",
        "b9": "sin(2*pi*x/b7)",
    },
    "Eckerle4": {"b1": "exp(-0.5*((x-b3)/b2)**2)/b2"},
    "Gauss1": GAUSS,
    "Gauss3": GAUSS,
    "Hahn1": {f"b{n + 1}": f"x**{n}/(1+b5*x+b6*x**2+b7*x**3)" for n in range(4)},
    "Lanczos3": {"b1": "exp(-b2*x)", "b3": "exp(-b4*x)", "b5": "exp(-b6*x)"},
    "MGH09": {"b1": "(x**2+x*b2)/(x**2+x*b3+b4)"},
    "MGH17": {"b1": "1", "b2": "exp(-x*b4)", "b3": "exp(-x*b5)"},
    "Misra1a": {"b1": "1-exp(-b2*x)"},
    "Rat42": {"b1": "1/(1+exp(b2-b3*x))"},
}


def fitted(reference, name, start, **options):
    text = (reference / "data" / "nist" / f"{name}.dat").read_text()
    rows = re.findall(r"^\s*(b\d) =" + r"\s+(\S+)" * 4, text, re.MULTILINE)
    table = {row[0]: [float(cell) for cell in row[1:]] for row in rows}
    y, x = np.loadtxt(text.rsplit("Data:", 1)[1].splitlines()[1:]).T
    terms = [{"type": "function", "name": b, "expression": e} for b, e in MODELS[name].items()]
    analysis = vw.Analysis(
        datasets={"nist": xr.DataArray(y, {"x": x})},
        model={"along": "x", "terms": terms},
        parameters={b: row[start] for b, row in table.items() if b not in MODELS[name]},
    )
    rss = float(re.search(r"Residual Sum of Squares:\s+(\S+)", text)[1])
    return analysis.fit(stderr="standard", **options), table, rss


@pytest.mark.parametrize("method", ["kaufman", "golub_pereyra"])
@pytest.mark.parametrize("name", MODELS)
def test_certified_values_from_the_near_start(reference, name, method):
    result, table, rss = fitted(reference, name, 1, method=method)
    assert result.converged
    assert result.rss == pytest.approx(rss, rel=1e-8)
    for b, (*_, value, deviation) in table.items():
        if b in MODELS[name]:
            own = result.datasets["nist"].sel(component=b)
            found = float(own.amplitude), float(own.amplitude_stderr)
        else:
            found = result.parameters[b].value, result.parameters[b].stderr
        assert found[0] == pytest.approx(value, rel=1e-6, abs=0), b
        assert found[1] == pytest.approx(deviation, rel=1e-4, abs=0), b


@pytest.mark.parametrize("name", MODELS)
def test_minimum_from_the_far_start(reference, name):
    result, _, rss = fitted(reference, name, 0)
    assert result.rss == pytest.approx(rss, rel=1e-6)
