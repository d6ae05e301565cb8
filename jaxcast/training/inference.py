"""Forecasts from a model's variables."""

from functools import partial
from typing import Any

import jax
import numpy as np

from jaxcast.data.problem import Problem
from jaxcast.errors import InputError
from jaxcast.models import Model
from jaxcast.models.custom import Wrapper
from jaxcast.ops.hashing import hash_key
from jaxcast.training import windows

# A program of its own, so that the model's is shared by histories of any length.
gather = jax.jit(windows.inputs, static_argnames=("window", "horizon"))


def fixed_streams() -> dict[str, jax.Array]:
    """The keys for a module that draws at random even when it forecasts. A forecast is then repeatable.

    Flax serves a stream of any name from the one called "params".
    """
    return {"params": hash_key(0)}


@partial(jax.jit, static_argnames=("model", "method"))
def apply(model: Model, method: str | None, variables: Any, x: jax.Array, covariates: dict[str, Any]) -> Any:
    """The model's output for windows (batch, window, channels), in full float32 on any device."""
    with jax.default_matmul_precision("highest"):
        if isinstance(model, Wrapper) and method not in (None, "__call__"):
            return model.apply(variables, x, method, method="own_method", rngs=fixed_streams(), **covariates)
        return model.apply(variables, x, method=method, rngs=fixed_streams(), **covariates)


def forecast(
    model: Model, variables: Any, problem: Problem, origins: np.ndarray, method: str | None = None
) -> Any:
    """The model's output, or that of one of its methods, for the windows before `origins`. Scaled.

    A method may give a tuple or a dictionary of arrays, each with the batch on its first axis.
    """
    cls = model.own_class if isinstance(model, Wrapper) else type(model)
    if method is not None and not callable(getattr(cls, method, None)):
        raise InputError(f"{cls.__name__} has no method {method!r}. Name one that takes a batch of windows.")
    variables, rows = jax.device_put((variables, windows.rows_of(problem, model)))
    chunks = windows.in_chunks(origins, windows.chunk_size(problem), len(origins))
    outputs = [
        apply(model, method, variables, *gather(rows, chunk, problem.window, model.horizon))
        for chunk in chunks
    ]

    def joined(*pieces: jax.Array) -> np.ndarray:
        if pieces[0].shape[:1] != chunks.shape[1:]:
            raise InputError(
                f"{cls.__name__}.{method} returned shape {pieces[0].shape} for {chunks.shape[1]} windows. "
                "Put the batch on the first axis, or call it yourself after run.load(..., unwrap=True)."
            )
        return np.concatenate(pieces)[: len(origins)]

    return jax.tree.map(joined, *outputs)
