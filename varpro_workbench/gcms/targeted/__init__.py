"""Targeted quantification: from areas, targets and a sample sheet to concentrations."""
