"""Between a lane's own shapes, in which it starts and is stored, and those of its bucket's program."""

from functools import cached_property, partial
from typing import Any

import jax
import numpy as np

from jaxcast.models.sharing import sharing
from jaxcast.training import initial
from jaxcast.training.bucket import Bucket, Lane
from jaxcast.training.config import is_built_in
from jaxcast.training.epoch import with_fields
from jaxcast.training.state import VECTORS, LaneState, Layout


class Shapes:
    """Pads a lane's vectors to the program's size, and back. If a bucket pads nothing, the two are equal."""

    def __init__(self, bucket: Bucket, example: Any) -> None:
        self._bucket = bucket
        self._example = example
        self._targets = next(iter(bucket.problems.values())).panel.targets
        self._initials: dict[tuple[Any, ...], initial.Initial] = {}
        self._positions: dict[tuple[int, ...], np.ndarray] = {}

    def _sizes(self, lane: Lane) -> tuple[int, ...]:
        return tuple(lane.config.settings[name] for name in self._bucket.padded)

    def own(self, lane: Lane) -> initial.Initial:
        """The layout and the first weights of the lane, at its own size."""
        key: tuple[Any, ...] = self._sizes(lane)
        if not is_built_in(lane.config.cls):  # a user's module may use any setting in its first weights
            key = tuple(lane.config.settings[name] for name in self._bucket.varied)
        if key not in self._initials:
            model = lane.config.build(self._targets)
            self._initials[key] = initial.Initial(lane.config.model, model, self._example)
        return self._initials[key]

    @cached_property
    def layout(self) -> Layout:
        """The layout of the program's vector, which has room for the largest of each size."""
        padded = self._bucket.padded
        if not padded:
            return self.own(self._bucket.lanes[0]).layout
        model = self._bucket.config.build(self._targets)

        def variables(seed: jax.Array, sizes: dict[str, jax.Array]) -> Any:
            return initial.variables(with_fields(model, padded, sizes), self._example, seed)

        with jax.enable_x64(False):
            return Layout(jax.eval_shape(variables, np.uint32(0), dict.fromkeys(padded, np.int32(1))))

    def positions(self, lane: Lane) -> np.ndarray:
        """Where the lane's own weights lie among the program's."""
        sizes = self._sizes(lane)
        if sizes not in self._positions:
            place = partial(sharing(lane.config.cls).place, lane.config.settings)
            self._positions[sizes] = self.layout.positions(self.own(lane).layout, place)
        return self._positions[sizes]

    def pad(self, lane: Lane, vector: Any) -> np.ndarray:
        """One of the lane's own vectors, with zeros around it."""
        if not self._bucket.padded:
            return vector
        padded = np.zeros(self.layout.size, vector.dtype)
        padded[self.positions(lane)] = vector
        return padded

    def unpad(self, lane: Lane, state: LaneState) -> LaneState:
        """The lane's own part of a state of the program."""
        if not self._bucket.padded:
            return state
        return state._replace(**{name: getattr(state, name)[self.positions(lane)] for name in VECTORS})
