"""The exported scheme, measured as matplotlib draws it."""

import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

import varpro_workbench as vw
from tests.large import CORE, LOOSE
from varpro_workbench.analysis.editing.schemes import scheme_from
from varpro_workbench.exchange.canvas import DPI
from varpro_workbench.exchange.scheme import scheme_of

SCHEMES = {
    "photosystem": " ".join(f"{CORE}; {LOOSE}".split()),
    "chain": " -> ".join([*(f"S{n}" for n in range(20)), "ground"]),
    "ladder": "; ".join(f"S{n} <-> S{n + 1}; S{n} -> ground" for n in range(24)),
    "tree": "; ".join(f"S{n // 3} -> S{n + 1}; S{n + 1} -> ground" for n in range(24)),
    "side by side": "; ".join(f"S{n} -> ground" for n in range(20)),
    "small": "A <-> B -> C -> ground; A -> C; B -> ground",
}


def drawn(text):
    scheme, data = scheme_from(text), vw.examples.transient_absorption()[100::4, :1]
    rates = np.geomspace(3, 1e-3, len(scheme.reactions))
    parameters = {
        name: {"value": rate, "fixed": number % 4 == 0}
        for number, (name, rate) in enumerate(zip(scheme.reactions.values(), rates, strict=True))
    }
    analysis = vw.Analysis(datasets={"d": data}, model={"terms": [scheme]}, parameters=parameters)
    figure = Figure(dpi=DPI)
    scheme_of(analysis.fit(max_iterations=0), "d")(figure)
    FigureCanvasAgg(figure).draw()
    return scheme, figure


@pytest.mark.parametrize("name", SCHEMES)
def test_nothing_overlaps(name):
    scheme, figure = drawn(SCHEMES[name])
    (axes,) = figure.axes
    boxes = [p.get_window_extent() for p in axes.patches if isinstance(p, FancyBboxPatch)]
    labels = [t for t in axes.texts if t.get_text() not in scheme.components]
    assert len(boxes) == len(scheme.components)
    assert {*scheme.reactions.values(), "fixed"} <= {each.get_text() for each in labels}
    solid = [*boxes, *(each.get_window_extent() for each in labels)]
    for first, second in itertools.combinations(solid, 2):
        assert not first.overlaps(second)
    arrows = [p for p in axes.patches if isinstance(p, FancyArrowPatch)]
    assert len(arrows) == len(scheme.reactions) + len(scheme.initial)
    for arrow in arrows:
        curve, _ = next(itertools.islice(arrow.get_path().iter_bezier(), 1, None))
        points = axes.transData.transform(curve(np.linspace(0, 1, 200)))
        assert not any(box.count_contains(points) for box in solid)
    assert all(figure.bbox.count_contains(box.corners()) == 4 for box in solid)
    assert max(figure.get_size_inches()) < 16
