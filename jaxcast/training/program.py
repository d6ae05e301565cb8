"""A bucket's data on the device, and its training functions compiled for a number of lanes."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcast import limits
from jaxcast.errors import InputError
from jaxcast.ops.hashing import hash_key
from jaxcast.training import clock, windows
from jaxcast.training.bucket import Bucket, Lane, lane_fields
from jaxcast.training.compilation import compile_traced
from jaxcast.training.epoch import Trainer
from jaxcast.training.state import Numbers, State, first_state

# A bucket with fewer steps than this in all, and fewer steps x parameters, is over in a few seconds.
_BRIEF_STEPS, _BRIEF_WORK = 2000, 2e7


class Functions(NamedTuple):
    """`Trainer`'s functions of the same names, traced or compiled.

    They stay three programs so that validation and test share one compilation of the forward pass. An epoch
    queues all three and waits for the device once.
    """

    train: Any
    forecast: Any
    judge: Any


class Program:
    """Its shapes follow from the whole bucket, so a lane's result does not depend on which others remain."""

    def __init__(self, bucket: Bucket) -> None:
        self.bucket = bucket
        self.compile_seconds = 0.0
        self._compiled: dict[int, Functions] = {}
        settings, problem = bucket.config.settings, next(iter(bucket.problems.values()))
        model = bucket.config.build(problem.panel.targets)

        parts = [windows.rows_of(problem, model) for problem in bucket.problems.values()]
        self._shifts = dict(
            zip(bucket.problems, np.cumsum([0] + [len(p.series) for p in parts]), strict=False)
        )
        used = dict.fromkeys(
            (lane.problem_key, part)
            for lane in bucket.lanes
            for part in ("train", "refit")[: 1 + lane.config.settings["refit"]]
        )
        pieces = [self._origins(key, part) for key, part in used]
        self._firsts = dict(zip(used, np.cumsum([0] + [len(piece) for piece in pieces]), strict=False))
        self.rows, self.pool = jax.device_put((windows.join(parts), np.concatenate(pieces, dtype=np.int32)))
        self._chunk = windows.chunk_size(problem)
        self._room = max(
            len(p.origins(part)) for p in bucket.problems.values() for part in ("validation", "test")
        )

        values = {
            name: {lane.config.settings[name] for lane in bucket.lanes} for name in lane_fields(bucket.config)
        }
        self._fields = [name for name in values if len(values[name]) > 1]
        gather = partial(windows.inputs, window=problem.window, horizon=problem.horizon)
        self.trainer = Trainer(
            model=model,
            limits={name: max(values[name]) for name in self._fields if type(settings[name]) is int},
            window=problem.window,
            example=jax.eval_shape(gather, self.rows, np.ones(1, np.int32)),
            loss=settings["loss"],
            batch_size=settings["batch_size"],
            max_steps=self._steps(max(map(len, pieces))),
            precision=settings["precision"],
            averaged=any(lane.config.settings["average"] for lane in bucket.lanes),
        )

    def _origins(self, problem_key: tuple[Any, ...], part: str) -> np.ndarray:
        return self.bucket.problems[problem_key].origins(part) + np.int32(self._shifts[problem_key])

    def _steps(self, count: int) -> int:
        settings = self.bucket.config.settings
        return min(math.ceil(count / settings["batch_size"]), settings["max_steps"] or count)

    def steps(self, lane: Lane, part: str) -> int:
        """Steps in an epoch over the lane's "train" or "refit" windows."""
        return self._steps(len(self.bucket.problems[lane.problem_key].origins(part)))

    def chunks(self, lane: Lane, part: str) -> np.ndarray:
        """The origins of the lane's "validation" or "test" windows, as `forecast` takes them."""
        return windows.in_chunks(self._origins(lane.problem_key, part), self._chunk, self._room)

    def numbers(self, lane: Lane, refit_epochs: int = 0) -> Numbers:
        """The lane's numbers; with `refit_epochs`, for that many epochs on all rows and no validation."""
        settings, part = lane.config.settings, "refit" if refit_epochs else "train"
        rates = {
            name: np.float32(settings[name]) for name in ("learning_rate", "decay", "weight_decay", "average")
        }
        return Numbers(
            seed=np.uint32(lane.seed),
            patience=np.int32(settings["patience"]),
            max_epochs=np.int32(refit_epochs or settings["max_epochs"]),
            fields={
                name: (np.int32 if name in self.trainer.limits else np.float32)(settings[name])
                for name in self._fields
            },
            first=np.int32(self._firsts[lane.problem_key, part]),
            count=np.int32(len(self.bucket.problems[lane.problem_key].origins(part))),
            validation=self.chunks(lane, "validation") * np.int32(not refit_epochs),
            **rates,
        )

    @cached_property
    def _init(self) -> Any:
        return compile_traced(self.trainer.init.trace(jax.ShapeDtypeStruct((), np.uint32)), brief=True)

    def start(self, lane: Lane) -> State:
        """The lane's state before training."""
        leaves = jax.tree.leaves(jax.device_get(self._init(np.uint32(lane.seed))))
        return first_state(np.concatenate([leaf.ravel() for leaf in leaves], dtype=np.float32))

    @cached_property
    def _lane_shapes(self) -> tuple[State, Numbers]:
        layout = self.trainer.layout
        if not 0 < layout.parameters <= limits.MAX_PARAMETERS:
            raise InputError(
                f"{self.bucket.config.model} has {layout.parameters:,} parameters with these settings. "
                f"Use a model with 1 to {limits.MAX_PARAMETERS:,}."
            )
        example = (first_state(np.zeros(layout.size, np.float32)), self.numbers(self.bucket.lanes[0]))
        return jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), example)

    def lane_bytes(self) -> int:
        """An estimate, on the high side, of the device memory that one lane takes."""
        state, numbers = self._lane_shapes

        def kept_for_gradient(weights: jax.Array, lane: Numbers, rows: windows.Rows) -> Any:
            origins = jnp.ones(max(self.trainer.batch_size, self._chunk), jnp.int32)
            loss = partial(self.trainer.batch_loss, lane=lane, rows=rows, origins=origins, key=hash_key(0))
            return jax.tree.leaves(jax.vjp(loss, weights, has_aux=True)[1])

        kept = jax.eval_shape(kept_for_gradient, state.weights, numbers, self.rows)
        forecasts = numbers.validation.size * self.trainer.model.horizon * (self.trainer.model.targets or 1)
        order = self.trainer.max_steps * self.trainer.batch_size
        return 4 * (sum(array.size for array in kept) + 12 * state.weights.size + 4 * forecasts + 4 * order)

    def trace(self, width: int) -> Functions:
        """The functions traced for `width` lanes. One lane needs no `vmap`, and has no lane axis."""
        trainer, lanes = self.trainer, () if width == 1 else (width,)
        state, numbers = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct((*lanes, *a.shape), a.dtype), self._lane_shapes
        )

        def traced(function: Any, axes: tuple[int | None, ...], *arguments: Any) -> Any:
            return jax.jit(jax.vmap(function, axes) if lanes else function).trace(*arguments)

        forecast = traced(
            trainer.forecast, (0, 0, None, 0), state.weights, numbers, self.rows, numbers.validation
        )
        return Functions(
            traced(
                trainer.train, (0, 0, None, None, None), state, numbers, self.rows, self.pool, np.int32(1)
            ),
            forecast,
            traced(trainer.judge, (0, 0, None, 0), state, numbers, self.rows, forecast.out_info),
        )

    def compile(self, width: int) -> Functions:
        """The functions compiled for `width` lanes, once."""
        if width not in self._compiled:
            started = clock.seconds()
            epochs = sum(lane.config.settings["max_epochs"] for lane in self.bucket.lanes)
            work = epochs * self.trainer.max_steps * self.trainer.layout.size
            brief = epochs * self.trainer.max_steps < _BRIEF_STEPS and work < _BRIEF_WORK
            train, forecast, judge = self.trace(width)
            self._compiled[width] = Functions(
                compile_traced(train, brief=brief),
                compile_traced(forecast, brief=brief),
                compile_traced(judge, brief=True),
            )
            self.start(self.bucket.lanes[0])
            self.compile_seconds += clock.seconds() - started
        return self._compiled[width]


def stack(trees: Sequence[Any], width: int) -> Any:
    """Put lanes on the device side by side. Spare slots repeat the first lane, and are never read."""
    if width == 1:
        return jax.device_put(trees[0])
    return jax.device_put(jax.tree.map(lambda *a: np.stack(a), *trees, *[trees[0]] * (width - len(trees))))


def unstack(tree: Any, count: int, width: int) -> list[Any]:
    """The first `count` lanes, on the host."""
    tree = jax.device_get(tree)
    if width == 1:
        return [tree]
    return [jax.tree.map(lambda array, slot=slot: array[slot].copy(), tree) for slot in range(count)]
