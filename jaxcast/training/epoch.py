"""Training as pure functions of one lane. `program.py` maps them over lanes and compiles them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxcast.models.base import LOSSES_COLLECTION, Model
from jaxcast.models.traced_dropout import allowing_traced_rates
from jaxcast.ops.hashing import hash_key, shuffled
from jaxcast.ops.losses import Loss, Target
from jaxcast.ops.padding import Bounded
from jaxcast.training import inference, loss_scale, optimizers, windows
from jaxcast.training.precision import HALF_PRECISIONS
from jaxcast.training.state import (
    CONVERGED,
    DIVERGED,
    DROPOUT,
    MAX_EPOCHS,
    ORDER,
    RUNNING,
    Array,
    LaneNumbers,
    LaneState,
    Layout,
    first_state,
)
from jaxcast.training.windows import Rows


def with_fields(model: Model, limits: Mapping[str, int], fields: Mapping[str, Any]) -> Model:
    """The model with a lane's own values, which may be traced."""
    own: dict[str, Any] = {
        name: Bounded(limits[name], value) if name in limits else value for name, value in fields.items()
    }
    return model.with_settings(own)


@dataclass(frozen=True, eq=False)
class Trainer:
    """What the lanes of a bucket have in common."""

    model: Model
    layout: Layout = field(repr=False)
    limits: dict[str, int]  # the largest value of each whole-number field that differs between lanes
    window: int
    loss: Loss
    batch_size: int
    precision: str
    method: Any  # the setting `optimizer`
    schedule: Callable[[Any], Any] | None  # a user's function from the step to the learning rate
    round_steps: int  # that a call of `train` takes
    # What happens when a lane's epoch ends before the round does. "never": all epochs are a round long.
    # "idle": the lane's further steps are computed and discarded. "stop": the loop ends (one lane on a CPU).
    overrun: str
    passes: int | None  # of the shuffle; None for as many as it turns out to need
    # Work that no lane needs is left out of the program.
    averaged: bool  # whether any lane keeps a moving average of its weights
    clipped: bool  # whether any lane clips its gradient
    shaped: bool  # whether any lane has a warm-up or a schedule

    @cached_property
    def optimizer(self) -> optimizers.Elementwise | optimizers.FromOptax:
        """What turns gradients into updates."""
        if isinstance(self.method, str):
            return optimizers.Elementwise(self.method)
        return optimizers.FromOptax(self.method, self.layout)

    @property
    def scales_loss(self) -> bool:
        """Whether the loss is scaled. bfloat16 has the range of float32, and needs no scale."""
        return self.precision == "float16"

    @property
    def validates_in_half(self) -> bool:
        """Whether `judge` runs the network in half precision. That would pass over a subclass's own call."""
        return self.precision in HALF_PRECISIONS and type(self.model).__call__ is Model.__call__

    def first_state(self, weights: np.ndarray) -> LaneState:
        """The state of a lane that starts from these weights."""
        state = first_state(weights, self.optimizer.blank(len(weights)))
        if not self.scales_loss:
            return state
        exponent = np.array(loss_scale.FIRST_EXPONENT, np.float32)
        return state._replace(loss_exponent=exponent, skipped=np.zeros((), np.int32))

    def _variables(self, weights: Array) -> tuple[Any, dict[str, Any]]:
        """The parameters in the training precision, and the other collections in float32.

        A running mean would soon stop moving in half precision.
        """
        parameters = self.layout.unflatten(weights.astype(self.precision))["params"]
        statistics = self.layout.unflatten(lax.stop_gradient(weights))
        del statistics["params"]
        return parameters, statistics

    def batch_loss(
        self, weights: Array, lane: LaneNumbers, rows: Rows, origins: jax.Array, key: jax.Array
    ) -> Any:
        """The loss of a batch, and the collections other than "params" (batch statistics) after it.

        The loss includes the mean of each term that the model sows into "losses".
        """
        x, covariates = windows.inputs(rows, origins, self.window, self.model.horizon)
        y, weight = windows.truth(rows, origins, self.model.horizon, self.model.count_targets(x))
        parameters, statistics = self._variables(weights)
        # Flax serves a stream of any other name from the one called "params".
        rngs = {"dropout": key, "params": jax.random.fold_in(key, 0)}
        with allowing_traced_rates():
            loss, changed = with_fields(self.model, self.limits, lane.fields).apply(
                {"params": parameters, **statistics},
                x,
                y,
                weight,
                loss=self.loss,
                dtype=self.precision,
                train=True,
                method="loss",
                rngs=rngs,
                mutable=[*statistics, LOSSES_COLLECTION],
                **covariates,
            )
        for term in jax.tree.leaves(changed.get(LOSSES_COLLECTION)):
            loss = loss + jnp.mean(term, dtype=jnp.float32)
        return loss, {collection: changed[collection] for collection in statistics}

    def step(
        self, state: LaneState, lane: LaneNumbers, rows: Rows, origins: jax.Array
    ) -> tuple[LaneState, jax.Array]:
        """One update from the windows before `origins`, and their loss."""
        key = _key(lane, DROPOUT, state.steps)
        batch_loss = partial(self.batch_loss, lane=lane, rows=rows, origins=origins, key=key)
        loss, pull_back, statistics = jax.vjp(batch_loss, state.weights, has_aux=True)
        if state.loss_exponent is None:
            (gradient,) = pull_back(jnp.ones_like(loss))
        else:
            scale = loss_scale.scale_of(state.loss_exponent)
            (gradient,) = pull_back(scale.astype(loss.dtype))
            gradient = gradient / scale
        if lane.owned is not None:
            gradient = jnp.where(lane.owned, gradient, 0)
        updated = self._updated(state, lane, gradient, statistics)
        if state.loss_exponent is None:
            return updated, loss
        return _unless_overflowed(state, updated, loss, gradient), loss

    def _updated(
        self, state: LaneState, lane: LaneNumbers, gradient: Array, statistics: dict[str, Any]
    ) -> LaneState:
        """The state after the optimizer's step, with the model's new statistics."""
        if self.clipped:
            gradient = optimizers.clipped(gradient, lane.clip)
        if self.schedule is None:
            rate = optimizers.learning_rate(lane, state, shaped=self.shaped)
        else:
            rate = jnp.asarray(self.schedule(state.steps), jnp.float32)
        update, (momentum, variance) = self.optimizer.update(gradient, state, rate)
        weights = state.weights + (update - rate * lane.weight_decay * state.weights)
        steps = state.steps + 1
        if statistics:
            weights = self.layout.flatten({**self.layout.unflatten(weights), **statistics})
        state = state._replace(weights=weights, momentum=momentum, variance=variance, steps=steps)
        if self.averaged:
            keep = jnp.minimum(lane.average, steps / (steps + 9))  # forget the first weights soon
            state = state._replace(judged=keep * state.judged + (1 - keep) * weights)
        return state

    def train(
        self, state: LaneState, lane: LaneNumbers, first: jax.Array, rows: Rows, pool: jax.Array
    ) -> tuple[LaneState, jax.Array]:
        """Train for one round, from step `first` of the lane's shuffled epoch. Also sums the losses."""
        # A lane that has taken no step starts from its weights alone, so the host need send nothing else.
        momentum, variance = self.optimizer.begin(state, lane.learning_rate)
        fresh = state._replace(momentum=momentum, variance=variance, judged=state.weights, best=state.weights)
        state = _where(state.steps == 0, fresh, state)
        batches = self._batches(lane, state.epoch, first, pool)

        def step(index: jax.Array, before: tuple[LaneState, jax.Array]) -> tuple[LaneState, jax.Array]:
            state, total = before
            state, loss = self.step(state, lane, rows, batches[index])
            after = (state, total + loss)
            if self.overrun == "idle":
                return _where(first + index < lane.steps, after, before)
            return after

        # A GPU waits for its host at every step of a loop whose length is traced.
        steps = lane.steps if self.overrun == "stop" else self.round_steps
        state, total = lax.fori_loop(0, steps, step, (state, jnp.float32(0)))
        if not self.averaged:
            state = state._replace(judged=state.weights)
        return state, total

    def _batches(self, lane: LaneNumbers, epoch: Array, first: jax.Array, pool: jax.Array) -> jax.Array:
        """The origins (steps, batch) of a round. Past the epoch's last window they are 0, which pads."""
        key = _key(lane, ORDER, epoch)
        size = self.round_steps * self.batch_size
        start = first * self.batch_size
        order = shuffled(key, lane.windows, size, start, self.passes)
        in_epoch = start + jnp.arange(size) < lane.windows
        origins = jnp.take(pool, lane.first + order, mode="clip")
        return jnp.where(in_epoch, origins, 0).reshape(-1, self.batch_size)

    def forecast(self, weights: Array, lane: LaneNumbers, rows: Rows, origins: Array) -> jax.Array:
        """(chunks, size, horizon, targets) for origins (chunks, size), always in full float32."""
        model = with_fields(self.model, self.limits, lane.fields)
        variables = self.layout.unflatten(weights)

        def chunk(origins: jax.Array) -> Any:
            x, covariates = windows.inputs(rows, origins, self.window, model.horizon)
            return model.apply(variables, x, rngs=inference.fixed_streams(), **covariates)

        with jax.default_matmul_precision("highest"), allowing_traced_rates():
            return lax.map(chunk, origins)

    def _forecast_in_half(self, weights: Array, lane: LaneNumbers, rows: Rows, origins: Array) -> jax.Array:
        """As `forecast`, but with the network in the training precision."""
        model = with_fields(self.model, self.limits, lane.fields)
        parameters, statistics = self._variables(weights)
        variables = {"params": parameters, **statistics}

        def chunk(origins: jax.Array) -> Any:
            x, covariates = windows.inputs(rows, origins, self.window, model.horizon)
            streams = inference.fixed_streams()
            return model.apply(variables, x, self.precision, method="forecast_in", rngs=streams, **covariates)

        with allowing_traced_rates():
            return lax.map(chunk, origins)

    def judge(
        self, state: LaneState, lane: LaneNumbers, due: jax.Array, rows: Rows
    ) -> tuple[dict[str, jax.Array], jax.Array, jax.Array]:
        """Close an epoch, if that is `due`: keep the best weights on validation, and stop if it is time.

        Gives the fields of the state that change, the loss, and the forecast (windows, horizon, targets).
        """
        if self.validates_in_half:
            forecast = self._forecast_in_half(state.judged, lane, rows, lane.validation)
        else:
            forecast = self.forecast(state.judged, lane, rows, lane.validation)
        forecast = forecast.reshape(-1, *forecast.shape[2:])
        y, weight = windows.truth(rows, lane.validation.ravel(), *forecast.shape[1:])
        if self.scales_loss:
            forecast = _without_rare_overflows(forecast, weight)
        target = Target(y, weight, jnp.ones((1, 1, 1), y.dtype), self.loss)
        loss = target.error(jnp.where(weight > 0, forecast, y))  # a NaN in the padding must not count
        epoch = state.epoch + 1
        finite = jnp.isfinite(loss) & jnp.isfinite(state.weights).all()
        # Without validation windows, as in a refit, the latest epoch counts as the best.
        better = finite & ((loss < state.best_loss) | ~lane.validation.any())
        best_epoch = jnp.where(better, epoch, state.best_epoch)
        diverged = ~finite
        converged = epoch - best_epoch >= lane.patience
        is_last = epoch >= lane.max_epochs
        if state.skipped is not None:
            diverged |= loss_scale.is_stuck(state.skipped, state.steps, converged | is_last)
        stops = [diverged, converged, is_last]
        after = {
            "best": jnp.where(better, state.judged, state.best),
            "best_loss": jnp.where(better, loss, state.best_loss),
            "best_epoch": best_epoch,
            "epoch": epoch,
            "status": jnp.select(stops, [DIVERGED, CONVERGED, MAX_EPOCHS], RUNNING).astype(jnp.int32),
        }
        before = {name: getattr(state, name) for name in after}
        return _where(due, after, before), loss, forecast


def _unless_overflowed(before: LaneState, updated: LaneState, loss: Array, gradient: Array) -> LaneState:
    """The updated state, or else the one before if float16 has overflowed. The loss scale follows suit."""
    assert before.loss_exponent is not None and before.skipped is not None
    loss_is_finite = jnp.isfinite(loss)
    gradient_is_finite = jnp.isfinite(gradient).all()
    is_taken = loss_is_finite & gradient_is_finite
    exponent = loss_scale.next_exponent(before.loss_exponent, loss_is_finite, gradient_is_finite)
    skipped = before.skipped + jnp.where(is_taken, 0, 1)
    return _where(is_taken, updated, before)._replace(loss_exponent=exponent, skipped=skipped)


def _without_rare_overflows(forecast: jax.Array, weight: jax.Array) -> jax.Array:
    """The forecast with 0 where it is not finite, unless that is so for most of the values that count.

    A window that holds a huge outlier may overflow float16 under sound weights. Its error is then the same in
    every epoch, and the other windows choose among them.
    """
    is_finite = jnp.isfinite(forecast)
    is_rare = jnp.where(is_finite, 0, weight).sum() < weight.sum() / 2
    return jnp.where(is_rare & ~is_finite, 0, forecast)


def _key(lane: LaneNumbers, stream: int, count: Array) -> jax.Array:
    """The key of one of the lane's streams of randomness, for the step or epoch `count`."""
    return jax.random.fold_in(jax.random.fold_in(hash_key(lane.seed), stream), count)


def _where(condition: Any, first: Any, second: Any) -> Any:
    """`jnp.where` for trees. A leaf that both trees share is passed through, and costs nothing."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), first, second)
