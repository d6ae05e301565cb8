"""What this host would train on, found without starting an accelerator that another run may hold."""

import contextlib
import os
import shutil
import subprocess
from typing import NamedTuple

import loky

from jaxcast.search.compilers import free_memory
from jaxcast.training import gpus
from jaxcast.training.cost import DEVICES, Device

_A100_BYTES = 80e9
_V5E_BYTES = 16e9


class Hardware(NamedTuple):
    """Workers of one kind."""

    name: str  # of one of them, and what it is taken for if its own speed is not known
    workers: int
    speed: Device
    memory: float  # bytes: of one accelerator, or for cores of the whole host


def at_hand(platform: str) -> Hardware:
    """This host's devices of a platform. Where it has none, or they are unknown, a typical one stands in."""
    if platform == "cpu":
        return Hardware("core, taken for a Zen 5's", loky.cpu_count(), DEVICES["cpu"], free_memory())
    if platform == "tpu":
        return Hardware("TPU chip, taken for a v5e", 1, DEVICES["tpu"], _V5E_BYTES)
    found = _listed_gpus()
    if not found:
        return Hardware("GPU, taken for an A100", 1, DEVICES["gpu"], _A100_BYTES)
    name, memory = found[0]
    speed = gpus.speed_of(name)
    if speed is None:
        return Hardware(f"{name}, taken for an A100", len(found), DEVICES["gpu"], memory)
    return Hardware(name, len(found), speed, memory)


def _listed_gpus() -> list[tuple[str, float]]:
    """The name and the bytes of each GPU that NVIDIA's tool lists and CUDA_VISIBLE_DEVICES allows."""
    tool = shutil.which("nvidia-smi")
    if tool is None:
        return []
    command = [tool, "--query-gpu=index,uuid,name,memory.total", "--format=csv,noheader,nounits"]
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    found = []
    with contextlib.suppress(OSError, ValueError, subprocess.SubprocessError):
        listed = subprocess.run(
            command, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=10, check=True
        )
        for line in listed.stdout.splitlines():
            index, uuid, name, mebibytes = line.split(", ")
            if visible is None or {index, uuid} & set(visible.split(",")):
                found.append((name, float(mebibytes) * 2**20))
    return found
