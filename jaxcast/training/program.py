"""A bucket's data on the device, and its two functions compiled for a number of lanes."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcast.devices import default_device
from jaxcast.errors import InputError
from jaxcast.models.sharing import sharing
from jaxcast.models.work import Work
from jaxcast.ops.hashing import enough_passes, hash_key
from jaxcast.ops.platform import tuned_for
from jaxcast.training import clock, cost, gpus, reuse, windows
from jaxcast.training.bucket import Bucket, Lane, epoch_steps
from jaxcast.training.code_settings import require_loaded
from jaxcast.training.compilation import compile_traced
from jaxcast.training.config import SCHEDULES
from jaxcast.training.counting import count_work
from jaxcast.training.epoch import Trainer
from jaxcast.training.shapes import Shapes
from jaxcast.training.state import LaneNumbers, LaneState
from jaxcast.training.width import MEMORY_SHARE, choose_width

# A bucket with fewer steps than this in all, and fewer steps x parameters, is over in a few seconds.
_BRIEF_STEPS = 2000
_BRIEF_WORK = 2e7
_FALLBACK_MEMORY = 4 * 2**30  # for a device that does not say how much it has
_int = partial(np.array, dtype=np.int32)
_float = partial(np.array, dtype=np.float32)

_ProblemPart = tuple[tuple[Any, ...], str]  # a lane's `problem_key`, and "train" or "refit"


class Functions(NamedTuple):
    """`Trainer`'s functions of the same names, traced or compiled, with lanes on the first axis.

    They stay two programs so that validation and test share one compilation of the forward pass. In half
    precision they cannot, and a third program, `Program.exact_judge`, makes the forecasts that are reported.
    """

    train: Any
    judge: Any


class Program:
    """The data and the compiled functions that train a bucket.

    The shapes follow from the whole bucket, so a lane's result does not depend on which others remain.
    """

    def __init__(self, bucket: Bucket) -> None:
        self.bucket = bucket
        self.compile_seconds = 0.0
        self._compiled: dict[int, Functions] = {}
        self._exact_judges: dict[int, Any] = {}
        problems = list(bucket.problems.values())
        first = problems[0]  # they all have the same columns, window and horizon
        self._model = bucket.config.build(first.panel.targets)

        # The problems' rows lie end to end, so each problem's origins are shifted by the rows before it.
        rows_of_each = [windows.rows_of(problem, self._model) for problem in problems]
        self._shifts = _starts(bucket.problems, [len(rows.values) for rows in rows_of_each])

        # The origins of all training windows lie end to end too, in the pool.
        self._parts = _trained_parts(bucket)
        origins = {part: self._origins(*part) for part in dict.fromkeys(self._parts)}
        self._counts = {part: len(piece) for part, piece in origins.items()}
        self._firsts = _starts(origins, self._counts.values())
        rows = windows.join(rows_of_each)
        pool = np.concatenate(list(origins.values()), dtype=np.int32)
        self._data = (rows, pool)

        # Validation and test share one program, which has room for the most windows that either has.
        work = sharing(bucket.config.cls).work(bucket.config.settings)
        self._chunk = windows.chunk_size(first, bucket.platform, work.values)
        self._room = max(
            len(problem.origins(part)) for problem in problems for part in ("validation", "test")
        )

        self._limits: dict[str, int] = {}  # the largest value of each whole number in which lanes differ
        for name in bucket.varied:
            if type(bucket.config.settings[name]) is int:
                self._limits[name] = max(lane.config.settings[name] for lane in bucket.lanes)

        gather = partial(windows.inputs, window=first.window, horizon=first.horizon)
        example = jax.eval_shape(gather, rows, np.ones(1, np.int32))
        self.shapes = Shapes(bucket, example)

    @cached_property
    def data(self) -> tuple[windows.Rows, jax.Array]:
        """The rows and the pool of training origins. They go to the device when first needed."""
        return jax.device_put(self._data)

    def trainer(self, width: int) -> Trainer:
        """The pure functions that `width` lanes side by side compute."""
        settings = self.bucket.config.training
        round_steps, overrun = self._round(width)
        passes = None
        if self.bucket.platform != "cpu":  # an accelerator needs loops of a fixed length
            passes = max(map(enough_passes, self._counts.values()))
        schedule = require_loaded("schedule", settings["schedule"])
        return Trainer(
            model=self._model,
            layout=self.shapes.layout,
            limits=self._limits,
            window=settings["window"],
            loss=require_loaded("loss", settings["loss"]),
            batch_size=settings["batch_size"],
            precision=settings["precision"],
            method=require_loaded("optimizer", settings["optimizer"]),
            schedule=schedule if callable(schedule) else None,
            round_steps=round_steps,
            overrun=overrun,
            passes=passes,
            averaged=self._any_lane_uses("average"),
            clipped=self._any_lane_uses("clip"),
            shaped=self._any_lane_uses("warmup") or self._any_lane_uses("schedule"),
        )

    def _round(self, width: int) -> tuple[int, str]:
        """The steps in a round, and `Trainer.overrun`: what a lane does whose epoch is shorter than that."""
        config = self.bucket.config
        steps = [epoch_steps(config, self._counts[part]) for part in self._parts]
        if len(set(steps)) == 1:
            return max(steps), "never"
        if self.bucket.platform == "cpu" and width == 1:
            return max(steps), "stop"
        judging = cost.validation_steps(self._room, config.training["batch_size"])
        return cost.round_steps(steps, judging), "idle"

    def _any_lane_uses(self, setting: str) -> bool:
        off = (0, "constant")
        return any(lane.config.training[setting] not in off for lane in self.bucket.lanes)

    def _origins(self, problem_key: tuple[Any, ...], part: str) -> np.ndarray:
        return self.bucket.problems[problem_key].origins(part) + np.int32(self._shifts[problem_key])

    def chunks(self, lane: Lane, part: str) -> np.ndarray:
        """The origins of the lane's "validation" or "test" windows, laid out as in `LaneNumbers`."""
        return windows.in_chunks(self._origins(lane.problem_key, part), self._chunk, self._room)

    def numbers(self, lane: Lane, refit_epochs: int = 0) -> LaneNumbers:
        """The lane's numbers; with `refit_epochs`, for that many epochs on all rows and no validation."""
        settings = lane.config.training
        validation = self.chunks(lane, "validation")
        if refit_epochs:
            part = (lane.problem_key, "refit")
            max_epochs = refit_epochs
            validation = np.zeros_like(validation)  # origin 0 is padding
        else:
            part = (lane.problem_key, "train")
            max_epochs = settings["max_epochs"]
        steps = epoch_steps(lane.config, self._counts[part])

        fields: dict[str, Any] = {}
        for name in self.bucket.varied:
            convert = _int if name in self._limits else _float
            fields[name] = convert(lane.config.settings[name])
        owned = None
        if self.bucket.padded:
            owned = self.shapes.pad(lane, np.ones(self.shapes.own(lane).layout.size, bool))
        schedule = 0  # the program ignores this number if it has a user's function instead
        if settings["schedule"] in SCHEDULES:
            schedule = SCHEDULES.index(settings["schedule"])
        return LaneNumbers(
            seed=np.array(lane.seed, np.uint32),
            learning_rate=_float(settings["learning_rate"]),
            decay=_float(settings["decay"]),
            weight_decay=_float(settings["weight_decay"]),
            average=_float(settings["average"]),
            clip=_float(settings["clip"]),
            warmup=_float(settings["warmup"]),
            schedule=_int(schedule),
            # A refit follows the same schedule as far as the best epoch did.
            planned_steps=_float(steps * settings["max_epochs"]),
            patience=_int(settings["patience"]),
            max_epochs=_int(max_epochs),
            fields=fields,
            first=_int(self._firsts[part]),
            windows=_int(self._counts[part]),
            steps=_int(steps),
            validation=validation,
            owned=owned,
        )

    @cached_property
    def _alone(self) -> Trainer:
        return self.trainer(1)

    @property
    def validates_in_half(self) -> bool:
        """Whether the validation between epochs is in half precision."""
        return self._alone.validates_in_half

    def start(self, lane: Lane) -> LaneState:
        """The lane's state before training, at its own size."""
        own = self.shapes.own(lane)
        if lane.config.start is None:
            weights = own.weights(lane.seed)
        else:
            variables = lane.config.start.variables[lane.seed]
            difference = own.layout.difference(variables)
            if difference:
                raise InputError(
                    f"{lane.config.model} on {lane.dataset} cannot start from {lane.config.start.label}: "
                    f"{difference}. Use data with as many channels and covariates as it was trained on."
                )
            weights = own.layout.flatten_on_host(variables)
        return self._alone.first_state(weights)

    @contextlib.contextmanager
    def _tracing(self, width: int) -> Iterator[None]:
        with tuned_for(self.bucket.platform, width), jax.enable_x64(False):
            yield

    def arguments(self, width: int) -> Functions:
        """The shapes of each function's arguments."""

        def for_each_lane(tree: Any) -> Any:
            return jax.tree.map(lambda array: jax.ShapeDtypeStruct((width, *array.shape), array.dtype), tree)

        zeros = np.zeros(self.shapes.layout.size, np.float32)
        state = for_each_lane(self._alone.first_state(zeros))
        numbers = for_each_lane(self.numbers(self.bucket.lanes[0]))
        first = for_each_lane(np.int32(0))
        due = for_each_lane(np.bool_(True))
        rows, pool = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), self._data)
        return Functions(train=(state, numbers, first, rows, pool), judge=(state, numbers, due, rows))

    def lane_bytes(self) -> int:
        """An estimate, on the high side, of the device memory that one lane takes."""
        trainer = self._alone
        state, numbers, _, rows = self.arguments(1).judge

        def kept_for_gradient(weights: jax.Array, lane: LaneNumbers, rows: windows.Rows) -> Any:
            # Forecasting keeps nothing for a gradient, so a window takes about a quarter of the room.
            origins = jnp.ones(max(trainer.batch_size, self._chunk // 4), jnp.int32)
            loss = partial(trainer.batch_loss, lane=lane, rows=rows, origins=origins, key=hash_key(0))
            _, backward, _ = jax.vjp(loss, weights, has_aux=True)
            return jax.tree.leaves(backward)

        with self._tracing(len(self.bucket.lanes)):
            saved = jax.eval_shape(_over_lanes(kept_for_gradient, 1, mapped=2), state.weights, numbers, rows)
        forecasts = numbers.validation.size * self._model.horizon * (self._model.targets or 1)
        order = trainer.round_steps * trainer.batch_size
        kept_twice = 2 * sum(array.size for array in saved)  # with their gradients
        # The factors allow for copies: a state has five vectors, and is held both before and after a call.
        values = kept_twice + 12 * state.weights.size + 4 * forecasts + 4 * order
        return 4 * values  # bytes in a float32

    def work(self) -> Work:
        """The work of a step, counted in a trace of the model."""
        trainer = self._alone
        state, numbers, _, rows = self.arguments(1).judge

        def loss(weights: jax.Array, lane: LaneNumbers, rows: windows.Rows) -> Any:
            origins = jnp.ones(trainer.batch_size, jnp.int32)
            return trainer.batch_loss(weights, lane, rows, origins, hash_key(0))

        with self._tracing(1):
            forward = jax.make_jaxpr(_over_lanes(loss, 1, mapped=2))(state.weights, numbers, rows)
        return count_work(forward, trainer.batch_size, trainer.layout.size)

    def trace_with_fields(self) -> Any:
        """The jaxpr of the first lane's gradient and forecast. Its first arguments are the traced fields."""
        trainer = self._alone
        state, numbers, _, rows = self.arguments(1).judge

        def both(fields: Any, weights: jax.Array, lane: LaneNumbers, rows: windows.Rows) -> Any:
            lane = lane._replace(fields=fields)
            origins = jnp.ones(trainer.batch_size, jnp.int32)
            loss_and_gradient = jax.value_and_grad(trainer.batch_loss, has_aux=True)
            training = loss_and_gradient(weights, lane, rows, origins, hash_key(0))
            return training, trainer.forecast(weights, lane, rows, lane.validation)

        with self._tracing(1):
            return jax.make_jaxpr(_over_lanes(both, 1, mapped=3))(
                numbers.fields, state.weights, numbers, rows
            )

    def speed(self) -> cost.Device | None:
        """The speed of the default device, if it is a GPU that the cost model knows."""
        return gpus.speed_of(default_device().device_kind)

    def width(self, lanes: int | None = None, memory: float | None = None, sharers: int = 1) -> int:
        """How many lanes to run side by side, for one of `sharers` workers that split the bucket.

        By default one on a CPU, where that is fastest, and elsewhere as many as the cost model finds best
        within `memory` bytes, or 60% of the device's. A given number of `lanes` is cut to even groups.
        """
        share = math.ceil(len(self.bucket.lanes) / sharers)
        most = min(lanes or cost.most_lanes(self.bucket.platform), share)
        if most == 1:
            return 1  # there is nothing to choose, so the model need not be traced for its memory
        if not memory:
            reported = default_device().memory_stats() or {}
            memory = MEMORY_SHARE * reported.get("bytes_limit", _FALLBACK_MEMORY)
        return choose_width(
            self.bucket, share, asked=lanes, memory=memory, lane_bytes=self.lane_bytes(), speed=self.speed()
        )

    def trace(self, width: int) -> Functions:
        """The functions traced for `width` lanes."""
        trainer = self.trainer(width)
        shapes = self.arguments(width)
        with self._tracing(width):
            train = jax.jit(_over_lanes(trainer.train, width, mapped=3)).trace(*shapes.train)
            judge = jax.jit(_over_lanes(trainer.judge, width, mapped=3)).trace(*shapes.judge)
        return Functions(train, judge)

    def trace_exact_judge(self, width: int) -> Any:
        """The validation program in full float32, traced for `width` lanes."""
        trainer = replace(self.trainer(width), precision="float32")
        with self._tracing(width):
            return jax.jit(_over_lanes(trainer.judge, width, mapped=3)).trace(*self.arguments(width).judge)

    def exact_judge(self, width: int) -> Any:
        """The compiled validation program in full float32."""
        functions = self.compile(width)
        return self._exact_judges.get(width, functions.judge)

    def compile(self, width: int) -> Functions:
        """The functions compiled for `width` lanes, once. The lanes' first weights are drawn now too."""
        if width in self._compiled:
            return self._compiled[width]
        started = clock.seconds()
        trainer = self.trainer(width)
        epochs = sum(lane.config.settings["max_epochs"] for lane in self.bucket.lanes)
        steps = trainer.round_steps * epochs
        brief = steps < _BRIEF_STEPS and steps * trainer.layout.size < _BRIEF_WORK

        @cache
        def seconds() -> float:
            judging = epochs * cost.validation_steps(self._room, trainer.batch_size)
            settings = self.bucket.config.settings
            return (steps + judging) * cost.step_seconds(self.work(), settings, cost.DEVICES["cpu"], 1)

        manner = (steps, epochs) if brief else None  # with the program itself, these decide `seconds`

        def compiled(traced: Any) -> Any:
            compile_anew = partial(compile_traced, traced, brief=brief, seconds=seconds)
            return reuse.compiled_once(traced, manner, compile_anew)

        with self._tracing(width):
            if self.validates_in_half:
                self._exact_judges[width] = compiled(self.trace_exact_judge(width))
            self._compiled[width] = Functions(*map(compiled, self.trace(width)))
        for lane in self.bucket.lanes:
            if lane.config.start is None:
                self.shapes.own(lane).prepare(lane.seed)
        self.compile_seconds += clock.seconds() - started
        return self._compiled[width]


def _starts(names: Iterable[Any], lengths: Iterable[int]) -> dict[Any, Any]:
    """Where each named piece begins, when pieces of these lengths lie end to end."""
    return dict(zip(names, np.cumsum([0, *lengths])[:-1], strict=True))


def _trained_parts(bucket: Bucket) -> list[_ProblemPart]:
    """What each lane trains on, followed by what it is refitted on, if it is."""
    parts = []
    for lane in bucket.lanes:
        parts.append((lane.problem_key, "train"))
        if lane.refits:
            parts.append((lane.problem_key, "refit"))
    return parts


def _over_lanes(function: Any, width: int, mapped: int) -> Any:
    """Map over the first `mapped` arguments. One lane needs no `vmap`, which would slow a CPU."""

    def over_lanes(*arguments: Any) -> Any:
        own = arguments[:mapped]
        shared = arguments[mapped:]
        if width > 1:
            return jax.vmap(lambda *own: function(*own, *shared))(*own)
        only_lane = jax.tree.map(lambda array: array[0], own)
        result = function(*only_lane, *shared)
        return jax.tree.map(lambda array: array[None], result)

    over_lanes.__name__ = function.__name__
    return over_lanes
