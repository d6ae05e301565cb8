"""Metrics, selection on validation, Bayesian tests, ensembles and the report of a run folder."""

from jaxcast.evaluation.bayes import Comparison, correlated_t, signed_rank
from jaxcast.evaluation.comparison import compare
from jaxcast.evaluation.ensembling import ensembles
from jaxcast.evaluation.metrics import score, score_by_step
from jaxcast.evaluation.reporting import report
from jaxcast.evaluation.selection import chosen

__all__ = [
    "Comparison",
    "chosen",
    "compare",
    "correlated_t",
    "ensembles",
    "report",
    "score",
    "score_by_step",
    "signed_rank",
]
