"""The terms of a model, one file a term. Importing a file registers its `type`."""

from varpro_workbench.model.terms import (  # noqa: F401
    artifact,
    band,
    decays,
    function,
    offset,
    oscillation,
    peak,
    scheme,
    spline,
    stretched,
)
