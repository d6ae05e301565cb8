"""Write a run folder. One process at a time holds its lock."""

import contextlib
import dataclasses
import logging
import shutil
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxcast.data.panel import Panel
from jaxcast.data.splits import Protocol
from jaxcast.errors import InputError
from jaxcast.storage import checkpoint, run
from jaxcast.storage.locking import locked
from jaxcast.text import for_spreadsheet
from jaxcast.training.bucket import Lane, LaneId
from jaxcast.training.loop import Progress
from jaxcast.training.state import State

log = logging.getLogger(__name__)

_LOCK = ".jaxcast.lock"
_TABLE_SECONDS = 10  # between rewrites of results.csv while a run goes on
_CARRIED = ("curve", "train_seconds", "compile_seconds", "summary")


@contextlib.contextmanager
def open_ledger(path: Path, heading: Mapping[str, Any]) -> Iterator["Ledger"]:
    """Lock a run folder, making it if need be. `heading` names and describes its study."""
    is_run = (path / checkpoint.MARKER).exists()
    if path.exists() and not is_run and (not path.is_dir() or not all(map(_is_debris, path.iterdir()))):
        raise InputError(f"{path} exists and is not a jaxcast run. Choose a new or empty folder.")
    if is_run:
        checkpoint.load_record(path, run.RUN, run.FORMAT)  # leave no lock file in a folder of another kind
    with locked(path, path / _LOCK):
        ledger = Ledger(path, heading)
        try:
            yield ledger
        except BaseException:
            with contextlib.suppress(OSError):  # on a full disk, the first error is the one to show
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
    """Takes lanes as they end or pause. Get one from `open_ledger`."""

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
        for draft in path.glob("*/.*.draft"):
            shutil.rmtree(draft, ignore_errors=True)
        self.entries = run.read_entries(path)
        self.paused: dict[LaneId, run.Entry] = {}
        for part in run.parts(path / "progress"):
            with _forgiving(part):
                self._enter_paused(part, checkpoint.load_record(part, run.PROGRESS, run.FORMAT)["lanes"])
        self._tables_written = time.monotonic()
        self._last_part: tuple[Path, dict[str, Any]] | None = None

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

    def begin(self, datasets: Mapping[str, Mapping[str, Any]], launches: Sequence[Mapping[str, Any]]) -> None:
        """Record data sets, as `describe` gives them, and launches."""
        self.check_datasets(datasets)
        self.manifest["datasets"].update(datasets)
        self.manifest["launches"] += [
            launch for launch in launches if launch not in self.manifest["launches"]
        ]
        marker = {"kind": run.RUN, "format": run.FORMAT, "record": self.manifest}
        checkpoint.write_json(self.path / checkpoint.MARKER, marker)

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
        """Store finished lanes, each a record and its arrays. Those of equal shapes share a part."""
        groups: dict[str, list[Any]] = {}
        for record, arrays in results:
            groups.setdefault(repr(jax.tree.map(np.shape, arrays)), []).append((record, arrays))
        for group in groups.values():
            part, records = self._save("lanes", run.LANES, group)
            run.add_entries(self.entries, part, records)
        self._forget([run.lane_id(record) for record, _ in results if record["status"] != "failed"])
        if time.monotonic() - self._tables_written > _TABLE_SECONDS:
            self._write_table("results.csv", run.results_table(self.entries))

    def add_progress(self, lanes: Sequence[Progress]) -> None:
        """Store lanes of one bucket that are to go on later."""
        groups: dict[str, list[Any]] = {}
        for progress in lanes:
            assert progress.state is not None
            record = {**progress.lane.id._asdict(), **{name: getattr(progress, name) for name in _CARRIED}}
            arrays = {"state": progress.state._asdict(), "forecasts": progress.forecasts}
            groups.setdefault(repr(jax.tree.map(np.shape, arrays)), []).append((record, arrays))
        for group in groups.values():
            self._enter_paused(*self._save("progress", run.PROGRESS, group))
        self._forget([])

    def progress(self, lane: Lane) -> Progress:
        """The lane as it was last stored, or from its start."""
        if entry := self.paused.get(lane.id):
            with _forgiving(entry.part):
                if self._last_part is None or self._last_part[0] != entry.part:
                    self._last_part = (entry.part, checkpoint.load(entry.part, run.PROGRESS, run.FORMAT)[1])
                arrays = run.select_slot(self._last_part[1], entry.slot)
                carried = {name: entry.record[name] for name in _CARRIED}
                carried["curve"], carried["summary"] = list(carried["curve"]), dict(carried["summary"])
                return Progress(
                    lane, State(**arrays["state"]), forecasts=arrays.get("forecasts", {}), **carried
                )
            self.paused = {lane: other for lane, other in self.paused.items() if other.part != entry.part}
        return Progress(lane)

    def curve(self, lane: Lane) -> list[Any]:
        """The lane's losses so far."""
        entry = self.paused.get(lane.id) or self.entries.get(lane.id)
        return entry.record["curve"] if entry else []

    def write_tables(self) -> None:
        """Bring results.csv and curves.csv up to date."""
        if (self.path / checkpoint.MARKER).exists():
            self._write_table("results.csv", run.results_table(self.entries))
            self._write_table("curves.csv", run.curves_table(self.entries))

    def _write_table(self, name: str, table: pd.DataFrame) -> None:
        text = {
            column: table[column].map(for_spreadsheet) for column in table.select_dtypes(exclude="number")
        }
        checkpoint.write_text(self.path / name, table.assign(**text).convert_dtypes().to_csv(index=False))
        self._tables_written = time.monotonic()

    def _save(self, folder: str, kind: str, group: Sequence[Any]) -> tuple[Path, list[dict[str, Any]]]:
        part = self.path / folder / f"{time.time_ns():020d}-{uuid.uuid4().hex[:8]}"
        records = [record for record, _ in group]
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *(arrays for _, arrays in group))
        checkpoint.save(part, kind, run.FORMAT, {"lanes": records}, stacked)
        return part, records

    def _enter_paused(self, part: Path, records: list[dict[str, Any]]) -> None:
        self.paused.update(
            {run.lane_id(record): run.Entry(record, part, slot) for slot, record in enumerate(records)}
        )

    def _forget(self, lanes: Sequence[LaneId]) -> None:
        """Drop the training state of lanes that have ended, and the parts that no lane needs any more."""
        for lane in lanes:
            self.paused.pop(lane, None)
        for part in set(run.parts(self.path / "progress")) - {entry.part for entry in self.paused.values()}:
            shutil.rmtree(part, ignore_errors=True)


@contextlib.contextmanager
def _forgiving(part: Path) -> Iterator[None]:
    """Training is repeatable, so damaged training state costs only time."""
    try:
        yield
    except (InputError, KeyError, TypeError):
        log.warning("the training state in %s is damaged; its lanes start again", part)


def _is_debris(path: Path) -> bool:
    """Whether a run that was killed before its first write could have left this."""
    return path.name == _LOCK or path.match(f".{checkpoint.MARKER}.*.draft")
