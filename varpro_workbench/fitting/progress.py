"""Long work: its progress bar, and where its tasks run."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any, TypeVar

from varpro_workbench.core.threads import thread_count
from varpro_workbench.errors import refuse

T = TypeVar("T")
R = TypeVar("R")
_DELAY = 1  # in seconds


class Watch:
    """Follows long work on this machine, in place of a progress bar, and can end it.

    `tell` gets how far it is in words, and as a share if that is known.
    """

    def __init__(
        self, stopped: Callable[[], bool], tell: Callable[[str, float | None], None]
    ) -> None:
        self.stopped, self.tell = stopped, tell
        self._done, self._lock = 0, threading.Lock()

    def check(self, *_: object) -> None:
        if self.stopped():
            raise CancelledError

    def count(self, noun: str, total: int | None = None) -> None:
        """One more is done, by whichever thread."""
        with self._lock:
            self._done = done = self._done + 1
            self.tell(f"{noun} {done}" + f" of {total}" * bool(total), total and done / total)


def progress_bar(
    items: Iterable[T], label: str, shown: bool = True, total: int | None = None
) -> Iterable[T]:
    """It appears only once the work has taken a second, and never in a log file."""
    if not shown:
        return items
    with warnings.catch_warnings(action="ignore"):
        from tqdm.auto import tqdm

    bar = tqdm(items, desc=label, total=total, delay=_DELAY, leave=False, disable=None)
    counted: Iterable[T] = _in_notebook(bar) if hasattr(bar, "container") else bar
    return counted


def _in_notebook(bar: Any) -> Iterator[Any]:
    """tqdm would close its widget but leave the output, which then reads "model not found"."""
    from IPython.display import display

    output: Any = None
    bar.displayed = True  # so that tqdm does not display it
    try:
        for item in bar:
            if output is None and bar.format_dict["elapsed"] >= _DELAY:
                output = display(bar.container, display_id=True)  # type: ignore[no-untyped-call]
            yield item
    finally:
        if output is not None:
            output.update({"text/plain": ""}, raw=True)
        bar.container.close()


def each_result(
    task: Callable[[T], R], items: Sequence[T], executor: Executor | None = None
) -> Generator[R, None, None]:
    """`task` of each item, in order. Closing it cancels those that have not begun.

    The executor is anything with `submit`, such as Dask's client. Without one, threads are used.
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise refuse("Give an object with `submit`, such as a ThreadPoolExecutor.", "executor")
    with ExitStack() as stack:
        executor = executor or stack.enter_context(ThreadPoolExecutor(thread_count()))
        futures = [executor.submit(task, item) for item in items]
        try:
            yield from (future.result() for future in futures)
        finally:
            for future in futures:
                future.cancel()


def run_tasks(
    task: Callable[[T], R],
    items: Sequence[T],
    label: str,
    executor: Executor | None = None,
    shown: bool = True,
) -> list[R]:
    with closing(each_result(task, items, executor)) as results:
        return list(progress_bar(results, label, shown, len(items)))
