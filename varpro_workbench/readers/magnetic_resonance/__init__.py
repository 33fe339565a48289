"""Free induction decays, each turned so that a higher shift is a higher frequency."""
