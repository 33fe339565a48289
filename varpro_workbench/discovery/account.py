"""One account of a result, from its verdict and from the models that were tried beside it."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from varpro_workbench.discovery.trials import Trial
from varpro_workbench.results.result import Result, findings_of
from varpro_workbench.results.verdict.finding import Severity

# By the edit that a warning advises: whether one model has it beyond another.
_HAS: dict[str, Callable[[Trial, Trial], bool]] = {
    "decay": lambda new, old: new.count > old.count,
    "artifact": lambda new, old: new.artifact > old.artifact,
    "offset": lambda new, old: new.offset > old.offset,
    "dispersion": lambda new, old: (new.order or 0) > (old.order or 0),
}


def is_structured(result: Result) -> bool:
    return any(each.severity is Severity.WRONG_MODEL for each in findings_of(result))


def account_of(result: Result, now: Trial, tried: Sequence[tuple[Trial, str]]) -> list[str]:
    """The verdict's warnings. Advice that was `tried` and turned down comes with the reason."""
    lines = []
    for finding in findings_of(result):
        has = _HAS.get(finding.remedy.edit) if finding.remedy else None
        rivals = [(trial.score.cost, reason) for trial, reason in tried if has and has(trial, now)]
        tail = f" That was tried, and is not enough. {min(rivals)[1]}" if rivals else ""
        lines.append(finding.text + tail)
    return lines
