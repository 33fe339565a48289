"""Binds an analysis into the core's problem, and solves it."""
