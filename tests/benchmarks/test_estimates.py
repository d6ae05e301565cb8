import dataclasses
import json
import random
import types

import jax
import numpy as np
import pytest

from benchmarks import accelerator_estimate
from benchmarks.estimates import buckets, costs, devices, schedule
from benchmarks.estimates.buckets import LaneOutline, Outline, Sample
from benchmarks.estimates.real_epochs import RealEpochs
from benchmarks.estimates.schedule import BucketSeconds, ScheduleRules, Stint
from jaxcast.errors import InputError
from jaxcast.training import gpus
from jaxcast.training.cost import DEVICES

RULES = ScheduleRules(threads=1, ahead=1, refill=True, mixed_steps=True, baselines_beside=True)
BIG = "%big = f32[1000,100]{1,0} parameter(0)"
ZERO = "%i = s32[] parameter(1)"


def module(main, **others):
    named = {**{f"%{name}": lines for name, lines in others.items()}, "ENTRY %main": main}
    bodies = {name: "".join(f"  {line}\n" for line in lines) for name, lines in named.items()}
    return "".join(f"\n{name} (p: s32[]) -> s32[] {{\n{body}}}\n" for name, body in bodies.items())


def loop(body, trips=None):
    known = f', backend_config={{"known_trip_count":{{"n":"{trips}"}}}}' if trips else ""
    return f"%w{body} = (s32[], /*index=1*/f32[8]{{0}}) while(%i), condition=%more, body=%{body}{known}"


@pytest.mark.parametrize(
    ("lines", "moved"),
    [
        (["%r = f32[1000,100] negate(%big)"], 800_000),
        (["%r = f32[1,100] dynamic-slice(%big, %i, %i)"], 400 + 400 + 4),
        (["%half = bf16[1000,100] convert(%big)", "%r = bf16[2,100] slice(%half)"], 800 + 400),
        (["%at = s32[5,1] parameter(2)", "%r = f32[5,100] gather(%big, %at)"], 2000 + 2000 + 20),
        (
            ["%row = f32[1,100] parameter(2)", "%u = f32[1000,100] dynamic-update-slice(%big, %row, %i, %i)"],
            804,
        ),
        (
            [
                "%s = f32[1,100] slice(%big)",
                "%t = f32[] reduce(%big, %i)",
                "%r = (f32[1,100], f32[]) tuple(%s, %t)",
            ],
            400_000 + 4 + 400 + 4,
        ),
    ],
)
@pytest.mark.parametrize("kind", ["fusion", "fusion-start"])
def test_a_fusion_moves_only_what_it_touches(lines, moved, kind):
    text = module([BIG, ZERO, f"%f = f32[1] {kind}(%big, %i), calls=%fused"], fused=[BIG, ZERO, *lines])
    cost = costs.program_cost(text, "a100")
    assert (cost.kernels, cost.bytes) == (1, moved)
    assert cost.seconds() == pytest.approx(3e-6)
    assert cost.seconds(more=2, larger=1e6) == pytest.approx(2 * moved * 1e6 / 2e12, abs=1e-3)


@pytest.mark.parametrize(
    ("dtype", "call", "peak"),
    [
        ("f32", "dot(%a, %b), lhs_contracting_dims={1}", 156e12),
        ("bf16", "dot(%a, %b), lhs_contracting_dims={1}", 312e12),
        ("f32", "dot(%a, %b), lhs_contracting_dims={1}, operand_precision={highest,highest}", 19.5e12),
        ("f32", "dot(%a, %b), lhs_contracting_dims={1}, algorithm=dot_bf16_bf16_f32_x6", 52e12),
        ("f32", 'custom-call(%a, %b), backend_config={"lhs_contracting_dimensions":["1"]}', 156e12),
    ],
)
def test_a_large_matmul_takes_its_flops(dtype, call, peak):
    lines = [f"%a = {dtype}[2000,4000] parameter(0)", f"%b = {dtype}[4000,3000] parameter(1)"]
    cost = costs.program_cost(module([*lines, f"%r = {dtype}[2000,3000] {call}"]), "a100")
    assert cost.seconds() == pytest.approx(2 * 2000 * 4000 * 3000 / peak, rel=1e-4)


@pytest.mark.parametrize(("trips", "kernels", "round_trips"), [(100, 22, 0), (None, 23, 1), (50, 11, 0)])
def test_a_step_counts_inner_loops_and_waits_for_the_host_if_its_trips_are_unknown(
    trips, kernels, round_trips
):
    copy = "%c = s32[] copy(%i)"
    text = module(
        [ZERO, copy, loop("shuffle"), loop("step", trips)],
        more=["%less = pred[] compare(%i, %i)"],
        shuffle=[copy] * 2,
        inner=[copy] * 3,
        step=[copy, "%free = s32[1] bitcast(%i)", loop("inner", 7)],
    )
    step, rest = costs.epoch_cost(text, "a100", steps=100, trips=4)
    assert (step.kernels, step.round_trips) == (kernels, round_trips)
    assert step.seconds() == pytest.approx(kernels * 3e-6 + round_trips * 20e-6)
    assert (rest.kernels, rest.round_trips) == (1 + 4 * 3, 4)


def test_a_tpus_loop_has_the_trips_of_its_bound():
    text = module(
        [loop("step"), "%moved = f32[8] reshape(%i)"],
        more=["%n = s32[]{:T(128)} constant(5)", "%less = pred[]{:T(512)} compare(%i, %n), direction=LT"],
        step=['%f = f32[8]{0:T(8,128)S(1)} fusion(%i), backend_config={"estimated_cycles":"3000"}'],
    )
    cost = costs.program_cost(text, "v5e")
    assert (cost.cycles, cost.moves_not_estimated) == (15_000, 1)
    assert cost.seconds() == pytest.approx(15_000 / 1.5e9)


@pytest.mark.parametrize("refill", [False, True])
def test_slots_fill_as_when_played_epoch_by_epoch(refill):
    draws = random.Random(0)
    for _ in range(50):
        stints = [Stint(draws.randint(1, 3), draws.randint(1, 9)) for _ in range(draws.randint(1, 12))]
        width, waiting, slots, epochs, endings = draws.randint(1, 5), [s.epochs for s in stints], [], 0, 0
        while waiting or slots:
            room = width - len(slots) if refill or not slots else 0
            slots, waiting = slots + waiting[:room], waiting[room:]
            epochs, endings, slots = epochs + 1, endings + (1 in slots), [n - 1 for n in slots if n > 1]
        steps = epochs * max(stint.steps for stint in stints)
        live = sum(stint.steps * stint.epochs for stint in stints) / (steps * width)
        tally = schedule.fill(stints, width, dataclasses.replace(RULES, refill=refill))
        assert tally == (epochs, steps, epochs, endings, pytest.approx(live))


def test_lanes_with_unequal_steps_may_have_to_run_in_turn():
    tally = schedule.fill([Stint(10, 4), Stint(5, 4)], 2, dataclasses.replace(RULES, mixed_steps=False))
    assert tally == (8, 60, 8, 2, 0.5)


def test_an_epoch_is_filled_up_to_whole_rounds():
    rules = dataclasses.replace(RULES, close_together=True)
    tally = schedule.fill([Stint(15, 2), Stint(9, 2)], 2, rules, round_steps=5)
    assert tally == (6, 30, len({3, 6} | {2, 4}), 1, 48 / 60)


@pytest.mark.parametrize(
    ("task", "threads", "ahead", "ends"),
    [
        (BucketSeconds(1, 9, 2), 1, 1, [12, 22, 32]),  # the compiler sets the pace
        (BucketSeconds(1, 9, 2), 3, 3, [12, 14, 16]),
        (BucketSeconds(1, 9, 2), 3, 1, [12, 22, 32]),  # threads are no use without room to work ahead
        (BucketSeconds(5, 1, 1), 3, 3, [7, 12, 17]),  # nor for tracing
        (BucketSeconds(1, 1, 8, 2), 1, 1, [12, 22, 32]),
    ],
)
def test_buckets_wait_for_the_interpreter_a_thread_and_the_device(task, threads, ahead, ends):
    rules = dataclasses.replace(RULES, threads=threads, ahead=ahead)
    assert schedule.finish_times([task] * 3, rules) == ends
    assert schedule.wall_seconds([task] * 3, rules, 15) == max(ends[-1], 15)
    assert (
        schedule.wall_seconds([task] * 3, dataclasses.replace(rules, baselines_beside=False), 15)
        == ends[-1] + 15
    )


def test_drawn_epochs_are_as_stated():
    epochs = np.array([schedule.draw_epochs(str(lane), 0, 10, 100)[1] for lane in range(3000)])
    assert epochs.min() >= 11 and epochs.max() == 100
    assert epochs.mean() == pytest.approx(27, abs=1)
    assert epochs.reshape(-1, 6).max(axis=1).mean() == pytest.approx(45, abs=2)


def test_halving_cuts_stints_at_its_rungs_and_keeps_half_at_each():
    stages = schedule.by_rung([Stint(9, 2), Stint(9, 11), Stint(9, 4)])
    assert [[stint.epochs for stint in stage] for stage in stages] == [[2, 2, 2], [2, 2], [4], [3]]
    rungs = np.array([schedule.draw_rung(str(configuration), 0) for configuration in range(4000)])
    assert [np.mean(rungs > rung) for rung in (2, 4, 8)] == pytest.approx([0.5, 0.25, 0.125], abs=0.02)


def test_real_epochs_come_from_lanes_that_no_choice_has_favoured(tmp_path):
    rows = [
        "dataset,model,anchor,seed,status,epochs",
        "a,cnn,none,0,converged,90",
        "a,cnn,last,1,converged,91",
        "a,cnn,none,1,halved,2",
        "a,cnn,none,2,converged,20",
        "a,srcnet,none,1,max_epochs,100",
        "b,cnn,none,1,converged,30",
    ]
    (tmp_path / "lanes.csv").write_text("\n".join(rows))
    real = RealEpochs(tmp_path / "lanes.csv")

    def drawn(model, dataset):
        return {real.draw(model, f"{dataset} config {seed}", 0) for seed in range(50)}

    assert (drawn("cnn", "a"), drawn("hlnet", "a"), drawn("cnn", "c")) == ({20}, {20, 100}, {20, 30})


def test_the_sample_has_a_bucket_from_each_stratum():
    works = {index: 1 if index < 90 else 81 for index in range(100)}
    small, large = buckets.choose(works, 2, seed=0)
    assert 35 <= small <= 54 and 93 <= large <= 96
    assert buckets.choose({4: 1, 7: 1e6}, 2, seed=0) == [4, 7]


def test_a_bucket_that_was_not_compiled_is_scaled_from_one_that_was():
    def outline(units):
        lanes = [LaneOutline(f"{units} {seed}", 100, 0, 10, 1) for seed in range(2)]
        return Outline(
            "cnn", {"window": 24, "units": units, "embed": 0, "batch_size": 32}, lanes, 1, 128, width=2
        )

    step = buckets.cost_from({"device": "a100", "work": {"1": 1000, "1000000": 1}})  # 3 ms and 1 ms
    validation = buckets.cost_from({"device": "a100", "work": {"1": 1000}})
    sample = Sample(0, 1, 2, 0, step, costs.Cost("a100"), validation)
    row = buckets.summarise([outline(8), outline(32)], [sample], RULES, 0, 0)["all"]
    assert row["device_seconds"] == pytest.approx(0.4 + 0.7 + 2 * 3 * 0.003)
    assert row["wall_seconds"] == pytest.approx(2 * 3 + 0.709 + 0.001 + 2 * 0.005)
    assert (row["buckets"], row["lanes"], row["live"]) == (2, 4, 1)


@pytest.mark.slow
def test_a_plan_is_estimated_once_and_replayed(tmp_path, monkeypatch, capsys):
    """The CPU's compiler stands in for the GPU's, whose text has the same form."""
    monkeypatch.setattr(devices, "describe", lambda device: jax.devices()[0])
    monkeypatch.setenv("JAXCAST_CACHE", str(tmp_path))
    first, again = tmp_path / "first.json", tmp_path / "again.json"
    flags = ["--preset", "quick", "--datasets", "simulated", "--models", "dlinear", "--json"]
    assert accelerator_estimate.main([*flags, str(first)]) == 0
    result = json.loads(first.read_text())
    assert result["samples"][0]["step"]["kernels"] > 0 and 0 < result["estimates"]["all"]["busy"] < 1
    assert "Estimates" in capsys.readouterr().out
    monkeypatch.setattr(jax.stages.Lowered, "compile", None)
    assert accelerator_estimate.main([*flags, str(again)]) == 0
    assert json.loads(again.read_text())["samples"][0]["step"] == result["samples"][0]["step"]
    assert accelerator_estimate.main(["--replay", str(first), "--json", str(again)]) == 0
    assert json.loads(again.read_text())["estimates"] == result["estimates"]


@pytest.mark.parametrize("plugin", ["jax_cuda12_plugin", "jax_cuda13_plugin"])
def test_either_release_of_cuda_compiles_for_an_h100(plugin, monkeypatch):
    monkeypatch.setenv("JAX_SKIP_CUDA_CONSTRAINTS_CHECK", "0")  # so that it is put back afterwards
    monkeypatch.setattr(devices.jax.config, "update", lambda name, value: None)
    monkeypatch.setattr(devices, "find_spec", lambda name: name == plugin)

    def described(platform, target_config, topology):
        return types.SimpleNamespace(devices=[target_config])

    monkeypatch.setattr(devices.topologies, "get_topology_desc", described)
    assert "major: 9 minor: 0" in devices.describe.__wrapped__("h100")

    monkeypatch.setattr(devices, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="CUDA 12 or 13"):
        devices.describe.__wrapped__("h100")


def test_an_h100_moves_bytes_at_its_own_bandwidth():
    text = module(["%big = f32[10000,10000]{1,0} parameter(0)", "%r = f32[10000,10000] negate(%big)"])
    assert costs.program_cost(text, "h100").seconds() == pytest.approx(8e8 / 3.35e12, rel=1e-4)


@pytest.mark.parametrize(
    ("device", "teraflops"),
    [
        ("a100", [312, 312, 156, 52, 19.5]),
        ("h100", [989, 989, 495, 165, 67]),
        ("t4", [65, 8.1, 8.1, 8.1, 8.1]),
    ],
)
def test_each_arithmetic_has_the_peak_of_the_data_sheet(device, teraflops):
    peaks = [devices.GPUS[device].peak(arithmetic) for arithmetic in ("f16", "bf16", "tf32", "split", "f32")]
    assert peaks == pytest.approx([1e12 * each for each in teraflops])


def test_the_cost_model_keeps_to_the_data_sheets():
    assert gpus.speed_of("A100") == DEVICES["gpu"]
    for name, sheet in gpus.DATA_SHEETS.items():
        speed = gpus.speed_of(name)
        planned = [speed.bandwidth, speed.flops, speed.float16_flops]
        assert planned == pytest.approx([sheet.bandwidth, sheet.flops, sheet.float16_flops], rel=0.02)
