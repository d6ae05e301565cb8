"""The parts of a run folder: checkpoints that each hold many lanes, of any shapes.

A part has one vector for each dtype, in which the lanes' arrays lie end to end, since a save takes time for
each array. In format 1 a part's lanes had equal shapes, and were stacked on the first axis.
"""

import json
import math
import time
import uuid
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxcast.storage import checkpoint
from jaxcast.storage.checkpoint import Arrays
from jaxcast.training.bucket import LaneId

# The format of a run folder and of all in it. From 3 on, a lane may be of any method, such as auto.
# From 4 on, its record may have "base", "start_from" and "metrics", and a launch says what ran where.
# The state of a lane in float16 also has its loss scale.
# From 5 on, a record has "fold", and the launch of a search's second stage names its finalists.
FORMAT = 5
# The two kinds of part, as their markers and the error messages name them.
LANES = "part of a run"
PROGRESS = "training state"
_PART_BYTES = 2**25  # a part ends past this size, since it is read whole for any one of its lanes
Record = dict[str, Any]


class Entry(NamedTuple):
    """A lane's record, and where its arrays lie: it is number `slot` in the part."""

    record: Record
    part: Path
    slot: int

    @property
    def stored_at(self) -> int:
        """When its part was written, in nanoseconds since 1970. The part's name begins with that."""
        return int(self.part.name.partition("-")[0])


def listed(folder: Path) -> list[Path]:
    """The whole parts in a folder, oldest first. Drafts begin with a dot."""
    if not folder.is_dir():
        return []
    return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def entries_of(part: Path, kind: str) -> dict[LaneId, Entry]:
    """A part's lanes, without their arrays."""
    record = checkpoint.load_record(part, kind, FORMAT)
    try:
        return {LaneId.of(lane): Entry(lane, part, slot) for slot, lane in enumerate(record["lanes"])}
    except (KeyError, TypeError) as error:
        raise checkpoint.damaged(part, kind, error) from error


class Shelf:
    """Writes and reads the parts of one folder, and holds the arrays of the last few in memory."""

    def __init__(self, folder: Path, kind: str, hold: int) -> None:
        self.folder = folder
        self._kind = kind
        self._hold = hold  # how many parts stay in memory
        self._held: dict[Path, list[Arrays]] = {}

    def add(self, lanes: Sequence[tuple[Record, Arrays]]) -> Iterator[dict[LaneId, Entry]]:
        """Store lanes, each a record and its arrays, and yield the entries of each part once it is whole."""
        first = 0
        size = 0
        for end, (_, arrays) in enumerate(lanes, start=1):
            size += sum(leaf.nbytes for _, leaf in checkpoint.flatten(arrays))
            if size >= _PART_BYTES or end == len(lanes):
                yield self._write(lanes[first:end])
                first = end
                size = 0

    def arrays(self, entry: Entry) -> Arrays:
        """A copy of a lane's arrays."""
        if entry.part not in self._held:
            record, arrays = checkpoint.load(entry.part, self._kind, FORMAT)
            try:
                self._keep(entry.part, _unpack(record, arrays))
            except (KeyError, IndexError, TypeError, ValueError) as error:
                raise checkpoint.damaged(entry.part, self._kind, error) from error
        leaves = checkpoint.flatten(self._held[entry.part][entry.slot])
        # Indexing by () turns an array without axes into a NumPy scalar, and leaves any other as it is.
        return checkpoint.nest((keys, leaf.copy()[()]) for keys, leaf in leaves)

    def release(self, part: Path) -> None:
        """Free the memory of a part."""
        self._held.pop(part, None)

    def _write(self, lanes: Sequence[tuple[Record, Arrays]]) -> dict[LaneId, Entry]:
        part = self.folder / f"{time.time_ns():020d}-{uuid.uuid4().hex[:8]}"
        records = [record for record, _ in lanes]
        layouts, vectors = _pack([arrays for _, arrays in lanes])

        def check(record: Record, arrays: Arrays) -> None:
            self._keep(part, _unpack(record, arrays))

        checkpoint.save(part, self._kind, FORMAT, {"lanes": records, **layouts}, vectors, check)
        return {LaneId.of(record): Entry(record, part, slot) for slot, record in enumerate(records)}

    def _keep(self, part: Path, lanes: list[Arrays]) -> None:
        """Hold a part's arrays in memory, and let go of the parts that have been held longest."""
        self._held[part] = lanes
        while len(self._held) > self._hold:
            del self._held[next(iter(self._held))]


def _pack(lanes: Sequence[Arrays]) -> tuple[Record, dict[str, np.ndarray]]:
    """Lay the lanes' arrays end to end, in one vector for each dtype.

    A layout lists the keys, shape and dtype of each array of a lane. The record that is returned with the
    vectors has each distinct layout once, and the number of each lane's layout.
    """
    layouts: dict[str, int] = {}
    numbers = []
    pieces = defaultdict(list)
    for arrays in lanes:
        leaves = checkpoint.flatten(arrays)
        layout = json.dumps([(keys, leaf.shape, leaf.dtype.name) for keys, leaf in leaves])
        if layout not in layouts:
            layouts[layout] = len(layouts)
        numbers.append(layouts[layout])
        for _, leaf in leaves:
            pieces[leaf.dtype.name].append(leaf.ravel())
    vectors = {dtype: np.concatenate(each) for dtype, each in pieces.items()}
    return {"layouts": list(map(json.loads, layouts)), "layout_of": numbers}, vectors


def _unpack(record: Record, arrays: Arrays) -> list[Arrays]:
    """Each lane's arrays, from what `_pack` made."""
    if "layouts" not in record:  # format 1
        stacks = checkpoint.flatten(arrays)
        slots = range(len(record["lanes"]))
        return [checkpoint.nest((keys, stack[slot]) for keys, stack in stacks) for slot in slots]
    ends: Counter[str] = Counter()

    def take(shape: list[int], dtype: str) -> np.ndarray:
        start = ends[dtype]
        ends[dtype] += math.prod(shape)
        return arrays[dtype][start : ends[dtype]].reshape(shape)

    lanes = [
        checkpoint.nest((keys, take(shape, dtype)) for keys, shape, dtype in record["layouts"][number])
        for number, _ in zip(record["layout_of"], record["lanes"], strict=True)
    ]
    if any(ends[dtype] != len(vector) for dtype, vector in arrays.items()):
        raise ValueError("its record does not match its arrays")
    return lanes
