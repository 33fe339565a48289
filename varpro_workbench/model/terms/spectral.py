"""What the terms that are spectra have in common."""

from __future__ import annotations

from typing import Literal

from varpro_workbench.core.problem import Array
from varpro_workbench.data.units import convert
from varpro_workbench.errors import refuse, within
from varpro_workbench.model.scope import Grid, Scope
from varpro_workbench.spec.base import Spec
from varpro_workbench.spec.dual import Dual

DOMAIN_UNITS = {"wavelength": "nm", "wavenumber": "1/cm", "energy": "eV"}


class Spectral(Spec):
    """A shape in its `domain`, or in the axis' own coordinate if there is none."""

    domain: Literal["wavelength", "wavenumber", "energy"] | None = None

    def positions(self, axis: Grid) -> Array:
        if self.domain is None or (not axis.unit and axis.name == self.domain):
            return axis.nodes
        if not axis.unit:
            raise refuse(
                f"The axis '{axis.name}' has no unit to convert from. Give the dataset 'units', "
                f"such as {{{axis.name}: nm}}.",
                "domain",
            )
        with within("domain"):
            return convert(axis.nodes, axis.unit, DOMAIN_UNITS[self.domain])

    def curve(self, scope: Scope, axis: Grid) -> Dual:
        """The shape on any axis. With points of shape (columns, 1), it is one value a column."""
        raise NotImplementedError
