"""Keep on disk what takes a trace to make, so that a second run of the same bucket traces nothing.

JAX's own cache finds a program by its text, which has to be traced and lowered first. Here the key is all
that the text follows from, jaxcast's source included. That is known only of jaxcast's own models.
"""

import contextlib
import hashlib
import logging
import math
import os
import pickle
import platform
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import flax
import jax
import optax
from jax.experimental import serialize_executable

from jaxcast.cache import cache_dir
from jaxcast.training.compilation import compile_traced

log = logging.getLogger(__name__)

Kept = TypeVar("Kept")

_CHECKSUM_BYTES = 32  # a file begins with the SHA-256 of the rest


def is_on() -> bool:
    """Whether anything is kept: only on one CPU device, in a folder that `keep_compiled_programs` checked."""
    chosen = jax.config.values["jax_compilation_cache_dir"] == str(cache_dir() / "programs")
    return chosen and jax.default_backend() == "cpu" and jax.local_device_count() == 1


def kept(key: Any, make: Callable[[], Kept]) -> Kept:
    """What `make` gives, from the disk if it gave it before. A `key` of None keeps nothing."""
    if key is None or not is_on():
        return make()
    name = hashlib.sha256(repr((key, _surroundings(), sorted(jax.config.values.items()))).encode())
    path = cache_dir() / "programs" / "traced" / name.hexdigest()
    try:
        content = path.read_bytes()
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() == checksum:
            return _load(payload)
    except Exception:
        log.debug("%s is missing or unusable, and is made anew", path, exc_info=True)
    made = make()
    with contextlib.suppress(Exception):  # such as a full disk, or a program that JAX cannot serialize
        _write(path, made)
    return made


def kept_program(key: Any, function: Callable[..., Any], arguments: tuple[Any, ...], *, brief: bool) -> Any:
    """`function` compiled for arguments of these shapes, as `kept` keeps it."""
    if key is None or not is_on():
        return compile_traced(jax.jit(function).trace(*arguments), brief=brief)

    def renamed(*arguments: Any) -> Any:
        return function(*arguments)

    def make() -> Any:
        # A program that came from JAX's cache is serialized without its machine code, and then fails only
        # when it runs. None of a new name can come from there, and this one need not go there.
        renamed.__name__ = f"{function.__name__}_{uuid.uuid4().hex}"
        with _storing_nothing_in_jax_cache():
            return compile_traced(jax.jit(renamed).trace(*arguments), brief=brief)

    return kept((key, function.__name__, jax.tree.map(jax.typeof, arguments), brief), make)


def _storing_nothing_in_jax_cache() -> contextlib.AbstractContextManager[Any]:
    """Within this context, no compilation of this thread takes long enough for JAX to store it."""
    options = getattr(jax.config, "_value_holders", {})  # private, so a release may lack it
    least_seconds = options.get("jax_persistent_cache_min_compile_time_secs")
    if callable(least_seconds):
        return least_seconds(math.inf)
    return contextlib.nullcontext()


def _load(content: bytes) -> Any:
    is_program, value = pickle.loads(content)
    return serialize_executable.deserialize_and_load(*value) if is_program else value


def _write(path: Path, made: Any) -> None:
    is_program = isinstance(made, jax.stages.Compiled)
    content = pickle.dumps((is_program, serialize_executable.serialize(made) if is_program else made))
    path.parent.mkdir(exist_ok=True)
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@cache
def _surroundings() -> tuple[Any, ...]:
    """All that a program depends on besides its key: source, versions, processor, threads and flags."""
    source = hashlib.sha256()
    for package in ("ops", "layers", "models", "training"):
        for path in sorted((Path(__file__).parents[1] / package).rglob("*.py")):
            source.update(path.read_bytes())
    processor = [platform.platform(), platform.processor()]
    with contextlib.suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor += sorted({line for line in lines if line.startswith(("flags", "Features", "model name"))})
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    versions = (jax.__version__, jax.lib.__version__, flax.__version__, optax.__version__)
    threads = (cores, os.environ.get("PJRT_NPROC"))  # XLA cuts its loops for the threads that it has
    return source.hexdigest(), versions, processor, threads, os.environ.get("XLA_FLAGS")
