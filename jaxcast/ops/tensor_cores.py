"""How a GPU multiplies matrices, which depends on its generation and on the precision that is asked for."""

from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import jax

from jaxcast.devices import default_device


class Arithmetic(NamedTuple):
    """A way to multiply on tensor cores."""

    algorithm: str | None  # JAX's name for it, or None for JAX's default
    flops: float  # a second, on an A100


_DEFAULT = Arithmetic(None, 156e12)
_HALF = Arithmetic(None, 312e12)
# Each float32 is split in three bfloat16 parts, which hold all of its 24 bits. Six products of the parts then
# have float32's accuracy. It is how a TPU computes at the highest precision.
_SPLIT = Arithmetic("BF16_BF16_F32_X6", 312e12 / 6)
# The A100, H100 and B200. On NVIDIA's other GPUs, six products in bfloat16 take longer than one in float32.
_FAST_WHEN_SPLIT = ("8.0", "9.0", "10.0")
# The first generations of NVIDIA's GPUs with tensor cores: 7 for float16, and 8 for TF32 and bfloat16.
_FIRST_WITH_FLOAT16 = 7
_FIRST_WITH_TF32 = 8

# Unlike a context variable, this is part of the key under which `jax.jit` keeps a trace.
_assumed = jax.make_user_context("")


def assuming(capability: str) -> AbstractContextManager[None]:
    """Trace for a GPU that is not here, given its compute capability, such as "7.5" for a T4."""
    return _assumed(capability)


def asks_for_float32() -> bool:
    """Whether JAX has been told to multiply with all the digits of float32."""
    return jax.config.values["jax_default_matmul_precision"] in ("highest", "float32")


def arithmetic(dtype: Any) -> Arithmetic | None:
    """How tensor cores would multiply in this dtype at the present precision, or None if they would not.

    Only NVIDIA's GPUs state a generation. Any other device, such as a CPU that follows a GPU's plan, stands
    for an A100, except that it is never asked for an algorithm that it may lack.
    """
    capability = _assumed.value or str(getattr(default_device(), "compute_capability", ""))
    if asks_for_float32():
        if dtype == "float32" and capability in _FAST_WHEN_SPLIT:
            return _SPLIT
        return None
    usual = _HALF if dtype in ("float16", "bfloat16") else _DEFAULT
    generation, dot, _ = capability.partition(".")
    if not (dot and generation.isdecimal()):
        return usual
    first = _FIRST_WITH_FLOAT16 if dtype == "float16" else _FIRST_WITH_TF32
    if int(generation) < first:
        return None
    return usual
