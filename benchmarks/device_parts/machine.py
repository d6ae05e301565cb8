"""The device that JAX finds, and the versions in use. It runs in a child process, since it starts JAX."""

import hashlib
import os
from pathlib import Path
from typing import Any

import jaxcast
from benchmarks.device_parts.anonymous import anonymous
from benchmarks.harness import timing
from jaxcast.devices import accelerator, local_devices
from jaxcast.training.compilation import default_platform

_PACKAGES = ("jaxlib", "optax", "jax-cuda12-plugin", "jax-cuda13-plugin", "libtpu", "torch")
_DIGITS = 12  # of a hash, which is enough to tell one state of the code from another


def machine() -> dict[str, Any]:
    """The facts that head the report."""
    devices = local_devices()
    host = timing.machine(*_PACKAGES)
    name = devices[0].device_kind
    idle = ""
    if default_platform() == "cpu":
        name = host["processor"] or name  # JAX calls every processor "cpu"
        idle = accelerator()
    return {
        "platform": default_platform(),
        "device": name,
        "devices": len(devices),
        "idle accelerator": idle,
        **host,
        "jaxcast": jaxcast.__version__,
        "code": code_digest(),
        "XLA_FLAGS": anonymous(os.environ.get("XLA_FLAGS", "")),
    }


def code_digest() -> str:
    """A short hash of the code of jaxcast and its benchmarks. A copy without git's history has one too."""
    digest = hashlib.sha256()
    for folder in (Path(jaxcast.__file__).parent, timing.ROOT / "benchmarks"):
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:_DIGITS]


def require_platform(platform: str) -> None:
    """Raise unless JAX uses this platform. It may fall back to the CPU if a GPU is busy or has failed."""
    if default_platform() != platform:
        raise RuntimeError(
            f"the report is of a {platform.upper()}, but JAX has started on a {default_platform().upper()}. "
            "Check that the device is there and that no other process holds it."
        )
