"""Real Jupyter servers on loopback and a real browser, for the tests and the panel's benchmark."""

import json
import os
import re
import secrets
import shutil
import sys
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import nbformat

from tests.servers import PATIENCE, running
from varpro_workbench.cli.app import TEMPLATES

PATIENCE_MS = 1000 * PATIENCE
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_SETTINGS = {
    "@jupyterlab/apputils-extension/notification": {"fetchNews": "false"},
    # Widget state is saved too, which is the worst case for a notebook's size.
    "@jupyter-widgets/jupyterlab-manager/plugin": {"saveState": True},
    "@jupyterlab/notebook-extension/tracker": {"kernelShutdown": False},
}


def chromium_path():
    names = ("chromium", "chromium-browser", "google-chrome")
    return os.environ.get("VARPRO_CHROMIUM") or next(filter(None, map(shutil.which, names)), None)


@contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=_QUIET)
        yield browser
        browser.close()


class Server:
    def __init__(self, folder, url, token):
        self.folder, self.url, self.token = folder, url, token

    def api(self, path, method="GET"):
        headers = {"Authorization": f"token {self.token}"}
        request = urllib.request.Request(f"{self.url}/api/{path}", headers=headers, method=method)
        with _DIRECT.open(request, timeout=PATIENCE) as response:
            return json.loads(response.read() or "null")

    def write(self, name, *cells):
        spec = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
        cells = [nbformat.v4.new_code_cell(cell) for cell in cells]
        nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=spec), self.folder / name)

    def end_kernels(self):
        for kernel in self.api("kernels"):
            self.api(f"kernels/{kernel['id']}", "DELETE")


@contextmanager
def jupyter_server(home):
    """One server gives JupyterLab, Notebook 7 and Voila. It reads and writes only under `home`."""
    folder = Path(home, "work")
    folder.mkdir()
    for name, settings in _SETTINGS.items():
        path = Path(home, "settings", f"{name}.jupyterlab-settings")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(settings))
    places = {
        "JUPYTER_CONFIG_DIR": "config",
        "JUPYTER_DATA_DIR": "data",
        "JUPYTERLAB_SETTINGS_DIR": "settings",
        "JUPYTERLAB_WORKSPACES_DIR": "workspaces",
        "IPYTHONDIR": "ipython",
    }
    env = os.environ | {key: str(Path(home, name)) for key, name in places.items()}
    env["JUPYTER_PATH"] = str(TEMPLATES)  # as an installed wheel has them
    env["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), env.get("PATH", "")])
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"),
        "--port=0",
        "--LabApp.expose_app_in_browser=True",
        "--JupyterNotebookApp.expose_app_in_browser=True",
        "--LabApp.news_url=",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    with running(command, folder, env, Path(home, "server.log")) as process:
        yield Server(folder, *process.address())


class Notebook:
    """A page that shows a notebook. `errors` gathers console errors, and `outside` any request
    for another host, which is not let out."""

    def __init__(self, browser, server, path, size=(1280, 800)):
        self.server, self.errors, self.outside = server, [], []
        self.context = browser.new_context(
            viewport={"width": size[0], "height": size[1]},
            permissions=["clipboard-read", "clipboard-write"],
        )
        self.page = page = self.context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: self.errors.append(error.stack or str(error)))
        page.on("console", lambda line: line.type == "error" and self.errors.append(line.text))
        elsewhere = re.compile(rf"^(?!{re.escape(server.url)}/)https?:")
        self.context.route(elsewhere, self._refuse)
        page.goto(f"{server.url}/{path}{'&' if '?' in path else '?'}token={server.token}")

    def _refuse(self, route):
        self.outside.append(route.request.url)
        route.abort()

    @classmethod
    def in_lab(cls, browser, server, name, size=(1280, 800)):
        return cls(browser, server, f"lab/workspaces/{secrets.token_hex(4)}/tree/{name}", size)

    def command(self, name, arguments=None):
        script = "async ([name, given]) => { await jupyterapp.commands.execute(name, given) }"
        self.page.evaluate(script, [name, arguments or {}])

    def wait_for_kernel(self):
        kernel = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
        self.page.wait_for_function(f"{kernel}?.status === 'idle'")

    def run_all(self):
        self.wait_for_kernel()
        self.command("notebook:run-all-cells")

    def python(self, code):
        """Run code in the notebook's kernel, and give what it prints."""
        script = """async (code) => {
            const { kernel } = jupyterapp.shell.currentWidget.sessionContext.session;
            const future = kernel.requestExecute({ code, store_history: false });
            let text = "";
            future.onIOPub = ({ content }) => content.name === "stdout" && (text += content.text);
            const { content } = await future.done;
            if (content.status !== "ok") throw new Error(content.traceback.join("\\n"));
            return text;
        }"""
        return self.page.evaluate(script, code).strip()

    def value(self, expression):
        return json.loads(self.python(f"import json; print(json.dumps({expression}))"))

    def close(self):
        self.context.close()
