import importlib.util
import os

import pytest

from tests.browser.jupyter import Notebook, chromium, chromium_path, jupyter_server

NO_CHROMIUM = "no Chromium: put it on PATH, or name it in VARPRO_CHROMIUM"


def need(found, reason):
    """Skip without it, but never in CI."""
    if not found:
        (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)(reason)


# One for each module, since Playwright holds the thread's event loop for as long as it runs.
@pytest.fixture(scope="module")
def browser():
    need(chromium_path(), NO_CHROMIUM)
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    need(chromium_path(), NO_CHROMIUM)
    with jupyter_server(tmp_path_factory.mktemp("jupyter")) as server:
        yield server


@pytest.fixture
def visit(browser, server):
    """Opens a page, and afterwards checks that it had no errors and used no network."""
    opened = []

    def visit(name, path=None, package=None):
        if package:
            need(importlib.util.find_spec(package), f"{package} is not installed")
        page = Notebook(browser, server, path) if path else Notebook.in_lab(browser, server, name)
        opened.append(page)
        return page

    yield visit
    faults = [fault for notebook in opened for fault in (*notebook.errors, *notebook.outside)]
    for notebook in opened:
        notebook.close()
    server.end_kernels()
    assert faults == []
