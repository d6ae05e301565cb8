"""Save an adaptive filter with what it has learned, and take it up again."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from jaxcast import filters
from jaxcast.filters import Filter, State
from jaxcast.filters.live import Live, Stream
from jaxcast.filters.running import fitted_to
from jaxcast.health.stream import Watch
from jaxcast.storage import checkpoint

KIND = "filter state"
FORMAT = 1
LIVE_KIND = "live filter"
# From format 2 the frequency may be a calendar, from 3 each series has the state of its check, and from 4
# that includes its recent samples.
LIVE_FORMAT = 4
Folder = str | os.PathLike[str]
_REALS = ("centre", "spread", "pending")
# The columns of the array "watch".
_WATCH = ("errors", "mean_error", "mean_change", "unusual", "streak", "broken", "shift", "last", "stuck")


def save_filter(path: Folder, filter: Filter, state: State) -> None:
    """Write a filter and what it has learned to a folder.

    Args:
        path: The folder. It must be new, empty, or an earlier save of a filter, which is then replaced.
        filter: The filter that made `state`.
        state: Its state, or a batch of states from `jax.vmap`.

    Raises:
        InputError: If the state is of another filter, or the folder holds anything else or cannot be written.

    Examples:
        >>> from jaxcast import filters, save_filter
        >>> nlms = filters.NLMS(order=2)
        >>> state, _ = filters.run(nlms, [1.0, 2.0, 3.0, 4.0])
        >>> save_filter("my-filter", nlms, state)
    """
    _check(filter, state)
    checkpoint.save(path, KIND, FORMAT, _describe(filter), _arrays(state), _restore_filter)


def load_filter(path: Folder) -> tuple[Filter, State]:
    """Read what `save_filter` wrote.

    Args:
        path: The folder.

    Returns:
        The filter and its state, with which `filters.run` or `filters.step` goes on.

    Raises:
        InputError: If the folder holds no saved filter, is damaged, or was written in a newer format.

    Examples:
        >>> from jaxcast import filters, load_filter, save_filter
        >>> nlms = filters.NLMS(order=2)
        >>> state, _ = filters.run(nlms, [1.0, 2.0, 3.0, 4.0])
        >>> save_filter("my-filter", nlms, state)
        >>> nlms, state = load_filter("my-filter")
        >>> state.window.tolist()
        [3.0, 4.0]
    """
    record, arrays = checkpoint.load(path, KIND, FORMAT)
    with _whole(path, KIND):
        return _restore_filter(record, arrays)


def _restore_filter(record: dict[str, Any], arrays: checkpoint.Arrays) -> tuple[Filter, State]:
    filter = _filter(record)
    return filter, _check(filter, State(**arrays))


def save_live(path: Folder, live: Live) -> None:
    """Write all that `jaxcast filter` needs to go on."""
    streams = list(live.streams.values())
    record = {
        **_describe(live.filter),
        "scale": live.scale,
        "target": live.target,
        "frequency": live.frequency,
        "series": [
            {"name": name, "seen": stream.seen, "steps": stream.steps, "origin": stream.origin}
            for name, stream in live.streams.items()
        ],
    }
    # Series are stacked: Orbax takes time for each array, however small.
    arrays = {name: np.array([getattr(stream, name) for stream in streams]) for name in ("window", *_REALS)}
    arrays.update(_watch_arrays([live.watches.get(name, Watch()) for name in live.streams]))
    states = jax.tree.map(lambda *leaves: np.stack(leaves), *(stream.state for stream in streams))
    checkpoint.save(path, LIVE_KIND, LIVE_FORMAT, record, {**arrays, "state": _arrays(states)}, _restore_live)


def load_live(path: Folder) -> Live:
    """What `save_live` wrote."""
    record, arrays = checkpoint.load(path, LIVE_KIND, LIVE_FORMAT)
    with _whole(path, LIVE_KIND):
        return _restore_live(record, arrays)


def _restore_live(record: dict[str, Any], arrays: checkpoint.Arrays) -> Live:
    scale = None
    if record["scale"]:
        scale = (float(record["scale"][0]), float(record["scale"][1]))
    live = Live(_filter(record), scale, record["target"], record["frequency"])
    _check(live.filter, State(**arrays["state"]))
    for row, series in enumerate(record["series"]):
        state = State(**{name: array[row] for name, array in arrays["state"].items()})
        reals: dict[str, Any] = {name: float(arrays[name][row]) for name in _REALS}
        counts: dict[str, Any] = {name: int(series[name]) for name in ("seen", "steps")}
        stream = Stream(state, arrays["window"][row], **reals, **counts, origin=series["origin"])
        live.streams[series["name"]] = stream
    live.watches.update(zip(live.streams, _watches(arrays, len(live.streams)), strict=True))
    return live


def _watch_arrays(watches: list[Watch]) -> dict[str, np.ndarray]:
    """A row of numbers for each series, and the recent samples of all series end to end."""
    rows = []
    for watch in watches:
        rows.append([getattr(watch, name) for name in _WATCH])
    return {
        "watch": np.array(rows),
        "recent": np.concatenate([watch.recent for watch in watches]),
        "recent_lengths": np.array([len(watch.recent) for watch in watches]),
    }


def _watches(arrays: checkpoint.Arrays, count: int) -> list[Watch]:
    """The check of each of `count` series, from a folder of any format."""
    if "watch" not in arrays:  # formats 1 and 2
        return [Watch() for _ in range(count)]
    if "recent" not in arrays:
        return [_watch_of_format_3(row) for row in arrays["watch"].tolist()]
    recents = np.split(arrays["recent"], np.cumsum(arrays["recent_lengths"])[:-1])
    watches = []
    for row, recent in zip(arrays["watch"].tolist(), recents, strict=True):
        numbers = dict(zip(_WATCH, row, strict=True))
        watches.append(Watch(**numbers, recent=recent))
    return watches


def _watch_of_format_3(row: list[float]) -> Watch:
    """Format 3 kept three figures on runs in place of the recent samples, which cannot be made from them."""
    errors, mean_error, mean_change, unusual, broken, shift, last, _, _, _, stuck = row
    # In that format every unusual error counted toward a streak.
    streak = abs(unusual)
    return Watch(errors, mean_error, mean_change, unusual, streak, broken, shift, last, stuck)


def _describe(filter: Filter) -> dict[str, Any]:
    settings = {name: np.asarray(value).tolist() for name, value in filter.settings.items()}
    return {"filter": filter.name, "settings": settings}


def _filter(record: dict[str, Any]) -> Filter:
    """The filter that `_describe` recorded."""
    settings = {}
    for name, value in record["settings"].items():
        if isinstance(value, list):  # a value for each state of a batch
            value = np.array(value)
        settings[name] = value
    return filters.create(record["filter"], **settings)


def _arrays(state: State) -> dict[str, Any]:
    return {name: value for name, value in state._asdict().items() if value is not None}


def _check(filter: Filter, state: State) -> State:
    """Refuse a state that is not this filter's, whatever lanes it has in front."""
    lanes = np.ndim(state.peak)
    one = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[lanes:], leaf.dtype), state)
    # The settings may have lanes too. Only shapes are checked, so any single number can stand for each.
    jax.eval_shape(fitted_to, jax.tree.map(lambda _: 1.0, filter), one)
    return state


@contextmanager
def _whole(path: Folder, kind: str) -> Iterator[None]:
    """Report a record or arrays that make no filter as damage to the folder."""
    try:
        yield
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise checkpoint.damaged(path, kind, error) from error
