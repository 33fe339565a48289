import copy
import math

import numpy as np
import pytest

from varpro_workbench.errors import AnalysisError
from varpro_workbench.model.model import Model
from varpro_workbench.spec.base import Regional, formulas
from varpro_workbench.spec.fields import Number, Role

KEYS = {
    "irf": {"type": "gaussian", "fwhm": "w", "center": 0, "extra": [{"area": 0.1}]},
    "terms": [
        {"type": "scheme", "initial": {"A": 1}, "reactions": {"A -> B": "2 * k"}},
        {"type": "band", "name": "b", "center": "nu", "width": 3, "domain": "wavenumber"},
        {"type": "offset"},
    ],
    "anisotropy": {"components": {"A": {"limit": 0.4}}},
}


class Weight(Regional):
    factor: Number


def test_a_description_mirrors_its_keys():
    model = Model(**KEYS)
    assert model.to_dict() == KEYS
    assert list(model.to_dict()["terms"][1])[:2] == ["type", "name"]
    assert model == Model(**model.to_dict()) == copy.deepcopy(model)


def test_a_description_is_immutable():
    model = Model(**KEYS)
    with pytest.raises(TypeError, match="replace"):
        model.terms[0].reactions["A -> B"] = 1
    changed = model.replace(along="x")
    assert (model.along, changed.along, changed.terms) == ("time", "x", model.terms)


def test_expressions_are_found_with_their_meaning():
    found = {place: (text, text.role, text.unit) for place, text in formulas(Model(**KEYS))}
    assert found == {
        ("irf", "fwhm"): ("w", Role.WIDTH, None),
        ("terms", 0, "reactions", "A -> B"): ("2 * k", Role.RATE, None),
        ("terms", 1, "center"): ("nu", Role.POSITION, "1/cm"),
    }


def test_all_faults_are_listed_with_their_places():
    terms = [
        {"type": "parallel", "ratez": [1]},
        {"type": "parallel", "rates": [1, "k +", True, math.nan]},
        {"type": "peak", "name": "p", "fwhm": 1},
        {"rates": [1]},
        5,
    ]
    with pytest.raises(AnalysisError) as caught:
        Model(terms=terms)
    for words in [
        "terms[0].ratez: Unknown key 'ratez'. Did you mean 'rates'?",
        "terms[1].rates[1]: In 'k +'",
        "terms[1].rates[2]: Expected a number",
        "terms[1].rates[3]: Expected a finite number",
        "terms[2]: The key 'center' is missing",
        "terms[3]: The key 'type' is missing",
        "terms[4]: Expected keys with values",
    ]:
        assert words in str(caught.value)


def test_two_components_cannot_share_a_name():
    with pytest.raises(AnalysisError, match=r"terms\[1\]: Two components are named 'A'"):
        Model(terms=[{"type": "parallel", "rates": [1]}] * 2)


def test_numpy_numbers_and_arrays_are_accepted():
    model = Model(terms=[{"type": "parallel", "rates": np.array([1, 2], np.float32)}])
    assert model.to_dict()["terms"][0]["rates"] == [1, 2]


def test_further_keys_are_intervals_on_axes():
    weight = Weight(factor=2, time=[5, 1], wavelength=[None, 600])
    assert weight.region == {"time": (1, 5), "wavelength": (-math.inf, 600)}
    assert Weight(**weight.to_dict()) == weight
    with pytest.raises(AnalysisError, match="Did you mean 'factor'"):
        Weight(facter=2)
    with pytest.raises(AnalysisError, match="time: Expected an interval"):
        Weight(factor=1, time=[1, 2, 3])
