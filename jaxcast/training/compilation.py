"""Spend less time compiling: a quicker code generator, and the persistent cache."""

import contextlib
import functools
import logging
import math
import os
from collections.abc import Callable, Mapping
from typing import Any

import jax

from jaxcast.cache import cache_dir
from jaxcast.devices import default_device
from jaxcast.training import cache_limit, cache_repair

log = logging.getLogger(__name__)

# XLA's older code generator for a CPU compiles in half the time, for code up to 1.5 times slower.
_OLDER_GENERATOR = {"xla_cpu_use_fusion_emitters": False}
# JAX 0.12.1 lacks that generator. Leaving the code unoptimised also halves the time, but the code is then
# five times slower, which loses less than is gained only for a program that runs for a moment.
_UNOPTIMISED = {"xla_backend_optimization_level": 0}
_MOMENT_SECONDS = 0.25


def compile_traced(traced: Any, *, brief: bool, seconds: Callable[[], float] = lambda: math.inf) -> Any:
    """Compile a traced function. `brief` says that it will run for less time than it takes to compile.

    `seconds` estimates how long it will run in all, and is called only where that matters.
    """
    lowered = traced.lower()
    if brief and default_device().platform == "cpu":
        options = known_options(_OLDER_GENERATOR)
        if not options and seconds() < _MOMENT_SECONDS:
            options = known_options(_UNOPTIMISED)
        if options:
            with contextlib.suppress(jax.errors.JaxRuntimeError):  # the usual generator may still succeed
                return lowered.compile(options)
    return lowered.compile()


def known_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of XLA's options that this release of JAX takes. It refuses a whole compilation for any other."""
    return {name: value for name, value in options.items() if _is_known(name, value)}


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda number: number).lower(0).compile({name: value})
    except jax.errors.JaxRuntimeError:
        log.debug("JAX %s does not take the compile option %s, so it is left out", jax.__version__, name)
        return False
    return True


def default_platform() -> str:
    """That device's platform as plans name it: "cpu", "tpu", or "gpu" for any other."""
    platform = default_device().platform
    return platform if platform in ("cpu", "tpu") else "gpu"


def keep_compiled_programs() -> None:
    """Turn on JAX's persistent cache for this process, in a folder that only this user can write.

    A compiled program is code, so a folder that others could write is not used. A cache that the user has
    already set up stays in use, and only jaxcast's own folder is trimmed to its size limit and rid of
    damaged entries. This changes a global setting, so only commands and workers call it.
    """
    settings = jax.config.values
    if settings["jax_compilation_cache_dir"] or not settings["jax_enable_compilation_cache"]:
        return
    folder = cache_dir() / "programs"
    try:
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        found = [path.stat() for path in (folder, folder.parent)]
    except OSError as error:
        log.warning("compiled programs will not be kept: %s. Set JAXCAST_CACHE to a folder of yours.", error)
        return
    if hasattr(os, "getuid") and any(stat.st_uid != os.getuid() or stat.st_mode & 0o002 for stat in found):
        log.warning("compiled programs will not be kept: others can write %s. Use chmod o-w.", folder)
        return
    folder.chmod(0o700)
    cache_limit.trim(folder, cache_limit.limit_bytes())
    cache_repair.drop_damaged(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    # Drawing a model's first weights takes dozens of programs that each compile in a moment.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
