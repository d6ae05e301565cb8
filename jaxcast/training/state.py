"""What a lane is given, and what it carries from epoch to epoch."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

RUNNING, CONVERGED, MAX_EPOCHS, DIVERGED = range(4)
STATUS_NAMES = ("running", "converged", "max_epochs", "diverged")
INIT, ORDER, DROPOUT = range(3)  # a lane's streams of randomness

Array = jax.Array | np.ndarray  # on the device in a program, and on the host between programs


class LaneNumbers(NamedTuple):
    """All that sets a lane apart from the others in its bucket. Scalars, unless axes are named."""

    seed: Array
    learning_rate: Array
    decay: Array
    weight_decay: Array
    average: Array
    clip: Array
    warmup: Array
    schedule: Array  # its place in SCHEDULES
    planned_steps: Array  # that the schedule spans
    patience: Array
    max_epochs: Array
    fields: dict[str, Array]  # of the model
    first: Array  # its training origins are pool[first : first + windows]
    windows: Array
    steps: Array  # in an epoch
    validation: Array  # (chunks, size) origins; all padding for a lane that is not to be validated
    owned: Array | None  # (weights,) false where a weight only pads the lane; None in a bucket of one shape


class LaneState(NamedTuple):
    """What a lane carries from epoch to epoch. The names are those of the stored format.

    Weights are one flat vector, so the optimizer is a few large operations rather than many small ones.
    """

    weights: Array  # (weights,)
    momentum: Array  # (weights,) the optimizer's first moment
    variance: Array  # (weights,) and its second
    steps: Array
    judged: Array  # (weights,) those that validation sees: a moving average, or `weights` itself
    best: Array  # (weights,)
    best_loss: Array
    best_epoch: Array
    epoch: Array
    status: Array
    # Only a lane in float16 has these two.
    loss_exponent: Array | None = None  # see `loss_scale`
    skipped: Array | None = None  # the steps that overflowed, which `steps` does not count

    def arrays(self) -> dict[str, Array]:
        """The fields that the lane has, by name."""
        return {name: array for name, array in self._asdict().items() if array is not None}


VECTORS = ("weights", "momentum", "variance", "judged", "best")


def first_state(weights: np.ndarray, moments: tuple[np.ndarray, np.ndarray]) -> LaneState:
    """The state before the first epoch."""
    momentum, variance = moments
    zero = np.zeros((), np.int32)
    return LaneState(
        weights=weights,
        momentum=momentum,
        variance=variance,
        steps=zero,
        judged=weights,
        best=weights,
        best_loss=np.array(np.inf, np.float32),
        best_epoch=zero,
        epoch=zero,
        status=np.array(RUNNING, np.int32),
    )


def _by_path(variables: Any) -> dict[tuple[str, ...], Any]:
    """The arrays of a tree in JAX's order, each under the keys that lead to it."""
    leaves = {}
    for path, leaf in jax.tree.leaves_with_path(variables):
        leaves[tuple(str(getattr(key, "key", key)) for key in path)] = leaf
    return leaves


class Layout:
    """Maps a model's variables to one flat vector, and back."""

    def __init__(self, variables: Any) -> None:
        leaves = _by_path(variables)
        self._tree: Any = jax.tree.structure(variables)
        self._paths = list(leaves)
        self._shapes = [leaf.shape for leaf in leaves.values()]
        self._ends = np.cumsum([math.prod(shape) for shape in self._shapes]).tolist()
        self.size = self._ends[-1] if leaves else 0
        self.parameters = sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(variables.get("params")))

    def flatten(self, variables: Any) -> jax.Array:
        """The vector of these variables."""
        return jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(variables)], dtype=jnp.float32)

    def flatten_on_host(self, variables: Any) -> np.ndarray:
        """The vector of stored variables, which `difference` has found to fit."""
        arrays = _by_path(variables)
        return np.concatenate([np.ravel(arrays[path]) for path in self._paths], dtype=np.float32)

    def difference(self, variables: Any) -> str:
        """The first way in which stored variables do not fit this layout, or "" if they do."""
        stored = {path: array.shape for path, array in _by_path(variables).items()}
        needed = dict(zip(self._paths, self._shapes, strict=True))
        for path in [*needed, *stored]:
            if stored.get(path) != needed.get(path):
                there = stored.get(path, "absent")
                here = needed.get(path, "absent")
                return f"{'/'.join(path)} is {there} there, and {here} here"
        return ""

    def unflatten(self, vector: Any) -> Any:
        """The variables in a NumPy or JAX vector."""
        library = np if isinstance(vector, np.ndarray) else jnp
        pieces = library.split(vector, self._ends[:-1])
        return self._tree.unflatten(
            piece.reshape(shape) for piece, shape in zip(pieces, self._shapes, strict=True)
        )

    def positions(
        self, smaller: "Layout", place: Callable[[tuple[str, ...], int, int, int], Any]
    ) -> np.ndarray:
        """Where each entry of a smaller model's vector lies in this one's. `place` is a `Sharing`'s."""
        numbered = jax.tree.leaves(self.unflatten(np.arange(self.size)))  # each entry holds its own position
        mine = dict(zip(self._paths, numbered, strict=True))
        pieces = []
        for path, shape in zip(smaller._paths, smaller._shapes, strict=True):
            indices = []
            for axis, (own_length, padded_length) in enumerate(zip(shape, mine[path].shape, strict=True)):
                indices.append(place(path, axis, own_length, padded_length))
            pieces.append(mine[path][np.ix_(*indices)].ravel())
        return np.concatenate(pieces, dtype=np.int32)
