"""Labelled arrays: their axes, units, preparation and singular vectors."""
