"""The weights that the method `chronos2` uses: hashed once and loaded once for each device."""

import functools
import os
from typing import Any, NamedTuple

from jaxcast.devices import default_device
from jaxcast.errors import InputError
from jaxcast.models.chronos2.download import FOLDER_VARIABLE, Files, locate
from jaxcast.models.chronos2.network import Chronos2
from jaxcast.models.chronos2.weights import Identity, identify, read_sizes, read_variables

# So many hexadecimal digits tell two hashes apart in a message.
_DIGITS_SHOWN = 12


class FoundWeights(NamedTuple):
    """Files of weights, and what they hold."""

    files: Files
    identity: Identity

    def variables(self) -> dict[str, Any]:
        """The variables on the default device. From another, they would be copied for every batch."""
        copies = _copies(self.files, self.identity.fingerprint)
        device = default_device()
        if device not in copies:
            model = Chronos2(horizon=1, **read_sizes(self.files.config))
            copies[device] = read_variables(self.files, model)
        return copies[device]


def find_weights(source: str, fingerprint: str = "") -> FoundWeights:
    """The weights that `source` names, which may be empty for the default.

    Where a `fingerprint` was recorded, only those weights will do. They are then looked for in the folder of
    `JAXCAST_WEIGHTS` too, since a saved model may have moved to another machine.
    """
    if not fingerprint:
        return _found(source)

    places = [source]
    named_folder = os.environ.get(FOLDER_VARIABLE)
    if named_folder and source not in ("", named_folder):
        places.insert(0, named_folder)
    faults = []
    for place in places:
        try:
            found = _found(place)
        except InputError as error:
            faults.append(str(error).rstrip("."))
            continue
        if found.identity.fingerprint == fingerprint:
            return found
        faults.append(
            f"{found.files.name} holds others, with hash {found.identity.fingerprint[:_DIGITS_SHOWN]}"
        )
    raise InputError(
        f"this model was fitted with the weights of {source or 'Chronos-2'} that have hash "
        f"{fingerprint[:_DIGITS_SHOWN]}, but {'; and '.join(faults)}. "
        f"Set {FOLDER_VARIABLE} to a folder with those weights, or fit the model again."
    )


def _found(source: str) -> FoundWeights:
    files = locate(source)
    stamps = []
    for path in (files.config, files.weights):
        status = path.stat()
        stamps.append((status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return FoundWeights(files, _identified(files, tuple(stamps)))


@functools.lru_cache(maxsize=8)
def _identified(files: Files, stamps: tuple[Any, ...]) -> Identity:
    """`stamps` is part of the key, so that files which have been replaced are hashed again."""
    return identify(files)


@functools.lru_cache(maxsize=1)
def _copies(files: Files, fingerprint: str) -> dict[Any, dict[str, Any]]:
    """Where the variables of these files are kept, by device.

    Only the last weights are kept, as each copy takes half a gigabyte.
    """
    return {}
