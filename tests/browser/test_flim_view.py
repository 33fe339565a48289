import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.bench import Bench, spot

CELL = """import varpro_workbench as vw
cells = vw.examples.flim_cells()
bench = vw.Workbench(cells.image)
bench"""
QUENCHED = [[0.46, 0.3], [0.9, 0.3], [0.9, 0.6], [0.46, 0.6]]


def on_image(bench, x, y):
    return bench.on_plot("flim_map", (x + 0.5) / 96, (y + 0.5) / 96)


def draw(bench, *corners):
    trace(bench, [on_image(bench, *corner) for corner in corners])


def trace(bench, corners):
    mouse = bench.page.mouse
    mouse.move(*corners[0])
    mouse.down()
    for corner in corners[1:]:
        mouse.move(*corner, steps=4)
    mouse.up()
    bench.settle()


def drawn_map(bench):
    script = (
        "(plot) => Array.from(plot.data[0].z, (row) => Array.from(row, (z) => isNaN(z) ? null : z))"
    )
    return np.array(bench.plot("flim_map").locator(".js-plotly-plot").evaluate(script), float)


def test_an_image_of_counts_is_fitted_thresholded_clicked_and_drawn_on(server, visit):
    server.write("flim.ipynb", CELL)
    notebook = visit("flim.ipynb")
    notebook.run_all()
    bench = Bench(notebook).show("flim_map")
    bench.fit()
    assert float(bench.field("Value of tau2").input_value()) == pytest.approx(2.5, rel=0.03)
    wanted = "vw.flim.maps(bench.result).mean_lifetime.fillna(0).values.tolist()"
    before = drawn_map(bench)
    np.testing.assert_allclose(np.nan_to_num(before), notebook.value(wanted), rtol=1e-5)

    title = bench.plot("flim_decay").locator("h3")
    bench.page.mouse.click(*on_image(bench, 70, 27))
    expect(title).to_contain_text("Pixel 70, 27")
    lines = bench.settle().lines("flim_decay")
    counts = notebook.value("cells.image[27, 70].sel(time=slice(0.35, 12.1)).values.tolist()")
    assert lines["counts"] == counts
    assert sum(lines["fit"]) == pytest.approx(sum(counts), rel=1e-3)

    bench.press("Region", bench.plot("flim_map"))
    draw(bench, (2, 48), (47, 48), (47, 94), (2, 94))
    size = int(np.isfinite(before[48:, :48]).sum())
    expect(title).to_contain_text(f"{size} pixels")
    assert float(title.inner_text().split()[2]) == pytest.approx((0.8 + 2.5) / 2, rel=0.06)
    assert sum(bench.lines("flim_histogram")["region"]) == pytest.approx(size, rel=0.03)

    # The quenched cells' cloud lies to the right of the others.
    bench.press("Options")
    bench.field("Sliding").select_option("3")
    bench.settle().press("Add", bench.plot("flim_phasor"))
    corners = [((g + 0.05) / 1.1, (0.7 - s) / 0.75) for g, s in QUENCHED]
    trace(bench, [bench.on_plot("flim_phasor", *corner) for corner in corners])
    phasors = "vw.flim.phasor(bench.result, sliding=3)"
    size = notebook.value(f"int(vw.flim.phasor_mask({phasors}, {QUENCHED}).sum())")
    expect(bench.plot("flim_histogram")).to_contain_text("region 2")
    assert int(title.inner_text().split()[0]) == pytest.approx(size, rel=0.1)
    bench.type("Pixel (µm)", "0.5")
    expect(bench.plot("flim_map")).to_contain_text("10 µm")
    bench.field("Sliding").select_option("1")
    bench.press("Options")
    bench.press("Show all")
    expect(title).to_contain_text("All")

    slider = bench.field("Least photons")
    bench.drag(spot(slider, 0.1), spot(slider, 0.5))
    least = float(slider.input_value())
    bright = f"int((cells.image.sum('time') >= {least}).sum())"
    assert np.isfinite(drawn_map(bench)).sum() == notebook.value(bright) < np.isfinite(before).sum()

    bench.press("Keep")
    draw(bench, (2, 2), (47, 2), (47, 46), (2, 46))
    rows, columns = np.nonzero(np.isfinite(drawn_map(bench)))
    assert 0 < max(rows.max(), columns.max()) < 47
