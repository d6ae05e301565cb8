"""Chronos-2 for one group in float64 NumPy, a token and a head at a time, from the makers' tensors."""

import numpy as np

from tests.made_weights import HEADS, LAYERS, PATCH, PROBABILITIES


def residual_block(stored, name, x):
    def dense(layer, x):
        return stored[f"{name}.{layer}_layer.weight"] @ x + stored[f"{name}.{layer}_layer.bias"]

    return dense("output", np.maximum(dense("hidden", x), 0)) + dense("residual", x)


def normed(weight, x):
    return weight * x / np.sqrt(np.mean(x**2) + 1e-6)


def turned(head, position):
    """Rotary positions, as a product of complex numbers."""
    half = len(head) // 2
    pairs = (head[:half] + 1j * head[half:]) * np.exp(1j * position / 10000 ** (np.arange(half) / half))
    return np.concatenate([pairs.real, pairs.imag])


def attention(stored, name, tokens, positions):
    """`tokens` after attending to each other. Tokens that are hidden have been left out."""
    inputs = [normed(stored[f"{name}.layer_norm.weight"], token) for token in tokens]
    heads = {}
    for part in "qkv":
        heads[part] = [np.split(stored[f"{name}.self_attention.{part}.weight"] @ x, HEADS) for x in inputs]
    results = []
    for asker, token in enumerate(tokens):
        mixed = []
        for head in range(HEADS):
            query = turned(heads["q"][asker][head], positions[asker])
            keys = [turned(key[head], position) for key, position in zip(heads["k"], positions, strict=True)]
            shares = np.exp([query @ key for key in keys])
            mixed.append(shares / shares.sum() @ [value[head] for value in heads["v"]])
        results.append(token + stored[f"{name}.self_attention.o.weight"] @ np.concatenate(mixed))
    return results


def tokens_of(stored, row, window):
    """One series' tokens by position: the past's are negative, the separator is 0, the future's follow."""
    squashed = np.arcsinh((row - np.nanmean(row[:window])) / np.nanstd(row[:window]))
    tokens = {0: stored["shared.weight"][1].astype(float)}
    for start in range(-window // PATCH * PATCH, len(row) - window, PATCH):
        times = np.arange(start, start + PATCH)
        values = np.array([squashed[window + t] if 0 <= window + t < len(row) else np.nan for t in times])
        features = np.concatenate([times / 8192, np.nan_to_num(values), np.isfinite(values)])
        token = residual_block(stored, "input_patch_embedding", features)
        if start >= 0:
            tokens[start // PATCH + 1] = token
        elif np.isfinite(values).any():
            tokens[start // PATCH] = token
    return tokens


def quantiles(stored, rows, window):
    """(probabilities, horizon, series), from `rows` (window + horizon, series) with NaN where unknown."""
    group = [tokens_of(stored, row, window) for row in rows.T]
    for number in range(LAYERS):
        layer = f"encoder.block.{number}.layer"
        for series in group:
            attended = attention(stored, f"{layer}.0", list(series.values()), list(series))
            series.update(zip(list(series), attended, strict=True))
        for position in set().union(*group):
            having = [series for series in group if position in series]
            attended = attention(stored, f"{layer}.1", [each[position] for each in having], [0] * len(having))
            for series, token in zip(having, attended, strict=True):
                x = normed(stored[f"{layer}.2.layer_norm.weight"], token)
                inner = np.maximum(stored[f"{layer}.2.mlp.wi.weight"] @ x, 0)
                series[position] = token + stored[f"{layer}.2.mlp.wo.weight"] @ inner

    found = []
    for series, row in zip(group, rows.T, strict=True):
        patches = []
        for position in range(1, max(series) + 1):
            token = normed(stored["encoder.final_layer_norm.weight"], series[position])
            patch = residual_block(stored, "output_patch_embedding", token)
            patches.append(patch.reshape(len(PROBABILITIES), PATCH))
        squashed = np.hstack(patches)[:, : len(rows) - window]
        found.append(np.sinh(squashed) * np.nanstd(row[:window]) + np.nanmean(row[:window]))
    return np.stack(found, axis=-1)
