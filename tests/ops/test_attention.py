import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax

from jaxcast.ops import attention as ops


def draw(steps, seed=0):
    return np.random.default_rng(seed).normal(size=(3, 2, 3, steps, 4)).astype(np.float32)


def by_loop(query, key, value, causal):
    out = np.empty_like(query)
    for *lead, step in np.ndindex(query.shape[:-1]):
        seen = (*lead, slice(step + 1 if causal else None))
        out[*lead, step] = softmax(key[seen] @ query[*lead, step] / 2) @ value[seen]
    return out


@pytest.mark.parametrize("causal", [False, True])
def test_attention_matches_a_loop(causal):
    arrays = draw(7)
    got = jax.jit(ops.attend, static_argnames="causal")(*arrays, causal=causal)
    np.testing.assert_allclose(got, by_loop(*arrays, causal), atol=1e-5)


def test_fewer_causal_queries_are_the_last_steps():
    query, key, value = draw(7)
    got = jax.jit(lambda: ops.attend(query[..., 4:, :], key, value, causal=True))()
    np.testing.assert_allclose(got, by_loop(query, key, value, True)[..., 4:, :], atol=1e-5)


@pytest.mark.parametrize(("causal", "train"), [(True, False), (False, True), (True, True)])
def test_gradients_match_those_of_jax(causal, train):
    def theirs(*arrays):
        return jax.nn.dot_product_attention(*(a.swapaxes(1, 2) for a in arrays), is_causal=causal)

    def gradient(attend):
        return jax.jit(jax.grad(lambda arrays: jnp.sin(attend(*arrays)).sum()))(draw(7))

    np.testing.assert_allclose(
        gradient(lambda *a: ops.attend(*a, causal=causal, train=train)), gradient(theirs), atol=1e-5
    )


def test_large_scores_do_not_overflow():
    query, key, value = draw(7)
    got = jax.jit(ops.attend)(query * 1e3, key, value)
    np.testing.assert_allclose(got, by_loop(query * 1e3, key, value, False), atol=1e-3)


def test_cached_steps_equal_causal_attention_whatever_the_cache_held():
    arrays, cache = draw(6), ops.Cache(*draw(6, seed=1)[:2])
    expected, advance = by_loop(*arrays, True), jax.jit(ops.attend_cached)
    for step in range(6):
        got, cache = advance(*arrays[..., step : step + 1, :], cache, step)
        np.testing.assert_allclose(got[..., 0, :], expected[..., step, :], atol=1e-5)


def test_heads_are_consecutive_columns():
    x = np.arange(2 * 5 * 6).reshape(2, 5, 6)
    np.testing.assert_array_equal(ops.split_heads(x, 3)[:, 1], x[..., 2:4])
    np.testing.assert_array_equal(ops.join_heads(ops.split_heads(x, 3)), x)


@pytest.mark.parametrize(("steps", "count"), [(1, 1), (12, 12), (24, 20), (96, 25), (720, 35)])
def test_sparse_count_grows_with_the_logarithm(steps, count):
    assert ops.sparse_count(steps, 5) == count


@pytest.mark.slow
def test_samples_are_distinct_and_reach_every_step():
    keys = jax.random.split(jax.random.key(0), 100)
    samples = np.asarray(jax.jit(jax.vmap(lambda key: ops.sample_steps(20, 6, key)))(keys))
    assert (np.diff(samples) > 0).all()
    assert set(samples.ravel()) == set(range(20))


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(("causal", "seed"), [(False, None), (True, None), (False, 3)])
def test_only_the_least_uniform_queries_attend(causal, seed):
    query, key, value = draw(18)
    rng = None if seed is None else jax.random.key(seed)
    sample = (
        [1, 4, 7, 10, 13, 16] if rng is None else np.asarray(jax.jit(lambda: ops.sample_steps(18, 6, rng))())
    )
    expected = by_loop(query, key, value, causal)
    for lead in np.ndindex(2, 3):
        scores = query[lead] @ key[lead][sample].T
        for step in np.argsort(scores.max(axis=1) - scores.mean(axis=1))[:-6]:
            expected[lead][step] = value[lead][: step + 1 if causal else None].mean(axis=0)
    got = jax.jit(lambda *arrays: ops.attend_sparse(*arrays, 2, causal=causal, rng=rng))(query, key, value)
    np.testing.assert_allclose(got, expected, atol=1e-5)


def test_sparse_attention_is_plain_when_every_query_has_a_place():
    arrays = draw(7)
    got = jax.jit(lambda *a: ops.attend_sparse(*a, 5, causal=True))(*arrays)
    np.testing.assert_allclose(got, by_loop(*arrays, True), atol=1e-5)


def test_sparse_attention_makes_no_square_of_the_steps():
    program = jax.make_jaxpr(lambda *a: ops.attend_sparse(*a, 5, causal=True))(*draw(500))
    assert "500,500" not in str(program)
