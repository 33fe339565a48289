"""Time-resolved spectra: their defaults, examples, figures and view."""
