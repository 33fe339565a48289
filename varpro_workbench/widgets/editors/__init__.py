"""What the editors show of an analysis, and how what is typed into them is read."""
