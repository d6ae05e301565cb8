"""Kernel filters a block of samples at a time: the same algorithm as `step`, in another order.

For each block, first place the centres, which needs no errors. Then predict all of its samples from the
dictionary as it was, in one product. What is left for a short scan is the effect of the block's own updates
on its later samples. Under `vmap` over `step` or `mcc`, only that product and that scan have lanes.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxcast.filters.base import State, Trace, dot, ran_away, slide
from jaxcast.filters.kernel import QKLMS, KernelFilter, nearest, squared_distances

_BLOCK = 32  # at 64, XLA's CPU loop over a block's kernel rows is three times slower


def run_blocks(
    filter: KernelFilter, state: State, series: Array, targets: Array, adapt: Array
) -> tuple[State, Trace]:
    """Feed `series` to the window and learn `targets`. Only the trace takes memory for each sample."""
    count = len(series)
    block = min(_BLOCK, filter.capacity)

    def body(index: Array, carry: tuple[State, Trace]) -> tuple[State, Trace]:
        state, trace = carry
        rows = index * block + jnp.arange(block)
        samples = series.at[rows].get(mode="fill", fill_value=jnp.nan)
        wanted = targets.at[rows].get(mode="fill", fill_value=jnp.nan)
        windows = slide(state.window, samples)
        before_each = windows[:-1]
        flags = adapt[rows] if adapt.ndim else adapt
        state, part = _block(filter, state, before_each, wanted, flags, rows < count)
        state = state._replace(window=windows[jnp.minimum(block, count - index * block)])
        return state, jax.tree.map(lambda whole, x: whole.at[rows].set(x, mode="drop"), trace, part)

    kinds = (series.dtype, series.dtype, bool, jnp.int32, bool)
    empty = Trace(*(jnp.zeros(count, kind) for kind in kinds))
    if count == 0:
        return state, empty
    return jax.lax.fori_loop(0, math.ceil(count / block), body, (state, empty))


def _block(
    filter: KernelFilter, state: State, windows: Array, targets: Array, adapt: Array, real: Array
) -> tuple[State, Trace]:
    """Learn one block. `real` is false for the rows that only fill up the last block of a series."""
    block = len(targets)
    times = jnp.arange(block, dtype=jnp.int32)
    ready = jnp.isfinite(windows[:, 0]) & real
    present = jnp.isfinite(targets)
    learn = ready & present & adapt
    windows = jnp.where(ready[:, None], windows, 0)
    peaks = jnp.maximum(state.peak, jax.lax.cummax(jnp.where(present, jnp.abs(targets), 0)))

    # Only the slots just ahead of the cursor can be written in this block, each at most once.
    ahead = (state.cursor + times) % filter.capacity
    new, slots = _place(filter, state, windows, learn, ahead)
    added = jnp.cumsum(new, dtype=jnp.int32)
    # The time at which each of those slots is written, or `block` if it never is.
    written = jnp.sum(added[None, :] <= times[:, None], axis=1, dtype=jnp.int32)
    old_centres = state.centres[:, ahead]
    old_weights = state.weights[ahead]
    # Reading the old dictionary after this write would make XLA copy all of it for each block.
    new_centres = jnp.where((written < block)[None, :], windows[written].T, old_centres)
    state = state._replace(centres=state.centres.at[:, ahead].set(new_centres))

    # The centre that takes each sample's update lasts to the end, unless its slot is written later.
    offset = (slots - state.cursor) % filter.capacity
    rewritten = jnp.where(offset < block, written[offset], block)
    ends = jnp.where(rewritten > times, rewritten, block)
    hosts = jnp.where((ends < block)[None, :], old_centres[:, offset], state.centres[:, slots])

    before = filter._predict(state, windows, skip=block)
    before += dot(
        old_weights, jnp.where(times[None, :] <= written[:, None], filter._kernel(windows, old_centres), 0)
    )
    within = jnp.where(times[None, :] <= ends[:, None], filter._kernel(windows, hosts), 0)

    def settle(time: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        changes, predictions = carry
        prediction = before[time] + dot(changes, within[:, time])
        error = targets[time] - prediction
        change = jnp.where(learn[time], filter.step * filter._gain(error) * error, 0)
        return changes.at[time].set(change), predictions.at[time].set(prediction)

    changes, predictions = jax.lax.fori_loop(0, block, settle, (jnp.zeros_like(before), before))
    lost = ready & ran_away(predictions, peaks)
    diverged = state.diverged | (times >= jnp.where(lost, times, block).min())
    predictions = jnp.where(ready & ~diverged, predictions, jnp.nan)

    # Adding its negative clears an evicted weight within the one update of the weights.
    changes = jnp.concatenate(
        [jnp.where(written < block, -old_weights, 0), jnp.where(ends == block, changes, 0)]
    )
    sizes = jnp.minimum(state.size + added, filter.capacity)
    after = state._replace(
        weights=state.weights.at[jnp.concatenate([ahead, slots])].add(changes),
        size=sizes[-1],
        cursor=(state.cursor + added[-1]) % filter.capacity,
        peak=peaks[-1],
        diverged=diverged[-1],
    )
    errors = jnp.where(present, targets - predictions, jnp.nan)
    return after, Trace(predictions, errors, diverged, sizes, new & (state.size + added > filter.capacity))


def _place(
    filter: KernelFilter, state: State, windows: Array, learn: Array, ahead: Array
) -> tuple[Array, Array]:
    """For each sample, whether it becomes a centre, and the slot that takes its update."""
    if not isinstance(filter, QKLMS):
        return learn, ahead[jnp.maximum(jnp.cumsum(learn, dtype=jnp.int32) - 1, 0)]

    def place(
        carry: tuple[Array, Array], sample: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        centres, added = carry
        # `far_distance` and `far_slot` are of the nearest centre that this block cannot overwrite.
        window, learns, far_distance, far_slot = sample
        distances = squared_distances(window[None, :], centres)[:, 0]
        least = jnp.minimum(distances.min(), far_distance)
        slot = jnp.where(distances == least, ahead, filter.capacity - 1).min()
        slot = jnp.where(far_distance == least, jnp.minimum(slot, far_slot), slot)
        new = learns & ~filter._within(least)
        centres = centres.at[:, added].set(jnp.where(new, window, centres[:, added]))
        return (centres, added + new.astype(jnp.int32)), (new, jnp.where(new, ahead[added], slot))

    centres = jnp.where((ahead < state.size)[None, :], state.centres[:, ahead], jnp.inf)
    samples = (windows, learn, *nearest(state, windows, skip=len(ahead)))
    return jax.lax.scan(place, (centres, jnp.int32(0)), samples)[1]
