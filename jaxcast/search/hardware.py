"""What this host would train on, found without starting an accelerator that another run may hold."""

import contextlib
import os
from typing import NamedTuple

import loky

from jaxcast.devices import nvidia_smi
from jaxcast.search.compilers import free_memory
from jaxcast.training import gpus
from jaxcast.training.cost import DEVICES, Device

_A100_BYTES = 80e9
_V5E_BYTES = 16e9
# JAX takes this share of a GPU's memory and never more, unless one of these variables gives another.
_JAX_SHARE = 0.75
_SHARE_VARIABLES = ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION")


class Hardware(NamedTuple):
    """Workers of one kind."""

    name: str  # of one of them, and what it is taken for if its own speed is not known
    workers: int
    speed: Device
    memory: float  # bytes: those that JAX takes of one accelerator, or for cores of the whole host


def at_hand(platform: str) -> Hardware:
    """This host's devices of a platform. Where it has none, or they are unknown, a typical one stands in."""
    if platform == "cpu":
        return Hardware("core, taken for a Zen 5's", loky.cpu_count(), DEVICES["cpu"], free_memory())
    if platform == "tpu":
        return Hardware("TPU chip, taken for a v5e", 1, DEVICES["tpu"], _V5E_BYTES)
    found = _listed_gpus()
    if not found:
        return Hardware("GPU, taken for an A100", 1, DEVICES["gpu"], _jax_share() * _A100_BYTES)
    name, card_bytes = found[0]
    memory = _jax_share() * card_bytes
    speed = gpus.speed_of(name)
    if speed is None:
        return Hardware(f"{name}, taken for an A100", len(found), DEVICES["gpu"], memory)
    return Hardware(name, len(found), speed, memory)


def _jax_share() -> float:
    """The share of a GPU's memory that JAX would take. A run sizes its lanes by that, and not by the card."""
    for name in _SHARE_VARIABLES:
        with contextlib.suppress(KeyError, ValueError):
            return float(os.environ[name])
    return _JAX_SHARE


def _listed_gpus() -> list[tuple[str, float]]:
    """The name and the bytes of each GPU that NVIDIA's tool lists and CUDA_VISIBLE_DEVICES allows."""
    listed = nvidia_smi("--query-gpu=index,uuid,name,memory.total", "--format=csv,noheader,nounits")
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    found = []
    with contextlib.suppress(ValueError):
        for line in listed.splitlines():
            index, uuid, name, mebibytes = line.split(", ")
            if visible is None or {index, uuid} & set(visible.split(",")):
                found.append((name, float(mebibytes) * 2**20))
    return found
