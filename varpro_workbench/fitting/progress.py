"""Long work: its progress bar, and where its tasks run."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def progress_bar(
    items: Iterable[T], label: str, shown: bool = True, total: int | None = None
) -> Iterable[T]:
    """It appears only once the work has taken a second."""
    if not shown:
        return items
    with warnings.catch_warnings(action="ignore"):
        from tqdm.auto import tqdm

    bar: Iterable[T] = tqdm(items, desc=label, total=total, delay=1, leave=False)
    return bar


def run_tasks(
    task: Callable[[T], R], items: Sequence[T], label: str, executor: Executor | None = None
) -> list[R]:
    """`task` of each item, in order. The executor is anything with `submit`, as Dask's client."""
    if executor is None:
        return [task(item) for item in progress_bar(items, label)]
    futures = [executor.submit(task, item) for item in items]
    try:
        return [future.result() for future in progress_bar(futures, label)]
    finally:
        for future in futures:
            future.cancel()
