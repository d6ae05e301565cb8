"""Forecasts from a model's variables."""

from functools import partial
from typing import Any

import jax
import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.models import Model
from jaxcast.training import windows

# A program of its own, so that the model's is shared by histories of any length.
gather = jax.jit(windows.inputs, static_argnames=("window", "horizon"))


@partial(jax.jit, static_argnames=("model", "method"))
def apply(model: Model, method: str | None, variables: Any, x: jax.Array, covariates: dict[str, Any]) -> Any:
    """The model's output for windows (batch, window, channels), in full float32 on any device."""
    with jax.default_matmul_precision("highest"):
        return model.apply(variables, x, method=method, **covariates)


def forecast(
    model: Model, variables: Any, problem: Problem, origins: np.ndarray, method: str | None = None
) -> np.ndarray:
    """The model's output, or that of one of its methods, for the windows before `origins`. Scaled."""
    variables, rows = jax.device_put((variables, windows.rows_of(problem, model)))
    chunks = windows.in_chunks(origins, windows.chunk_size(problem), len(origins))
    outputs = [
        apply(model, method, variables, *gather(rows, chunk, problem.window, model.horizon))
        for chunk in chunks
    ]
    return np.concatenate(outputs)[: len(origins)]
