"""What a model is made of, as far as the search can vary it, and the edits that vary it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing import dispersion
from varpro_workbench.analysis.editing.schemes import SchemeEditor
from varpro_workbench.analysis.editing.terms import with_artifact
from varpro_workbench.core.problem import Array
from varpro_workbench.discovery.bands import Bands
from varpro_workbench.fitting.starts import artifact_of, has_offset
from varpro_workbench.fitting.traces import traces_of
from varpro_workbench.model.irf import MeasuredIRF
from varpro_workbench.model.terms.curves import Band
from varpro_workbench.model.terms.decays import Decays
from varpro_workbench.model.terms.scheme import Scheme
from varpro_workbench.spec.base import formulas
from varpro_workbench.spec.dual import Dual
from varpro_workbench.spec.expression import parse
from varpro_workbench.text import brief, plural

_ORDERS = ("no", "linear", "quadratic", "cubic", "quartic", "quintic")
BELOW, BEYOND = "below the resolution", "beyond the record"


class Features:
    """Of the first dataset's model. `order` is None if time zero is no polynomial of ours."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.editor = analysis, SchemeEditor.of(analysis)
        self.model, self.traces = analysis.model_of(self.editor.dataset), traces_of(analysis)
        self.artifact, self.offset = artifact_of(self.model), has_offset(self.model)
        found = dispersion.dispersion_of(analysis, self.editor.dataset)
        self.order = None if found is None else len(found.coefficients)
        # A Gaussian that stands before the data only starts the clock.
        center = getattr(self.model.irf, "center", -np.inf)
        self.gaussian = isinstance(center, str) or center > self.traces.grid.ends[0]
        self.pulsed = self.gaussian or isinstance(self.model.irf, MeasuredIRF)
        own = (term for term in self.model.terms if isinstance(term, Scheme | Decays | Band))
        self.count = sum(len(term.components) for term in own)

    @property
    def reciprocal(self) -> bool:
        """Whether there is a chirp whose variable is anything but a straight line."""
        if not self.order:
            return False
        detuning = parse(str(self.analysis.parameters[dispersion.DETUNING].expression))
        steps = np.diff(detuning.evaluate(lambda _: Dual(np.array([1.0, 2.0, 3.0]))).value)
        return not np.isclose(steps[0], steps[1], atol=0)

    @property
    def most_chirp(self) -> int:
        """The highest order that the data allow."""
        axis, every = self.traces.colour_axis, self.analysis.datasets
        if axis is None or any(axis not in traces_of(self.analysis, n).axes for n in every):
            return 0
        return min(dispersion.MOST_ORDER, len(np.unique(self.traces.positions(axis))) - 1)

    @property
    def first_pulse(self) -> dict[str, Any]:
        """The starts that send the response's free parameters back to the data's own rise."""
        timing = [getattr(self.model.irf, key) for key in ("center", "fwhm", "sigma")]
        names = {name for _, each in formulas(tuple(timing)) for name in each.expression.names}
        declared = self.analysis.parameters.items()
        return {n: "auto" for n, p in declared if n in names and not (p.fixed or p.value is None)}

    def with_artifact(self, curves: int) -> Analysis:
        return with_artifact(self.analysis, curves)

    def with_chirp(self, order: int, reciprocal: bool | None, times: Array) -> Analysis:
        """As near as it comes to a time for each trace."""
        through = self.traces.coordinate(self.traces.colour_axis or "")[:, 0], times
        name = self.editor.dataset
        return dispersion.with_dispersion(self.analysis, name, order, reciprocal, through)

    def chirp_words(self, order: int, reciprocal: bool) -> str:
        form = f" in 1/{self.traces.colour_axis}" * (reciprocal and order > 0)
        return f"{_ORDERS[order]} chirp{form}"

    @property
    def extras(self) -> list[str]:
        """The chirp, the artifact and the offset, in words."""
        parts = [self.chirp_words(self.order, self.reciprocal)] if self.order else []
        more = f" with {plural(self.artifact - 1, 'derivative')}" * (self.artifact > 1)
        return parts + [f"artifact{more}"] * bool(self.artifact) + ["offset"] * self.offset

    @cached_property
    def marks(self) -> dict[str, list[float]]:
        """The lifetimes that lie `BELOW` or `BEYOND`, which only a fit can tell."""
        return {}

    @cached_property
    def words(self) -> str:
        if bands := Bands.of(self.analysis):
            return bands.words(self.analysis)
        if not (decays := self.editor.free_decays):
            return self.editor.text or "no signal"
        values = f"{', '.join(map(brief, decays.lifetimes))} {self.traces.grid.unit}".rstrip()
        for words, own in self.marks.items():
            which = f"the {'first' if words == BELOW else 'last'} {len(own)}".removesuffix(" 1")
            values += f", {words}" if len(own) == len(decays.lifetimes) else f"; {which} {words}"
        parts = [f"{plural(len(decays.lifetimes), 'decay')} ({values})"] * bool(decays.lifetimes)
        return ", ".join(parts + ["a lasting component"] * decays.lasting + self.extras)
