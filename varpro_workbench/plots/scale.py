"""An axis as it is drawn: linear, or for delays linear round time zero and then logarithmic."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import gaps
from varpro_workbench.plots import style
from varpro_workbench.text import significant, with_unit

Window = Sequence[float] | None
# A drag that covers this much of an axis is taken to mean all of it.
_WHOLE_AXIS = 0.94


@dataclass(frozen=True)
class Scale:
    """`points` ascend. Within `linear` of `origin` is as wide as one decade beyond it.

    The axis' title has what it is `called`, if that is not its name.
    """

    name: str
    unit: str
    points: Array
    origin: float = 0.0
    linear: float | None = None
    called: str = ""
    falling: bool = False  # from left to right, as a chemical shift is drawn

    @classmethod
    def of(cls, name: str, unit: str, points: Array) -> Scale:
        """It goes by the sampling alone, so that the axis stands still while a model changes."""
        distinct = np.unique(points)
        if name != "time" or len(distinct) < 10:
            return cls(name, unit, points)
        steps = np.diff(distinct)
        fine = np.flatnonzero(steps <= 2.5 * np.quantile(steps, 0.1))
        first, last = distinct[fine[0]], distinct[fine[-1] + 1]
        origin = 0.0 if first <= 3 * (last - first) and last > 0 else float(first)
        linear = min(_round_steps(last - origin), key=lambda s: abs(math.log(s / (last - origin))))
        if distinct[-1] - origin < 5 * linear:
            return cls(name, unit, points)
        return cls(name, unit, points, origin, linear)

    @property
    def title(self) -> str:
        return with_unit(self.called or self.name, self.unit)

    @property
    def extent(self) -> str:
        return f"from {short_position(self.points[0])} to {self.label(self.points[-1])}"

    def label(self, position: float) -> str:
        return f"{short_position(position)} {self.unit}".strip()

    def drawn(self, positions: Any) -> Array:
        positions = np.asarray(positions, float)
        if self.linear is None:
            return np.asarray(positions)
        share = (positions - self.origin) / self.linear
        beyond = np.sign(share) * np.log10(np.maximum(np.abs(share), 1))
        return np.asarray(np.clip(share, -1, 1) + beyond)

    def position(self, drawn: Any) -> Array:
        """The inverse of `drawn`."""
        drawn = np.asarray(drawn, float)
        if self.linear is None:
            return np.asarray(drawn)
        growth = 10 ** np.clip(np.abs(drawn) - 1, 0, 30)
        return np.asarray(self.origin + self.linear * np.clip(drawn, -1, 1) * growth)

    def nearest(self, position: float) -> int:
        return int(np.abs(self.points - position).argmin())

    def covers(self, position: float) -> bool:
        """Whether the data have a point there, or a step away at most. A gap has none."""
        at, steps = self.nearest(position), np.diff(self.points)
        after = int(np.searchsorted(self.points, position))
        if 0 < after < len(self.points) and not gaps(self.drawn(self.points))[after - 1]:
            return True
        reach = min(steps[max(at - 1, 0) : at + 1], default=1e-6 * abs(position))
        return bool(abs(self.points[at] - position) <= reach)

    def snapped(self, positions: Iterable[float]) -> list[float]:
        """The nearest points that the data have, each once."""
        return list(dict.fromkeys(float(self.points[self.nearest(each)]) for each in positions))

    def dragged(self, ends: Window) -> tuple[float, float] | None:
        """The interval that a drag between two drawn places means, or None for the whole axis."""
        first, last = self.drawn(self.points[[0, -1]])
        low, high = sorted(ends or (first, last))
        if min(high, last) - max(low, first) >= _WHOLE_AXIS * (last - first):
            return None
        # An end near the edge is open. On a zoomed plot, near goes by the drag's length.
        margin = min(0.01 * (last - first), 0.1 * (high - low))
        return (
            -math.inf if low < first + margin else self._shortened(float(self.position(low))),
            math.inf if high > last - margin else self._shortened(float(self.position(high))),
        )

    def _shortened(self, end: float) -> float:
        """A short number that has the same points on either side."""
        side, short = np.sign(self.points - end), (significant(end, n) for n in range(3, 18))
        return next(each for each in short if (np.sign(self.points - each) == side).all())

    def axis(self, window: Window = None) -> dict[str, Any]:
        """Plotly's axis. `window` is the part on screen, in drawn units, which gets the ticks."""
        ends = self.drawn(self.points[[0, -1]]).tolist()
        axis = style.axis(self.title, **({"range": ends} if ends[0] < ends[1] else {}))
        if self.falling and "range" in axis:
            axis["range"] = ends[::-1]
        if self.linear is None:
            return axis | {"exponentformat": "none"} if 1 < ends[1] < 1e6 else axis
        ticks = self._ticks(*sorted(window or ends))
        labels = [f"{tick:.10g}".replace("-", "\N{MINUS SIGN}") for tick in ticks]
        return axis | {"tickvals": self.drawn(ticks).tolist(), "ticktext": labels, "tickangle": 0}

    def axis_between(self, window: Sequence[float]) -> dict[str, Any]:
        """The axis with these ends, and with small ticks between the powers of ten."""
        axis = self.axis(window) | {
            "range": sorted(window, reverse=True) if self.falling else list(window)
        }
        if self.linear is not None and not self.origin:
            least = math.floor(math.log10(self.linear))
            steps = np.outer(10.0 ** np.arange(least, least + 20), np.arange(1, 10)).ravel()
            places = self.drawn(steps[steps >= self.linear])
            seen = places[(places >= min(window)) & (places <= max(window))]
            axis["minor"] = {"tickvals": seen.tolist(), "ticks": "outside", "ticklen": 2}
        return axis

    def marks(self) -> list[dict[str, Any]]:
        """A dotted line where the logarithmic part begins."""
        if self.linear is None or self.points[-1] <= self.origin + self.linear:
            return []
        return [style.rule(style.GREY, x=1.0)]

    def _ticks(self, low: float, high: float) -> list[float]:
        assert self.linear is not None
        first, last = self.position([low, high]).tolist()
        if not last > first:
            return []
        if high - low < 1 or (low > -1.3 and high < 1.3):
            step = next(s for s in _round_steps((last - first) / 6) if s >= (last - first) / 6)
            return [n * step for n in range(math.ceil(first / step), math.floor(last / step) + 1)]
        least = math.floor(math.log10(self.linear / 2))
        powers = [10.0**n for n in range(least, least + 20)]
        start = round(self.origin, -least)
        factors = (1, -1, 3, -3) if high - low < 3.2 else (1, -1)
        wanted = [0.0, *(factor * power for factor in factors for power in powers), self.linear]
        seen = [start + each for each in wanted if first <= start + each <= last]
        ticks: dict[float, float] = {}
        for tick, place in zip(seen, self.drawn(seen).tolist(), strict=True):
            if all(abs(place - other) > (high - low) / 11 for other in ticks.values()):
                ticks[tick] = place
        return sorted(ticks)


def short_position(position: float) -> str:
    return f"{position:.{4 if abs(position) < 1e3 else 6}g}"


def _round_steps(size: float) -> list[float]:
    """1, 2, 5 and 10 times the power of ten below `size`."""
    return [factor * 10.0 ** math.floor(math.log10(size)) for factor in (1, 2, 5, 10)]
