import importlib.util
import shutil

import pytest

from tests.browser.jupyter import Notebook, chromium, chromium_path, jupyter_server


def need_chromium():
    if not chromium_path():
        pytest.skip("no Chromium: put it on PATH, or name it in VARPRO_CHROMIUM")


# One for each module, since Playwright holds the thread's event loop for as long as it runs.
@pytest.fixture(scope="module")
def browser():
    need_chromium()
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    need_chromium()
    with jupyter_server(tmp_path_factory.mktemp("jupyter")) as server:
        yield server


@pytest.fixture
def visit(browser, server):
    """Opens a page, and afterwards checks that it had no errors and used no network."""
    opened = []

    def visit(name, path=None, package=None):
        if package and not importlib.util.find_spec(package):
            pytest.skip(f"{package} is not installed")
        page = Notebook(browser, server, path) if path else Notebook.in_lab(browser, server, name)
        opened.append(page)
        return page

    yield visit
    faults = [fault for notebook in opened for fault in (*notebook.errors, *notebook.outside)]
    for notebook in opened:
        notebook.close()
    server.end_kernels()
    shutil.rmtree(server.folder / "workbench_data" / "autosave", ignore_errors=True)
    assert faults == []
