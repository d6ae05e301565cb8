"""One contender of pretrained_time.py: load Chronos-2, and write its 21 quantiles for the series in a file.

The makers' package runs in an environment without jaxcast, so each library is imported where it is used.
"""

import sys
import time

import numpy as np

WEIGHTS = "amazon/chronos-2"


def with_jaxcast(series: list[np.ndarray], horizon: int) -> np.ndarray:
    """(series, 21, horizon), by the functions that the method `chronos2` calls."""
    from jaxcast.methods.pretrained_batches import forecast_windows
    from jaxcast.models import load_chronos2

    print(time.process_time())
    model, variables = load_chronos2(horizon, weights=WEIGHTS)
    lengths = np.array([len(values) for values in series])

    def read_window(number: int) -> np.ndarray:
        return np.concatenate([series[number], np.full(horizon, np.nan)])[:, None]

    found = np.empty((len(series), len(model.probabilities), horizon))
    for numbers, quantiles in forecast_windows(model, variables, lengths, read_window):
        found[numbers] = quantiles[..., 0]
    return found


def with_makers_package(series: list[np.ndarray], horizon: int, batch: int) -> np.ndarray:
    """(series, 21, horizon), by chronos-forecasting."""
    from chronos import Chronos2Pipeline

    print(time.process_time())
    pipeline = Chronos2Pipeline.from_pretrained(WEIGHTS, device_map="cpu")
    inputs = [values.astype(np.float32) for values in series]
    forecasts = pipeline.predict(inputs, prediction_length=horizon, batch_size=batch)
    return np.stack([forecast[0].numpy() for forecast in forecasts])


def main(source: str, out: str, horizon: str, batch: str | None = None) -> None:
    """A `batch` means the makers' package. Prints the processor seconds that the imports took."""
    with np.load(source) as stored:
        series = np.split(stored["values"], stored["ends"][:-1])
    if batch is None:
        found = with_jaxcast(series, int(horizon))
    else:
        found = with_makers_package(series, int(horizon), int(batch))
    np.save(out, found)


if __name__ == "__main__":
    main(*sys.argv[1:])
