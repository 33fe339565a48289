"""The terms of a model, one file a term. Importing a file registers its `type`."""

from varpro_workbench.model.terms import artifact, decays, function, offset, scheme

__all__ = ["artifact", "decays", "function", "offset", "scheme"]
