"""What the labels and the values of a table tell of its axes, in a file or in pandas."""
