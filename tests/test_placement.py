"""Where work runs outside a grid, and which of JAX's packages a machine is told to install."""

import json
import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from jaxcast import devices, filters
from jaxcast.filters.live import Live
from jaxcast.methods import pretrained_batches, recursion
from jaxcast.methods.pretrained_weights import find_weights
from jaxcast.methods.smoothing import Theta
from jaxcast.models import Chronos2
from jaxcast.ops.platform import target_platform, tuned_for
from jaxcast.training.config import configure
from tests import child, made

ROOT = Path(__file__).parents[1]


def print_where_each_call_runs():
    """Runs with two devices. JAX's default one plays the accelerator, and the other plays the CPU."""
    accelerator, cpu = jax.devices()
    devices._is_cpu = lambda device: device == cpu
    devices.host_device = lambda: cpu
    lms = filters.LMS(order=2)
    series = np.sin(np.arange(20, dtype=np.float32))
    found = {}

    def note(name, result):
        (device,) = {leaf.device for leaf in jax.tree.leaves(result)}
        found.setdefault(name, set()).add("cpu" if device == cpu else "accelerator")
        return result

    def use_a_filter(name):
        state, _ = note(name, filters.run(lms, series))
        note(name, filters.step(lms, note(name, filters.init(lms)), 1.0))
        note(name, filters.forecast(lms, state, 2, note(name, filters.windows(series, 2))))
        return state

    state = use_a_filter("filter")
    note("filter", filters.direct(lms, series, 2, [[0.0, 1.0]]))
    live = Live(lms)
    note("filter", live.advance(live.stream("one"), series.astype(float), 1)[0].state)
    with jax.default_device(accelerator):
        use_a_filter("filter on a chosen device")
    note("filter on an array that lies there", filters.run(lms, jax.numpy.asarray(series), state))
    note("filter under jit", jax.jit(lambda: filters.run(lms, series, state))())
    note("filters under vmap", jax.vmap(lambda row: filters.run(lms, row, state))(series.reshape(2, 10)))

    program = recursion._program

    def use_theta(name):
        recursion._program = lambda *key: lambda *arguments: note(name, program(*key)(*arguments))
        data = made.dataset(made.wave(60))
        problem = configure("theta", {"horizon": 2}, Theta).problem(data.panel, data.protocol)
        Theta().forecast(Theta().fit(problem), problem, problem.origins("test"))

    use_theta("theta")
    with devices.assigned(accelerator):
        use_theta("theta in a grid's worker")
        note("weights in a grid's worker", find_weights("").variables())
    with jax.default_device(accelerator):
        use_theta("theta on a chosen device")
    with jax.default_device(cpu):
        note("weights on a chosen CPU", find_weights("").variables())
    print(json.dumps({name: " and ".join(sorted(places)) for name, places in found.items()}))


@pytest.mark.slow
def test_long_loops_of_small_steps_run_on_the_cpu_unless_the_caller_chose():
    said = child.call(print_where_each_call_runs, JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES="2")
    assert json.loads(said) == {
        "filter": "cpu",
        "filter on a chosen device": "accelerator",
        "filter on an array that lies there": "accelerator",
        "filter under jit": "accelerator",
        "filters under vmap": "accelerator",
        "theta": "cpu",
        "theta in a grid's worker": "cpu",
        "theta on a chosen device": "accelerator",
        "weights in a grid's worker": "accelerator",
        "weights on a chosen CPU": "cpu",
    }


def test_without_a_cpu_among_the_platforms_a_filter_stays_where_it_is(monkeypatch):
    monkeypatch.setattr(devices, "_is_cpu", lambda device: False)
    monkeypatch.setattr(devices, "host_device", lambda: None)
    assert filters.init(filters.LMS(order=2)).weights.device == jax.devices()[0]


def test_formulations_follow_the_default_device_even_in_a_function_that_was_traced_before(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    is_for_a_cpu = jax.jit(lambda: target_platform() == "cpu")
    assert not is_for_a_cpu()
    for chosen in ("cpu", jax.devices("cpu")[0]):
        with jax.default_device(chosen):
            assert is_for_a_cpu()
            with tuned_for("tpu"):
                assert target_platform() == "tpu"


def test_chronos2_takes_a_cpus_batches_on_a_cpu_beside_a_gpu(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with jax.default_device("cpu"):
        first, *_ = pretrained_batches.plan_batches(Chronos2(horizon=16), np.full(1000, 96), series=1)
    assert first.size == 512 // (6 + 2)


def test_a_gpu_that_was_asked_for_and_passed_over_is_named_once(monkeypatch, caplog):
    monkeypatch.setattr(devices, "_said", set())
    monkeypatch.setattr(devices, "platforms_asked_for", lambda: "cuda,cpu")
    monkeypatch.setattr(jax, "local_devices", lambda: [SimpleNamespace(platform="cpu")])
    with caplog.at_level(logging.WARNING, "jaxcast"):
        devices.local_devices()
        devices.local_devices()
    assert caplog.text.count("JAX sees no NVIDIA GPU") == 1


def add_cards(folder, *cards):
    """A stand-in for NVIDIA's tool. Each card is its driver's version and its compute capability."""
    answers = "; ".join(f"echo '{card}'" for card in cards)
    tool = folder / "nvidia-smi"
    tool.write_text(f'#!/bin/sh\nif [ "$1" = -L ]; then echo GPU 0; else {answers}; fi\n')
    tool.chmod(0o755)


@pytest.mark.parametrize(
    ("cards", "installed", "extra"),
    [
        (["580.65.06, 7.5"], "", "cuda13"),
        (["595.10, 12.0", "595.10, 9.0"], "", "cuda13"),
        (["575.57.08, 9.0"], "", "cuda"),
        (["580.65.06, 9.0", "580.65.06, 7.0"], "", "cuda"),
        (["580.65.06, [N/A]"], "", "cuda"),
        (["580.65.06, 9.0"], "jax_plugins.xla_cuda12", "cuda"),
    ],
)
def test_cuda_13_is_advised_where_the_driver_and_every_card_allow_it(
    tmp_path, monkeypatch, cards, installed, extra
):
    add_cards(tmp_path, *cards)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(devices, "entry_points", lambda group: [SimpleNamespace(value=installed)])
    assert devices.extra_for("cuda") == extra
    assert devices._install("cuda").endswith(f"'.[{extra}]'")


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.skipif(devices._installed("cuda"), reason="the release of CUDA that is installed would be kept")
@pytest.mark.parametrize(("marker", "extra"), [("nothing", "cuda13"), (".extra-cuda", "cuda")])
def test_make_installs_cuda_13_but_never_beside_cuda_12(tmp_path, marker, extra):
    add_cards(tmp_path, "580.65.06, 9.0")
    (tmp_path / marker).touch()
    plan = subprocess.check_output(
        ["make", "--dry-run", "install", f"VENV={tmp_path}", f"PYTHON={sys.executable}"],
        cwd=ROOT,
        env={"PATH": f"{tmp_path}:{os.environ['PATH']}"},
        text=True,
    )
    assert [name for name in ("cuda", "cuda13") if f"'.[{name}]'" in plan] == [extra]
