"""Histograms and images of photons."""
