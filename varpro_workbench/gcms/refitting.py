"""The edits of a table that go back to its runs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from varpro_workbench.errors import refuse
from varpro_workbench.gcms.apexes import SAME, similarity
from varpro_workbench.gcms.batch import Batch
from varpro_workbench.gcms.edits import REFITTED, Ledger
from varpro_workbench.gcms.window import Window, window_of
from varpro_workbench.model.parameter import Parameter
from varpro_workbench.results.result import Result

_BESIDE = 0.25  # of a peak's width: how far from its apex the start of a second one lies


def window_behind(ledger: Ledger, batch: Batch, number: int) -> Window:
    """The window that a compound came from, with the peaks that the table now has in it."""
    peaks = ledger.peaks
    own = peaks.isel(compound=ledger.parts(number)[0])
    start, end = float(own["window_start"]), float(own["window_end"])
    times = peaks["retention_time"].to_numpy()
    inside = (times >= start) & (times <= end)
    by_hand = any(REFITTED in each for each in peaks["edited"].to_numpy()[inside])
    return window_of(batch, (start, end), times[inside].tolist() if by_hand else None)


def with_window(ledger: Ledger, window: Window, call: str = "", told: str = "") -> Ledger:
    table, ends = window.compounds.table, (float(window.start), float(window.end))
    times = table["retention_time"].to_numpy().round(6).clip(*ends).tolist()
    call = call or f"refitted({ends!r}, peaks={times})"
    if window._by_hand:
        told, call = window._by_hand, f"{call}  # the panel had parameters set by hand"
    return ledger.refitted(table, ends, call, told)


def with_result(window: Window, result: Result) -> Window:
    """The window as an analyst has fitted its `result.analysis`, with values fixed or bounded."""
    old, new = window.result.analysis, result.analysis
    for key, what in [("datasets", "data"), ("model", "terms"), ("amplitudes", "rules")]:
        if getattr(old, key) != getattr(new, key):
            raise refuse(
                f"The {what} of this fit differ from its window's, and the table can follow only "
                "changes of parameters. Undo that. Peaks are added and removed in the window."
            )
    for name, own in old.parameters.items():
        if new.parameters[name].expression or new.parameters[name].per != own.per:
            raise refuse(
                f"The table cannot follow a link or new copies of '{name}'. Fix it instead."
            )
    edited = window._with_result(result)
    changes = [_change(name, own, new.parameters[name]) for name, own in old.parameters.items()]
    edited._by_hand = " ".join(filter(None, changes)) or "Fitted again by hand."
    return edited


def _change(name: str, old: Parameter, new: Parameter) -> str:
    """A free value is the fit's own, so only what holds it counts."""

    def limits(own: Parameter) -> list[object]:
        copies = ((each.fixed, each.min, each.max) for each in own.copies.values())
        return [own.fixed, own.min, own.max, *copies]

    if new.fixed and not new.per:
        return f"Held {name} at {new.value:g}."
    return f"Fixed, freed or bounded {name}." * (limits(old) != limits(new))


def refitted(
    ledger: Ledger, batch: Batch, ends: Sequence[float], peaks: Sequence[float] | None
) -> Ledger:
    window = window_of(batch, ends, peaks)
    given = "" if peaks is None else f", peaks={[float(time) for time in peaks]}"
    return with_window(ledger, window, f"refitted({(window.start, window.end)!r}{given})")


def split(ledger: Ledger, batch: Batch, number: int) -> Ledger:
    """A second peak is started on each side of the apex, and the clearer pair is taken."""
    window = window_behind(ledger, batch, number)
    own = ledger.peaks.isel(compound=ledger.parts(number)[0])
    time, width = float(own["retention_time"]), float(own["width"])

    def weaker(tried: Window) -> float:
        table = tried.compounds.table
        apart = np.abs(table["retention_time"].to_numpy() - time)
        nearest = [at for at in np.argsort(apart)[:2] if apart[at] < 2 * width]
        if len(nearest) < 2:
            return 0.0
        pair = table.isel(compound=nearest)
        # Any peak can be fitted as two of one spectrum that lie close enough.
        close = np.ptp(pair["retention_time"].to_numpy()) < width / 2
        if close and similarity(*pair["spectrum"].to_numpy()).item() > SAME:
            return 0.0
        return float(pair["signal_to_noise"].min())

    starts = np.clip(time + _BESIDE * width * np.array([1, -1]), window.start, window.end)
    best = max((window.with_peak(float(start)) for start in starts), key=weaker)
    if weaker(best) < batch.options.threshold:
        raise refuse(
            f"The data hold no second peak in compound {number} that is above the noise and has a "
            "spectrum or a time of its own. Place one in its window to see that fit."
        )
    return with_window(ledger, best, f"split({number})", f"Split {ledger.where(number)}.")
