"""A fitted neural model with its scaling, as a StableHLO program that needs only JAX to run."""

import logging
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcast.errors import InputError
from jaxcast.forecaster.fitted import Fitted
from jaxcast.ops.platform import tuned_for
from jaxcast.preparing.holidays import HOLIDAY_COLUMNS
from jaxcast.reading.options import flag, listed
from jaxcast.training.inference import apply
from jaxcast.training.windows import rows_of

logger = logging.getLogger(__name__)

_PLATFORMS = ("cpu", "cuda", "tpu")
_FLOAT32_REACH = 1e4  # spreads from zero at which float32 still resolves a thousandth of a spread


def export(fitted: Fitted) -> bytes:
    """The serialized program. Its inputs and its forecast are in original units."""
    others = [member.model for member in fitted.members if not member.method_class.exports]
    if others:
        raise InputError(
            f"only neural models other than mlp are exported, and this one holds {others[0]}. "
            f"Fit one such as {flag('model', 'srcnet')}."
        )
    history, view, members = fitted.adapt(None)
    panel, window, horizon = view.panel, fitted.window, view.horizon
    channels, (centre, spread, _), static = len(panel.channels), *fitted.scales
    methods: list[Any] = [member.method for member in members]
    networks = [method.model(view) for method in methods]
    taken = [rows_of(view, network).covariates for network in networks]
    # The scaling of values far from zero has to be done in float64, as it was in training.
    wide = any(
        bool((np.abs(scaler.centre) > _FLOAT32_REACH * scaler.spread).any()) for scaler in fitted.scales
    )
    dtype = np.float64 if wide else np.float32

    def forecast(x: jax.Array, series: Any = None, **given: jax.Array) -> jax.Array:
        # A place out of range gives NaN, never the scale of another series.
        low, size = (
            jnp.asarray(array[None], dtype) if series is None else _rows(jnp.asarray(array, dtype), series)
            for array in (centre, spread)
        )
        x = (x - low[..., :channels]) / size[..., :channels]
        if "future" in given:
            given["future"] = (given["future"] - low[..., channels:]) / size[..., channels:]
        if "static" in given:
            given["static"] = (given["static"] - static.centre.astype(dtype)) / static.spread.astype(dtype)
        total: Any = 0
        for member, network, names in zip(members, networks, taken, strict=True):
            skipped = window - member.window
            own = {name: given[name] if name == "static" else given[name][:, skipped:] for name in names}
            inputs = jax.tree.map(lambda array: array.astype(jnp.float32), (x[:, skipped:], own))
            with jax.enable_x64(False):
                total += member.weight * jax.vmap(partial(_one, network, member.arrays))(*inputs)
        return jnp.asarray(total, dtype) * size[..., : panel.targets] + low[..., : panel.targets]

    (batch,) = jax.export.symbolic_shape("batch")
    named = {
        name: jax.ShapeDtypeStruct((batch, *[window + horizon] * (name != "static"), array.shape[1]), dtype)
        for covariates in taken
        for name, array in covariates.items()
    }
    if len(panel.ids) > 1:
        named["series"] = jax.ShapeDtypeStruct((batch,), np.int32)
    x = jax.ShapeDtypeStruct((batch, window, channels), dtype)
    with jax.enable_x64(wide), tuned_for("any"):
        program = jax.export.export(jax.jit(forecast), platforms=_PLATFORMS)(x, **named)
    columns = {
        "future": history.inputs.future + list(HOLIDAY_COLUMNS) * bool(history.holidays),
        "static": history.inputs.static,
    }
    described = [
        f", {name}={shape.shape}" + f" of {listed(columns.get(name, []), 200)}" * (name in columns)
        for name, shape in named.items()
    ]
    logger.info(
        "the program takes x %s of %s%s, and gives %s in %s",
        x.shape,
        listed(panel.channels),
        "".join(described),
        program.out_avals[0].shape,
        "float64; turn on jax_enable_x64 to call it" if wide else "float32",
    )
    return bytes(program.serialize())


def _one(model: Any, variables: Any, *inputs: Any) -> jax.Array:
    """The forecast of one window, so that no model has to cope with a symbolic batch size."""
    return apply(model, None, variables, *jax.tree.map(lambda array: array[None], inputs))[0]


def _rows(table: jax.Array, series: jax.Array) -> jax.Array:
    return table.at[series].get(mode="fill", wrap_negative_indices=False)[:, None]
