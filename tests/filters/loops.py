"""The filters as plain float64 loops, written from their equations."""

import numpy as np


def wave(count, seed=0, noise=0.1):
    time = np.arange(count)
    return np.sin(time / 3) + 0.5 * np.sin(time / 11) + noise * np.random.default_rng(seed).normal(size=count)


def loop(filter, series, adapt=True):
    """Predictions, dictionary sizes and evictions."""
    count, order = len(series), filter.order
    adapt = np.broadcast_to(adapt, count)
    predictions, sizes, evicted = np.full(count, np.nan), np.zeros(count, int), np.zeros(count, bool)
    seen, centres, amounts, oldest = [], [], [], 0
    weights, inverse = np.zeros(order), np.eye(order) / getattr(filter, "eps", 1)
    for n, value in enumerate(series):
        if len(seen) >= order:
            u = np.array(seen[-order:])
            distances = np.linalg.norm(np.reshape(centres, (-1, order)) - u, axis=1)
            kernel = hasattr(filter, "width")
            predictions[n] = np.exp(-((distances / filter.width) ** 2)) @ amounts if kernel else weights @ u
            error = value - predictions[n] if np.isfinite(value) else 0
            gain = 1 if filter.mcc is None else np.exp(-(error**2) / (2 * filter.mcc**2))
            if not (np.isfinite(value) and adapt[n]):
                pass
            elif filter.name == "lms":
                weights += filter.step * gain * error * u
            elif filter.name == "nlms":
                weights += filter.step * gain * error * u / (filter.eps + u @ u)
            elif filter.name == "rls":
                direction = gain * inverse @ u / (filter.forgetting + gain * u @ inverse @ u)
                weights += direction * error
                inverse = (inverse - np.outer(direction, u @ inverse)) / filter.forgetting
            elif filter.name == "qklms" and centres and distances.min() <= filter.threshold:
                amounts[distances.argmin()] += filter.step * gain * error
            elif len(centres) < filter.capacity:
                centres.append(u)
                amounts.append(filter.step * gain * error)
            else:
                centres[oldest], amounts[oldest], evicted[n] = u, filter.step * gain * error, True
                oldest = (oldest + 1) % filter.capacity
        sizes[n] = len(centres)
        seen += [value] if np.isfinite(value) else seen[-1:]
    return predictions, sizes, evicted
