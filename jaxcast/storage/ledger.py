"""Write a run folder. One process at a time holds its lock."""

import contextlib
import copy
import dataclasses
import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxcast import paths
from jaxcast.data.panel import Panel
from jaxcast.data.splits import Protocol
from jaxcast.errors import Damaged, InputError
from jaxcast.storage import checkpoint, files, parts, run
from jaxcast.storage.folder_lock import locked
from jaxcast.text import for_spreadsheet
from jaxcast.training.bucket import Lane, LaneId
from jaxcast.training.loop import Progress
from jaxcast.training.state import LaneState

log = logging.getLogger(__name__)

_LOCK = ".jaxcast.lock"
# While a run goes on, its tables are rewritten at most this often, and for at most this share of its time.
_TABLE_SECONDS = 5
_TABLE_SHARE = 0.01
# The fields of `Progress` that are stored in a paused lane's record rather than among its arrays.
_CARRIED = ("curve", "train_seconds", "compile_seconds", "summary")


@contextlib.contextmanager
def open_ledger(path: Path, heading: Mapping[str, Any]) -> Iterator["Ledger"]:
    """Lock a run folder, making it if need be. `heading` names and describes its study."""
    paths.check_folder_writable(path)
    if (path / checkpoint.MARKER).exists():
        # This refuses a folder of another kind, before a lock file is left in it.
        checkpoint.load_record(path, run.RUN, run.FORMAT)
    elif path.exists():
        is_unused = path.is_dir() and all(_is_debris(entry) for entry in path.iterdir())
        if not is_unused:
            raise InputError(f"{path} exists and is not a jaxcast run. Choose a new or empty folder.")
    with locked(path, path / _LOCK):
        ledger = Ledger(path, heading)
        try:
            yield ledger
        except BaseException:
            with contextlib.suppress(InputError):  # on a full disk, the first error is the one to show
                ledger.write_tables()
            raise
        ledger.write_tables()


def describe(panel: Panel, protocol: Protocol) -> dict[str, Any]:
    """A data set as the manifest records it."""
    return {
        "digest": panel.digest,
        "protocol": {**dataclasses.asdict(protocol), "borders": list(protocol.borders)},
    }


class Ledger:
    """Stores lanes in a run folder as they end or pause. Get one from `open_ledger`."""

    def __init__(self, path: Path, heading: Mapping[str, Any]) -> None:
        self.path = path
        self.manifest: dict[str, Any] = {**heading, "datasets": {}, "launches": []}
        if (path / checkpoint.MARKER).exists():
            self.manifest = checkpoint.load_record(path, run.RUN, run.FORMAT)
        if self.manifest["study"] != heading["study"]:
            raise InputError(
                f"{path} holds the study {self.manifest['study']!r}, and this is {heading['study']!r}. "
                "Choose another folder."
            )
        for folder in (path, path / "data", path / "lanes", path / "progress"):
            files.clear_drafts(folder)
        self.entries = run.read_entries(path)
        self.paused: dict[LaneId, parts.Entry] = {}
        for part in parts.listed(path / "progress"):
            with _forgiving(part):
                self.paused.update(parts.entries_of(part, parts.PROGRESS))
        self.paused = run.in_training(self.paused, self.entries)
        self._finished = parts.Shelf(path / "lanes", parts.LANES, hold=0)
        self._states = parts.Shelf(path / "progress", parts.PROGRESS, hold=8)
        self._tables_due = 0.0

    def check_datasets(self, datasets: Mapping[str, Mapping[str, Any]]) -> None:
        """Refuse a data set that the folder knows with other values or another protocol."""
        for name, new in datasets.items():
            known = self.manifest["datasets"].get(name, new)
            if known["digest"] != new["digest"]:
                raise InputError(
                    f"{self.path} was made with other data under the name {name!r}. Choose another folder."
                )
            if known["protocol"] != new["protocol"]:
                raise InputError(
                    f"{self.path} was made with another protocol for {name!r}: {known['protocol']}, not "
                    f"{new['protocol']}. Choose another folder."
                )

    def check_names(self, launch: Mapping[str, Any]) -> None:
        """Refuse a launch in which the name of a model or of a metric means something else than before."""
        known: dict[tuple[str, str], str] = {}
        for earlier in self.manifest["launches"]:
            known |= _meanings(earlier)
        for (kind, name), meaning in _meanings(launch).items():
            if known.get((kind, name), meaning) != meaning:
                raise InputError(
                    f"in {self.path}, the {kind} {name!r} is {known[kind, name]}, and here it is {meaning}. "
                    "Give it another name, or choose another folder."
                )

    def begin(self, datasets: Mapping[str, Mapping[str, Any]], launches: Sequence[Mapping[str, Any]]) -> None:
        """Record data sets, as `describe` gives them, and launches."""
        self.check_datasets(datasets)
        for launch in launches:
            self.check_names(launch)
        self.manifest["datasets"].update(datasets)
        self.manifest["launches"] += [
            launch for launch in launches if launch not in self.manifest["launches"]
        ]
        marker = {"kind": run.RUN, "format": run.FORMAT, "record": self.manifest}
        files.write_json(self.path / checkpoint.MARKER, marker)

    def add_panel(self, panel: Panel) -> None:
        """Keep the data, so that the folder can be scored and plotted anywhere."""
        folder = run.data_folder(self.path, panel.digest)
        if not checkpoint.exists(folder):
            arrays = {
                name: getattr(panel, name) for name in run.PANEL_ARRAYS if getattr(panel, name) is not None
            }
            if panel.times is not None:
                arrays["times"] = panel.times.astype("datetime64[s]").astype(np.int64)
            record = {
                "ids": panel.ids,
                "channels": panel.channels,
                "targets": panel.targets,
                "season": panel.season,
            }
            checkpoint.save(folder, run.DATA, run.FORMAT, record, arrays)

    def add_results(self, results: Sequence[tuple[dict[str, Any], dict[str, Any]]]) -> None:
        """Store finished lanes, each a record and its arrays."""
        for entries in self._finished.add(results):
            run.add_entries(self.entries, entries)
            self.paused = run.in_training(self.paused, self.entries)
        self._tidy()

    def add_progress(self, lanes: Sequence[Progress]) -> None:
        """Store lanes that are to go on later."""
        stored = []
        for progress in lanes:
            assert progress.state is not None
            record = {**progress.lane.id._asdict(), "model": progress.lane.config.model}
            record |= {name: copy.copy(getattr(progress, name)) for name in _CARRIED}
            stored.append((record, {"state": progress.state.arrays(), "forecasts": progress.forecasts}))
        for entries in self._states.add(stored):
            self.paused.update(entries)
        self._tidy()

    def progress(self, lane: Lane) -> Progress:
        """The lane as it was last stored, or from its start."""
        entry = self.paused.get(lane.id)
        if entry:
            with _forgiving(entry.part):
                return _resumed(lane, entry, self._states.arrays(entry))
            # Only a damaged part gets here. Forget all its lanes, so that they start again too.
            self.paused = {lane: other for lane, other in self.paused.items() if other.part != entry.part}
        return Progress(lane)

    def curve(self, lane: Lane) -> list[Any]:
        """The lane's losses so far."""
        entry = self.paused.get(lane.id) or self.entries.get(lane.id)
        return entry.record["curve"] if entry else []

    def write_tables(self) -> None:
        """Bring results.csv and curves.csv up to date."""
        started = time.monotonic()
        if (self.path / checkpoint.MARKER).exists():
            self._write_table("results.csv", run.results_table(self.entries))
            self._write_table("curves.csv", run.curves_table(self.entries, self.paused))
        self._tables_due = started + max(_TABLE_SECONDS, (time.monotonic() - started) / _TABLE_SHARE)

    def _write_table(self, name: str, table: pd.DataFrame) -> None:
        text = {
            column: table[column].map(for_spreadsheet) for column in table.select_dtypes(exclude="number")
        }
        files.write_text(self.path / name, table.assign(**text).convert_dtypes().to_csv(index=False))

    def _tidy(self) -> None:
        """Drop the training state that no lane needs any more, and write the tables if they are due."""
        needed = {entry.part for entry in self.paused.values()}
        for part in set(parts.listed(self.path / "progress")) - needed:
            self._states.release(part)
            files.remove_folder(part)
        if time.monotonic() >= self._tables_due:
            self.write_tables()


def _meanings(launch: Mapping[str, Any]) -> dict[tuple[str, str], str]:
    """The class behind each model's name in a launch, and the function behind each metric's."""
    settings = launch.get("settings", {})
    bases = settings.get("bases", {})
    meanings = {("model", name): bases.get(name, name) for name in settings.get("models", [])}
    for name, function in settings.get("metrics", {}).items():
        meanings["metric", name] = function
    return meanings


def _resumed(lane: Lane, entry: parts.Entry, arrays: checkpoint.Arrays) -> Progress:
    try:
        carried = {name: copy.copy(entry.record[name]) for name in _CARRIED}
        return Progress(lane, LaneState(**arrays["state"]), forecasts=arrays.get("forecasts", {}), **carried)
    except (KeyError, TypeError) as error:
        raise checkpoint.damaged(entry.part, parts.PROGRESS, error) from error


@contextlib.contextmanager
def _forgiving(part: Path) -> Iterator[None]:
    """Warn of damaged training state, and go on. Any other fault stops the run.

    Training is repeatable, so the lanes lose only time by starting again.
    """
    try:
        yield
    except Damaged:
        log.warning("the training state in %s is damaged; its lanes start again", part)


def _is_debris(path: Path) -> bool:
    """Whether a run that was killed before its first write could have left this."""
    return path.name.startswith(_LOCK) or files.is_draft(path)
