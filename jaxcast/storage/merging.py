"""Join run folders."""

import logging
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxcast.errors import InputError
from jaxcast.storage import checkpoint, files, run
from jaxcast.storage.ledger import open_ledger

log = logging.getLogger(__name__)


def merge(sources: Sequence[Path], out: Path) -> int:
    """Copy the finished lanes of `sources` into the run `out`, and return how many lanes it then has.

    The sources are left as they are. A lane that several folders hold counts once.
    """
    manifests = [checkpoint.load_record(source, run.RUN, run.FORMAT) for source in sources]
    heading = {name: value for name, value in manifests[0].items() if name not in ("datasets", "launches")}
    datasets: dict[str, Any] = {}
    for source, manifest in zip(sources, manifests, strict=True):
        for name, described in manifest["datasets"].items():
            datasets.setdefault(name, described)
        differs = any(datasets[name] != described for name, described in manifest["datasets"].items())
        if differs or manifest["study"] != heading["study"]:
            raise InputError(
                f"{source} is of another study, data or protocol than the folders before it. Leave it out."
            )
        run.read_entries(source)  # a damaged part is refused here, before it can be copied
        if run.parts(source / "progress"):
            log.warning("%s has lanes still in training; merge it again when they have ended", source)
    with open_ledger(out, heading) as ledger:
        for manifest in manifests:
            ledger.begin(datasets, manifest["launches"])
        for source in sources:
            for part in [*run.parts(source / "data"), *run.parts(source / "lanes")]:
                copy = out / part.relative_to(source)
                if not copy.exists():
                    _copy(part, copy)
        ledger.entries = run.read_entries(out)
        missing = _missing_shards(ledger.manifest["launches"])
        if missing:
            log.warning("%s lacks shard %s. Merge that into it too.", out, ", ".join(missing))
        return len(ledger.entries)


def _copy(part: Path, to: Path) -> None:
    """Copy a part, whole or not at all.

    Permissions are not copied: those of a read-only source would keep the copy from being renamed.
    """
    draft = files.draft_of(to)
    try:
        draft.mkdir(parents=True)
        for path in sorted(part.rglob("*")):
            if path.is_dir() and not path.is_symlink():
                (draft / path.relative_to(part)).mkdir()
            else:
                shutil.copyfile(path, draft / path.relative_to(part), follow_symlinks=False)
        draft.rename(to)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _missing_shards(launches: Sequence[Mapping[str, Any]]) -> list[str]:
    """The shards, written as "1/4", that belong with those of these launches and are absent."""
    shards = {tuple(launch.get("settings", {}).get("shard", (0, 1))) for launch in launches}
    counts = sorted({count for _, count in shards})
    return [f"{index}/{count}" for count in counts for index in range(count) if (index, count) not in shards]
