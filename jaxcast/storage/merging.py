"""Join run folders."""

import shutil
import uuid
from collections.abc import Sequence
from pathlib import Path

from jaxcast.errors import InputError
from jaxcast.storage import checkpoint, run
from jaxcast.storage.ledger import open_ledger


def merge(sources: Sequence[Path], out: Path) -> int:
    """Copy the finished lanes of `sources` into the run `out`, and return how many lanes it then has.

    The sources are left as they are. A lane that several folders hold counts once.
    """
    manifests = [checkpoint.load_record(source, run.RUN, run.FORMAT) for source in sources]
    heading = {name: value for name, value in manifests[0].items() if name not in ("datasets", "launches")}
    datasets = {name: dataset for manifest in manifests for name, dataset in manifest["datasets"].items()}
    for source, manifest in zip(sources, manifests, strict=True):
        if manifest["study"] != heading["study"] or any(
            datasets[n] != d for n, d in manifest["datasets"].items()
        ):
            raise InputError(f"{source} is of another study, data or protocol than the others. Leave it out.")
    with open_ledger(out, heading) as ledger:
        ledger.begin(datasets, [launch for manifest in manifests for launch in manifest["launches"]])
        for source in sources:
            for part in [*run.parts(source / "data"), *run.parts(source / "lanes")]:
                copy = out / part.relative_to(source)
                if not copy.exists():
                    draft = copy.with_name(f".{uuid.uuid4().hex}.draft")
                    shutil.copytree(part, draft, symlinks=True).rename(copy)
        ledger.entries = run.read_entries(out)
        return len(ledger.entries)
