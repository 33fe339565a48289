"""The way back from a thread to the event loop on which the kernel handles its messages."""

from __future__ import annotations

import asyncio
import contextvars
from collections.abc import Callable
from contextlib import suppress


class KernelLoop:
    """The loop that runs where this is made, with the message that the kernel is then handling.

    Some front ends deliver nothing that another thread sends, and widgets are not made for threads.
    """

    def __init__(self) -> None:
        self._loop: asyncio.AbstractEventLoop | None = None
        self._context = contextvars.copy_context()
        with suppress(RuntimeError):
            self._loop = asyncio.get_running_loop()

    def call(self, function: Callable[..., object], *given: object) -> None:
        """On the loop's next turn. Where none runs, as in a script, at once."""
        if self._loop is not None and self._loop.is_running():
            self._loop.call_soon_threadsafe(function, *given, context=self._context)
        else:
            function(*given)
