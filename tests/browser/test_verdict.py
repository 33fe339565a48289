from playwright.sync_api import expect

from tests.browser.bench import Bench

CELL = """
import varpro_workbench as vw
from varpro_workbench.analysis.editing.dispersion import with_dispersion

data = vw.examples.transient_absorption()[:, ::3]
right = vw.fit(data, "A -> B -> C -> ground")
workbench = vw.Workbench(with_dispersion(right.analysis, "data", 0))
workbench
"""


def test_a_warning_is_mended_with_one_click_which_undo_takes_back(server, visit):
    server.write("verdict.ipynb", CELL)
    notebook = visit("verdict.ipynb")
    notebook.run_all()
    bench = Bench(notebook).show()
    bench.fit()
    wrong, doubts = bench.figure(), bench.root.locator(".vw-doubt")
    places = [".vw-status", '[data-block="verdict"]', "[role=dialog]"]
    bench.tab("Errors")
    for place in places:
        expect(doubts).to_contain_text("like a chirp")
        if "dialog" in place:
            doubts.click()
        bench.root.locator(place).get_by_role("button", name="Add dispersion").last.click()
        expect(bench.root.locator(places[1])).to_contain_text("No warnings.")
        expect(bench.root.get_by_role("dialog")).to_have_count(0)
        assert bench.settle().figure() < wrong / 10
        bench.root.get_by_role("button", name="Undo").click()
        assert bench.settle().figure() == wrong
