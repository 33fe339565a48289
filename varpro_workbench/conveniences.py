"""The door through which a `Result`'s methods reach the packages above it.

It is for users. The library itself calls the functions behind it.
"""

from __future__ import annotations

from varpro_workbench.discovery.density import lifetime_density
from varpro_workbench.discovery.identifiability import identifiability
from varpro_workbench.discovery.schemes import compare_schemes
from varpro_workbench.discovery.what_next import what_next
from varpro_workbench.exchange.export import export
from varpro_workbench.plots.overview import overview

__all__ = [
    "compare_schemes",
    "export",
    "identifiability",
    "lifetime_density",
    "overview",
    "what_next",
]
