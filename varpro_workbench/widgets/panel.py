"""The widget that shows a session, whole or one panel of it."""

from __future__ import annotations

import re
from functools import cache
from importlib.resources import files
from typing import Any

import anywidget
import traitlets

from varpro_workbench.widgets.link import Link
from varpro_workbench.widgets.session import Session


@cache
def joined(suffix: str) -> str:
    """The static files of one kind as one text. Scripts lose their imports of each other.

    So they share one scope: a name at the top of one must be in no other.
    """
    found = sorted((files(__package__) / "static").iterdir(), key=lambda file: file.name)
    text = "\n".join(file.read_text("utf-8") for file in found if file.name.endswith(suffix))
    return re.sub(r"^import [^;]*;\n|^export (?!default)", "", text, flags=re.MULTILINE)


class Panel(anywidget.AnyWidget):
    """Its state is a small loader, and which panel it is. All else travels in messages."""

    _esm = joined(".mjs")
    _panel = traitlets.Unicode("").tag(sync=True)

    def __init__(self, session: Session, panel: str = "") -> None:
        super().__init__(_panel=panel)
        self._link = Link(session, self.send)
        self.on_msg(self._received)

    def _received(self, widget: Any, request: Any, buffers: list[Any]) -> None:
        if "load" in request:
            self.send({"page": request["page"], "script": joined(".js"), "styles": joined(".css")})
        elif "do" in request:
            self._link.receive(request, buffers)

    def close(self) -> None:
        if link := getattr(self, "_link", None):
            link.close()
        super().close()
