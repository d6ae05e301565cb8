"""A model's first weights. The host draws them at the lane's own size, whatever program then trains it."""

import contextlib
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.interpreters.partial_eval import dce_jaxpr

from jaxcast.devices import host_device
from jaxcast.models.base import LOSSES_COLLECTION, Model
from jaxcast.ops.hashing import hash_key
from jaxcast.training.sizes import check_count
from jaxcast.training.state import INIT, Layout

_REMEMBERED = 2**20  # weights of a seed, up to which they are drawn once for all its lanes


def variables(model: Model, example: Any, seed: jax.Array) -> Any:
    """`model.init` for windows and covariates with the shapes of `example`, less what the model only sows."""
    x, covariates = jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), example)
    collections = model.init(jax.random.fold_in(hash_key(seed), INIT), x, **covariates)
    return {name: tree for name, tree in collections.items() if not _is_sown(name, tree)}


def _is_sown(name: str, tree: Any) -> bool:
    """Whether a collection holds a call's by-products. `sow` appends each to a tuple, which would grow."""
    if name == "params":
        return False
    entries = jax.tree.leaves(tree, is_leaf=lambda entry: type(entry) is tuple)
    return name == LOSSES_COLLECTION or all(type(entry) is tuple for entry in entries)


class Initial:
    """The layout and the first weights of a model of one size.

    Each variable is drawn by a call of its own, so that models with a shape in common compile its draw once.
    """

    def __init__(self, name: str, model: Model, example: Any) -> None:
        self._name = name
        self._model = model
        self._example = example
        self._drawn: dict[int, np.ndarray] = {}

    @cached_property
    def _traced(self) -> tuple[Any, Any]:
        """The jaxpr that draws the variables from a seed, and their shapes."""
        with jax.enable_x64(False):
            trace = jax.make_jaxpr(
                lambda seed: variables(self._model, self._example, seed), return_shape=True
            )
            closed, shapes = trace(np.uint32(0))
        # What is left is the draws, and only as much of the forward pass as a variable depends on.
        draws, _ = dce_jaxpr(closed.jaxpr, [True] * len(closed.out_avals), instantiate=True)
        return closed.replace(jaxpr=draws), shapes

    @cached_property
    def layout(self) -> Layout:
        """Where each variable lies in the vector."""
        layout = Layout(self._traced[1])
        check_count(self._name, layout.parameters)
        return layout

    def prepare(self, seed: int) -> None:
        """Draw a seed's weights ahead, if they are few enough to hold."""
        if self.layout.size <= _REMEMBERED and seed not in self._drawn:
            self._drawn[seed] = self._draw(seed)

    def weights(self, seed: int) -> np.ndarray:
        """The vector of a seed's variables."""
        self.prepare(seed)
        return self._drawn[seed] if seed in self._drawn else self._draw(seed)

    def _draw(self, seed: int) -> np.ndarray:
        draws = self._traced[0]
        host = host_device()
        with contextlib.ExitStack() as stack:
            stack.enter_context(jax.enable_x64(False))
            if host is not None:
                stack.enter_context(jax.default_device(host))
            leaves = jax.core.eval_jaxpr(draws.jaxpr, draws.consts, np.uint32(seed))
        return np.concatenate([np.ravel(leaf) for leaf in jax.device_get(leaves)], dtype=np.float32)
