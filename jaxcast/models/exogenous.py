"""Future and static covariates for the models whose papers have none."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, cast

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.errors import InputError
from jaxcast.layers.basic import Dense, repeat_ends
from jaxcast.layers.recurrent import known_inputs, with_known
from jaxcast.models.base import Model
from jaxcast.ops.axes import ByStep, Windows

_SHIFTS = (1, 2, 4, 8, 16)  # each doubles the width of a mean
_UNITS = 16  # not the model's, so that padding has nothing to do here


class Effect(nn.Module):
    """What the covariates add to each step: a linear map of them plus one hidden layer, starting from zero.

    It reads the future covariates at the step and their means over the last 2 to 32 steps, since a load warms
    the oil for hours. Static covariates shape the response.
    """

    targets: int

    @nn.compact
    def __call__(self, future: ByStep, static: ByStep) -> ByStep:
        means = [future]
        for shift in _SHIFTS:
            earlier = repeat_ends(means[-1], shift, 0, axis=0)[: len(future)]
            means.append((means[-1] + earlier) / 2)
        hidden = jnp.tanh(Dense(_UNITS, name="hidden")(jnp.concatenate([*means, static], axis=-1)))
        features = jnp.concatenate([*means, hidden], axis=-1)
        shape = features.shape[-1], self.targets
        return features @ self.param("kernel", nn.initializers.zeros, shape, jnp.float32)


class _Switched:
    """The attribute `covariates`, whose value depends on the field `exogenous`.

    On the class it names all that the class can take, and on a model it names what that model takes.
    """

    def __get__(self, model: Any, cls: type) -> tuple[str, ...]:
        if model is None or model.exogenous:
            return ("past", "future", "static")
        return ("past",)


class Exogenous(Model):
    """A model that reads future and static covariates if `exogenous` is true, and otherwise ignores them.

        ŷ = network([x − effect(window), future(window), static]) + effect(horizon)

    The effect comes off before the anchor does, so it is in the data's units under any anchor.
    """

    exogenous: bool = dataclasses.field(default=False, kw_only=True)

    covariates: ClassVar[tuple[str, ...]] = cast(Any, _Switched())

    @nn.nowrap
    def known(self, x: Windows, covariates: Mapping[str, Any], **use: bool) -> ByStep:
        """`known_inputs`, and after them the future and static covariates, if the model takes them."""
        return known_inputs(x, self.horizon, covariates, **use, future=self.exogenous, static=self.exogenous)

    @nn.nowrap
    def widened(self, x: Windows, covariates: Mapping[str, Any]) -> Windows:
        """The windows, with those covariates as further channels."""
        if not self.exogenous:
            return x
        return with_known(x, self.known(x, covariates)).swapaxes(0, 1)

    @nn.nowrap
    def prepared(self, x: Windows, covariates: Mapping[str, Any]) -> tuple[Windows, jax.Array, jax.Array]:
        if not self.exogenous:
            return self.anchored(x)
        if covariates.get("future") is None:
            if self.has_variable("params", "effect"):
                raise InputError("these variables were made with future covariates. Pass future= here too.")
            return self.anchored(x)
        x = self.checked(x)
        _, window, channels = x.shape
        effect = self._effect(x, covariates).swapaxes(0, 1)
        spare = ((0, 0), (0, 0), (0, channels - effect.shape[-1]))
        x, level, scale = self.anchored(x - jnp.pad(effect[:, :window], spare))
        return x, level + effect[:, window:], scale

    @nn.compact
    def _effect(self, x: Windows, covariates: Mapping[str, Any]) -> ByStep:
        future = known_inputs(x, self.horizon, covariates, future=True)
        static = known_inputs(x, self.horizon, covariates, static=True)
        return Effect(self.count_targets(x), name="effect")(future, static)
