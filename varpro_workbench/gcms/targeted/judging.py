"""One target's concentrations in all runs, and the flags that an analyst must see beside them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from varpro_workbench.core.problem import Array
from varpro_workbench.errors import WorkbenchError, refuse
from varpro_workbench.gcms.targeted.curve import Curve
from varpro_workbench.gcms.targeted.plan import Plan
from varpro_workbench.text import listed

_DETECTION, _QUANTIFICATION = 3.3, 10  # standard errors of an amount of nothing, as in ICH Q2
_AT_THE_LOWEST = 4 / 3  # times the tolerance: the usual 20 % beside 15 %
_USUAL_STANDARD = (0.5, 2)  # of its median area in the standards
_CARRIED = 0.05  # of a run's amount, from which what the run before it left behind is flagged
_NEAR_BLANK = 5  # times the blanks' amount
_FAILED_QCS = 1 / 3  # the share of them that may miss


@dataclass
class Judged:
    """`by_run` has arrays along the plan's samples, and `flags` the runs that have each flag."""

    by_run: dict[str, Array] = field(default_factory=dict)
    figures: dict[str, float] = field(default_factory=dict)
    flags: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    curve: Curve | None = None


def judged(plan: Plan, name: str, own: xr.Dataset, standard: xr.Dataset | None) -> Judged:
    """`own` and `standard` are rows of a table of compounds, along the plan's samples."""
    found, kinds = Judged(), np.array([each.kind for each in plan.samples])
    dilution = np.array([each.dilution for each in plan.samples])
    nominal = np.array([each.amount_of(name) for each in plan.samples])
    nominal[~np.isin(kinds, ("standard", "QC"))] = np.nan
    y, errors, seen = (own[key].to_numpy() for key in ("area", "area_stderr", "detected"))
    found.flags["no data"] = np.isnan(y)
    found.by_run["nominal"] = nominal
    try:
        if standard is not None:
            y, errors = _relative(plan, y, errors, standard, found)
        found.by_run |= {"response": y, "response_stderr": errors}
        x = nominal / dilution
        used = (kinds == "standard") & np.isfinite(x + y + errors) & (seen | (x == 0))
        found.flags["not in the curve"] = (kinds == "standard") & ~used
        settings = plan.settings
        curve = Curve.through(x[used], y[used], errors[used], settings.curve, settings.weighting)
    except WorkbenchError as error:
        found.notes.append(f"It has no curve. {error}")
        found.flags["no curve"] = True
        return found
    read = curve.read(y, errors)
    # What a fit cannot know of an area of nothing shows best where the target is absent.
    absent = errors[~seen & np.isfinite(errors)]
    zero = curve.stderr_at_zero(float(np.median(absent)) if len(absent) else errors[used].min())
    lod, loq = _DETECTION * zero, _QUANTIFICATION * zero
    beyond = np.isfinite(y) & np.isnan(read.value)
    seen = seen & ((read.value >= lod) | beyond)
    limit = np.maximum(lod, np.maximum(read.value, 0) + 3 * read.stderr)
    in_vial = {
        "concentration": read.value,
        "stderr": read.stderr,
        "low": read.value - read.margin,
        "high": read.value + read.margin,
        "upper_limit": np.where(seen, np.nan, limit),
    }
    recovery = read.value / np.where(x > 0, x, np.nan)
    found.by_run |= {key: values * dilution for key, values in in_vial.items()}
    found.by_run |= {"detected": seen, "recovery": recovery}
    found.figures = dict(zip(("intercept", "slope", "curvature"), curve.coefficients, strict=True))
    found.figures |= {key: getattr(curve, key) for key in ("r_squared", "lowest", "highest")}
    found.figures |= {"lod": lod, "loq": loq}
    found.curve, unknown = curve, np.isin(kinds, ("sample", "QC"))
    found.flags |= {
        "not detected": ~seen & np.isfinite(y) & (kinds != "blank"),
        "below LOQ": seen & (read.value < loq) & (kinds != "blank"),
        "below range": unknown & seen & (read.value < curve.lowest),
        "above range": unknown & ((read.value > curve.highest) | beyond),
    }
    if not curve.freedom:
        found.notes.append(
            "Its standards are too few to check the curve, so its errors are a floor."
        )
    allowed = plan.settings.tolerance * np.where(x <= curve.lowest, _AT_THE_LOWEST, 1)
    off = (np.abs(recovery - 1) > allowed) | (beyond & (x > 0))
    _judge_standards(plan, off & used, found)
    _judge_controls(plan, kinds, off & (kinds == "QC"), found)
    _judge_blanks(plan, kinds, np.where(seen, read.value, 0), lod, found)
    return found


def _relative(
    plan: Plan, y: Array, errors: Array, standard: xr.Dataset, found: Judged
) -> tuple[Array, Array]:
    """Per unit of the internal standard. Its amount in each vial is one, unless the sheet says."""
    name, kinds = standard.attrs["name"], np.array([each.kind for each in plan.samples])
    amounts = np.array([each.amount_of(name, general=False) for each in plan.samples])
    stated, seen = amounts > 0, standard["detected"].to_numpy()
    if stated.any() and (lacking := _named(plan, seen & ~stated)):
        raise refuse(f"The sheet lacks the amount of {name} in {lacking}.")
    amounts = amounts if stated.any() else np.ones(len(y))
    size = np.where(seen, standard["area"].to_numpy(), np.nan) / np.where(seen, amounts, 1)
    share = standard["area_stderr"].to_numpy() / np.where(seen, standard["area"], np.nan)
    if not (seen & (kinds == "standard")).any():
        raise refuse(f"Its internal standard, {name}, is in none of the standards.")
    usual = np.median(size[seen & (kinds == "standard")])
    bare = ~seen & (kinds == "blank")  # pure solvent, which is read as a usual injection
    size, share = np.where(bare, usual, size), np.where(bare, 0, share)
    found.flags["no internal standard"] = ~seen & ~bare
    found.flags["internal standard low"] = size < _USUAL_STANDARD[0] * usual
    found.flags["internal standard high"] = size > _USUAL_STANDARD[1] * usual
    return y / size, np.hypot(errors, y * share) / size


def _named(plan: Plan, runs: Array) -> str:
    return listed(each.name for each, wanted in zip(plan.samples, runs, strict=True) if wanted)


def _judge_standards(plan: Plan, off: Array, found: Judged) -> None:
    found.flags["standard off"] = off
    if off.any():
        remedy = "Try another curve, or skip a standard that is at fault."
        found.notes.append(f"Its curve misses {_named(plan, off)}. {remedy}")
    if left_out := _named(plan, found.flags["not in the curve"] & (found.by_run["nominal"] > 0)):
        found.notes.append(f"Its curve leaves out {left_out}, where it has no response.")


def _judge_controls(plan: Plan, kinds: Array, off: Array, found: Judged) -> None:
    """What the QCs say holds for the samples too."""
    levels: dict[float, list[float]] = defaultdict(list)
    values, nominal = found.by_run["concentration"], np.nan_to_num(found.by_run["nominal"], nan=-1)
    for at in np.flatnonzero((kinds == "QC") & np.isfinite(values)):
        levels[nominal[at]].append(values[at])
    lod, unknown = found.figures["lod"], np.isin(kinds, ("sample", "QC"))
    repeated = [own for own in levels.values() if len(own) > 1 and np.mean(own) > lod]
    scatter = max((np.std(own, ddof=1) / np.mean(own) for own in repeated), default=np.nan)
    found.figures["qc_scatter"] = float(scatter)
    failed = off.sum() > _FAILED_QCS * ((kinds == "QC") & (nominal > 0)).sum()
    found.flags["QC off"] = off | (failed & (kinds == "sample"))
    found.flags["QC scatter"] = unknown & (scatter > plan.settings.tolerance)
    if scatter > plan.settings.tolerance:
        found.notes.append(f"Its QCs scatter by {100 * scatter:.0f} %.")
    if off.any():
        found.notes.append(f"It misses its amount in {_named(plan, off)}.")


def _judge_blanks(plan: Plan, kinds: Array, amounts: Array, lod: float, found: Judged) -> None:
    """A blank's amount is carried over if it follows a far higher run, and others have less."""
    blanks, before = np.flatnonzero(kinds == "blank"), np.r_[0, amounts[:-1]]
    shares, carried = np.zeros(len(kinds)), np.zeros(len(kinds), bool)
    for at, excess in _excesses(amounts, blanks):
        if excess > lod and before[at] > _NEAR_BLANK * amounts[at]:
            shares[at], carried[at] = excess / before[at], True
    share = found.figures["carry_over"] = float(shares.max())
    found.flags["carry-over"] = carried | (
        (kinds != "blank") & (amounts > 0) & (share * before > _CARRIED * amounts)
    )
    if carried.any():
        where = _named(plan, carried)
        found.notes.append(f"In {where}, {100 * share:.2g} % of the run before is carried over.")
    soiled = (kinds == "blank") & (amounts > 0) & ~carried
    level = _NEAR_BLANK * amounts[soiled].max(initial=0)
    found.flags["in the blank"] = soiled | ((kinds == "sample") & (amounts > 0) & (amounts < level))
    if soiled.any():
        found.notes.append(f"It is in {_named(plan, soiled)}. No blank is subtracted.")


def _excesses(amounts: Array, blanks: Array) -> Iterator[tuple[int, float]]:
    """Of each blank, over the cleanest of the others."""
    for at in blanks:
        yield at, amounts[at] - min(amounts[blanks[blanks != at]], default=0)
