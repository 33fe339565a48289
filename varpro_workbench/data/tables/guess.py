"""What the values of a table tell where its labels do not. None means that they leave doubt."""

from __future__ import annotations

import numpy as np

_BINNINGS = (1, 2, 4, 8, 16)  # the steps in which binned pixels are numbered
_WIDEST_SPECTRUM = 0.8  # decades: a silicon detector sees from 190 to 1100 nm


def ordered(values: np.ndarray) -> bool:
    """Whether values run one way as an axis does, allowing for a few repeats or restarts."""
    if not np.isfinite(values).all():
        return False
    rising, falling = np.sum(values[1:] > values[:-1]), np.sum(values[1:] < values[:-1])
    along, against = max(rising, falling), min(rising, falling)
    return bool(along >= 0.7 * (len(values) - 1) and against <= 0.1 * along)


def _even(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and steps[0] != 0 and bool(np.allclose(steps, steps[0], 1e-3, 0))


def _stands_apart(table: np.ndarray) -> bool:
    """Whether the first row is much farther from the second than any other from its next."""
    steps = np.abs(np.diff(table[:, 1:], axis=0))
    first, later = (part[np.isfinite(part)] for part in (steps[0], steps[1:]))
    return bool(first.size and later.size and np.median(first) > 5 * later.max())


def axes_present(table: np.ndarray) -> tuple[bool, bool] | None:
    """Whether the first row and the first column are axes, in a table with a number in its corner.

    That number is either a filler, or the first value of the column.
    """
    if len(table) < 3:
        return None
    corner, row, column = table[0, 0], table[0, 1:], table[1:, 0]
    with np.errstate(all="ignore"):
        if corner != 0 and _even(table[0]):  # an axis above columns that are all data
            return None
        row_is_axis = _stands_apart(table) or _even(row)
        if not ordered(column):
            if ordered(row):
                return (True, True) if corner == 0 and row_is_axis else None
            return None if row_is_axis or _stands_apart(table.T) else (False, False)
        # The step from the corner into the column, in units of the column's own first step.
        steps = np.diff(column)
        lead = (column[0] - corner) / steps[steps != 0][0]
        # A value of the column would continue it. A zero far before its start is a filler too.
        filler = lead <= 0 or (corner == 0 and lead > 2)
        if ordered(row):
            return (True, True) if row_is_axis or (filler and len(row) > 2) else None
        # A column that falls in uneven steps is as likely a decay.
        falls = column[-1] < column[0] and not _even(column)
    return None if filler or row_is_axis or falls else (False, True)


def is_long(columns: np.ndarray, *, named: bool) -> bool:
    """Whether the first two of three columns span a grid. Without names it must be complete."""
    if columns.shape[1] != 3 or not np.isfinite(columns[:, :2]).all():
        return False
    down, across = (len(np.unique(column)) for column in columns.T[:2])
    if named:  # each position comes about twice or more, and a quarter of the grid is filled
        return 2 * max(down, across) <= len(columns) + 1 and down * across <= 4 * len(columns)
    complete = down * across == len(columns) and min(down, across) > 1
    return complete and len(np.unique(columns[:, :2], axis=0)) == len(columns)


def _count_step(values: np.ndarray) -> float:
    """The step of values that could number pixels, channels or masses, or else 0.

    Some may have been left out, and binned ones may stand at their centres.
    """
    if len(values) < 3 or values.min() < 0 or (values % 0.5).any():
        return 0.0
    steps = np.abs(np.diff(values))
    usual = float(np.median(steps))
    return usual if usual % 1 == 0 and np.mean(steps == usual) >= 0.8 else 0.0


def could_be_pixels(values: np.ndarray) -> bool:
    return _count_step(values) in _BINNINGS


def _decades(values: np.ndarray) -> float:
    positive = values[values > 0]
    return float(np.ptp(np.log10(positive))) if positive.size else 0.0


def surely_delays(values: np.ndarray) -> bool:
    """Whether the values cross zero or span decades, and do not merely count."""
    # No spectrum spans two decades.
    crossing = bool(values.min() < 0 <= values.max())
    return crossing or (_decades(values) >= 2 and not _count_step(values))


def _maybe_delays(values: np.ndarray) -> bool:
    """Whether they start near zero: at a twentieth of their end, or less."""
    return bool(values.min() <= 0) or _decades(values) >= 1.3


def could_be_nanometres(values: np.ndarray) -> bool:
    """From the far ultraviolet to the near infrared."""
    return bool(values.min() >= 150 and values.max() <= 3000)


def time_position(rows: np.ndarray, columns: np.ndarray) -> int | None:
    """0 if the rows are the delays, 1 if the columns are."""
    with np.errstate(all="ignore"):
        for position, (one, other) in enumerate(((rows, columns), (columns, rows))):
            if surely_delays(one) and (not _maybe_delays(other) or _count_step(other)):
                return position
            # Whole numbers may as well be the pixels or masses, and the other axis late times.
            step = _count_step(one)
            doubt = step in _BINNINGS or (step and _decades(other) > _WIDEST_SPECTRUM)
            if _maybe_delays(one) and could_be_nanometres(other) and not doubt:
                return position
    return None
