"""What a name in `--datasets` stands for: a registered data set, or a user's file or frame."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxcast.data.splits import parse_split
from jaxcast.datasets import registry as datasets
from jaxcast.datasets.registry import Dataset
from jaxcast.errors import InputError
from jaxcast.reading.frames import to_panel
from jaxcast.reading.reader import read_for


def is_own(source: Any) -> bool:
    """Whether this is a file, rather than the name of a registered data set."""
    return Path(source).is_file() or bool(Path(source).suffix)


def load_dataset(source: Any, data_dir: str | Path | None, own_data: Mapping[str, Any]) -> Dataset:
    """A file, read with the keywords `own_data`, or a registered data set, which takes none."""
    if is_own(source):
        return own_dataset(Path(source), Path(source).name, **own_data)
    given = [name for name, value in own_data.items() if value]
    if given:
        raise InputError(f"{given[0]} is for your own files, and {source} has its protocol. Leave it out.")
    return datasets.load(str(source), data_dir)


def check_distinct(names: Sequence[str]) -> None:
    """Refuse two data sets of one name, since results are kept under that name."""
    twice = [name for name in names if names.count(name) > 1]
    if twice:
        raise InputError(f"two data sets are called {twice[0]!r}. Rename one of the files.")


def own_dataset(
    source: Any, name: str, target: Any = None, split: Sequence[Any] | None = None, **options: Any
) -> Dataset:
    """Read a user's file or frame. Its horizon is one season, or 12 steps if it has no season."""
    panel = to_panel(read_for(source, target, (), None, **options), target)
    units = "scaled" if len(panel.ids) == 1 else "original"
    horizon = panel.season if panel.season > 1 else 12
    return Dataset(name, panel, horizon, parse_split(split, units))
