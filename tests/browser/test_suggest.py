import pytest
from playwright.sync_api import expect

from tests.browser.bench import Bench

# The search waits at a gate once it has listed two decays, so that it can be caught there.
CELL = """
import threading
import varpro_workbench as vw
from varpro_workbench.discovery import search
from varpro_workbench.examples import transient_absorption

workbench = vw.Workbench(transient_absorption()[:, ::3])
gate, plain = threading.Event(), search.try_out
early = lambda: not any("2 decays" in title for title, _ in workbench._session.candidates)
search.try_out = lambda task: (early() or gate.wait(600)) and plain(task)
workbench
"""


def test_suggestions_stream_in_can_be_stopped_and_apply_with_a_click(server, visit):
    server.write("suggest.ipynb", CELL)
    notebook = visit("suggest.ipynb")
    notebook.run_all()
    bench = Bench(notebook).show()
    suggest = bench.root.get_by_role("button", name="Suggest", exact=True)
    dialog = bench.root.get_by_role("dialog")
    rows, best = dialog.locator("tbody tr"), dialog.locator("tr[aria-current]")

    suggest.click()
    expect(best).to_contain_text("2 decays")
    listed = rows.count()
    dialog.get_by_role("button", name="Stop", exact=True).click()
    notebook.python("gate.set()")
    bench.settle()
    expect(rows).to_have_count(listed)
    notebook.page.keyboard.press("Escape")
    expect(dialog).to_have_count(0)

    suggest.click()
    expect(best).to_contain_text("lowest BIC")
    bench.settle()
    expect(best).to_contain_text("3 decays")
    expect(dialog.locator("p:has(~ table)").first).to_contain_text("Each BIC is the excess")
    bench.press("Use", best)
    expect(bench.field("Scheme as text")).to_have_value("A -> B -> C -> ground")
    rates = [float(bench.field(f"Value of k{number}").input_value()) for number in (1, 2, 3)]
    assert rates == pytest.approx([1 / 1.5, 1 / 24, 1 / 600], rel=0.03)
