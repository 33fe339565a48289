"""The terms beside the kinetics: an artifact and an offset, in every model of an analysis."""

from __future__ import annotations

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.editing.structure import with_terms
from varpro_workbench.model.model import Model
from varpro_workbench.model.terms.base import Term
from varpro_workbench.model.terms.coherent import Artifact
from varpro_workbench.model.terms.curves import Offset
from varpro_workbench.text import unused


def with_artifact(analysis: Analysis, curves: int) -> Analysis:
    """The pulse's shape and its derivatives, so many in all."""

    def change(model: Model) -> list[Term]:
        new = Artifact(name=unused("artifact", model.components), derivatives=0)
        old = next((term for term in model.terms if isinstance(term, Artifact)), new)
        own = [old.replace(derivatives=curves - 1)] if curves else []
        rest = [term for term in model.terms if term is not old]
        return sorted([*rest, *own], key=lambda term: isinstance(term, Offset))

    return with_terms(analysis, change)


def with_offset(analysis: Analysis, wanted: bool = True) -> Analysis:
    def change(model: Model) -> list[Term]:
        return [t for t in model.terms if not isinstance(t, Offset)] + [Offset()] * wanted

    return with_terms(analysis, change)
