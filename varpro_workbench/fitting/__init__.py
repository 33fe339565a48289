"""Analyses and their results: binds data and model into the core's problem."""
