"""A result as a plain value: its errors, intervals, verdict and storage."""
