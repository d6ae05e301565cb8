"""Which device does the work, and what to say when JAX cannot start one or leaves an accelerator idle.

Only the standard library is imported at first: `python -m jaxcast.devices` prints the extra that suits
this machine, before anything is installed.
"""

import contextlib
import contextvars
import functools
import logging
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from jaxcast.errors import InputError

log = logging.getLogger(__name__)

_NAMES = {"cuda": "an NVIDIA GPU", "tpu": "a TPU"}
_DEV = Path("/dev")
_PCI = Path("/sys/bus/pci/devices")
_GOOGLE = "0x1ae0"  # as a PCI vendor
# The PCI device numbers by which JAX 0.12.1 recognises a TPU.
_TPU_CHIPS = ("0x0027", "0x0056", "0x005e", "0x0062", "0x0063", "0x006f", "0x0076", "0x007c", "0x0083")
# CUDA 13 needs this release of NVIDIA's driver, and this compute capability, which is a T4's.
_DRIVER_FOR_CUDA_13 = 580
_CAPABILITY_FOR_CUDA_13 = 7.5
_TOOL_SECONDS = 10  # nvidia-smi takes a few seconds to wake an idle GPU, and may hang on a faulty one
_said: set[str] = set()  # the accelerators that this process has warned of
# The default device that jaxcast has given this thread. Unlike any other, it is not the user's choice.
_assigned: contextvars.ContextVar[Any] = contextvars.ContextVar("assigned", default=None)

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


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
            _notice_absent_gpu()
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


def preferring_cpu(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Have a function run on the CPU beside an accelerator, unless its caller has chosen a device.

    This is for long loops of tiny steps, in each of which an accelerator would only wait for a kernel's
    launch. A caller chooses by `jax.default_device`, by passing an array that lies on an accelerator, or by
    tracing the function into a program of their own. The results are not tied to the CPU: JAX moves them to
    wherever they are used next.
    """

    @functools.wraps(function)
    def placed(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        host = _host_instead((arguments, keywords))
        if host is None:
            return function(*arguments, **keywords)
        with assigned(host):
            return function(*arguments, **keywords)

    return placed


def _host_instead(inputs: Any) -> Any:
    """The CPU's device if a call with these inputs should move there from an accelerator, or else None."""
    import jax

    default = jax.config.values["jax_default_device"]
    if default is None:
        default = jax.local_devices()[0]
    elif default != _assigned.get():
        return None
    if _is_cpu(default):
        return None
    for leaf in jax.tree.leaves(inputs):
        if isinstance(leaf, jax.core.Tracer):
            return None
        if isinstance(leaf, jax.Array) and not all(map(_is_cpu, leaf.devices())):
            return None
    return host_device()


def _is_cpu(device: Any) -> bool:
    return device.platform == "cpu"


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
    platform = "tpu" if "tpu" in clue else "cuda"
    mend = "Check that one is here and that no other process holds it"
    if not _installed(platform) and any(name in clue for name in ("cuda", "gpu", "tpu")):
        mend = _install(platform)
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
    platform = accelerator()
    if not platform:
        return
    _said.add(platform)
    mend = f"See why with JAX_PLATFORMS={platform},cpu" if _installed(platform) else _install(platform)
    log.warning(
        "this machine has %s that JAX cannot use, so the CPU does the work. %s; JAX_PLATFORMS=cpu ends "
        "this notice.",
        _NAMES[platform],
        mend,
    )


def _notice_absent_gpu() -> None:
    """Warn, once, that JAX has passed over CUDA. It does so in silence where it sees no GPU."""
    asked = platforms_asked_for()
    if not asked.startswith("cuda,") or _said:
        return
    _said.add("cuda")
    log.warning(
        "JAX_PLATFORMS is %s, but JAX sees no NVIDIA GPU, so the CPU does the work. See whether nvidia-smi "
        "lists one; JAX_PLATFORMS=cpu ends this notice.",
        asked,
    )


def accelerator() -> str:
    """JAX's name for this machine's accelerator: "cuda", "tpu" or nothing. It starts no device."""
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
    return "GPU" in nvidia_smi("-L")


def nvidia_smi(*flags: str) -> str:
    """What NVIDIA's tool prints, or nothing if it is absent or fails."""
    tool = shutil.which("nvidia-smi")
    if tool is None:
        return ""
    try:
        return subprocess.check_output(
            [tool, *flags],
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            text=True,
            errors="replace",
            timeout=_TOOL_SECONDS,
        )
    except (OSError, subprocess.SubprocessError):
        return ""


def extra_for(platform: str) -> str:
    """The extra of jaxcast that installs JAX for a platform on this machine.

    For "cuda" that is "cuda13" where the driver and every card allow it, and otherwise "cuda", which is
    CUDA 12. A release that is installed already is kept, since JAX's plugins for the two would clash.
    """
    if platform != "cuda":
        return platform
    plugins = _plugins()
    if "cuda12" in plugins:
        return "cuda"
    if "cuda13" in plugins or _takes_cuda_13():
        return "cuda13"
    return "cuda"


def _takes_cuda_13() -> bool:
    cards = nvidia_smi("--query-gpu=driver_version,compute_cap", "--format=csv,noheader").splitlines()
    for card in cards:
        driver, _, capability = card.partition(",")
        release, _, _ = driver.partition(".")
        try:
            is_too_old = int(release) < _DRIVER_FOR_CUDA_13 or float(capability) < _CAPABILITY_FOR_CUDA_13
        except ValueError:  # the tool writes "[N/A]" for what it cannot tell
            return False
        if is_too_old:
            return False
    return bool(cards)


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


def _installed(platform: str) -> bool:
    if platform == "tpu":
        return find_spec("libtpu") is not None
    return "cuda" in _plugins()


def _plugins() -> str:
    """The modules of JAX's installed plugins, such as "jax_plugins.xla_cuda12", with spaces between."""
    return " ".join(plugin.value for plugin in entry_points(group="jax_plugins"))


def _install(platform: str) -> str:
    return f"In a jaxcast checkout, run pip install '.[{extra_for(platform)}]'"


if __name__ == "__main__":
    print(extra_for(accelerator()))
