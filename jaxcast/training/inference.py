"""Forecasts from a model's variables."""

from functools import partial
from typing import Any

import jax
import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.models.base import Model
from jaxcast.training import windows


@partial(jax.jit, static_argnames=("model", "window", "method"))
def _apply(
    model: Model, window: int, method: str | None, variables: Any, rows: windows.Rows, origins: Any
) -> Any:
    x, covariates = windows.inputs(rows, origins, window, model.horizon)
    with jax.default_matmul_precision("highest"):
        return model.apply(variables, x, method=method, **covariates)


def forecast(
    model: Model, variables: Any, problem: Problem, origins: np.ndarray, method: str | None = None
) -> np.ndarray:
    """The model's output, or that of one of its methods, for the windows before `origins`. Scaled."""
    variables, rows = jax.device_put((variables, windows.rows_of(problem, model)))
    chunks = windows.in_chunks(origins, windows.chunk_size(problem), len(origins))
    outputs = [_apply(model, problem.window, method, variables, rows, chunk) for chunk in chunks]
    return np.concatenate(outputs)[: len(origins)]
