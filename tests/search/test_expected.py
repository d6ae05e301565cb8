from types import SimpleNamespace

import flax.linen as nn
import jax
import numpy as np
import pytest

from jaxcast.search.compilers import Limits
from jaxcast.search.expected import expect
from jaxcast.search.hardware import Hardware, at_hand
from jaxcast.training import cost, gpus
from jaxcast.training.counting import count_work
from jaxcast.training.program import Program
from tests import made

# Only arithmetic takes time, at a million flops a second.
ABACUS = cost.Device(launch=0, bandwidth=np.inf, flops=1e6, overlaps=False, compile=0, wait=0)


class TwoLayers(nn.Module):
    horizon: int
    hidden: int = 50

    @nn.compact
    def __call__(self, x):
        return nn.Dense(self.horizon)(nn.relu(nn.Dense(self.hidden)(x[..., 0])))[..., None]


class Faulty(nn.Module):
    horizon: int

    def __call__(self, x):
        raise ValueError("not today")


def expected(plan, workers=1, **limits):
    return expect(plan.shard(0, 1), Hardware("abacus", workers, ABACUS, 1e10), Limits(**limits))


def test_products_are_counted_in_loops_and_convolutions():
    def forward(x, matrix, kernel):
        looped, _ = jax.lax.scan(lambda x, _: (jax.jit(jax.numpy.matmul)(x, matrix), None), x, length=7)
        return jax.lax.conv(looped[:, None], kernel, (1,), "VALID")

    traced = jax.make_jaxpr(forward)(np.ones((4, 10)), np.ones((10, 10)), np.ones((5, 1, 3)))
    assert count_work(traced, windows=4, weights=0).products == 7 * 10 * 10 + 5 * 8 * 3


def test_the_time_of_a_users_module_follows_from_its_own_arithmetic():
    plan = made.plan((TwoLayers,), seeds=4, batch_size=8, max_epochs=3)
    (problem,) = plan.buckets[0].problems.values()
    steps = np.ceil(len(problem.origins("train")) / 8) + 2 + len(problem.origins("validation")) / 24
    flops = 6 * 8 * (16 * 50 + 50 * 4) * steps * 3 * 4
    assert expected(plan).seconds == pytest.approx(flops / 1e6)
    assert expected(plan, workers=2).seconds == pytest.approx(flops / 2e6)
    assert expected(plan, workers=64).seconds == pytest.approx(flops / 4e6)


def test_lanes_side_by_side_take_memory_up_to_the_limit():
    plan = made.plan((TwoLayers,), seeds=8, platform="gpu", hidden=5000)
    one = expected(plan, lanes=1).memory
    assert one > 4 * 3 * 20 * 5000  # at least the weights and Adam's two averages
    assert expected(plan, lanes=8).memory == pytest.approx(8 * one, rel=0.01)
    assert expected(plan, lanes=8, memory=3.5 * one).memory == pytest.approx(3 * one, rel=0.01)


def test_a_module_that_cannot_be_traced_is_guessed_and_named(caplog):
    assert expected(made.plan((Faulty,))).seconds > 0
    assert "Faulty could not be traced (not today)" in caplog.text


@pytest.mark.parametrize(
    ("visible", "name", "count", "bandwidth"),
    [
        (None, "Tesla T4", 3, 320e9),
        ("1,2", "NVIDIA A10G", 2, 600e9),
        ("GPU-c", "NVIDIA T400, taken for an A100", 1, 2e12),
        ("", "GPU, taken for an A100", 1, 2e12),
    ],
)
def test_the_gpus_at_hand_are_those_that_are_visible(tmp_path, monkeypatch, visible, name, count, bandwidth):
    rows = ["0, GPU-a, Tesla T4, 15360", "1, GPU-b, NVIDIA A10G, 23028", "2, GPU-c, NVIDIA T400, 2048"]
    tool = tmp_path / "nvidia-smi"
    tool.write_text("#!/bin/sh\n" + "".join(f"echo '{row}'\n" for row in rows))
    tool.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if visible is not None:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    found = at_hand("gpu")
    assert (found.name, found.workers, found.speed.bandwidth) == (name, count, bandwidth)


@pytest.mark.parametrize(("fraction", "limit"), [(None, 60e9), ("0.3", 24e9)])
def test_the_estimate_allows_only_the_memory_that_jax_takes_of_a_gpu(tmp_path, monkeypatch, fraction, limit):
    monkeypatch.setenv("PATH", str(tmp_path))  # so that an A100 of 80 GB stands in
    for name in ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION"):
        monkeypatch.delenv(name, raising=False)
    if fraction:
        monkeypatch.setenv("XLA_PYTHON_CLIENT_MEM_FRACTION", fraction)
    card = SimpleNamespace(device_kind="A100", memory_stats=lambda: {"bytes_limit": limit})
    monkeypatch.setattr("jaxcast.training.program.default_device", lambda: card)
    monkeypatch.setattr(Program, "lane_bytes", lambda self: 1.1e9)
    plan = made.plan(seeds=416, platform="gpu")

    width = Program(plan.buckets[0]).width(416)
    assert width == {60e9: 32, 24e9: 13}[limit]
    memory = expect(plan.shard(0, 1), at_hand("gpu"), Limits(lanes=416)).memory
    assert memory == pytest.approx(width * 1.1e9, rel=0.001)


def test_a_method_that_suits_an_accelerator_is_expected_to_take_less_time_there():
    on_a_core = expected(made.plan(("chronos2",), context=16)).seconds
    assert expected(made.plan(("chronos2",), context=16, platform="gpu")).seconds < on_a_core / 20


def test_a_slower_gpu_fills_fewer_slots():
    (bucket,) = made.plan(("cnn",), seeds=400, platform="gpu", units=256, max_epochs=100).buckets
    widths = [cost.estimate_bucket(bucket, device=gpus.speed_of(name)).width for name in ("T4", "A100-PCIE")]
    assert widths[0] < widths[1] / 2


@pytest.mark.parametrize(("platform", "lanes"), [("gpu", None), ("gpu", 100), ("tpu", None), ("tpu", 100)])
def test_the_expected_memory_is_that_of_the_width_which_the_run_takes(platform, lanes):
    plan = made.plan((TwoLayers,), seeds=150, platform=platform, hidden=50_000, max_epochs=3)
    (bucket,) = plan.buckets
    program = Program(bucket)
    width = program.width(lanes, memory=1e11)
    assert width > 1
    hardware = Hardware("accelerator", 1, cost.DEVICES[platform], 1e11)
    memory = expect(plan.shard(0, 1), hardware, Limits(lanes=lanes, memory=1e11)).memory
    assert memory == pytest.approx(width * program.lane_bytes(), rel=0.001)
