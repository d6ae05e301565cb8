"""Checks to run on a model of your own, as in its tests."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcast.data.panel import Panel
from jaxcast.data.problem import Problem
from jaxcast.data.splits import Protocol
from jaxcast.errors import InputError
from jaxcast.methods import registry
from jaxcast.models.sharing import sharing
from jaxcast.ops.hashing import hash_key
from jaxcast.training.bucket import Bucket, Lane, padded_fields
from jaxcast.training.compilation import compile_traced, default_platform
from jaxcast.training.config import Config, configure
from jaxcast.training.program import Program

__all__ = ["check_padding"]

# A size is padded to this many times itself. An odd kernel stays odd, and heads still divide a width.
_GROWTH = 3
_WINDOWS = 8  # in the batch that is compared
# First weights hide mistakes, since many are 0 or 1. So noise of this share of a weight's usual size, which
# is one over the root of its inputs, is added to each.
_NOISE = 0.5
# Padding changes the order of sums. In float32 that moves jaxcast's own models by about a hundredth of these
# bounds: a share of an array's largest value, and a share of the largest value in any array of its kind.
_OWN_TOLERANCE = 1e-4
_COMMON_TOLERANCE = 1e-6

_FOR_ANY_RESULT = (
    "A padded size is the largest of any lane, and a smaller lane's spare weights are zeros. A mean, a norm, "
    "a softmax or a split along that size, or the size used as a number, then gives another result."
)
_FOR_TRAINING_ALONE = (
    "The forecasts agree, so look at what only training does. Dropout along a padded size draws another "
    "mask, and a penalty that is a mean over weights counts the zeros."
)


class _Results(NamedTuple):
    """What a lane computes from one batch. The trees have the shapes of its own variables."""

    forecasts: Any
    loss: Any
    gradients: Any
    statistics: Any  # its variables, after a training step has updated those that are not weights


def check_padding(model: Any, settings: Mapping[str, Any] | None = None, *, channels: int = 1) -> None:
    """Check that a padded lane of a model computes what the lane would alone.

    A model names in its class variable `padded_sizes` the sizes in which lanes may differ and still share a
    program. A grid takes that on trust, and a wrong name gives wrong results in silence. This check pads each
    size in turn, and then all together, as the trainer would. On made data and with random weights, it
    compares the forecasts, the training loss, the gradients and any batch statistics with those of the
    unpadded model.

    Args:
        model: The class of a module, or the name of one of jaxcast's networks.
        settings: Any fields of the model, and its `window`, `horizon` and `loss`. Only the code that these
            settings reach is checked. A size is padded to three times its value. To choose both, give
            it a pair, such as `{"units": (8, 20)}`.
        channels: How many channels the made series has. It also has times, one future covariate and one
            static covariate, for a model that takes them.

    Returns:
        Nothing, if all of them agree up to rounding.

    Raises:
        InputError: If they differ, if the padded model cannot run, or if the model has no size to pad.

    Examples:
        >>> import flax.linen as nn
        >>> from jaxcast.testing import check_padding
        >>> class Net(nn.Module):
        ...     horizon: int
        ...     hidden: int = 32
        ...     padded_sizes = ("hidden",)
        ...
        ...     @nn.compact
        ...     def __call__(self, x):
        ...         features = nn.relu(nn.Dense(self.hidden)(x.mT))
        ...         return nn.Dense(self.horizon)(features).mT
        >>> check_padding(Net, {"window": 16, "horizon": 4})
    """
    if not isinstance(channels, int) or channels < 1:
        raise InputError(f"channels is {channels!r}. Use a whole number from 1.")
    name, method = registry.named(model)
    cls = method.grid_class()
    own, limits = _with_limits(name, cls, settings or {})
    config = configure(name, own, cls)
    problem = _made_problem(config, channels)
    lane = Lane("made", config, seed=0)

    def program(padded: Mapping[str, int]) -> Program:
        larger = Lane("made", configure(name, {**own, **padded}, cls), seed=0)
        larger.config.check(problem.panel)
        return Program(Bucket([lane, larger], {lane.problem_key: problem}, default_platform()))

    trials = [{size: limit} for size, limit in limits.items()]
    if len(limits) > 1:
        trials.append(limits)

    with jax.enable_x64(False), jax.default_matmul_precision("highest"):
        unpadded = program({})
        weights = _random_weights(unpadded, lane)
        alone = _results(unpadded, lane, weights)
        if not all(np.isfinite(array).all() for array in jax.tree.leaves(alone)):
            raise InputError(
                f"{name} gives NaN or infinity with random weights even unpadded, so nothing can be "
                "compared. Check it with smaller sizes."
            )
        for padded in trials:
            _compare(program(padded), lane, weights, alone)


def _with_limits(name: str, cls: type, settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, int]]:
    """The settings of the lane, and the value to which each of its sizes is padded."""
    own = dict(settings)
    own.pop("precision", None)  # the tolerances are those of float32
    limits = {}
    for size in sharing(cls).fields:
        given = own.get(size)
        if not isinstance(given, tuple | list):
            continue
        if len(given) != 2 or not all(type(value) is int for value in given) or given[0] >= given[1]:
            raise InputError(
                f"{size} is {given!r}. Give one whole number, or a smaller and a larger one, such as (8, 20)."
            )
        own[size], limits[size] = given

    config = configure(name, own, cls)
    sizes = padded_fields(config)
    if not sizes:
        raise InputError(
            f"{name} has no size to pad, so its lanes keep their exact shapes. Name fields that hold a whole "
            "number in its class variable padded_sizes. A subclass that has any method must do so again."
        )
    for size in sizes:
        value = max(config.settings[size], 1)  # a count of 0 must grow too
        limits.setdefault(size, _GROWTH * value)
    return own, limits


def _made_problem(config: Config, channels: int) -> Problem:
    """One series of noise with every kind of covariate. It is long enough for each part of its split."""
    rows = 10 * (config.settings["window"] + config.settings["horizon"]) + 10 * _WINDOWS
    random = np.random.default_rng(0)
    panel = Panel(
        values=random.normal(size=(rows, channels)),
        offsets=np.array([0, rows]),
        ids=("made",),
        channels=tuple(f"channel {number}" for number in range(channels)),
        targets=channels,
        times=np.datetime64("2024-01-01", "s") + np.arange(rows) * np.timedelta64(1, "h"),
        future=random.normal(size=(rows, 1)),
        static=random.normal(size=(1, 1)),
    )
    return config.problem(panel, Protocol())


def _random_weights(program: Program, lane: Lane) -> np.ndarray:
    """The lane's first variables as a vector, with noise on its weights."""
    random = np.random.default_rng(0)

    def with_noise(weight: np.ndarray) -> np.ndarray:
        inputs = np.prod(weight.shape[:-1])
        return weight + _NOISE / np.sqrt(inputs) * random.normal(size=weight.shape)

    initial = program.shapes.own(lane)
    variables = initial.layout.unflatten(initial.weights(lane.seed))
    noisy = {**variables, "params": jax.tree.map(with_noise, variables["params"])}
    return np.asarray(initial.layout.flatten(noisy))


def _results(program: Program, lane: Lane, weights: np.ndarray) -> _Results:
    """Run the trainer's own functions on the lane's weights, among whatever zeros the program has."""
    trainer = program.trainer(1)
    rows, pool = program.data

    def compute(vector: jax.Array, numbers: Any, rows: Any, origins: jax.Array) -> _Results:
        forecasts = trainer.forecast(vector, numbers, rows, origins[None])
        loss_and_gradient = jax.value_and_grad(trainer.batch_loss, has_aux=True)
        (loss, statistics), gradient = loss_and_gradient(vector, numbers, rows, origins, hash_key(0))
        updated = trainer.layout.flatten({**trainer.layout.unflatten(vector), **statistics})
        return _Results(forecasts, loss, gradient, updated)

    arguments = (program.shapes.pad(lane, weights), program.numbers(lane), rows, pool[:_WINDOWS])
    compiled = compile_traced(jax.jit(compute).trace(*arguments), brief=True, seconds=lambda: 0.0)
    results = jax.device_get(compiled(*arguments))

    # The trainer masks the gradient of the zeros, so only the lane's own entries count.
    positions = program.shapes.positions(lane)
    layout = program.shapes.own(lane).layout
    return results._replace(
        gradients=layout.unflatten(results.gradients[positions]),
        statistics=layout.unflatten(results.statistics[positions]),
    )


def _compare(program: Program, lane: Lane, weights: np.ndarray, alone: _Results) -> None:
    """Raise `InputError` unless the lane computes in this program what it does alone."""
    padded = program.bucket.padded
    changes = [f"{size} from {lane.config.settings[size]} to {limit}" for size, limit in padded.items()]
    trial = f"{lane.config.model}, with {' and '.join(changes)} by padding,"
    remedy = f"Take {' or '.join(padded)} out of padded_sizes, or change the model."
    try:
        found = _results(program, lane, weights)
    except Exception as error:  # a user's module may raise anything
        raise InputError(
            f"{trial} cannot run ({type(error).__name__}: {error}). Each variable of the smaller model must "
            f"have the same name in the larger one, and fit inside it. {remedy}"
        ) from error

    for kind in _Results._fields:
        difference = _difference(getattr(found, kind), getattr(alone, kind))
        if difference:
            cause = _FOR_ANY_RESULT if kind == "forecasts" else _FOR_TRAINING_ALONE
            raise InputError(f"{trial} differs in its {kind}: {difference}. {cause} {remedy}")


def _difference(found: Any, expected: Any) -> str:
    """The first difference between two trees that is more than rounding, in words, or nothing."""
    common = max(np.abs(array).max(initial=0) for array in jax.tree.leaves(expected))
    pairs = zip(jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True)
    for (path, array), wanted in pairs:
        largest = np.abs(wanted).max(initial=0)
        error = np.abs(array - wanted).max(initial=0)
        is_close = error <= _OWN_TOLERANCE * largest + _COMMON_TOLERANCE * common  # false for NaN
        if not is_close:
            variable = jax.tree_util.keystr(path, simple=True, separator="/")
            where = f" at {variable}" if variable else ""
            return f"by {error:.3g}{where}, among values of up to {largest:.3g}"
    return ""
