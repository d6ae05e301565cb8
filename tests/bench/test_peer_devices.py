"""What the PyTorch peers would do on a GPU, as far as a machine without one can show it.

PyTorch's device "meta" has shapes and no values, so it shows what is left on the host. A recording of
operations stands in for a CUDA graph: like one, it runs no Python when it is replayed.
"""

import contextlib
import time
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest

torch = pytest.importorskip("torch")

from torch.utils._python_dispatch import TorchDispatchMode  # noqa: E402
from torch.utils._pytree import tree_leaves  # noqa: E402

from benchmarks.harness.shapes import shape  # noqa: E402
from benchmarks.peers.torch_device import TorchDevice  # noqa: E402
from benchmarks.peers.torch_epochs import Epochs  # noqa: E402
from benchmarks.peers.torch_training import PlainTraining  # noqa: E402
from benchmarks.peers.tuned.arrangements import Arrangement  # noqa: E402
from benchmarks.peers.tuned.models import NETWORKS  # noqa: E402
from benchmarks.peers.tuned.training import TunedTraining, arrange  # noqa: E402
from jaxcast import InputError  # noqa: E402

SMALL = {"window": 8, "horizon": 3, "units": 4, "layers": 1, "batch_size": 8}
SERIES = np.random.default_rng(0).normal(size=(700, 1))
# Two whole batches and a short one; two whole chunks and a short one.
EPOCH = (20, 600, 1.0)


def tensors_in(*trees):
    return [leaf for leaf in tree_leaves(trees) if isinstance(leaf, torch.Tensor)]


class HostWatch(TorchDispatchMode):
    """Notes the operations that touch a tensor on the host, and counts the values that the host reads."""

    def __init__(self):
        super().__init__()
        self.on_host = []
        self.reads = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        if operation is torch.ops.aten._local_scalar_dense.default:
            self.reads += 1
            return 0.0
        result = operation(*args, **kwargs or {})
        if any(tensor.is_cpu for tensor in tensors_in(args, kwargs, result)):
            self.on_host.append(str(operation))
        return result


@pytest.mark.slow
@pytest.mark.parametrize("name", ["medium", "scinet", "lstm-32"])
@pytest.mark.parametrize("way", ["eager", "bmm", "grouped", "vmap"])
def test_an_epoch_leaves_nothing_on_the_host_and_waits_at_most_once(name, way, monkeypatch):
    optimizer = import_module("torch.optim.optimizer")
    monkeypatch.setattr(optimizer, "_get_fused_kernels_supported_devices", lambda: ["meta"])
    config = shape(name, **SMALL, dropout=0.3)
    is_plain = way == "eager"
    if not is_plain:
        way = Arrangement(way, 2)
    with HostWatch():  # which answers for the values that "meta" lacks
        epochs = Epochs(config.model, config.settings, SERIES, EPOCH, way, "meta")
    with HostWatch() as watch:
        done, _ = epochs.advance(1)
    assert watch.on_host == []
    assert watch.reads == (1 if is_plain else 0)
    assert done == (1 if is_plain else 2)


def test_tiles_keep_their_transforms_on_the_device():
    config = shape("medium", **SMALL)
    epochs = Epochs(config.model, config.settings, SERIES, EPOCH, Arrangement("tiles4", 2), "meta")
    with HostWatch() as watch:
        epochs.advance(1)
    assert watch.on_host == []


@pytest.mark.parametrize("way", ["bmm", "grouped", "vmap"])
def test_dropout_drawn_on_the_device_has_our_rate_and_differs_between_lanes(way):
    # With one unit and no bias in its head, an LSTM forecasts a multiple of what dropout gives.
    network = NETWORKS["lstm"](shape("lstm-32", **SMALL | {"units": 1}, dropout=0.3).settings)
    weights = torch.ones(2, len(network.start(0)))
    weights[:, : SMALL["horizon"]] = 0  # the head's bias
    x = torch.ones(2, SMALL["window"], 4000)
    forecast = arrange(network, way)
    torch.manual_seed(0)
    masks = (forecast(weights, x, draw=True) / forecast(weights, x))[:, 0].numpy()
    assert np.unique(masks.round(4)) == pytest.approx([0, 1 / 0.7], abs=1e-3)
    assert (masks == 0).mean() == pytest.approx(0.3, abs=0.02)
    assert (masks == 0).all(axis=0).mean() == pytest.approx(0.3**2, abs=0.02)


class RecordedGraph(TorchDispatchMode):
    """Records operations and their tensors, leaves no trace of them, and runs them again on request."""

    replays = 0

    def __init__(self):
        super().__init__()
        self._operations = []
        self._before = []  # each tensor that was written to, with a copy from before

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        assert operation is not torch.ops.aten._local_scalar_dense.default, "a capture cannot read a value"
        for parameter, argument in zip(operation._schema.arguments, args, strict=False):
            if parameter.alias_info and parameter.alias_info.is_write:
                self._before += [(tensor, tensor.clone()) for tensor in tensors_in(argument)]
        result = operation(*args, **kwargs or {})
        self._operations.append((operation, args, kwargs or {}, result))
        return result

    @contextlib.contextmanager
    def capture(self, stream):
        with torch.random.fork_rng(), self:
            yield
        with torch.inference_mode():
            for tensor, copy in reversed(self._before):
                tensor.copy_(copy)

    def replay(self):
        RecordedGraph.replays += 1
        with torch.inference_mode():
            for operation, args, kwargs, recorded in self._operations:
                inputs = {tensor.untyped_storage().data_ptr() for tensor in tensors_in(args, kwargs)}
                for old, new in zip(
                    tensors_in(recorded), tensors_in(operation(*args, **kwargs)), strict=True
                ):
                    if old.untyped_storage().data_ptr() not in inputs:  # a view follows by itself
                        old.copy_(new)


class PretendedGpu(TorchDevice):
    """The CPU, on which the peers take a GPU's ways."""

    is_cpu = False

    def prepare(self):
        pass


@pytest.fixture
def recorded_graphs(monkeypatch):
    stream = SimpleNamespace(wait_stream=lambda other: None)
    monkeypatch.setattr(torch.cuda, "Stream", lambda: stream)
    monkeypatch.setattr(torch.cuda, "current_stream", lambda: stream)
    monkeypatch.setattr(torch.cuda, "stream", contextlib.nullcontext)
    monkeypatch.setattr(torch.cuda, "CUDAGraph", RecordedGraph)
    monkeypatch.setattr(torch.cuda, "graph", RecordedGraph.capture)
    monkeypatch.setattr(RecordedGraph, "replays", 0)


@pytest.mark.slow
@pytest.mark.parametrize("peer", ["plain", "tuned"])
def test_replayed_graphs_train_and_validate_as_plain_calls_do(peer, recorded_graphs):
    settings = shape("medium", **SMALL, dropout=0.3).settings
    firsts = torch.arange(sum(EPOCH[:2]))
    if peer == "tuned":
        firsts = firsts.expand(2, -1)
    train, validation = firsts.split(list(EPOCH[:2]), dim=-1)

    def errors_after_training(graphs):
        torch.manual_seed(0)
        device = PretendedGpu("cpu", graphs)
        if peer == "plain":
            training = PlainTraining("srcnet", settings, SERIES, False, device)
        else:
            training = TunedTraining("srcnet", settings, SERIES, [0, 1], "bmm", device)
        for _ in range(4):
            training.epoch(train, validation)
        if peer == "plain":
            return training.errors(validation)
        return training.errors(training.best, validation)

    expected = errors_after_training(graphs=False)
    np.testing.assert_allclose(errors_after_training(graphs=True), expected, atol=1e-5)
    # Eight whole batches and ten whole chunks, less three of each to warm up.
    assert RecordedGraph.replays == 5 + 7


def test_graphs_are_captured_before_the_clock_runs(recorded_graphs, monkeypatch):
    monkeypatch.setattr("benchmarks.peers.torch_epochs.TorchDevice", PretendedGpu)
    config = shape("medium", **SMALL)
    epochs = Epochs(config.model, config.settings, SERIES, EPOCH, Arrangement("bmm", 2), graphs=True)
    monkeypatch.delattr(torch.cuda, "graph")
    replays = RecordedGraph.replays
    epochs.advance(1)
    assert RecordedGraph.replays - replays == 2 + 2


def test_an_epochs_time_includes_the_work_that_the_device_has_queued(monkeypatch):
    config = shape("medium", **SMALL)
    epochs = Epochs(config.model, config.settings, SERIES, EPOCH, Arrangement("bmm", 2))
    device = SimpleNamespace(now=0, queued=50)  # seconds; what was queued earlier must not count

    def queue_an_epoch(*_):
        device.queued += 7

    def synchronize(name):
        device.now += device.queued
        device.queued = 0

    monkeypatch.setattr(TunedTraining, "epoch", queue_an_epoch)
    monkeypatch.setattr(TorchDevice, "is_cuda", True)
    monkeypatch.setattr(torch.cuda, "synchronize", synchronize)
    monkeypatch.setattr(time, "perf_counter", lambda: device.now)
    assert epochs.advance(3) == (6, 21)


def test_a_device_that_cannot_serve_is_refused(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(InputError, match=r"finds no CUDA device\. Install"):
        TorchDevice("cuda").prepare()
    with pytest.raises(InputError, match="graphs cannot run on cpu"):
        TorchDevice("cpu", graphs=True).prepare()
