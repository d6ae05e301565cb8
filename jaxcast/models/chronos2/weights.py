"""Read the makers' two files into Flax variables. They hold JSON and numbers, so nothing in them is run."""

import hashlib
import json
import math
import mmap
import os
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from jaxcast import limits
from jaxcast.errors import InputError, require
from jaxcast.models.chronos2.blocks import NORM_EPSILON, ROTARY_BASE
from jaxcast.models.chronos2.download import Files, locate
from jaxcast.models.chronos2.network import Chronos2

# The makers' names for our modules: first those outside the layers, then those within one.
OUTER_NAMES = {
    "embedding/hidden": "input_patch_embedding.hidden_layer",
    "embedding/output": "input_patch_embedding.output_layer",
    "embedding/skip": "input_patch_embedding.residual_layer",
    "final_norm": "encoder.final_layer_norm",
    "head/hidden": "output_patch_embedding.hidden_layer",
    "head/output": "output_patch_embedding.output_layer",
    "head/skip": "output_patch_embedding.residual_layer",
}
LAYER_NAMES = {
    "time_norm": "0.layer_norm",
    "time/query": "0.self_attention.q",
    "time/key": "0.self_attention.k",
    "time/value": "0.self_attention.v",
    "time/output": "0.self_attention.o",
    "group_norm": "1.layer_norm",
    "group/query": "1.self_attention.q",
    "group/key": "1.self_attention.k",
    "group/value": "1.self_attention.v",
    "group/output": "1.self_attention.o",
    "dense_norm": "2.layer_norm",
    "expand": "2.mlp.wi",
    "contract": "2.mlp.wo",
}
LEAF_NAMES = {"kernel": "weight", "scale": "weight", "bias": "bias"}

# The makers keep two special tokens in a table. The first is padding, which is never read.
TOKEN_TABLE = "shared.weight"
SEPARATOR_ROW = 1

# A strip of this many rows stays in the processor's cache while it is transposed.
_ROWS_AT_A_TIME = 16


class Identity(NamedTuple):
    """What tells one set of weights from another."""

    fingerprint: str  # a SHA-256 of their file and of `sizes`
    sizes: dict[str, Any]  # the fields of `Chronos2` that their config fixes


def load_chronos2(
    horizon: int, *, targets: int | None = None, weights: str | os.PathLike[str] | None = None
) -> tuple[Chronos2, dict[str, Any]]:
    """Chronos-2 with its trained weights, which are downloaded (478 MB) the first time.

    Needs the extra `pretrained`.

    Args:
        horizon: The number of steps to forecast.
        targets: How many of the first channels to forecast; the others are past covariates. All by default.
        weights: A folder that holds `config.json` and `model.safetensors`, or "amazon/chronos-2". By
            default, the folder that `JAXCAST_WEIGHTS` names, or else "amazon/chronos-2".

    Returns:
        The module, and the variables to give to its `apply`.

    Raises:
        InputError: If the files cannot be had, are cut off, or are not those of a Chronos-2.

    Examples:
        >>> from jaxcast.models import load_chronos2
        >>> model, variables = load_chronos2(horizon=24)
        >>> model.horizon, model.max_window, list(variables)
        (24, 8192, ['params'])
    """
    files = locate(weights)
    model = Chronos2(horizon=horizon, targets=targets, **identify(files).sizes)
    model.check(window=1)
    return model, read_variables(files, model)


def identify(files: Files) -> Identity:
    """Hash the weights, and check that a download is what was published. This does not start JAX."""
    sizes = read_sizes(files.config)
    try:
        with files.weights.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
    except OSError as error:
        raise InputError(f"could not read {files.weights}: {error}. Check its permissions.") from error
    if files.release is not None and digest.hexdigest() != files.release.sha256:
        raise InputError(
            f"{files.weights} is cut off or changed: it has {files.weights.stat().st_size:,} bytes with "
            f"SHA-256 {digest.hexdigest()[:12]}, and {files.name} has {files.release.size:,} with "
            f"{files.release.sha256[:12]}. Delete {files.weights.resolve()} to download it again."
        )
    digest.update(json.dumps(sizes, sort_keys=True).encode())
    return Identity(digest.hexdigest(), sizes)


def read_sizes(path: Path) -> dict[str, Any]:
    """The fields of `Chronos2` that a config gives. Raises `InputError` if it is of another network."""
    try:
        return _sizes_in(json.loads(path.read_bytes()))
    except KeyError as error:
        fault = f"it has no {error}"
    except (OSError, TypeError, ValueError) as error:
        fault = str(error).rstrip(".")
    raise InputError(
        f"{path} is not the config of a Chronos-2: {fault}. Use the one that came with its weights."
    )


def _sizes_in(config: dict[str, Any]) -> dict[str, Any]:
    if config["architectures"] != ["Chronos2Model"]:
        raise ValueError(f"it describes {config['architectures']}")
    forecasting = config["chronos_config"]
    patch = forecasting["input_patch_size"]
    sizes = {
        "units": config["d_model"],
        "heads": config["num_heads"],
        "layers": config["num_layers"],
        "hidden": config["d_ff"],
        "patch": patch,
        "max_window": forecasting["context_length"],
        "max_horizon": forecasting["max_output_patches"] * patch,
    }
    # The sizes go into the weights' fingerprint, which saved models have recorded without the usual unit.
    time_scale = forecasting.get("time_encoding_scale")
    if time_scale not in (None, sizes["max_window"]):
        sizes["time_scale"] = time_scale
    for name, size in sizes.items():
        if type(size) is not int or not 1 <= size <= limits.MAX_SIZE:
            raise ValueError(f"it gives {size!r} for {name}")

    # The makers' code has options that `Chronos2` has not. Other values would give wrong forecasts.
    built_in = {
        "d_kv": sizes["units"] / sizes["heads"],
        "feed_forward_proj": "relu",
        "layer_norm_epsilon": NORM_EPSILON,
        "rope_theta": ROTARY_BASE,
        "input_patch_stride": patch,
        "output_patch_size": patch,
        "use_arcsinh": True,
        "use_reg_token": True,
    }
    stated = {**config, **forecasting}
    for name, value in built_in.items():
        if stated[name] != value:
            raise ValueError(f"{name} is {stated[name]!r}, not {value!r}")

    probabilities = tuple(float(each) for each in forecasting["quantiles"])
    rising = np.all(np.diff([0, *probabilities, 1]) > 0)
    if not rising or 0.5 not in probabilities:
        raise ValueError("its quantiles do not rise from 0 through 0.5 to 1")
    sizes["probabilities"] = probabilities
    Chronos2(horizon=1, **sizes).check(window=1)
    return sizes


def _stored_names(path: str, layers: int) -> list[str]:
    """The makers' tensors that make up the variable at `path`: several for the stacked layers, else one."""
    if path == "separator":
        return [TOKEN_TABLE]
    module, _, leaf = path.rpartition("/")
    if module in OUTER_NAMES:
        return [f"{OUTER_NAMES[module]}.{LEAF_NAMES[leaf]}"]
    stack, _, inner = module.partition("/")
    numbers = range(layers - 1) if stack == "layers" else [layers - 1]
    return [f"encoder.block.{number}.layer.{LAYER_NAMES[inner]}.{LEAF_NAMES[leaf]}" for number in numbers]


def read_variables(files: Files, model: Chronos2) -> dict[str, Any]:
    """Put the weights on the default device one at a time, so that the host never holds a second copy."""
    file = files.weights
    model = model.clone(horizon=1, targets=None)
    window = jax.ShapeDtypeStruct((1, 1, 1), jnp.float32)
    key = jax.eval_shape(jax.random.key, 0)
    wanted = flatten_dict(jax.eval_shape(model.init, key, window)["params"], sep="/")

    expected = set()
    for path in wanted:
        expected.update(_stored_names(path, model.layers))
    _check_names(file, expected)

    params = {}
    for path, variable in wanted.items():
        names = _stored_names(path, model.layers)
        # A config that claims far more than the file holds must not get the memory for it.
        if variable.size > file.stat().st_size:
            raise _foreign(file, f"it is too small for {names[0]}")
        array = _aligned_array(variable.shape)
        if path == "separator":
            array[:] = _read_tensor(file, TOKEN_TABLE, (2, model.units))[SEPARATOR_ROW]
        elif path.startswith("layers/"):
            for layer, name in zip(array, names, strict=True):
                _read_transposed(file, name, layer)
        else:
            _read_transposed(file, names[0], array)
        params[path] = jax.device_put(array, may_alias=True).block_until_ready()
    return {"params": unflatten_dict(params, sep="/")}


def _aligned_array(shape: tuple[int, ...]) -> np.ndarray:
    """An empty float32 array that starts on a page. JAX on a CPU copies an array that is not aligned."""
    size = math.prod(shape) * np.dtype(np.float32).itemsize
    memory = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    return np.frombuffer(memory, np.float32).reshape(shape)


def _read_transposed(file: Path, name: str, into: np.ndarray) -> None:
    """PyTorch keeps a kernel as (out, in), so each stored tensor is the transpose of ours."""
    tensor = _read_tensor(file, name, into.shape[::-1])
    for start in range(0, len(tensor), _ROWS_AT_A_TIME):
        rows = slice(start, start + _ROWS_AT_A_TIME)
        into[..., rows] = tensor[rows].T


def _open(file: Path) -> Any:
    safetensors = require("safetensors", "pretrained", "Chronos-2")
    try:
        return safetensors.safe_open(file, framework="numpy")
    except safetensors.SafetensorError as error:
        raise InputError(f"{file} is cut off, or is no safetensors file ({error}). Copy it again.") from error


def _foreign(file: Path, fault: str) -> InputError:
    return InputError(
        f"{file} does not hold the Chronos-2 that its config describes: {fault}. "
        "Use a config and weights that belong together."
    )


def _check_names(file: Path, expected: set[str]) -> None:
    with _open(file) as stored:
        names = set(stored.keys())
    if expected - names:
        raise _foreign(file, f"it has no tensor {min(expected - names)}")
    if names - expected:
        raise _foreign(file, f"it also has a tensor {min(names - expected)}")


def _read_tensor(file: Path, name: str, shape: tuple[int, ...]) -> np.ndarray:
    """One checked tensor. The file is opened each time, as its pages count as memory while it is open."""
    with _open(file) as stored:
        tensor = stored.get_tensor(name)
    if tensor.shape != shape:
        raise _foreign(file, f"{name} has shape {tensor.shape}, not {shape}")
    if not jnp.issubdtype(tensor.dtype, jnp.floating) or not np.isfinite(tensor).all():
        raise InputError(f"{file} is damaged: {name} holds values that are no finite floats. Copy it again.")
    return tensor
