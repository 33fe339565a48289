"""Immutable descriptions of models, with their basis functions."""
