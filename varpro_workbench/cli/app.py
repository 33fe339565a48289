"""The workbench alone in a browser, served by Voila to this computer only."""

from __future__ import annotations

import asyncio
import json
import os
import re
import tempfile
import threading
import webbrowser
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

import voila.app
from voila.tornado.handler import TornadoVoilaHandler

from varpro_workbench.errors import WorkbenchError

# With the template `varpro`, which an installation also puts where Voila finds it by itself.
TEMPLATES = Path(__file__).with_name("jupyter")
_POLICY = "frame-ancestors 'self'; style-src 'self' 'unsafe-inline' blob: data:"
# A page may close without a word. One that has only lost its socket opens another at once.
_RETURN_SECONDS = 5
# For one that never had a socket. A slow link needs minutes for the page's scripts.
_ORPHAN_SECONDS = 300


class _EndingWithItsPage:
    """For the handler of a kernel's socket."""

    kernel_id: str
    kernel_manager: Any

    def on_close(self) -> None:
        super().on_close()  # type: ignore[misc]
        loop = asyncio.get_running_loop()
        self._ending = loop.create_task(self._end_if_alone())

    async def _end_if_alone(self) -> None:
        await asyncio.sleep(_RETURN_SECONDS)
        kernels, own = self.kernel_manager, self.kernel_id
        if own in kernels and not kernels.kernel_model(own)["connections"]:
            await kernels.shutdown_kernel(own)


class _Page(TornadoVoilaHandler):  # type: ignore[misc]
    """A page that is left while it still loads may not know its kernel yet, so this ends it."""

    _kernel, _left = "", False

    def write(self, html: Any) -> None:
        if isinstance(html, str) and (found := re.search(r'"kernelId": "([\w-]+)"', html)):
            self._kernel = found[1]
        super().write(html)

    def on_connection_close(self) -> None:
        self._left = True

    async def get(self, path: str | None = None) -> None:
        await super().get(path)
        if self._left and self._kernel in self.kernel_manager:
            await self.kernel_manager.shutdown_kernel(self._kernel)


class Voila(voila.app.Voila):  # type: ignore[misc]
    """It keeps the name, by which options such as --port find it."""

    def init_handlers(self) -> list[tuple[Any, ...]]:
        def own(pattern: str, handler: type) -> type:
            if pattern.endswith("/channels"):  # its class differs between Voila's versions
                return type(handler.__name__, (_EndingWithItsPage, handler), {})
            return _Page if handler is TornadoVoilaHandler else handler

        return [(path, own(path, kind), *rest) for path, kind, *rest in super().init_handlers()]

    def launch_browser(self) -> None:
        """Voila's own leaves out the token. In a private file, other users cannot read it."""
        url = escape(f"{self.connection_url}?token={self.identity_provider.token}")
        page = Path(self.connection_dir, "open.html")
        page.write_text(f'<meta http-equiv="refresh" content="0;url={url}">', "utf-8")
        threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()


def serve(folder: Path, options: Sequence[str]) -> None:
    """`options` go to Voila. Each visit gets a workbench of its own, working in `folder`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        message = f"The folder {folder} cannot be made ({error.strerror})."
        raise WorkbenchError(f"{message} Choose another with --dir.") from None
    code = f"import os\nimport varpro_workbench as vw\nos.chdir({str(folder)!r})\nvw.Workbench()"
    cell = {"cell_type": "code", "id": "app", "source": code, "metadata": {}}
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = {
        "cells": [{**cell, "outputs": [], "execution_count": None}],
        "metadata": {"kernelspec": kernel, "title": "Varpro Workbench"},
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    print(f"The workbench opens and saves files in {folder}. Stop with Ctrl-C.", flush=True)
    # Voila serves the files beside its notebook, so that is kept away from the user's.
    with tempfile.TemporaryDirectory() as apart:
        path = Path(apart, "Varpro Workbench.ipynb")
        path.write_text(json.dumps(notebook), "utf-8")
        app = Voila(ip="127.0.0.1", auto_token=True)
        app.tornado_settings = {"headers": {"Content-Security-Policy": _POLICY}}
        app.config.VoilaConfiguration.template = "varpro"
        app.config.MappingKernelManager.update(cull_idle_timeout=_ORPHAN_SECONDS, cull_interval=60)
        searched = [str(TEMPLATES), *filter(None, [os.environ.get("JUPYTER_PATH")])]
        os.environ["JUPYTER_PATH"] = os.pathsep.join(searched)
        app.initialize([str(path), *options])
        app.start()
