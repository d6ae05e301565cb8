import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxcast import InputError, filters
from jaxcast.filters import KLMS, LMS, NLMS, QKLMS, RLS, init, run, step
from tests.filters.loops import loop, wave

# One length and few shapes: a kernel filter takes seconds to compile.
COUNT = 300
ALL = [
    LMS(3, 0.05),
    NLMS(3, 0.5),
    RLS(3, 0.98),
    KLMS(3, 0.4, 1.2, capacity=45),
    QKLMS(3, 0.4, 1.2, threshold=0.25, capacity=45),
]
each_filter = pytest.mark.parametrize("filter", ALL, ids=lambda filter: filter.name)
ALWAYS = np.ones(COUNT, bool)


def holed(seed):
    rng = np.random.default_rng(seed)
    series = wave(COUNT, seed)
    series[rng.random(COUNT) < 0.1] = np.nan
    series[:seed], series[100:140], series[200] = np.nan, np.nan, np.inf
    return series, rng.random(COUNT) < 0.9


def scanned(filter, series, adapt):
    return jax.lax.scan(lambda state, row: step(filter, state, *row), init(filter), (series, adapt))


@pytest.mark.slow_after(2)
@each_filter
@pytest.mark.parametrize("mcc", [np.inf, 0.5])
def test_equals_a_float64_loop(filter, mcc):
    filter = filter.replace(mcc=mcc)
    for seed in range(4):
        series, adapt = holed(seed)
        predictions, sizes, evicted = loop(filter, series, adapt)
        _, trace = run(filter, series, init(filter), adapt=adapt)
        assert_allclose(trace.prediction, predictions, atol=1e-4)
        assert_allclose(trace.error, np.where(np.isfinite(series), series - predictions, np.nan), atol=1e-4)
        assert not trace.diverged.any()
        if trace.size is not None:
            assert_array_equal(trace.size, sizes)
            assert_array_equal(trace.evicted, evicted)
            assert evicted.any()


@pytest.mark.slow_after(3)
@each_filter
def test_run_equals_step_by_step_without_implicit_promotion(filter):
    filter = filter.replace(mcc=0.7)
    series, adapt = holed(5)
    series = np.round(series * 4) / 4  # ties between nearest centres must fall the same way
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        one_by_one = jax.jit(scanned)(filter, series, adapt)
        jax.eval_shape(lambda: run(filter, series, adapt=adapt))
    whole = run(filter, series, init(filter), adapt=adapt)
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-4, atol=1e-4), whole, one_by_one)


@each_filter
def test_a_missing_sample_or_a_frozen_filter_learns_nothing(filter):
    filter = filter.replace(mcc=np.inf)
    state, _ = run(filter, wave(COUNT), init(filter), adapt=ALWAYS)
    for series, adapt in [(np.full(COUNT, np.nan), ALWAYS), (wave(COUNT, 1), ~ALWAYS)]:
        after, trace = run(filter, series, state, adapt=adapt)
        jax.tree.map(assert_array_equal, after._replace(window=0, peak=0), state._replace(window=0, peak=0))
        assert np.isfinite(trace.prediction).all()


@each_filter
def test_correntropy_beats_squared_error_among_outliers(filter):
    clean, series = wave(COUNT, noise=0.02), wave(COUNT, noise=0.02)
    series[20::37] += 8
    errors = []
    for mcc in (np.inf, 1.0):
        lane = filter.replace(mcc=mcc, **({"step": 0.02} if filter.name == "lms" else {}))
        errors.append(run(lane, series, init(lane), adapt=ALWAYS)[1].prediction - clean)
    calm = (np.arange(COUNT) > 100) & ((np.arange(COUNT) - 20) % 37 > filter.order)
    assert np.mean(errors[1][calm] ** 2) < np.mean(errors[0][calm] ** 2)


@pytest.mark.parametrize(
    ("filter", "peer", "settings"),
    [
        (LMS(8, 0.02), "FilterLMS", {"mu": 0.02}),
        (NLMS(8, 0.5), "FilterNLMS", {"mu": 0.5}),
        (RLS(8, 0.99), "FilterRLS", {"mu": 0.99}),
    ],
)
def test_equals_padasip_in_float64(filter, peer, settings):
    padasip = pytest.importorskip("padasip")
    series = wave(COUNT)
    inputs = np.lib.stride_tricks.sliding_window_view(series[:-1], 8)
    other = getattr(padasip.filters, peer)(8, w="zeros", **settings)
    predictions = other.run(series[8:], inputs)[0]
    with jax.enable_x64():
        state, trace = run(filter, series)
    assert_allclose(trace.prediction[8:], predictions, atol=1e-8)
    assert_allclose(state.weights, other.w, atol=1e-8)


def test_qklms_with_threshold_zero_is_klms():
    klms, qklms = ALL[3].replace(mcc=np.inf), ALL[4].replace(threshold=0.0, mcc=np.inf)
    first, second = (run(filter, wave(COUNT), init(filter), adapt=ALWAYS) for filter in (klms, qklms))
    jax.tree.map(lambda a, b: assert_allclose(a, b, atol=1e-6), first, second)


@pytest.mark.slow
def test_a_dictionary_of_several_chunks_in_float64():
    filter, series = QKLMS(3, 0.3, 0.8, threshold=0.05, capacity=600), wave(1000)
    predictions, _, evicted = loop(filter, series)
    with jax.enable_x64():
        trace = run(filter, series)[1]
    assert_allclose(trace.prediction, predictions, atol=1e-10)
    assert evicted.sum() == np.sum(np.asarray(trace.evicted)) > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "filter", [QKLMS(2, 0.5, threshold=0.5, capacity=5), KLMS(40, 0.5, 4.0, capacity=64)]
)
def test_a_tiny_dictionary_and_a_long_window(filter):
    series, adapt = holed(1)
    assert_allclose(run(filter, series, adapt=adapt)[1].prediction, loop(filter, series, adapt)[0], atol=1e-4)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("filter", [ALL[0], ALL[3]], ids=["lms", "klms"])
def test_a_diverged_lane_is_flagged_and_harms_no_other(filter):
    steps, series = np.array([0.05, 50.0, 0.1]), wave(COUNT)
    state, trace = jax.vmap(lambda size: run(filter.replace(step=size), series))(steps)
    assert_array_equal(state.diverged, [False, True, False])
    assert np.isnan(trace.prediction[1][trace.diverged[1]]).all()
    assert (np.diff(np.asarray(trace.diverged[1], int)) >= 0).all()
    for lane in (0, 2):
        assert_allclose(trace.prediction[lane], loop(filter.replace(step=steps[lane]), series)[0], atol=1e-4)


@pytest.mark.parametrize(
    "filter", [ALL[2], pytest.param(ALL[4], marks=pytest.mark.slow)], ids=["rls", "qklms"]
)
def test_vmap_over_series_and_every_setting(filter):
    lanes = [filter, jax.tree.map(lambda value: 0.97 * value, filter)]
    series = np.stack([holed(0)[0], holed(3)[0]])
    _, trace = jax.vmap(run)(jax.tree.map(lambda *values: jnp.array(values), *lanes), series)
    for lane, values, prediction in zip(lanes, series, trace.prediction, strict=True):
        assert_allclose(prediction, loop(lane, values)[0], atol=1e-4)


def test_step_sizes_share_centres_and_so_kernel_rows():
    def centres(size, mcc):
        return run(QKLMS(step=size, mcc=mcc), jnp.zeros(100))[0].centres

    # out_axes=None is refused if the centres have lanes.
    assert jax.eval_shape(jax.vmap(centres, out_axes=None), jnp.ones(64), jnp.ones(64)).shape == (8, 20_000)


@pytest.mark.slow
def test_working_memory_does_not_grow_with_the_series():
    compiled = (
        jax.jit(run).lower(QKLMS(capacity=1000), jax.ShapeDtypeStruct((1_000_000,), jnp.float32)).compile()
    )
    assert compiled.memory_analysis().temp_size_in_bytes < 1_000_000  # under a byte for each sample


def test_rls_comes_through_a_long_flat_stretch():
    series = np.concatenate([wave(500), np.ones(20_000), wave(500)])
    state, trace = run(RLS(forgetting=0.95), series)
    assert not state.diverged
    assert_allclose(trace.prediction[-200:], loop(RLS(forgetting=0.95), wave(500))[0][-200:], atol=1e-2)


def test_other_settings_do_not_compile_again():
    traces = []
    counted = jax.jit(lambda filter: (traces.append(filter), run(filter, wave(20)))[1])
    assert counted(LMS(step=0.1))[0].weights[0] != counted(LMS(step=0.2))[0].weights[0]
    assert len(traces) == 1


def test_lists_whole_numbers_and_short_series():
    assert_allclose(run(LMS(1, 0.5), [1, 2, 3])[1].prediction, [np.nan, 0, 2])
    assert run(KLMS(capacity=2), [])[1].error.shape == (0,)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: LMS(order=0), "order is 0"),
        (lambda: LMS(order=2.5), "whole number"),
        (lambda: LMS(step=-1), "step is -1"),
        (lambda: LMS(step="fast"), "step is 'fast'"),
        (lambda: KLMS(width=float("nan")), "above 0"),
        (lambda: RLS(forgetting=1.5), "at most 1"),
        (lambda: filters.create("kalman"), "one of lms, nlms, rls, klms, qklms"),
        (lambda: filters.create("rls", step=0.1), "no setting 'step'"),
        (lambda: run(LMS(), np.zeros((5, 2))), "vmap"),
        (lambda: run(LMS(step=np.ones(8)), np.zeros(5)), "vmap"),
        (lambda: run(LMS(), ["a"]), "not real numbers"),
        (lambda: run(LMS(), np.zeros(5), adapt=[True, False]), "adapt has shape"),
        (lambda: run(RLS(), np.zeros(5), init(LMS())), "not of this rls"),
        (lambda: step(LMS(), init(LMS()), np.zeros(3)), "one sample"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()
