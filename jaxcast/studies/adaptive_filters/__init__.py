"""Adaptive filters on oil temperature, after Kapoor: the paper's two tables and its analyses."""
