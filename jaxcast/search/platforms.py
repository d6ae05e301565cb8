"""Whose plan to follow when the user names none. Only the standard library is imported at first."""

from importlib.metadata import entry_points
from importlib.util import find_spec

from jaxcast import devices

PLATFORMS = ("cpu", "gpu", "tpu")


def found() -> str:
    """The platform of this host's devices, which this starts."""
    return _known(devices.local_devices()[0].platform)


def expected() -> str:
    """The platform that JAX would start on, told without taking a device from a run that may hold it."""
    asked = devices.platforms_asked_for()
    if asked:
        return _known(asked.split(",")[0])
    if find_spec("libtpu") or entry_points(group="jax_plugins"):
        return _known(devices.accelerator() or "cpu")
    return "cpu"


def _known(name: str) -> str:
    return name if name in PLATFORMS else "gpu"  # cuda, rocm and the like
