"""Writing analyses and results for other programs, and reading theirs."""
