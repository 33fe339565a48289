import numpy as np
import pytest

from varpro_workbench.plots.diagnostics import noise_floor
from varpro_workbench.plots.raster import resampled, thinned
from varpro_workbench.plots.scale import Scale
from varpro_workbench.plots.style import colours_for

DELAYS = np.concatenate([np.linspace(-2, 2, 80, endpoint=False), np.geomspace(2, 2000, 90)])


@pytest.mark.parametrize(("factor", "shift"), [(1, 0), (1e-12, 0), (1000, 0), (1, 350)])
def test_delays_are_linear_then_logarithmic(factor, shift):
    points = DELAYS * factor + shift
    scale = Scale.of("time", "ps", points)
    np.testing.assert_allclose(scale.position(scale.drawn(points)), points, atol=1e-9 * factor)
    decades = scale.drawn(scale.origin + factor * np.array([10, 100, 1000]))
    np.testing.assert_allclose(np.diff(decades), 1)
    axis = scale.axis()
    labels = [float(text.replace("\N{MINUS SIGN}", "-")) for text in axis["ticktext"]]
    np.testing.assert_allclose(scale.drawn(labels), axis["tickvals"], atol=1e-6)
    assert len(labels) >= 4


def test_even_steps_stay_linear_and_a_zoom_gets_ticks():
    assert Scale.of("time", "ns", np.linspace(0, 50, 500)).linear is None
    scale = Scale.of("time", "ps", DELAYS)
    ticks = scale.axis(scale.drawn([19, 41]).tolist())["ticktext"]
    assert ticks == ["20", "25", "30", "35", "40"]


def test_cells_hold_means_and_gaps_stay_empty():
    points = np.arange(1000.0)
    cells, centres = resampled(points[:, None] ** 1, Scale("x", "", points), 100)
    np.testing.assert_allclose(cells[:, 0], centres, atol=0.5)
    points = np.delete(np.arange(50.0), slice(20, 30))
    cells, centres = resampled(points[:, None], Scale("x", "", points), 200)
    np.testing.assert_array_equal(np.isnan(cells[:, 0]), (centres > 19.5) & (centres < 29.5))
    assert np.nanmax(np.abs(cells[:, 0] - centres)) <= 0.5


def test_thinning_keeps_spikes():
    x, y = np.arange(20000.0), np.zeros(20000)
    y[[777, 15001]] = 5, -3
    kept = thinned(x, y, 500)
    assert len(kept) <= 502
    assert {0, 777, 15001, 19999} <= set(kept)


@pytest.mark.parametrize("uneven", [1, 3])
def test_the_noise_floor_is_the_largest_singular_value_of_noise(uneven):
    sizes = np.geomspace(1, uneven, 100)[:, None]
    noise = np.random.default_rng(0).normal(0, 0.1, (100, 300)) * sizes
    signal = np.outer(np.ones(100), np.exp(-np.arange(300) / 50))
    assert noise_floor(noise + signal) == pytest.approx(np.linalg.norm(noise, 2), rel=0.1)


def test_a_component_keeps_its_colour():
    first = colours_for("ABC")
    later = colours_for("DCA", first)
    assert (later["A"], later["C"], len(set(later.values()))) == (first["A"], first["C"], 3)
