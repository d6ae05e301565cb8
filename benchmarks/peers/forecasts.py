"""One contender of forecast_peers.py: LIBRARY MODEL DATA OUT HORIZON SEASON ORIGINS BATCH.

Each is fitted once, and forecasts from the last ORIGINS origins, a horizon apart. Each library is imported
where it is used, so that a contender's time includes no other's import.
"""

import sys
from typing import NamedTuple

import pandas as pd


class ContenderTask(NamedTuple):
    """What a contender is asked to do."""

    model: str
    horizon: int
    season: int
    origins: int
    batch: int  # windows in a step, which only neuralforecast is told


def _jaxcast(task: ContenderTask, data: pd.DataFrame) -> pd.DataFrame:
    from jaxcast import Forecaster

    data.attrs["frequency"] = "steps"
    forecaster = Forecaster(task.model, horizon=task.horizon, season=task.season)
    return forecaster.backtest(data, origins=task.origins)


def _neuralforecast(task: ContenderTask, data: pd.DataFrame) -> pd.DataFrame:
    import torch
    from neuralforecast import NeuralForecast, models

    # It gets the window that jaxcast takes.
    seasons = 3
    if task.season > 12:
        seasons = 4
    window = max(2 * task.horizon, seasons * task.season)

    torch.set_flush_denormal(True)
    model_class = getattr(models, task.model)
    network = model_class(
        h=task.horizon,
        input_size=window,
        scaler_type="standard",
        windows_batch_size=task.batch,
        accelerator="cpu",
        logger=False,
        enable_progress_bar=False,
    )
    runner = NeuralForecast([network], freq=1)
    frame = runner.cross_validation(data, n_windows=task.origins, step_size=task.horizon)
    return frame.rename(columns={task.model: "forecast"})


def _statsforecast(task: ContenderTask, data: pd.DataFrame) -> pd.DataFrame:
    from statsforecast import StatsForecast, models

    model_class = getattr(models, task.model)
    runner = StatsForecast([model_class(season_length=task.season)], freq=1, n_jobs=-1)
    frame = runner.cross_validation(
        df=data, h=task.horizon, n_windows=task.origins, step_size=task.horizon, refit=False
    )
    return frame.rename(columns={task.model: "forecast"})


_LIBRARIES = {"jaxcast": _jaxcast, "neuralforecast": _neuralforecast, "statsforecast": _statsforecast}


def main(
    library: str, model: str, source: str, out: str, horizon: str, season: str, origins: str, batch: str
) -> None:
    """Read the data, and write the contender's forecasts."""
    task = ContenderTask(model, int(horizon), int(season), int(origins), int(batch))
    data = pd.read_csv(source, dtype={"unique_id": str})
    forecasts = _LIBRARIES[library](task, data)
    forecasts[["unique_id", "ds", "forecast"]].to_csv(out, index=False)


if __name__ == "__main__":
    main(*sys.argv[1:])
