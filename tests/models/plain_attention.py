"""NumPy versions of the attention parts, for one window's tokens (steps, units)."""

import numpy as np
from scipy.special import softmax

from tests.models.plain import dense


def gelu(x):
    return x / 2 * (1 + np.tanh(np.sqrt(2 / np.pi) * (x + 0.044715 * x**3)))


def relu(x):
    return np.maximum(x, 0)


def norm(params, x):
    x = (x - x.mean(axis=1, keepdims=True)) / np.sqrt(x.var(axis=1, keepdims=True) + 1e-5)
    return x * params["scale"] + params["bias"]


def lazy_queries(scores, factor):
    steps = len(scores)
    count = min(steps, factor * int(np.ceil(np.log(steps))))
    sample = scores[:, [(i * steps // count + (i + 1) * steps // count) // 2 for i in range(count)]]
    return np.argsort(sample.max(axis=1) - sample.mean(axis=1))[:-count]


def attention(params, x, source, heads, causal=False, factor=None):
    projected = dense(params["query"], x), dense(params["key"], source), dense(params["value"], source)
    mixed = []
    for query, key, value in zip(*(np.hsplit(part, heads) for part in projected), strict=True):
        scores = query @ key.T / np.sqrt(query.shape[1])
        if factor:
            scores[lazy_queries(scores, factor)] = 0
        if causal:
            scores[np.triu_indices(len(x), 1)] = -np.inf
        mixed.append(softmax(scores, axis=1) @ value)
    return dense(params["out"], np.hstack(mixed))


def layer(params, x, heads, encoded=None, activation=gelu, factor=None):
    """An encoder layer, or given `encoded` a decoder layer."""
    decoding = encoded is not None
    x = norm(
        params["after_attention"]["norm"], x + attention(params["attention"], x, x, heads, decoding, factor)
    )
    if decoding:
        x = norm(params["after_cross"]["norm"], x + attention(params["cross"], x, encoded, heads))
    feed = params["feed"]
    return norm(params["after_feed"]["norm"], x + dense(feed["narrow"], activation(dense(feed["widen"], x))))
