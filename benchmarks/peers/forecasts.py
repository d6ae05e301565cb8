"""One contender of forecast_peers.py: LIBRARY MODEL DATA OUT HORIZON SEASON ORIGINS BATCH.

Each is fitted once, and forecasts from the last ORIGINS origins, a horizon apart.
"""

import sys

import pandas as pd


def _jaxcast(model: str, data: pd.DataFrame, horizon: int, season: int, origins: int, _: int) -> pd.DataFrame:
    from jaxcast import Forecaster

    data.attrs["frequency"] = "steps"
    return Forecaster(model, horizon=horizon, season=season).backtest(data, origins=origins)


def _neuralforecast(
    model: str, data: pd.DataFrame, horizon: int, season: int, origins: int, batch: int
) -> pd.DataFrame:
    import torch
    from neuralforecast import NeuralForecast, models

    torch.set_flush_denormal(True)
    network = getattr(models, model)(
        h=horizon,
        input_size=max(2 * horizon, (4 if season > 12 else 3) * season),  # the window that jaxcast takes
        scaler_type="standard",
        windows_batch_size=batch,
        accelerator="cpu",
        logger=False,
        enable_progress_bar=False,
    )
    frame = NeuralForecast([network], freq=1).cross_validation(data, n_windows=origins, step_size=horizon)
    return frame.rename(columns={model: "forecast"})


def _statsforecast(
    model: str, data: pd.DataFrame, horizon: int, season: int, origins: int, _: int
) -> pd.DataFrame:
    from statsforecast import StatsForecast, models

    runner = StatsForecast([getattr(models, model)(season_length=season)], freq=1, n_jobs=-1)
    frame = runner.cross_validation(df=data, h=horizon, n_windows=origins, step_size=horizon, refit=False)
    return frame.rename(columns={model: "forecast"})


if __name__ == "__main__":
    library, name, source, out, *numbers = sys.argv[1:]
    run = {"jaxcast": _jaxcast, "neuralforecast": _neuralforecast, "statsforecast": _statsforecast}[library]
    forecast = run(name, pd.read_csv(source, dtype={"unique_id": str}), *map(int, numbers))
    forecast[["unique_id", "ds", "forecast"]].to_csv(out, index=False)
