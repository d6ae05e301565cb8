"""The public timer. No test here compares a time with a constant, since machines differ and are busy."""

from types import SimpleNamespace

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcast
from jaxcast import InputError
from jaxcast.bench import timer
from jaxcast.bench.network import timed_network
from jaxcast.ops.platform import target_lanes, tuned_for
from jaxcast.training import program

SMALL = {"window": 8, "horizon": 2}
BATCH = 32


class Wide(nn.Module):
    horizon: int
    units: int = 1

    @nn.compact
    def __call__(self, x):
        hidden = nn.Dense(self.units, use_bias=False)(x.mT)
        hidden = nn.Dense(self.units, use_bias=False)(jnp.tanh(hidden))
        return nn.Dense(self.horizon, use_bias=False)(hidden).mT


def wide_flops(units, rows=BATCH):
    """Each matmul has two more in the gradient, but for the first, whose input needs no gradient."""
    first = SMALL["window"] * units
    others = units * units + units * SMALL["horizon"]
    return 2 * rows * (2 * first + 3 * others)


def repeated(x, horizon):
    """A forecast with one parameter, for modules that should compile in a moment."""
    return nn.Dense(1, use_bias=False, kernel_init=nn.initializers.ones)(x[:, -horizon:])


@pytest.mark.slow
def test_the_figures_grow_with_the_models_work():
    settings_before = dict(jax.config.values)
    light = jaxcast.bench.step_time(Wide, **SMALL, seconds=0).iloc[0]
    heavy = jaxcast.bench.step_time(Wide, **SMALL, seconds=0, units=512).iloc[0]

    # The heavy model has 10,000 times the arithmetic, so no load on the machine closes this gap.
    assert heavy.step_seconds > 10 * light.step_seconds
    assert heavy.forward_seconds > 10 * light.forward_seconds
    assert heavy.step_seconds_min <= heavy.step_seconds <= heavy.step_seconds_max
    assert heavy.parameters == 512 * (8 + 512 + 2)
    # Weights and Adam's two moments, in float32, go in and come out.
    assert heavy.memory_bytes > 6 * 4 * heavy.parameters > light.memory_bytes
    assert (light.step_flops, heavy.step_flops) == (wide_flops(1), wide_flops(512))
    assert heavy.flops_per_second == pytest.approx(wide_flops(512) / heavy.step_seconds)
    assert light.flops_per_second < light.peak_flops_per_second
    assert (heavy.model, heavy.status, heavy.device) == ("Wide", "ok", jax.devices()[0].device_kind)
    assert dict(jax.config.values) == settings_before


def test_a_step_is_one_batch_of_all_lanes_and_holds_no_compiling(monkeypatch):
    clock = SimpleNamespace(now=0.0)

    def spend(seconds):
        clock.now += seconds

    class Clocked(nn.Module):
        """By the clock above, a trace takes 1,000 s, a lane's step 3 s, and the forecast of a window 2 s."""

        horizon: int

        @nn.compact
        def __call__(self, x, train=False):
            spend(1000)
            seconds = 3 if train else 2 * len(x)
            if not self.is_initializing():
                jax.debug.callback(lambda _: spend(seconds), x[0, 0, 0])  # once for each lane
            return repeated(x, self.horizon)

    briefs = []
    compile_traced = program.compile_traced

    def watched(traced, **options):
        briefs.append(options["brief"])
        return compile_traced(traced, **options)

    monkeypatch.setattr(program, "compile_traced", watched)
    monkeypatch.setattr(timer, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    monkeypatch.setattr("jaxcast.bench.table.peak_flops_per_second", lambda *_: 1.0)
    times = jaxcast.bench.step_time(
        Clocked, **SMALL, lanes=[2], seconds=0, batch_size=4, max_steps=5, max_epochs=1
    )
    row = times.iloc[0]
    assert row.step_seconds_min == row.step_seconds_max == 2 * 3
    assert row.forward_seconds == 2 * 4 * 2
    assert row.compile_seconds >= 2 * 1000
    assert row.step_flops == 2 * (2 * 4 * 2 * 2)  # lanes x (a matmul and its gradient, of 4 x 2 values)
    # A run of five steps would go to the quicker code generator, whose code is slower.
    assert briefs == [False, False]


def test_the_clock_waits_for_the_device_and_leaves_out_a_first_call(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    durations = iter([500, 1, 2, 3, 4, 5, 6, 7, 8])

    class Queued:
        def block_until_ready(self):
            clock.now += next(durations)

    monkeypatch.setattr(timer, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    assert timer.sample_seconds(Queued, seconds=20).tolist() == [1, 2, 3, 4, 5, 6]


class Fragile(nn.Module):
    """Diverges with two lanes side by side, and runs out of memory with three."""

    horizon: int

    @nn.compact
    def __call__(self, x):
        if target_lanes() == 3:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        if target_lanes() == 4:
            raise KeyError("a mistake in the module")
        if target_lanes() == 2:
            x = x * jnp.nan
        return repeated(x, self.horizon)


@pytest.mark.slow
def test_a_width_that_fails_gives_no_time_and_costs_no_other_row(caplog):
    times = jaxcast.bench.step_time(Fragile, **SMALL, lanes=np.array([3, 2, 1]), seconds=0)
    assert times.lanes.tolist() == [3, 2, 1]
    assert times.status.tolist() == ["out of memory", "diverged", "ok"]
    for column in ("step_seconds", "step_seconds_min", "forward_seconds", "flops_per_second"):
        assert times[column].isna().tolist() == [True, True, False]
    assert times.compile_seconds.isna().tolist() == [True, False, False]
    assert "Use fewer lanes" in caplog.text
    assert "2 of 2 diverged" in caplog.text


def test_a_mistake_in_a_module_is_not_taken_for_a_lack_of_memory():
    with pytest.raises(KeyError, match="a mistake in the module"):
        jaxcast.bench.step_time(Fragile, **SMALL, lanes=4, seconds=0)


def test_a_program_that_the_host_has_no_room_for_is_not_run(monkeypatch, caplog):
    monkeypatch.setattr(timer, "free_memory", lambda: 1000)
    monkeypatch.setattr(timer, "stack", None)  # which would put the lanes in memory
    times = jaxcast.bench.step_time(Fragile, **SMALL, seconds=0)
    assert times.status.tolist() == ["out of memory"]
    assert "GB are free" in caplog.text


def test_flops_count_every_pass_of_a_recurrence():
    window, units, horizon = 6, 4, 3
    network = timed_network("lstm", 1, {"window": window, "horizon": horizon, "units": units, "layers": 1})
    from_input = window * 4 * units  # which needs no gradient of its input
    from_state = window * units * 4 * units
    head = units * horizon
    assert network.flops == 2 * BATCH * (2 * from_input + 3 * from_state + 3 * head)


def test_flops_count_a_strided_convolution_and_the_costlier_branch():
    class Branching(nn.Module):
        horizon: int

        @nn.compact
        def __call__(self, x):
            x = x * self.param("gain", nn.initializers.ones, ())  # so that all below has both gradients
            halved = nn.Conv(5, (4,), strides=2, use_bias=False)(x)  # (batch, 4, 5)
            kernel = self.param("kernel", nn.initializers.ones, (5, 1))
            narrow = jax.lax.cond(x.sum() > 0, lambda: halved[..., :1], lambda: halved @ kernel)
            return narrow[:, : self.horizon]

    convolution = 4 * 5 * 4  # outputs x features x taps
    branch = 4 * 5
    assert timed_network(Branching, 1, SMALL).flops == 2 * BATCH * 3 * (convolution + branch)


def test_flops_are_the_same_whatever_form_a_device_gives_the_model():
    sizes = {"window": 96, "embed": 8, "units": 32, "layers": 1, "kernel": 5}
    with tuned_for("gpu", 16):
        beside_a_gpu = timed_network("srcnet", 1, sizes).flops
    # Two blocks of two convolutions, each with two gradients. The embedding and the heads add a little.
    convolutions = 2 * BATCH * 3 * 2 * 2 * (96 * 5 * 8 * 32)
    assert convolutions < beside_a_gpu < 1.05 * convolutions
    assert timed_network("srcnet", 1, sizes).flops == beside_a_gpu


def test_the_made_data_have_the_channels_and_the_covariates_that_a_module_names():
    seen = {}

    class Curious(nn.Module):
        horizon: int

        @nn.compact
        def __call__(self, x, future, static, calendar):
            seen.update(x=x.shape, future=future.shape, static=static.shape, calendar=calendar.shape)
            return Wide(self.horizon)(x)

    network = timed_network(Curious, 3, {**SMALL, "batch_size": 5, "train_fraction": 0.1})
    assert network.flops == wide_flops(1, rows=5 * 3)
    assert seen == {"x": (5, 8, 3), "future": (5, 10, 1), "static": (5, 1), "calendar": (5, 10, 4)}


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        ("ets", {}, "ets is no network, .* Name a network"),
        ("chronos2", {}, "chronos2 is no network"),
        ("srcnett", {}, "there is no model 'srcnett'"),
        (Wide(2), {}, r"the class \(not an instance\)"),
        ("lstm", {"unit": 8}, "lstm has no setting 'unit'. Its settings are"),
        ("lstm", {"units": [8, 16]}, "units is .*Use a whole number"),
        ("lstm", {"window": 0}, "window is 0"),
        ("lstm", {"dropout": 1.5}, "dropout is 1.5"),
        ("lstm", {"lanes": []}, "lanes is empty"),
        ("lstm", {"lanes": [1, 0]}, "lanes has 0. Use numbers from 1"),
        ("lstm", {"lanes": [10**9]}, "lanes has 1000000000"),
        ("lstm", {"lanes": [1.5]}, "lanes got 1.5. Use a whole number"),
        ("lstm", {"lanes": "16"}, "lanes got '16'"),
        ("lstm", {"channels": 0}, "channels is 0. Use a number from 1"),
        ("lstm", {"channels": True}, "channels got True"),
        ("dlinear", {"channels": 1000, "batch_size": 2**20}, "Use fewer channels"),
        ("lstm", {"seconds": -1}, "seconds is -1"),
        ("lstm", {"seconds": float("nan")}, "seconds is nan"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(model, arguments, message):
    with pytest.raises(InputError, match=message):
        jaxcast.bench.step_time(model, **arguments)
