"""pyglotaran's own examples, against the sums of squares that it gives."""

import json
import warnings

import pytest

import varpro_workbench as vw

NAMES = [
    "fluorescence_global",
    "fluorescence_target",
    "perylene",
    "equal_area",
    "guidance",
    "three_dispersed",
    "three_weighted",
]


@pytest.fixture
def cases(reference):
    return json.loads((reference / "data/pyglotaran/cases.json").read_text())


def imported(reference, case):
    folder = reference / "data/pyglotaran" / case["dir"]
    data = {name: folder / file for name, file in case["data"].items()}
    return vw.from_pyglotaran(folder / case["model"], folder / case["parameters"], data)


def test_every_example_is_tested(cases):
    assert set(cases) == {*NAMES, "carotene"}


@pytest.mark.parametrize("name", NAMES)
def test_example_starts_as_in_pyglotaran_and_ends_as_low(reference, cases, name, tmp_path):
    with warnings.catch_warnings(action="error", category=UserWarning):
        analysis = imported(reference, cases[name])
    start = analysis.fit(max_iterations=0).rss
    assert start == pytest.approx(cases[name]["start_rss"], rel=1e-6)
    result = analysis.fit()
    assert result.converged
    assert result.rss <= 1.001 * cases[name]["rss"]
    analysis.save(tmp_path / "saved.yaml")
    loaded = vw.Analysis.load(tmp_path / "saved.yaml")
    assert loaded.parameters == analysis.parameters
    assert loaded.fit(max_iterations=0).rss == start


def test_carotene_converges_with_its_oscillations(reference, cases):
    with pytest.warns(UserWarning, match=r"line 16: megacomplex\.doas: .*speed of light"):
        analysis = imported(reference, cases["carotene"])
    oscillations = [term for term in analysis.model.terms if term.type == "oscillation"]
    assert len(oscillations) == 19
    assert sum(term.backward for term in oscillations) == 5
    result = analysis.fit()
    assert result.converged
    assert result.rss < 0.9 * cases["carotene"]["start_rss"]
