import json
import logging
import sys
from pathlib import Path

import jax
import pandas as pd
import pytest

from jaxcast import Run
from jaxcast.devices import default_device
from jaxcast.errors import InputError
from jaxcast.methods.naive import Naive
from jaxcast.search.costs import stays_on_the_host
from jaxcast.search.jobs import Limits
from jaxcast.search.launch import Execution
from jaxcast.search.workers import DeviceWorker, local_workers
from jaxcast.training.slots import Slots
from tests import child, made

GRID = {"seeds": 3, "learning_rate": (0.001, 0.01)}


def train_on_all_devices(out, lanes):
    """Runs in a process that has several devices, and prints those on which weights were trained."""
    used, end = set(), Slots.end

    def watch(slots, queued):
        used.update(device.id for device in queued.loss.devices())
        return end(slots, queued)

    Slots.end = watch
    made.train(Path(out), how=Execution(limits=Limits(lanes=int(lanes))), **GRID)
    print(json.dumps(sorted(used)))


@pytest.mark.slow
@pytest.mark.parametrize("lanes", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_several_devices_are_all_used_and_give_the_results_of_one(tmp_path, lanes):
    devices = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "3"}
    assert json.loads(child.call(train_on_all_devices, tmp_path / "three", lanes, **devices)) == [0, 1, 2]
    three = Run(tmp_path / "three")
    one = made.train(tmp_path / "one", how=Execution(workers=1, limits=Limits(lanes=lanes)), **GRID)
    assert three.manifest["launches"][0]["device"] == "3 x cpu"
    pd.testing.assert_frame_equal(*(run.results.drop(columns=made.CLOCKS) for run in (three, one)), rtol=1e-5)
    pd.testing.assert_frame_equal(three.curves, one.curves, rtol=1e-5)


def print_the_workers_under_each_default():
    for chosen in ("cpu", jax.devices()[1]):
        with jax.default_device(chosen):
            for most in (1, 2):
                with local_workers(most) as workers:
                    print(default_device().id, *(worker.name for worker in workers))


@pytest.mark.slow
def test_a_grid_begins_with_the_callers_device_be_it_a_name():
    said = child.call(print_the_workers_under_each_default, JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES="2")
    assert said.splitlines() == [
        "0 device 0 (cpu)",
        "0 device 0 (cpu) device 1 (cpu)",
        "1 device 1 (cpu)",
        "1 device 1 (cpu) device 0 (cpu)",
    ]


def test_a_default_platform_that_is_absent_is_named():
    with jax.default_device("tpu"), pytest.raises(InputError, match=r"default_device is 'tpu'.* Use 'cpu'"):
        default_device()


def train_beside_a_full_device(out):
    begin = Slots.begin

    def begin_or_fail(slots):
        if default_device().id == 1:
            raise ValueError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 9 bytes.")
        return begin(slots)

    Slots.begin = begin_or_fail
    logging.basicConfig(stream=sys.stdout)
    made.train(Path(out), ("dlinear", "naive"), how=Execution(), platform="gpu", window=(8, 12, 16))


@pytest.mark.slow
def test_a_full_device_is_named_and_the_other_trains_its_lanes(tmp_path):
    said = child.call(train_beside_a_full_device, tmp_path, JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES="2")
    assert "device 1 (cpu) failed lanes that another device trains" in said and "device 0" not in said
    assert sorted(Run(tmp_path).results["status"]) == ["converged"] + ["max_epochs"] * 3


class Wide(Naive):
    @classmethod
    def suits_an_accelerator(cls, settings):
        return True


@pytest.mark.slow
def test_beside_an_accelerator_each_method_runs_where_it_says_and_the_run_records_it(
    tmp_path, monkeypatch, caplog
):
    ran_on = {}

    class Named(DeviceWorker):
        """Only an accelerator's worker has threads that compile, so those tell the two kinds apart."""

        def __init__(self, device, compilers=None):
            super().__init__(device, compilers)
            self.device = "Mock GPU" if compilers else "cpu"

        def submit(self, job):
            ran_on[job.bucket.config.model] = self.device
            assert all(bucket.config.trains for bucket, _ in job.upcoming)
            return super().submit(job)

    monkeypatch.setattr("jaxcast.search.workers.DeviceWorker", Named)
    with caplog.at_level(logging.INFO, "jaxcast"):
        run = made.train(tmp_path, ("naive", "chronos2", Wide), platform="gpu", context=16)

    assert set(run.results["status"]) == {"converged"}
    assert ran_on == {"chronos2": "Mock GPU", "Wide": "Mock GPU", "naive": "cpu"}
    assert "in 3 buckets, on 1 x Mock GPU (Wide, chronos2) and 1 x cpu (naive)" in caplog.text
    (launch,) = run.manifest["launches"]
    assert launch["device"] == "1 x Mock GPU"
    assert launch["placement"] == {"1 x Mock GPU": ["Wide", "chronos2"], "1 x cpu": ["naive"]}


def test_auto_goes_to_an_accelerator_only_with_pretrained_weights():
    plan = made.plan(("auto", "ets", "dlinear"), platform="gpu", pretrained=(False, True))
    hosted = [bucket.config for bucket in plan.buckets if stays_on_the_host(bucket)]
    assert len(plan.buckets) == 4
    assert {(config.model, config.settings.get("pretrained")) for config in hosted} == {
        ("auto", False),
        ("ets", None),
    }
