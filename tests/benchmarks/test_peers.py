"""A peer is a fair one only if it computes what jaxcast's model does."""

import os

import jax
import numpy as np
import pytest

from benchmarks.harness.shapes import shape
from benchmarks.peers.flax_models import ConvPort, TimeMajor
from benchmarks.peers.tuned.arrangements import EAGER
from jaxcast.ops.hashing import hash_key
from jaxcast.training.state import Layout

X = np.random.default_rng(0).normal(size=(3, 16, 1)).astype(np.float32)
SMALL = {"window": 16, "horizon": 5, "units": 6, "layers": 2}


def ours(name):
    """The configuration, its parameters drawn at random, and its forecast of X."""
    config, rng = shape(name, **SMALL), np.random.default_rng(1)
    model = config.build(1)
    shapes = jax.eval_shape(model.init, hash_key(0), X)
    variables = jax.tree.map(lambda a: rng.normal(0, 0.3, a.shape).astype(np.float32), shapes)
    return config, variables["params"], jax.jit(model.apply)(variables, X)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("cls", [ConvPort, TimeMajor])
def test_other_flax_formulations_are_srcnet(cls):
    _, params, expected = ours("medium")
    forecast = jax.jit(shape("medium", cls, **SMALL).build(1).apply)({"params": params}, X)
    np.testing.assert_allclose(forecast, expected, rtol=1e-4, atol=1e-5)


def layer(name, kernel, bias=None):
    return {f"{name}.weight": kernel.T, **({} if bias is None else {f"{name}.bias": bias})}


def srcnet_weights(params):
    weights = layer("embed", **params["embed"]["conv"])
    for n in range(3):
        for conv in ("conv1", "conv2"):
            weights |= layer(f"blocks.{n}.{conv}", **params[f"block{n}"][conv])
        for part in ("time", "out"):
            weights |= layer(
                f"blocks.{n}.{part}", *(params[f"head{n}"][f"{part}_{k}"] for k in ("kernel", "bias"))
            )
    return weights


def scinet_weights(params):
    weights = layer("time", **params["time"])
    for depth, node, name in [(0, 0, "root"), (1, 0, "root.below.0"), (1, 1, "root.below.1")]:
        roles = {"psi": ("scale", 0), "phi": ("scale", 1), "update": ("shift", 0), "predict": ("shift", 1)}
        for role, (kind, half) in roles.items():
            for place, conv in ((1, "conv1"), (4, "conv2")):
                stacked = params[f"{kind}{depth}"][conv]
                weights |= layer(
                    f"{name}.{role}.{place}", **{k: v[half * 2**depth + node] for k, v in stacked.items()}
                )
    return weights


def lstm_weights(params):
    weights, stack = layer("out", **params["head"]), params["stack"]
    for n in range(2):
        weights[f"stack.weight_ih_l{n}"] = stack[f"input_{n}"].T
        weights[f"stack.weight_hh_l{n}"] = stack[f"recurrent_{n}"].T
        weights[f"stack.bias_ih_l{n}"] = weights[f"stack.bias_hh_l{n}"] = stack[f"bias_{n}"] / 2
    return weights


@pytest.mark.parametrize(
    ("name", "translate"), [("medium", srcnet_weights), ("scinet", scinet_weights), ("lstm-32", lstm_weights)]
)
def test_pytorch_peers_compute_the_same_function(name, translate):
    torch = pytest.importorskip("torch")
    from benchmarks.peers.torch_training import build

    config, params, expected = ours(name)
    peer = build(config.model, config.settings).eval()
    missing, unexpected = peer.load_state_dict(
        {k: torch.tensor(v) for k, v in translate(params).items()}, strict=False
    )
    assert set(missing) <= {"position"} and not unexpected
    np.testing.assert_allclose(peer(torch.tensor(X)).detach(), expected, rtol=1e-4, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes"),
    [("medium", {}), ("medium", {"units": 12, "kernel": 1, "smooth": 1}), ("scinet", {}), ("lstm-32", {})],
)
def test_the_tuned_peer_has_our_output_and_gradient_in_each_lane(name, changes):
    torch = pytest.importorskip("torch")
    from benchmarks.peers.tuned.models import NETWORKS
    from benchmarks.peers.tuned.training import arrange

    config, rng = shape(name, **SMALL | changes), np.random.default_rng(2)
    model = config.build(1)
    layout = Layout(jax.eval_shape(model.init, hash_key(0), X))
    weights, x, slope = (
        rng.normal(0, 0.3, size).astype(np.float32) for size in [(2, layout.size), (2, 16, 3), (2, 5, 3)]
    )

    @jax.jit
    def lane(weights, x, slope):
        y, pull = jax.vjp(lambda w: model.apply(layout.unflatten(w), x.T[..., None])[..., 0].T, weights)
        return y, *pull(slope)

    expected = [np.stack(part) for part in zip(*map(lane, weights, x, slope), strict=True)]
    network, vector = NETWORKS[config.model](config.settings), torch.tensor(weights, requires_grad=True)
    for way in os.environ.get("JAXCAST_PEER_WAYS", " ".join(EAGER)).split():  # compiling takes minutes
        forecast = arrange(network, way)(vector, torch.tensor(x))
        (gradient,) = torch.autograd.grad(forecast, vector, torch.tensor(slope))
        for found, wanted in zip((forecast.detach(), gradient), expected, strict=True):
            np.testing.assert_allclose(found, wanted, rtol=1e-4, atol=2e-5 * abs(wanted).max(), err_msg=way)


@pytest.mark.parametrize("name", ["medium", "scinet", "lstm-32"])
def test_the_tuned_peers_dropout_has_our_rate_and_scale_and_a_word_for_each_value(name):
    torch = pytest.importorskip("torch")
    from benchmarks.peers.tuned.models import BY_HAND, NETWORKS

    config, masks = shape(name, **SMALL, dropout=0.3), []
    network = NETWORKS[config.model](config.settings)
    forecast = network.forecast

    def watched(weights, x, ops, drop):
        def watch(values, rate):
            masks.append((rate, drop(torch.ones(values.shape), rate).numpy()))
            return values

        return forecast(weights, x, ops, watch)

    network.forecast = watched
    words = np.random.default_rng(0).integers(-(2**15), 2**15, (1, network.draws() * 2000), np.int16)
    network(BY_HAND, network.start(0)[None], torch.ones(1, 16, 2000), torch.tensor(words))
    assert sum(mask.size for _, mask in masks) == words.size
    for rate, mask in masks:
        assert np.unique(mask) == pytest.approx([0, 1 / (1 - rate)])
        assert (mask == 0).mean() == pytest.approx(rate, abs=0.015)


def test_the_tuned_peers_steps_are_adams_on_each_lanes_own_error():
    torch = pytest.importorskip("torch")
    from benchmarks.peers.tuned.models import TRACED, TunedSRCNet
    from benchmarks.peers.tuned.training import TunedTraining

    settings = shape("medium", **SMALL, dropout=0.0, batch_size=4).settings
    series = np.random.default_rng(0).normal(size=(40, 1)).astype(np.float32)
    lanes, network = (
        TunedTraining("srcnet", {**settings, "smooth": [2, 3]}, series, [0, 1], "bmm"),
        TunedSRCNet(settings),
    )
    alone = network.start(1)[None].requires_grad_()
    adam = torch.optim.Adam([alone], settings["learning_rate"])
    for firsts in ([0, 3, 5, 7], [2, 9, 11, 19], [1, 4]):
        lanes.step(torch.tensor([[0] * len(firsts), firsts]))
        windows = torch.tensor(np.concatenate([series[first : first + 21] for first in firsts], axis=1))[None]
        adam.zero_grad()
        (network(TRACED, alone, windows[:, :16]) - windows[:, 16:]).square().mean().backward()
        adam.step()
    np.testing.assert_allclose(lanes.weights[1].detach(), alone[0].detach(), atol=2e-5)


def test_neuralforecasts_nbeats_has_the_same_size_but_for_its_last_backcast():
    pytest.importorskip("neuralforecast")
    from benchmarks.peers.torch_training import build

    config, params, _ = ours("nbeats")
    theirs = sum(weight.numel() for weight in build("nbeats", config.settings).parameters())
    assert (
        theirs == sum(leaf.size for leaf in jax.tree.leaves(params)) + (SMALL["units"] + 1) * SMALL["window"]
    )
