from functools import partial

import jax
import numpy as np
import pytest
from scipy.special import softmax

from jaxcast.errors import InputError
from jaxcast.models.tft import TFT
from tests.models.plain import close, dense, draw, lstm, random_variables, sigmoid

MODEL = TFT(horizon=3, targets=2, units=4, heads=2, anchor="mean", calendar=True)
X, Y = draw(2, 5, 3) + 4, draw(2, 3, 2) + 4
COVARIATES = {"future": draw(2, 8, 1), "calendar": draw(2, 8, 4), "static": draw(2, 2)}


def gate(p, x, skip):
    value, opening = np.split(dense(p["glu"], x), 2, axis=-1)
    y = skip + value * sigmoid(opening)
    y = (y - y.mean(axis=-1, keepdims=True)) / np.sqrt(y.var(axis=-1, keepdims=True) + 1e-3)
    return y * p["norm"]["scale"] + p["norm"]["bias"]


def residual(p, x, context=None):
    hidden = dense(p["first"], x) + (0 if context is None else dense(p["context"], context))
    hidden = dense(p["second"], np.where(hidden > 0, hidden, np.expm1(hidden)))
    return gate(p["gate"], hidden, dense(p["skip"], x) if "skip" in p else x)


def nth(p, n):
    return jax.tree.map(lambda a: a[n], p)


def embed(p, rows):
    return [np.outer(column, w) + b for column, w, b in zip(rows.T, p["kernel"], p["bias"], strict=True)]


def select(p, columns, context=None):
    weights = softmax(residual(p["weigh"], np.hstack(columns), context), axis=1)
    return sum(weights[:, [n]] * residual(nth(p["each"], n), v) for n, v in enumerate(columns)), weights


def plain_tft(p, x, future, calendar, static):
    static, static_weights = select(p["select_static"], embed(p["embed_static"], static[None]))
    selection, enrichment, h, c = (residual(nth(p["contexts"], n), static[0]) for n in range(4))
    known = embed(p["embed_known"], np.column_stack([future, calendar, np.arange(-5, 3) / 8]))
    past = embed(p["embed_past"], x - x.mean(axis=0)) + [v[:5] for v in known]
    past, past_weights = select(p["select_past"], past, selection)
    ahead, future_weights = select(p["select_future"], [v[5:] for v in known], selection)

    encoded, state = lstm(p["encoder"], past, [(h, c)])
    hidden = np.vstack([encoded, lstm(p["decoder"], ahead, state)[0]])
    local = gate(p["gate_lstm"], hidden, np.vstack([past, ahead]))
    enriched = residual(p["enrich"], local, enrichment)

    query, key, value = (dense(p["attention"][name], enriched) for name in ("query", "key", "value"))
    attention = np.zeros((3, 8))
    for t in range(5, 8):
        for head in (slice(0, 2), slice(2, 4)):
            attention[t - 5, : t + 1] += softmax(key[: t + 1, head] @ query[t, head] / np.sqrt(2)) / 2
    fused = gate(p["gate_attention"], dense(p["attention"]["out"], attention @ value), enriched[5:])
    fused = gate(p["gate_output"], residual(p["feed"], fused), local[5:])
    quantiles = dense(p["head"], fused).reshape(3, 3, 2).swapaxes(0, 1) + x.mean(axis=0)[:2]
    return quantiles, static_weights[0], past_weights, future_weights, attention


@pytest.mark.slow
def test_forecast_quantiles_loss_and_explanation_match_a_loop():
    variables = random_variables(MODEL, X, **COVARIATES)
    weight = np.float32(draw(2, 3, 2, seed=1) > 0)

    @jax.jit
    def run(variables, x, covariates):
        apply = partial(MODEL.apply, variables, x, **covariates)
        outer = apply((0.9, 0.1), method="quantiles")
        return apply(), outer, apply(Y, weight, method="loss"), apply(method="explain")

    forecast, outer, loss, explanation = run(variables, X, COVARIATES)
    windows = [plain_tft(variables["params"], X[n], **nth(COVARIATES, n)) for n in range(2)]
    quantiles, *weights = map(np.array, zip(*windows, strict=True))

    close(forecast, np.median(quantiles, axis=1))
    close(outer, np.stack([quantiles.max(axis=1), quantiles.min(axis=1)], axis=1))
    errors = zip(MODEL.probabilities, Y - quantiles.swapaxes(0, 1), strict=True)
    close(
        loss, np.mean([np.average(np.abs(e) * np.where(e > 0, p, 1 - p), weights=weight) for p, e in errors])
    )
    for found, expected in zip(explanation, weights, strict=True):
        close(found, expected)


def test_without_covariates_the_position_is_the_one_known_variable():
    shapes = jax.eval_shape(partial(MODEL.apply, method="explain"), random_variables(MODEL, X), X)
    assert [leaf.shape for leaf in shapes] == [(2, 0), (2, 5, 4), (2, 3, 1), (2, 3, 8)]


def test_a_quantile_that_was_not_learned_is_refused():
    with pytest.raises(InputError, match=r"probabilities=\(0.1, 0.5, 0.9, 0.975\)"):
        jax.eval_shape(partial(MODEL.apply, {}, probabilities=[0.975], method="quantiles"), X)


@pytest.mark.parametrize(
    "settings", [{"heads": 5}, *({"probabilities": p} for p in [(0.1, 0.9), (0.9, 0.5), (0.5, 1.0), 0.5])]
)
def test_impossible_settings_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        TFT(horizon=3, **settings).check(8)
