"""Metrics, Bayesian tests and the report of a run folder."""
