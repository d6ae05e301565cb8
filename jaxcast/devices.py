"""Start JAX's back end, and say so when it cannot start or leaves an accelerator idle.

Only the standard library is imported at first: `python -m jaxcast.devices` prints the extra that suits
this machine, before anything is installed.
"""

import contextlib
import contextvars
import logging
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jaxcast.errors import InputError

log = logging.getLogger(__name__)

_NAMES = {"cuda": "an NVIDIA GPU", "tpu": "a TPU"}
_DEV = Path("/dev")
_PCI = Path("/sys/bus/pci/devices")
_GOOGLE = "0x1ae0"  # as a PCI vendor
# The PCI device numbers by which JAX 0.12.1 recognises a TPU.
_TPU_CHIPS = ("0x0027", "0x0056", "0x005e", "0x0062", "0x0063", "0x006f", "0x0076", "0x007c", "0x0083")
_said: set[str] = set()  # the accelerators that this process has warned of
# The default device that jaxcast has given this thread. Unlike any other, it is not the user's choice.
_assigned: contextvars.ContextVar[Any] = contextvars.ContextVar("assigned", default=None)


def local_devices() -> list[Any]:
    """The devices that this thread should use, beginning with its default device.

    They are `jax.local_devices()`, unless `jax.default_device` names a platform or a device. Then they are
    those of that platform. An idle accelerator gets a notice, and a missing one raises `InputError`.
    """
    import jax

    chosen = jax.config.values["jax_default_device"]
    with explaining_back_end():
        devices = jax.local_devices()
    if chosen is None:
        if devices[0].platform == "cpu":
            notice_idle_accelerator(started=True)
        return devices
    if isinstance(chosen, str):
        return _devices_named(chosen)
    others = [device for device in jax.local_devices(backend=chosen.client) if device != chosen]
    return [chosen, *others]


def default_device() -> Any:
    """The device on which this thread's programs run."""
    return local_devices()[0]


def host_device() -> Any:
    """JAX's device for the CPU, or None if JAX_PLATFORMS leaves the CPU out."""
    import jax

    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


@contextlib.contextmanager
def assigned(device: Any) -> Iterator[None]:
    """Make `device` the default of one of jaxcast's own threads. `preferring_cpu` may still leave it."""
    import jax

    token = _assigned.set(device)
    try:
        with jax.default_device(device):
            yield
    finally:
        _assigned.reset(token)


def _devices_named(platform: str) -> list[Any]:
    import jax

    try:
        return jax.local_devices(backend=platform)
    except RuntimeError as error:
        raise InputError(
            f"jax.default_device is {platform!r}, and JAX has no such device here. "
            f"Use {jax.default_backend()!r}, or leave it unset."
        ) from error


@contextlib.contextmanager
def explaining_back_end() -> Iterator[None]:
    """Turn JAX's failure to start a back end into an `InputError`, wherever JAX is first used."""
    try:
        yield
    except (AssertionError, RuntimeError) as error:
        if not (str(error).startswith("Unable to initialize backend") or _no_back_end(error)):
            raise
        raise InputError(_why_it_did_not_start(error)) from error


def _why_it_did_not_start(error: Exception) -> str:
    asked = platforms_asked_for()
    without_advice, _, _ = str(error).rpartition(" (")  # JAX ends with its own advice, in brackets
    cause = without_advice[:400].rstrip(".") or "this machine has no such device"
    clue = asked or cause
    extra = "tpu" if "tpu" in clue else "cuda"
    mend = "Check that one is here and that no other process holds it"
    if not _installed(extra) and any(name in clue for name in ("cuda", "gpu", "tpu")):
        mend = _install(extra)
    what = f"the platform {asked}" if asked else "its back end"
    return f"JAX could not start {what}: {cause}. {mend}, or set JAX_PLATFORMS=cpu."


def leave_accelerators_alone() -> None:
    """Have this process use the CPU, whatever JAX_PLATFORMS says. For commands, before JAX starts."""
    os.environ["JAX_PLATFORMS"] = "cpu"
    jax = sys.modules.get("jax")
    if jax is not None:
        jax.config.update("jax_platforms", "cpu")


def notice_idle_accelerator(*, started: bool = False) -> None:
    """Warn, once, of an accelerator that JAX has no package for, or has `started` without."""
    if platforms_asked_for() or _said:
        return
    if not started and any(map(_installed, _NAMES)):  # JAX may yet use it
        return
    extra = accelerator()
    if not extra:
        return
    _said.add(extra)
    mend = f"See why with JAX_PLATFORMS={extra}" if _installed(extra) else _install(extra)
    log.warning(
        "this machine has %s that JAX cannot use, so the CPU does the work. %s; JAX_PLATFORMS=cpu ends "
        "this notice.",
        _NAMES[extra],
        mend,
    )


def accelerator() -> str:
    """The extra for this machine's accelerator: "cuda", "tpu" or nothing. It starts no device."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") not in ("", "-1") and _has_gpu():
        return "cuda"
    for device in _PCI.glob("*"):
        with contextlib.suppress(OSError):
            vendor, chip = ((device / name).read_text().strip() for name in ("vendor", "device"))
            if vendor == _GOOGLE and chip in _TPU_CHIPS:
                return "tpu"
    return ""


def _has_gpu() -> bool:
    if any(_DEV.glob("nvidia[0-9]*")):
        return True
    # WSL has a GPU without such a file, and a login node may have the tool without a GPU. So the tool is run.
    tool = shutil.which("nvidia-smi")
    if tool:
        with contextlib.suppress(OSError, subprocess.TimeoutExpired):
            listed = subprocess.run([tool, "-L"], capture_output=True, stdin=subprocess.DEVNULL, timeout=10)
            return listed.returncode == 0 and b"GPU" in listed.stdout
    return False


def _no_back_end(error: Exception) -> bool:
    """JAX passes over CUDA where it sees no GPU, and fails a bare assertion if that leaves no platform."""
    jax = sys.modules.get("jax")
    if isinstance(error, AssertionError) and jax is not None:
        try:
            jax.local_devices()
        except AssertionError:
            return True
    return False


def platforms_asked_for() -> str:
    """JAX_PLATFORMS, or what has replaced it in JAX's settings; "" if neither is set."""
    jax = sys.modules.get("jax")
    if jax is None:
        return os.environ.get("JAX_PLATFORMS", "")
    return jax.config.values["jax_platforms"] or ""


def _installed(extra: str) -> bool:
    if extra == "tpu":
        return find_spec("libtpu") is not None
    return any("cuda" in plugin.value for plugin in entry_points(group="jax_plugins"))


def _install(extra: str) -> str:
    return f"In a jaxcast checkout, run pip install '.[{extra}]'"


if __name__ == "__main__":
    print(accelerator())
