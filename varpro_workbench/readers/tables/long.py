"""Tables with a row for each point: its two positions, then its value."""

from __future__ import annotations

import numpy as np

from varpro_workbench.readers.file import File


def is_long(columns: np.ndarray, *, named: bool) -> bool:
    """Whether the first two of three columns span a grid. Without names it must be complete."""
    if columns.shape[1] != 3 or not np.isfinite(columns[:, :2]).all():
        return False
    down, across = (len(np.unique(column)) for column in columns.T[:2])
    if named:
        return 2 * max(down, across) <= len(columns) + 1 and down * across <= 4 * len(columns)
    complete = down * across == len(columns) and min(down, across) > 1
    return complete and len(np.unique(columns[:, :2], axis=0)) == len(columns)


def to_grid(
    file: File, columns: np.ndarray, lines: list[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrix and its two axes, which ascend. A point with no row is missing."""
    (down, row), (across, column) = (np.unique(x, return_inverse=True) for x in columns.T[:2])
    first = np.unique(row * len(across) + column, return_index=True)[1]
    if len(first) < len(columns):
        raise file.error(
            "An earlier row has the same two positions. Keep one of them, or their mean.",
            lines[np.setdiff1d(np.arange(len(columns)), first)[0]],
        )
    values = np.full((len(down), len(across)), np.nan)
    values[row, column] = columns[:, 2]
    file.assumed.append("Each row is one point: two positions and a value.")
    return values, down, across
