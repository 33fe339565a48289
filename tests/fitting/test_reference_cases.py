import json

import pytest

import varpro_workbench as vw

CASES = [
    "band_linear",
    "band_relaxing",
    "coeluting",
    "den_chain_artifact",
    "den_shared",
    "den_split",
    "fret_acceptor",
    "fret_donor",
    "perylene_target",
    "photosystem_target",
]


@pytest.mark.parametrize("name", CASES)
def test_case_holds(reference, name):
    expected = json.loads((reference / "cases" / "expected.json").read_text())[name]
    analysis = vw.Analysis.load(reference / "cases" / f"{name}.yaml")
    measured_irf = name.startswith("fret")

    start = analysis.fit(max_iterations=0)
    assert start.rss == pytest.approx(expected["start_rss"], rel=1e-4 if measured_irf else 1e-7)

    result = analysis.fit(stderr="standard")  # in which the cases are stated
    assert result.converged
    assert result.points == expected["points"]
    assert result.degrees_of_freedom == expected["degrees_of_freedom"]
    assert result.rss <= expected["rss"] * (1 + (1e-4 if measured_irf else 1e-5))
    for key, wanted in expected["parameters"].items():
        found = result.parameters[key]
        assert found.value == pytest.approx(wanted["value"], abs=wanted["stderr"] / 2)
        if "undetermined" not in expected:
            assert found.stderr == pytest.approx(wanted["stderr"], rel=0.05)
    doubts = " ".join(each for each in result.warnings if "ndetermined" in each)
    assert [key for key in expected.get("undetermined", []) if key not in doubts] == []

    total = sum(
        float(((each.residual * each.get("weight", 1)) ** 2).sum())
        for each in result.datasets.values()
    )
    assert total == pytest.approx(result.rss, rel=1e-9)
