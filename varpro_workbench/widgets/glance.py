"""A quick look at an analysis that is large or on the move, until its errors are known.

Nearly all the work in solving one goes into the derivatives, which only the errors need. With every
parameter held there are none, and the amplitudes, the curves and the misfit are still exact.
"""

from __future__ import annotations

from varpro_workbench.analysis.analysis import Analysis, with_same_names
from varpro_workbench.model.parameter import Parameter
from varpro_workbench.results.result import Result, fit_analysis, is_judged
from varpro_workbench.spec.fields import FrozenDict

# With fewer parameters and datasets than this together, the errors come within a frame or two.
_LARGE = 60


def is_large(analysis: Analysis) -> bool:
    return len(analysis.parameters) + len(analysis.datasets) >= _LARGE


def is_pending(result: Result) -> bool:
    """Whether asking for its errors or its verdict would hold the panel up."""
    return is_large(result.analysis) and not is_judged(result)


def glance_at(step: Analysis | Result, moving: bool = False) -> Result | None:
    """Its errors and its BIC mean nothing. None if there is no need, or a start is to be found."""
    if isinstance(step, Result) and not is_pending(step):
        return None
    analysis = step.analysis if isinstance(step, Result) else step
    every = analysis.parameters.values()
    starts = (start for p in every for start in (p.value, *(c.value for c in p.copies.values())))
    if not (moving or is_large(analysis)) or "auto" in starts:
        return None
    held = with_same_names(analysis, {name: _held(p) for name, p in analysis.parameters.items()})
    options = analysis.options.replace(max_iterations=0, stderr="standard", method="kaufman")
    return fit_analysis(held.model_copy(update={"options": options}))


def _held(parameter: Parameter) -> Parameter:
    if parameter.expression is not None:
        return parameter
    copies = {key: own.model_copy(update={"fixed": None}) for key, own in parameter.copies.items()}
    return parameter.model_copy(update={"fixed": True, "copies": FrozenDict(copies)})
