"""How fits use the machine: one pool of threads, one thread of BLAS, and memory that is reused."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from varpro_workbench.errors import WorkbenchError

T = TypeVar("T")
R = TypeVar("R")

# glibc keeps freed memory up to twice the largest block that it has freed. Without this one, every
# evaluation would fetch its work arrays from the system anew, which costs more than its sums.
np.empty(16 << 20, np.uint8)


def thread_count() -> int:
    """VARPRO_THREADS, or else the cores that this process may use, up to 16."""
    if setting := os.environ.get("VARPRO_THREADS"):
        if not setting.isdecimal() or int(setting) < 1:
            raise WorkbenchError(f"VARPRO_THREADS is '{setting}'. Set it to 1 or more.")
        return int(setting)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 16)


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, since a forked child has none of its parent's threads.
    return ThreadPoolExecutor(threads, thread_name_prefix="varpro")


def run_all(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`function` of each item, in order. Overflow shows in the results, not as a warning."""

    def quietly(item: T) -> R:
        with np.errstate(all="ignore"):
            return function(item)

    if len(items) < 2 or (threads := thread_count()) == 1:
        return [quietly(item) for item in items]
    return list(_pool(threads, os.getpid()).map(quietly, items))


class _Blas:
    """Holds BLAS to one thread while any fit runs; its idle threads spin on our cores."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.controller: Any = None
        self.limit: Any = None

    @contextmanager
    def single(self) -> Iterator[None]:
        with self.lock:
            if self.users == 0:
                self.controller = self.controller or ThreadpoolController().select(user_api="blas")
                self.limit = self.controller.limit(limits=1)
                self._hand_over()
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if self.users == 0:
                    self.limit.restore_original_limits()
                    self._hand_over()

    def _hand_over(self) -> None:
        """threadpoolctl ignores other threads until the one that set a limit has left a block."""
        with self.controller.limit(limits=None):
            pass


single_blas_thread = _Blas().single


class _Unlocked(functools.cached_property[T]):
    """Python 3.11's has one lock for all instances, so one fit's errors would stall the next."""

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None:
            return self
        return instance.__dict__.setdefault(self.attrname, self.func(instance))


if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:
    cached_property = _Unlocked
