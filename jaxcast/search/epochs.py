"""Tell a user's function, and TensorBoard, of the epochs that come back from the workers."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any
from urllib.parse import quote

from jaxcast.errors import require
from jaxcast.training.bucket import Lane

Curve = Sequence[Sequence[float]]  # the training and the validation loss of each epoch
OnEpoch = Callable[[dict[str, Any]], object]

_LONGEST_NAME = 200  # characters of a folder's name; file systems allow 255


def require_tensorboard() -> ModuleType:
    """The package that writes TensorBoard's files."""
    return require("tensorboardX", "tensorboard", "writing curves for TensorBoard")


class EpochListeners:
    """Passes on new epochs, in the thread that launched the grid."""

    def __init__(self, on_epoch: OnEpoch | None = None, tensorboard: Path | None = None) -> None:
        self._on_epoch = on_epoch
        self._tensorboard = tensorboard

    def tell(self, lane: Lane, curve: Curve, known: int) -> None:
        """Pass on the epochs of a lane's curve after the first `known`."""
        records = []
        for epoch, (train_loss, val_loss) in enumerate(curve[known:], start=known + 1):
            record = {**lane.id._asdict(), "model": lane.config.model, "settings": dict(lane.config.stored)}
            records.append({**record, "epoch": epoch, "train_loss": train_loss, "val_loss": val_loss})
        if records and self._tensorboard is not None:
            _write(self._tensorboard, lane, records)
        if self._on_epoch is not None:
            for record in records:
                self._on_epoch(record)


def _write(root: Path, lane: Lane, records: Sequence[dict[str, Any]]) -> None:
    """Add a file to the lane's folder. No file stays open, since a grid may have thousands of lanes."""
    names = (lane.dataset, lane.config.model, lane.config.id, f"seed{lane.seed}")
    if lane.fold:
        names = (*names[:-1], f"seed{lane.seed}-fold{lane.fold}")
    folder = root.absolute().joinpath(*map(_folder_name, names))
    # TensorBoard reads a folder's files in the order of their names, which by default count only seconds.
    suffix = f".{time.time_ns()}"
    with require_tensorboard().SummaryWriter(str(folder), filename_suffix=suffix) as writer:
        for record in records:
            for name in ("train_loss", "val_loss"):
                writer.add_scalar(name, record[name], record["epoch"])


def _folder_name(text: str) -> str:
    """A user's name as one harmless part of a path."""
    name = quote(text, safe=" ")[:_LONGEST_NAME]
    if name.startswith("."):
        name = "%2E" + name[1:]
    return name
