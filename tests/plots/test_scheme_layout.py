import numpy as np
import pytest

import varpro_workbench as vw
from tests.widgets.conftest import Page
from varpro_workbench.model.terms.scheme import Scheme, arrows_of
from varpro_workbench.plots.scheme import label_of
from varpro_workbench.plots.scheme_layout import layout_of


def scheme(*reactions, initial="A"):
    return Scheme(initial=dict.fromkeys(initial, 1), reactions=dict.fromkeys(reactions, 1.0))


def test_a_chain_is_a_staircase_and_a_branch_spreads_to_both_sides():
    chain = layout_of([scheme("B -> C", "A -> B", "B -> A", "C -> ground")])
    assert chain == {"A": (0, 0), "B": (1, 1), "C": (2, 2)}
    branch = layout_of([scheme("A -> B", "A -> C", "B -> ground", "C -> ground")])
    assert (branch["A"], {branch["B"], branch["C"]}) == ((1, 0), {(0, 1), (2, 1)})
    parallel = layout_of([scheme("A -> ground"), scheme("B -> ground", initial="B")])
    assert parallel == {"A": (0, 0), "B": (1, 0)}


def test_each_product_gets_an_arrow():
    assert arrows_of("A + A -> B + C") == [("A", "B"), ("A", "C")]
    assert arrows_of("A + A -> A") == [("A", "ground")]


@pytest.mark.parametrize(
    ("reaction", "rates", "unit", "label"),
    [
        ("A -> B", 0.0005, "ps", "2000 ps"),
        ("A -> B", [0.5, 0.25], "ns", "2 to 4 ns"),
        ("A -> B", 4, "", "\N{GREEK SMALL LETTER TAU} = 0.25"),
        ("A -> B", 0, "ps", "k = 0"),
        ("A + A -> B", 0.7, "ps", "k = 0.7"),
    ],
)
def test_an_arrow_bears_its_time_or_its_rate(reaction, rates, unit, label):
    assert label_of(reaction, np.array(rates, float), unit) == label


def test_the_panel_and_the_report_write_the_same_on_the_arrows(tmp_path):
    model = {"terms": [{"type": "sequential", "lifetimes": ["tau", 40]}]}
    data = vw.examples.transient_absorption()[100::4, ::20]
    analysis = vw.Analysis(datasets={"dye": data}, model=model, parameters={"tau": 2.5})
    bench = vw.Workbench(analysis)
    labels = [arrow["label"] for arrow in Page(bench._session).look("scheme")["arrows"]]
    assert labels == ["2.5 ps", "40 ps"]
    bench.result.export(tmp_path / "scheme.svg")
    drawn = (tmp_path / "scheme.svg").read_text("utf-8")
    assert all(f">{label}<" in drawn for label in [*labels, "1 / tau"])
