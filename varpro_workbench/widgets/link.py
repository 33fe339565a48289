"""Between a session and the pages that show it, on a thread of its own.

A request is {"page", "id", "do", "with"}. Each message back has the parts of that page that have
changed, and the replies. A page gets no further parts until it has drawn the last, so none pile up.
"""

from __future__ import annotations

import gzip
import json
import math
import threading
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from varpro_workbench.core.threads import single_blas_thread
from varpro_workbench.errors import AnalysisError
from varpro_workbench.widgets.editors import parameter_commands, scheme_commands
from varpro_workbench.widgets.field import commands_in
from varpro_workbench.widgets.files.transfers import Outgoing, Transfers
from varpro_workbench.widgets.page import commands, parts, views
from varpro_workbench.widgets.session import Screen, Session, explained

Request = Mapping[str, Any]


@cache
def plotly_script() -> bytes:
    return gzip.compress((files("plotly") / "package_data" / "plotly.min.js").read_bytes(), 1)


@dataclass
class _Page:
    watched: Mapping[str, Any] = field(default_factory=dict)  # each part on screen, with its zoom
    sent: dict[str, int] = field(default_factory=dict)  # a hash of each as the page has it
    drawn_from: dict[str, object] = field(default_factory=dict)
    replies: dict[int, Any] = field(default_factory=dict)
    transfers: Transfers = field(default_factory=Transfers)
    ready: bool = True
    behind: bool = True


class Link:
    def __init__(self, session: Session, send: Callable[[Any, list[bytes]], None]) -> None:
        self.session, self._send = session, send
        self._plots = views.plots_of(session)
        self._parts = ChainMap(parts.PARTS, *(dict(each.parts) for each in session.fields))
        self._free = {key: part for each in session.fields for key, part in each.free_parts.items()}
        self._free["frame"] = parts.frame
        self._commands = ChainMap(
            commands_in(commands),
            commands_in(parameter_commands),
            commands_in(scheme_commands),
            commands.BORROWED,
            *(dict(each.commands) for each in session.fields),
        )
        self._pages: dict[str, _Page] = {}
        self._requests: list[tuple[Request, bytes]] = []
        self._changed = False
        self._lock = threading.Lock()
        self._worker: threading.Thread | None = None
        session.listeners.append(self._session_changed)

    def close(self) -> None:
        if self._session_changed in self.session.listeners:
            self.session.listeners.remove(self._session_changed)

    def receive(self, request: Request, buffers: Sequence[bytes] = ()) -> None:
        """Returns at once."""
        if request["do"] == "stop":  # it must not wait its turn
            self.session.stop()
        with self._lock:
            self._requests.append((request, b"".join(buffers)))
            self._wake()

    def wait(self) -> None:
        """Until all that was received has been answered."""
        while (worker := self._worker) is not None:
            worker.join()

    def _session_changed(self) -> None:
        with self._lock:
            self._changed = True
            if self._pages:
                self._wake()

    def _wake(self) -> None:
        if self._worker is None:
            worker = threading.Thread(target=self._work, daemon=True)
            worker.start()
            self._worker = worker

    def _work(self) -> None:
        while True:
            with self._lock:
                requests, self._requests = self._requests, []
                if not (requests or self._changed):
                    self._worker = None
                    return
            try:
                with single_blas_thread():
                    self._serve(requests)
            except Exception as error:  # the thread must live on, or the panel would freeze
                self.session.failure = explained(error)

    def _serve(self, requests: list[tuple[Request, bytes]]) -> None:
        for number, (request, content) in enumerate(requests):
            later = requests[number + 1][0] if number + 1 < len(requests) else None
            self._handle(request, content, later)
        with self._lock:
            changed, self._changed = self._changed, False
        for name, page in self._pages.items():
            page.behind |= changed
            if page.replies or (page.ready and page.behind):
                self._update(name, page)

    def _handle(self, request: Request, content: bytes, later: Request | None) -> None:
        if request["page"] not in self._pages and self.session.autosave:
            self.session.autosave.shown()
        page, given = self._pages.setdefault(request["page"], _Page()), request.get("with", {})
        page.ready, reply = True, dict[str, Any]()
        try:
            match request["do"]:
                case "watch":
                    page.watched, page.behind = given["parts"], True
                case "leave":
                    self._pages.pop(request["page"]).transfers.close()
                case "plotly":
                    reply["value"] = plotly_script()
                case name if name in Transfers.REQUESTS:
                    reply["value"] = page.transfers.handle(name, given, content)
                case "slide" if later and later.get("with", {}).get("drag") == given["drag"]:
                    pass  # the newest wins
                case "drawn":
                    pass
                case name:
                    value = self._commands[name](self.session, **given)
                    is_file = isinstance(value, Outgoing)
                    reply["value"] = page.transfers.offer(value) if is_file else value
        except Exception as error:
            reply["faults"] = [{"place": (), "message": explained(error)}]
            if isinstance(error, AnalysisError):
                reply["faults"] = [
                    {"place": f.place, "message": f.message, "text": str(f)} for f in error.faults
                ]
        if "id" in request:
            page.replies[request["id"]] = reply

    def _update(self, name: str, page: _Page) -> None:
        page.behind, fresh = False, {}
        screen = None if self.session.state is None else Screen.of(self.session)
        for key, zoom in page.watched.items():
            try:
                part = self._part(page, key, screen and replace(screen, zoom=zoom or (None, None)))
                content = None if part is None else packed(part)
            except Exception as error:
                content = packed({"failure": explained(error), "broken": True})
                page.drawn_from.pop(key, None)
            if content is not None and hash(content) != page.sent.get(key):
                fresh[key], page.sent[key] = content, hash(content)
        if fresh or page.replies:
            contents = [packed(page.replies), *fresh.values()]
            message = {"page": name, "parts": list(fresh), "texts": [text for text, _ in contents]}
            page.replies, page.ready = {}, not fresh
            # A websocket message drops an empty buffer, which would shift the others.
            self._send(message, [buffer or b"\0" for _, buffer in contents])

    def _part(self, page: _Page, key: str, screen: Screen | None) -> dict[str, Any] | None:
        """None if there is nothing new to draw."""
        if key in self._free:
            return self._free[key](self.session)
        if screen is None:
            return None
        if (plot := self._plots.get(key)) is None:
            return self._parts[key](screen)
        source = (plot.depends(screen), screen.zoom)
        if page.drawn_from.get(key) == source:
            return None
        page.drawn_from[key] = source
        return views.drawn(plot, screen)


# A value for the page: JSON text, and beside it one buffer with all its arrays.


def _narrowed(array: np.ndarray) -> np.ndarray:
    """Single precision, unless the numbers are too large, small or close together for it."""
    known = array[np.isfinite(array)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    size = max(-low, high)
    fits = size == 0 or (1e-30 < size < 1e30 and high - low > 1e-3 * size)
    return np.ascontiguousarray(array, "<f4" if fits else "<f8")


def packed(value: Any) -> tuple[str, bytes]:
    """Each array or `bytes` becomes {"$array": [type, offset, shape]}. Equal ones are sent once."""
    offsets: dict[bytes, int] = {}
    buffer = bytearray()

    def stored(kind: str, content: bytes, shape: tuple[int, ...]) -> dict[str, Any]:
        if content not in offsets:
            offsets[content] = len(buffer)
            buffer.extend(content + bytes(-len(content) % 8))
        return {"$array": [kind, offsets[content], shape]}

    def plain(value: Any) -> Any:
        if value is None or type(value) in (str, int, bool):
            return value
        if type(value) is float:
            return value if math.isfinite(value) else None
        if isinstance(value, np.ndarray):
            array = _narrowed(value)
            return stored(f"f{array.itemsize}", array.tobytes(), array.shape)
        if isinstance(value, bytes):
            return stored("u1", value, (len(value),))
        if isinstance(value, dict | Mapping):
            return {key: plain(entry) for key, entry in value.items()}
        if isinstance(value, list | tuple):
            return [plain(entry) for entry in value]
        return plain(value.item()) if isinstance(value, np.generic) else value

    return json.dumps(plain(value)), bytes(buffer)
