"""What every term is: a description that gives named components."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

from varpro_workbench.model.irf import Response
from varpro_workbench.model.modes import Modes
from varpro_workbench.model.parts import Part
from varpro_workbench.model.scope import Scope
from varpro_workbench.spec.base import Spec

TERMS: dict[str, type[Term]] = {}


class Term(Spec):
    # Keys whose expressions may use the axis that the basis runs along.
    _along_keys: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if "type" in cls.model_fields:
            TERMS[cls.model_fields["type"].default] = cls

    @property
    def components(self) -> tuple[str, ...]:
        raise NotImplementedError

    def build(self, scope: Scope, response: Response) -> Sequence[Modes | Part]:
        """Modes are yet to be convolved with the instrument response; parts are final."""
        raise NotImplementedError
