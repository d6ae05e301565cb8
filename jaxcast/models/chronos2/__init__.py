"""Chronos-2, a pretrained forecaster: its network, its weights, and forecasts for many series."""
