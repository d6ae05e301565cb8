"""Chronos-2, a pretrained forecaster: its network and its weights."""
