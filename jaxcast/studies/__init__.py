"""The grids, protocols and published figures of the four studies."""
