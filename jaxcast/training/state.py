"""What a lane is given, and what it carries from epoch to epoch."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

RUNNING, CONVERGED, MAX_EPOCHS, DIVERGED = range(4)
STATUS_NAMES = ("running", "converged", "max_epochs", "diverged")


class Numbers(NamedTuple):
    """All that sets a lane apart from the others in its bucket. None of it changes a shape."""

    seed: Any
    learning_rate: Any
    decay: Any
    weight_decay: Any
    average: Any
    patience: Any
    max_epochs: Any
    fields: dict[str, Any]  # of the model
    first: Any  # its training origins are pool[first : first + count]
    count: Any
    validation: Any  # (chunks, size) origins; all padding for a lane that is not to be validated


class State(NamedTuple):
    """Weights are one flat vector, so the optimizer is a few large operations rather than many small ones."""

    weights: Any
    momentum: Any  # Adam's first moment
    variance: Any  # and its second
    steps: Any
    judged: Any  # the weights that validation sees: a moving average, or `weights` itself
    best: Any
    best_loss: Any
    best_epoch: Any
    epoch: Any
    status: Any


def first_state(weights: np.ndarray) -> State:
    """The state before the first epoch."""
    zeros, zero = np.zeros_like(weights), np.int32(0)
    return State(
        weights, zeros, zeros, zero, weights, weights, np.float32(np.inf), zero, zero, np.int32(RUNNING)
    )


class Layout:
    """Maps a model's variables to one flat vector, and back."""

    def __init__(self, variables: Any) -> None:
        leaves = jax.tree.leaves(variables)
        self._tree: Any = jax.tree.structure(variables)
        self._shapes = [leaf.shape for leaf in leaves]
        self._ends = np.cumsum([math.prod(shape) for shape in self._shapes]).tolist()
        self.size = self._ends[-1] if leaves else 0
        self.parameters = sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(variables.get("params")))

    def flatten(self, variables: Any) -> jax.Array:
        """The vector of these variables."""
        return jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(variables)], dtype=jnp.float32)

    def unflatten(self, vector: Any) -> Any:
        """The variables in a NumPy or JAX vector."""
        pieces = (np if isinstance(vector, np.ndarray) else jnp).split(vector, self._ends[:-1])
        return self._tree.unflatten(
            piece.reshape(shape) for piece, shape in zip(pieces, self._shapes, strict=True)
        )
