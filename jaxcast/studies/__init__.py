"""The grids, protocols and published figures of the four studies."""

STUDIES = ("etth", "panel", "long_horizon")  # those that a grid takes; each is a module of this package
