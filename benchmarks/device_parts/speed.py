"""The report's times of steps and of epochs, all taken by the timer of `jaxcast.bench`."""

import json
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from benchmarks.device_parts.child import DoesNotApply
from benchmarks.device_parts.machine import require_platform
from benchmarks.harness import shapes, timing
from benchmarks.harness.steppers import JaxcastEpochs
from benchmarks.harness.teams import Stepper
from benchmarks.peers.tuned.arrangements import Arrangement
from jaxcast import bench
from jaxcast.bench.timer import sample_seconds
from jaxcast.devices import default_device
from jaxcast.models.sharing import sharing
from jaxcast.training import cost, gpus

_SECONDS = 0.5  # of timing epochs, of which there are always five or more


def step(shape: str, lanes: int, platform: str) -> dict[str, Any]:
    """The row of `jaxcast.bench.step_time` for a shape, and the time that the cost model expects of it."""
    require_platform(platform)
    model, settings = shapes.model_and_settings(shape)
    config = shapes.shape(shape)
    sizes = {"window": config.settings["window"], "horizon": config.settings["horizon"], **settings}
    frame = bench.step_time(model, lanes=[lanes], **sizes)
    # pandas writes a missing figure as null, and NumPy's numbers as plain ones.
    (row,) = json.loads(frame.to_json(orient="records", double_precision=15))

    speed = gpus.speed_of(default_device().device_kind) or cost.DEVICES[platform]
    work = sharing(config.cls).work(config.settings)
    row["estimated_step_seconds"] = float(cost.step_seconds(work, config.settings, speed, lanes))
    row["sizes"] = sizes
    return row


def jaxcast_epoch(shape: str, whole: bool, lanes: int, platform: str) -> dict[str, Any]:
    """The seconds that one model's epoch with validation costs, if `lanes` train side by side."""
    require_platform(platform)
    epoch = _epoch(whole)
    stepper = JaxcastEpochs(shapes.shape(shape), lanes, epoch)
    return _epoch_seconds(stepper, lanes * epoch.share)


def pytorch_epoch(shape: str, whole: bool, way: str, lanes: int, device: str, graphs: bool) -> dict[str, Any]:
    """The same for PyTorch: the plain peer if `way` is "eager", and otherwise that way of the tuned peer."""
    if not find_spec("torch"):
        raise DoesNotApply("PyTorch is not installed.")
    if device == "cuda" and not import_module("torch").cuda.is_available():
        raise DoesNotApply("The installed PyTorch cannot use this GPU, and a CPU's time would not compare.")
    from benchmarks.peers.torch_epochs import Epochs

    epoch = _epoch(whole)
    config = shapes.shape(shape)
    (problem,) = shapes.made_bucket(config, 1, epoch).problems.values()
    arrangement: Arrangement | str = way
    if way != "eager":
        arrangement = Arrangement(way, lanes)
    stepper = Epochs(
        config.model, config.settings, problem.scaled, epoch, arrangement, device=device, graphs=graphs
    )
    return _epoch_seconds(stepper, lanes * epoch.share)


def _epoch(whole: bool) -> shapes.Epoch:
    if whole:
        return shapes.WHOLE
    return shapes.PART


def _epoch_seconds(stepper: Stepper, epochs_in_a_call: float) -> dict[str, Any]:
    """A stepper waits for its own device before it returns."""
    samples = sample_seconds(lambda: stepper.advance(1), _SECONDS) / epochs_in_a_call
    return {"epoch_seconds": timing.spread(samples.tolist())}
