"""The terms of a model, by family. Importing a file registers each `type` in it."""

from varpro_workbench.model.terms import coherent, curves, decays, resonance, scheme  # noqa: F401
