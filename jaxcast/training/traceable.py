"""Which floats of a user's module may be traced, so that lanes which differ in them share a program."""

import logging
from collections import Counter
from dataclasses import replace
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr
from jax.interpreters.partial_eval import dce_jaxpr

from jaxcast.data.problem import Problem
from jaxcast.training.bucket import Bucket, Lane
from jaxcast.training.counting import all_equations
from jaxcast.training.program import Program

log = logging.getLogger(__name__)


def can_be_traced(name: str, lane: Lane, other_value: float, problem: Problem, platform: str) -> bool:
    """Whether the lane's module computes the same if its setting `name` is traced. Nothing is compiled.

    Most code that needs the number itself, such as `if self.rate > 0`, raises an error when it is traced. But
    a test like `isinstance(self.rate, float)` just takes the other way. So the setting must also have an
    effect on the trace, and the trace must do all that it does with the plain number.
    """
    config = lane.config
    other = lane._replace(config=replace(config, settings=config.settings | {name: other_value}))
    problems = {lane.problem_key: problem}
    try:
        plain = Program(Bucket([lane], problems, platform)).trace_with_fields()
        traced = Program(Bucket([lane, other], problems, platform)).trace_with_fields()
    except Exception as error:  # a user's module may raise anything
        log.debug("%s of %s cannot be traced: %s", name, config.model, error)
        return False
    lacking = _array_operations(plain) - _array_operations(traced)
    return _uses_first_argument(traced) and not lacking


def _uses_first_argument(trace: ClosedJaxpr) -> bool:
    _, used = dce_jaxpr(trace.jaxpr, [True] * len(trace.jaxpr.outvars))
    return used[0]


def _array_operations(trace: ClosedJaxpr) -> Counter[Any]:
    """How often the trace computes each kind and shape of array. Python has done a plain number's sums."""
    needed, _ = dce_jaxpr(trace.jaxpr, [True] * len(trace.jaxpr.outvars))
    operations: Counter[Any] = Counter()
    for equation, _ in all_equations(needed, 1):
        for result in jax.tree.leaves(equation.outvars):
            if getattr(result.aval, "size", 0) > 1:
                operations[equation.primitive.name, result.aval.shape] += 1
    return operations
