"""The only module that calls Orbax: named NumPy arrays to and from a folder. Importing it is slow."""

import asyncio
import logging
from collections.abc import Awaitable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp


def write(path: Path, leaves: dict[str, np.ndarray]) -> None:
    """Make an Orbax checkpoint. A failure is raised once, when nothing is being written any more."""

    def not_raised_as_well(record: logging.LogRecord) -> bool:
        return not (record.exc_info and "orbax" in record.pathname)

    orbax_log = logging.getLogger("absl")  # each thread of Orbax logs the traceback that it passes on
    orbax_log.addFilter(not_raised_as_well)
    try:
        with _checkpointer() as checkpointer:
            checkpointer.save(path, leaves)
    finally:
        orbax_log.removeFilter(not_raised_as_well)
    for note in path.glob("commit_success.txt"):  # Orbax puts the absolute path there; folders get shared
        note.write_text("Checkpoint commit was successful\n", encoding="utf-8")


def read(path: Path) -> dict[str, np.ndarray]:
    """The arrays of an Orbax checkpoint."""
    with _checkpointer() as checkpointer:
        return checkpointer.restore(path)


class _PatientHandler(ocp.type_handlers.NumpyHandler):
    """Waits for every array before it raises the failure of one.

    Orbax's own handler closes its event loop at the first failure. Each transfer still under way then
    prints a traceback, and a write may make files in a folder that has already been cleared away.
    """

    # Orbax has no public hook around its writes. Should this one go, only failing gets noisy again.
    async def _background_serialize(self, values: Sequence[Any], infos: Sequence[Any], args: Any) -> None:
        serialize = super()._background_serialize
        each = zip(values, infos, args, strict=True)
        await _all_ended(serialize([value], [info], [arg]) for value, info, arg in each)

    async def deserialize(self, infos: Sequence[Any], args: Any = None) -> list[np.ndarray]:
        deserialize = super().deserialize
        parts = await _all_ended(deserialize([info], args and [args[at]]) for at, info in enumerate(infos))
        return [array for (array,) in parts]


async def _all_ended(transfers: Iterable[Awaitable[Any]]) -> list[Any]:
    outcomes = await asyncio.gather(*transfers, return_exceptions=True)
    for outcome in outcomes:
        if isinstance(outcome, BaseException):
            raise outcome
    return outcomes


def _checkpointer() -> ocp.Checkpointer:
    registry = ocp.type_handlers.create_type_handler_registry(
        (np.ndarray, _PatientHandler()),
        (jax.Array, ocp.type_handlers.get_type_handler(jax.Array)),  # unused, but Orbax warns without it
    )
    return ocp.Checkpointer(ocp.PyTreeCheckpointHandler(type_handler_registry=registry))
