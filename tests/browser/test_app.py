"""`lab --app`, of which all tests here share one."""

import re
import time

import pytest
from playwright.sync_api import expect

from tests.browser.bench import Bench
from tests.browser.jupyter import Notebook, Server
from tests.cli.test_lab import posix, started
from tests.servers import PATIENCE

pytestmark = posix


@pytest.fixture(scope="module")
def app(browser, tmp_path_factory):
    with started(home := tmp_path_factory.mktemp("app"), "--app", "--no-browser") as (_, process):
        yield Server(home, *process.address()), process


@pytest.fixture
def notebook(browser, app):
    notebook = Notebook(browser, app[0], "")
    yield notebook
    # Voila logs errors of its own. Ours would name a script, by its source or its blob.
    assert [e for e in notebook.errors if "varpro-workbench:" in e or "blob:http" in e] == []
    assert notebook.outside == []
    assert not [error for error in notebook.errors if "Content Security Policy" in error]
    notebook.close()


def wait_for_kernels(app, number):
    """The server keeps a connection file for each kernel, until that has ended."""
    folder = app[0].folder / app[1].logged(r"Storing connection files in (.+)\.\n")[1]
    deadline = time.monotonic() + PATIENCE
    while len(found := list(folder.glob("kernel-*.json"))) != number:
        assert time.monotonic() < deadline, found
        time.sleep(0.1)


def test_reloads_bring_the_work_back_and_leave_one_kernel(app, notebook):
    bench, page = Bench(notebook).show(None), notebook.page
    bench.root.get_by_role("button", name="Fluorescence decay").click()
    bench.show().fit()
    bench.type("Value of k1", "0.25")
    page.reload()  # before autosave's moment of stillness is over
    expect(bench.show().field("Value of k1")).to_have_value("0.25")
    page.reload(wait_until="commit")
    page.locator("#loading").wait_for(state="attached")
    page.reload()  # before the page has loaded
    expect(bench.show().field("Value of k1")).to_have_value("0.25")
    bench.press("Undo")
    expect(bench.root.locator(".vw-state")).to_contain_text("Converged")
    wait_for_kernels(app, 1)
    page.close()
    wait_for_kernels(app, 0)


def test_the_app_loads_the_scripts_of_all_fields_and_says_when_its_kernel_ends(app, notebook):
    bench, page = Bench(notebook).show(None), notebook.page
    bench.root.get_by_role("button", name=re.compile("^GC.MS")).click()
    bench.show("gcms_runs")
    expect(bench.root.get_by_role("button", name="Resolve all")).to_be_visible()
    expect(bench.field("Scheme as text")).to_be_hidden()  # by the field's own styles
    expect(bench.root.locator(".vw-saved")).to_have_text("Saved")

    kernel = page.evaluate("JSON.parse(document.all['jupyter-config-data'].text).kernelId")
    app[0].api(f"kernels/{kernel}", "DELETE")
    expect(bench.root.locator(".vw-ended")).to_contain_text("Your work is saved. Reload this page")
    bench.root.get_by_role("button", name="Reload").click()
    expect(bench.root.locator(".vw-ended")).to_have_count(0)
    bench.show("gcms_runs")

    page.evaluate("sessionStorage.clear()")  # as in a new tab
    page.reload()
    bench.show(None).root.locator(".vw-earlier").first.click()
    bench.show("gcms_runs")
