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
    text = traced.lower().as_text()
    if not _says_everything(text):
        return compile_anew()

    key = (hashlib.sha256(text.encode()).digest(), _signature(traced), manner, default_device())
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


def _says_everything(text: str) -> bool:
    """Whether the text is the whole program. It lacks functions of the host, and hoisted constants."""
    if "callback" in text:
        return False
    return not jax.config.values.get("jax_use_simplified_jaxpr_constants")


def _signature(traced: Any) -> Hashable:
    """How the program is called. The text has only the arguments that are used, and not their names."""
    jaxpr = traced.jaxpr.jaxpr
    _, used = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))
    shapes = tuple(traced.jaxpr.in_avals)
    return traced.in_tree, shapes, tuple(used), jax.tree.structure(traced.out_info)
