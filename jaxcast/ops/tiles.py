"""Convolution a tile of steps at a time, on flat arrays (channels, time x batch).

A tile of `steps` outputs reads a span of steps + taps - 1 inputs. Both ways of computing it are

    outputs = merge(matrices(kernel).mT @ spread(spans)),

where spans are (step, channels, tiles x batch). Each of these maps comes with its transpose.
"""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcast.ops.axes import regroup
from jaxcast.ops.fusion import end_to_end, unfused


@dataclass(frozen=True)
class Banded:
    """One banded matrix. It multiplies some zeros, but copies an input span / steps times, not taps times."""

    steps: int
    taps: int
    algorithm: str | None = None  # of its matmuls, if that is not the one in force

    @property
    def span(self) -> int:
        """The inputs that a tile reads."""
        return self.steps + self.taps - 1

    def multiplying(self) -> AbstractContextManager[Any]:
        """The context in which its matmuls are traced."""
        if self.algorithm is None:
            return nullcontext()
        return jax.default_matmul_precision(self.algorithm)

    def count(self, time: int) -> int:
        """The tiles that cover `time` steps and the taps - 1 before them."""
        return math.ceil((time + self.taps - 1) / self.steps)

    def cut(self, parts: Sequence[jax.Array], tiles: int, batch: int) -> jax.Array:
        """The overlapping spans of `parts` laid end to end, with zeros after them."""
        starts = range(0, self.span, self.steps)
        channels = len(parts[0])
        spare = (tiles + len(starts) - 1) * self.steps * batch - sum(part.shape[1] for part in parts)
        x = end_to_end([*parts, jnp.zeros((channels, spare), parts[0].dtype)])
        if self.steps == 1:
            pieces = [x[:, start * batch : (start + tiles) * batch] for start in starts]
        else:
            x = x.reshape(channels, -1, self.steps, batch).transpose(2, 0, 1, 3)
            pieces = [x[: self.span - start, :, n : n + tiles] for n, start in enumerate(starts)]
        return regroup(jnp.concatenate(pieces), self.span, channels, -1)

    def join(self, spans: jax.Array, batch: int) -> jax.Array:
        """The transpose of `cut`: spans added up where they overlap."""
        parts = jnp.split(spans, [*range(self.steps, self.span, self.steps)])
        padded = (
            jnp.pad(part, ((0, self.steps - len(part)), (0, 0), (n * batch, (len(parts) - 1 - n) * batch)))
            for n, part in enumerate(parts)
        )
        total = reduce(add, padded)
        in_order = total if self.steps == 1 else _interleave(regroup(total, self.steps, -1, batch))
        return regroup(in_order, spans.shape[1], -1)

    def complete(self, spans: jax.Array, time: int, batch: int) -> jax.Array:
        """The first `time` steps of `join` to which every tap adds."""
        if self.steps > 1:
            return self.join(spans, batch)[:, (self.taps - 1) * batch : (self.taps - 1 + time) * batch]
        parts = jnp.split(spans.reshape(-1, spans.shape[2]), self.taps)[::-1]
        return reduce(add, (part[:, n * batch : (n + time) * batch] for n, part in enumerate(parts)))

    def matrices(self, kernel: jax.Array) -> jax.Array:
        """What multiplies a spread span, from `kernel` (taps, in, out)."""
        shifted = [jnp.pad(kernel, ((n, self.steps - 1 - n), (0, 0), (0, 0))) for n in range(self.steps)]
        return regroup(jnp.stack(shifted, axis=2), self.span * kernel.shape[1], -1)

    def to_kernel(self, matrices: jax.Array) -> jax.Array:
        """The transpose of `matrices`."""
        band = regroup(matrices, self.span, len(matrices) // self.span, self.steps, -1)
        return reduce(add, (band[n : n + self.taps, :, n] for n in range(self.steps)))

    def spread(self, spans: jax.Array) -> jax.Array:
        """Spans as the matmul takes them."""
        return spans.reshape(-1, spans.shape[2])

    def unspread(self, operand: jax.Array) -> jax.Array:
        """The transpose of `spread`."""
        return operand.reshape(self.span, -1, operand.shape[1])

    def merge(self, products: jax.Array) -> jax.Array:
        """The outputs, whose leading axis or axes are step and channel, from the matmul's result."""
        return products

    def unmerge(self, outputs: jax.Array) -> jax.Array:
        """The transpose of `merge`."""
        return outputs


@dataclass(frozen=True)
class ToomCook(Banded):
    """`span` products for a tile, in place of steps x taps: polynomials are multiplied at `span` points.

    Lavin and Gray, "Fast algorithms for convolutional neural networks", CVPR 2016.
    """

    def _values(self, terms: int) -> np.ndarray:
        # Homogeneous polynomials at evenly spread angles lose less to rounding than at 0, ±1, ±2, ±1/2, ...
        angle = np.pi * np.arange(self.span)[:, None] / self.span
        power = np.arange(terms)
        return np.sin(angle) ** power * np.cos(angle) ** power[::-1]

    def matrices(self, kernel: jax.Array) -> jax.Array:
        return _mix(self._values(self.taps), kernel)

    def to_kernel(self, matrices: jax.Array) -> jax.Array:
        return _mix(self._values(self.taps).T, matrices)

    def spread(self, spans: jax.Array) -> jax.Array:
        return _mix(np.linalg.inv(self._values(self.span)).T, spans)

    def unspread(self, operand: jax.Array) -> jax.Array:
        return _mix(np.linalg.inv(self._values(self.span)), operand)

    def merge(self, products: jax.Array) -> jax.Array:
        return _mix(self._values(self.steps).T, products)

    def unmerge(self, outputs: jax.Array) -> jax.Array:
        return _mix(self._values(self.steps), outputs)


def _mix(matrix: np.ndarray, x: jax.Array) -> jax.Array:
    """Multiply along the first axis."""
    return (jnp.asarray(matrix, x.dtype) @ x.reshape(len(x), -1)).reshape(-1, *x.shape[1:])


@unfused
def _interleave(x: jax.Array) -> jax.Array:
    return x.swapaxes(0, 1).reshape(x.shape[1], -1)
