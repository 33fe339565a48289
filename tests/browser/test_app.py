from playwright.sync_api import expect

from tests.browser.bench import Bench
from tests.browser.jupyter import Notebook, Server
from tests.cli.test_lab import posix, started


@posix
def test_the_app_loads_the_scripts_of_all_fields_under_its_policy(browser, tmp_path):
    with started(tmp_path, "--app", "--no-browser") as (_, process):
        notebook = Notebook(browser, Server(tmp_path, *process.address()), "")
        bench = Bench(notebook).show(None)
        bench.root.get_by_role("button", name="GC/MS").click()
        bench.show("gcms_runs")
        expect(bench.root.get_by_role("button", name="Resolve all")).to_be_visible()
        expect(bench.field("Scheme as text")).to_be_hidden()  # by the field's own styles

        notebook.page.reload()
        bench.show(None).root.get_by_role("button", name="Fluorescence decay").click()
        bench.show().fit()
        # Voila logs errors of its own. Ours would name a script, by its source or its blob.
        assert [e for e in notebook.errors if "varpro-workbench:" in e or "blob:http" in e] == []
        notebook.close()
