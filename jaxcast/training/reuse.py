"""Keep the latest compiled programs in this process, so that a repeated fit or grid compiles nothing.

A program is known by the text that would go to the compiler. Tracing it again takes about a tenth of the time
of compiling, and in return no change of a model's code or of JAX's settings can go unnoticed.
"""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
from jax.interpreters.partial_eval import dce_jaxpr

from jaxcast.devices import default_device

# A bucket has two programs, which take up to 32 MB together. So these take 400 MB at most, and are enough
# for a forecaster's four ways of training each of three networks.
MOST_PROGRAMS = 24

_programs: OrderedDict[Hashable, Any] = OrderedDict()  # the one that was used longest ago comes first
_lock = threading.Lock()


def compiled_once(traced: Any, manner: Hashable, compile_anew: Callable[[], Any]) -> Any:
    """The program that this process has compiled for an equal trace, or else that of `compile_anew`.

    `manner` stands for whatever decides the options with which `compile_anew` compiles.
    """
    digest = _digest(traced.lower())
    if digest is None:
        return compile_anew()

    key = (digest, _signature(traced), manner, default_device())
    with _lock:
        if key in _programs:
            _programs.move_to_end(key)
            return _programs[key]

    program = compile_anew()  # outside the lock, since several threads compile at once
    with _lock:
        _programs[key] = program
        while len(_programs) > MOST_PROGRAMS:
            _programs.popitem(last=False)
    return program


def _digest(lowered: Any) -> bytes | None:
    """A hash of the whole program, or None if part of it cannot be seen, as a function of the host cannot."""
    text = lowered.as_text()
    if "callback" in text:
        return None
    sha = hashlib.sha256(text.encode())

    # Newer releases of JAX take larger constants out of the text, and only mark their places in it. No public
    # name gives their values, so if these are not all found, the program is not known.
    constants = getattr(getattr(lowered, "_lowering", None), "const_args", ())
    if len(constants) != text.count("jax.const = true"):
        return None
    for constant in constants:
        if jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key):
            constant = jax.random.key_data(constant)
        sha.update(np.asarray(constant).tobytes())
    return sha.digest()


def _signature(traced: Any) -> Hashable:
    """How the program is called. The text has only the arguments that are used, and not their names."""
    jaxpr = traced.jaxpr.jaxpr
    _, used = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))
    shapes = tuple(traced.jaxpr.in_avals)
    return traced.in_tree, shapes, tuple(used), jax.tree.structure(traced.out_info)
