from playwright.sync_api import expect

from tests.browser.bench import Bench

CELL = """
import xarray as xr
import varpro_workbench as vw

scans = [vw.examples.transient_absorption(seed=seed)[:, ::6] for seed in range(5)]
scans[3] = 0.8 * scans[3]
vw.Workbench(vw.Dataset(data=xr.concat(scans, "scan"), errors="scans"))
"""


def test_a_flagged_scan_is_dropped_and_comes_back(server, visit):
    server.write("scans.ipynb", CELL)
    notebook = visit("scans.ipynb")
    notebook.run_all()
    bench = Bench(notebook).show()
    bench.tab("Data")
    bench.tab("Scans")
    section = bench.root.locator("[data-scans]")
    expect(section).to_contain_text("Scan 3 stands out")
    expect(bench.plot("scan_amplitude")).to_contain_text("flagged")
    bench.press("Drop flagged")
    expect(section.locator("tbody tr")).to_have_count(4)
    expect(bench.root.locator('[data-card="exclude"]')).to_have_count(1)
    bench.press("Undo")
    expect(section.locator("tbody tr")).to_have_count(5)
