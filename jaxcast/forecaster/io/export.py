"""Fitted networks with their scaling and effects, as a StableHLO program that needs only JAX to run."""

import logging
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcast.errors import InputError
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.io import exported_effects
from jaxcast.forecaster.member import Member
from jaxcast.forecaster.model import FittedModel
from jaxcast.forecaster.predict.windows import adapt
from jaxcast.ops.platform import tuned_for
from jaxcast.preparing.holidays import HOLIDAY_COLUMNS
from jaxcast.preparing.view import View
from jaxcast.text import flag, listed
from jaxcast.training.inference import apply
from jaxcast.training.windows import rows_of

logger = logging.getLogger(__name__)

_PLATFORMS = ("cpu", "cuda", "tpu")
_FLOAT32_REACH = 1e4  # spreads from zero at which float32 still resolves a thousandth of a spread


def export(fitted: FittedModel) -> bytes:
    """The serialized program. Its inputs and its forecast are in original units."""
    for member in fitted.members:
        if not member.method_class.trains:
            raise InputError(
                f"only neural models are exported, and this one holds {member.model}. "
                f"Fit one such as {flag('model', 'srcnet')}."
            )
        if "holidays" in member.terms:
            raise InputError(
                "this model has an effect for each holiday, and a program has no calendar to find them in. "
                f"Fit {flag('model', member.model)}, which takes holidays as columns."
            )
    history, view, members, _ = adapt(fitted, None)
    view = members[0].counted(view)
    # The scaling of values far from zero has to be done in float64, as it was in training.
    wide = any((np.abs(scaler.centre) > _FLOAT32_REACH * scaler.spread).any() for scaler in view.scales)
    dtype = np.float64 if wide else np.float32
    networks = [_Exported(member, view, dtype) for member in members]

    def forecast(x: jax.Array, series: Any = None, **given: jax.Array) -> jax.Array:
        total: Any = 0
        for member, network in zip(members, networks, strict=True):
            total += member.weight * network.forecast(x, series, given)
        return total

    x, named = _inputs(networks, view, dtype)
    with jax.enable_x64(bool(wide)), tuned_for("any"):
        program = jax.export.export(jax.jit(forecast), platforms=_PLATFORMS)(x, **named)
    logger.info(
        "the program takes x %s of %s%s, and gives %s in %s",
        x.shape,
        listed(view.panel.channels),
        _described(named, history),
        program.out_avals[0].shape,
        "float64; turn on jax_enable_x64 to call it" if wide else "float32",
    )
    return bytes(program.serialize())


class _Exported:
    """One member as a pure function of windows in original units."""

    def __init__(self, member: Member, view: View, dtype: Any) -> None:
        network: Any = member.method
        self._member = member
        self._view = view
        self._dtype = dtype
        self._seen = network.rescaled(view.with_window(member.window))
        self._model = network.model(self._seen)
        self._covariates = rows_of(self._seen, self._model).covariates
        self.window = member.window
        self.rows = member.window + exported_effects.rows_before_window(member, view)

    @property
    def columns(self) -> dict[str, int]:
        """The covariates that it needs from the caller, with the columns of each."""
        panel = self._view.panel
        columns = {}
        if "calendar" in self._covariates:
            columns["calendar"] = self._covariates["calendar"].shape[1]
        if panel.future is not None and ("future" in self._covariates or "future" in self._member.terms):
            columns["future"] = panel.future.shape[1]
        if panel.static is not None and "static" in self._covariates:
            columns["static"] = panel.static.shape[1]
        return columns

    def forecast(self, x: jax.Array, series: Any, given: dict[str, jax.Array]) -> jax.Array:
        """(batch, horizon, targets). Inputs may begin earlier than this member reads."""
        view = self._view
        targets = view.panel.targets
        per_series = partial(self._per_series, series=series)
        span = self.window + view.horizon
        future: Any = None
        if "future" in self.columns:
            scaler = view.future_scaler
            future = (given["future"][:, -span:] - per_series(scaler.centre)) / per_series(scaler.spread)

        effects: Any = jnp.zeros((1, span, targets), self._dtype)
        if self._member.terms:
            z_scores = (x - per_series(view.scaler.centre)) / per_series(view.scaler.spread)
            columns = exported_effects.columns(self._member, view, z_scores[..., :targets], future)
            scaled = (columns * per_series(self._member.coefficients["own"])).sum(axis=-1)
            effects = scaled * per_series(view.scaler.spread[:, :targets])
        past_covariates = x.shape[-1] - targets
        window = x[:, -self.window :] - jnp.pad(
            effects[:, : self.window], ((0, 0), (0, 0), (0, past_covariates))
        )

        centre = per_series(self._seen.scaler.centre)
        spread = per_series(self._seen.scaler.spread)
        covariates = {}
        if "calendar" in self._covariates:
            covariates["calendar"] = given["calendar"][:, -span:]
        if "future" in self._covariates:
            covariates["future"] = future
        if "static" in self._covariates:
            covariates["static"] = self._static(given, series, x.shape[0])
        scaled = self._mean_of_seeds((window - centre) / spread, covariates)
        return scaled * spread[..., :targets] + centre[..., :targets] + effects[:, self.window :]

    def _static(self, given: dict[str, jax.Array], series: Any, batch: Any) -> jax.Array:
        """The caller's static covariates, scaled, and after them those that the trainer adds."""
        count = self.columns.get("static", 0)
        parts = []
        if count:
            scaler = self._view.static_scaler
            parts.append(
                (given["static"] - scaler.centre.astype(self._dtype)) / scaler.spread.astype(self._dtype)
            )
        added = np.asarray(self._covariates["static"][:, count:])
        if added.size:
            parts.append(jnp.broadcast_to(self._per_series(added, series)[:, 0], (batch, added.shape[1])))
        return jnp.concatenate(parts, axis=-1)

    def _mean_of_seeds(self, x: jax.Array, covariates: dict[str, Any]) -> jax.Array:
        inputs = jax.tree.map(lambda array: array.astype(jnp.float32), (x, covariates))
        with jax.enable_x64(False):
            forecasts = [jax.vmap(partial(_one, self._model, fit))(*inputs) for fit in self._member.fits]
        return jnp.stack(forecasts).astype(self._dtype).mean(axis=0)

    def _per_series(self, table: np.ndarray, series: Any) -> jax.Array:
        """(batch, 1, ...) each window's row of a table (series, ...). With one series, batch is 1."""
        rows = jnp.asarray(table, self._dtype)
        if series is None:
            return rows[:, None]
        # A place out of range gives NaN, never the scale of another series.
        return rows.at[series].get(mode="fill", wrap_negative_indices=False)[:, None]


def _one(model: Any, variables: Any, *inputs: Any) -> jax.Array:
    """The forecast of one window, so that no model has to cope with a symbolic batch size."""
    return apply(model, None, variables, *jax.tree.map(lambda array: array[None], inputs))[0]


def _inputs(networks: list[_Exported], view: View, dtype: Any) -> tuple[Any, dict[str, Any]]:
    """The shapes of `x`, and of the program's other inputs by name."""
    (batch,) = jax.export.symbolic_shape("batch")
    span = max(network.window for network in networks) + view.horizon
    named = {}
    for network in networks:
        for name, count in network.columns.items():
            shape = (batch, count) if name == "static" else (batch, span, count)
            named[name] = jax.ShapeDtypeStruct(shape, dtype)
    if len(view.panel.ids) > 1:
        named["series"] = jax.ShapeDtypeStruct((batch,), np.int32)
    rows = max(network.rows for network in networks)
    return jax.ShapeDtypeStruct((batch, rows, len(view.panel.channels)), dtype), named


def _described(named: dict[str, Any], history: History) -> str:
    columns = {"future": list(history.inputs.future), "static": history.inputs.static}
    if history.holidays:
        columns["future"] += HOLIDAY_COLUMNS
    text = ""
    for name, shape in named.items():
        text += f", {name}={shape.shape}"
        if name in columns:
            text += f" of {listed(columns[name], 200)}"
    return text
