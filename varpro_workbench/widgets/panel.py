"""The widget that shows a session, whole or one panel of it."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any

import anywidget
import traitlets

from varpro_workbench.widgets.kernel_loop import KernelLoop
from varpro_workbench.widgets.link import Link
from varpro_workbench.widgets.session import Session

_STATIC = Path(__file__).with_name("static")


@cache
def page_files(*folders: Path | None) -> dict[str, Any]:
    """The scripts by their path in the package, and the styles with the fields' own last."""
    found: dict[str, dict[str, str]] = {".js": {}, ".css": {}}
    for folder in filter(None, [_STATIC, *folders]):
        for file in sorted(folder.rglob("*")):
            path = f"/{file.relative_to(folder.parents[1]).as_posix()}"
            if file.suffix in found and "/." not in path:  # not an editor's hidden copy
                found[file.suffix][path] = file.read_text("utf-8")
    return {"scripts": found[".js"], "styles": "\n".join(found[".css"].values())}


class Panel(anywidget.AnyWidget):
    """Its state is a small loader, and which panel it is. All else travels in messages."""

    _esm = (_STATIC / "loader.mjs").read_text("utf-8")
    _panel = traitlets.Unicode("").tag(sync=True)

    def __init__(self, session: Session, panel: str = "") -> None:
        super().__init__(_panel=panel)
        self._link = Link(session, self._reply)
        self._loops: dict[str, KernelLoop] = {}  # by page, since each may have a subshell
        self.on_msg(self._received)

    def _received(self, widget: Any, request: Any, buffers: list[Any]) -> None:
        if "load" in request:
            folders = [field.static for field in self._link.session.fields]
            self.send({"page": request["page"], **page_files(*folders)})
        elif "do" in request:
            self._loops[request["page"]] = self._link.session.loop = KernelLoop()
            self._link.receive(request, buffers)

    def _reply(self, message: Any, buffers: list[bytes]) -> None:
        self._loops[message["page"]].call(self.send, message, buffers)

    def close(self) -> None:
        if link := getattr(self, "_link", None):
            link.close()
        super().close()
