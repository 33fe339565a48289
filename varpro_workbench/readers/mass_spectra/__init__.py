"""Runs and libraries of mass spectra."""
