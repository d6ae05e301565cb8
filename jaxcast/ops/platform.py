"""What array functions choose their formulation by, while they are traced. All agree, to rounding."""

from contextlib import AbstractContextManager
from typing import Any

import jax

ACCELERATORS = ("gpu", "tpu")

# Unlike context variables, these are part of the key under which `jax.jit` keeps a trace.
_target = jax.make_user_context((None, 1))
_plain = jax.make_user_context(False)


def target_platform() -> str:
    """One of "cpu", "gpu", "tpu" and "any": that of `tuned_for`, or else that of JAX's default device."""
    tuned, _ = _target.value
    if tuned:
        return tuned
    chosen = jax.config.values["jax_default_device"]
    if chosen is None:
        return jax.default_backend()
    if isinstance(chosen, str):
        return chosen
    return chosen.platform


def target_lanes() -> int:
    """How many lanes `tuned_for` expects `vmap` to run side by side."""
    return _target.value[1]


def tuned_for(platform: str, lanes: int = 1) -> AbstractContextManager[None]:
    """Trace the formulations that suit so many lanes on `platform`. They run on any device, for any lanes.

    "any" is for a program whose device is not known yet, such as an exported one.
    """
    return _target((platform, lanes))


def plain_forms() -> AbstractContextManager[None]:
    """Make array functions and models use their plain, slower formulations.

    These have no hand-written gradient, and keep the batch an axis of its own. That saves communication when
    the batch is sharded over a mesh's automatic axes. One that is sharded over explicit axes, or by
    `jax.shard_map`, gets them unasked.

    Returns:
        A context manager. Whatever is called or traced inside it takes the plain formulations.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxcast import ops
        >>> with ops.plain_forms():
        ...     ops.moving_average(jnp.ones((8, 24, 1)), 3).shape
        (8, 24, 1)
    """
    return _plain(True)


def is_plain(*arrays: Any) -> bool:
    """Whether `plain_forms` is in force, or the type of any of `arrays` says that it is sharded."""
    types = map(jax.typeof, jax.tree.leaves(arrays))
    return _plain.value or any(any(t.sharding.spec) or t.manual_axis_type.varying for t in types)
