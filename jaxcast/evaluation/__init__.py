"""Metrics, selection on validation, Bayesian tests and ensembles: numbers only."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxcast.evaluation.bayes import Comparison, correlated_t, signed_rank
    from jaxcast.evaluation.blocks import block_t
    from jaxcast.evaluation.comparison import compare
    from jaxcast.evaluation.ensembling import ensembles
    from jaxcast.evaluation.metrics import score, score_by_step
    from jaxcast.evaluation.selection import chosen
    from jaxcast.report.run_report import report

__all__ = [
    "Comparison",
    "block_t",
    "chosen",
    "compare",
    "correlated_t",
    "ensembles",
    "report",
    "score",
    "score_by_step",
    "signed_rank",
]

# Each loads on first use: a grid's workers need only the metrics, and pandas would slow their start.
_HOMES = {
    **dict.fromkeys(["Comparison", "correlated_t", "signed_rank"], "evaluation.bayes"),
    **dict.fromkeys(["score", "score_by_step"], "evaluation.metrics"),
    "block_t": "evaluation.blocks",
    "chosen": "evaluation.selection",
    "compare": "evaluation.comparison",
    "ensembles": "evaluation.ensembling",
    "report": "report.run_report",  # public here, though its package stands above this one
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"jaxcast.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
