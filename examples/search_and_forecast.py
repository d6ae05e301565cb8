"""Search a small grid on simulated oil temperatures, and forecast with the winner.

It writes the folder runs/example. A second run finds the models there, and trains nothing.

    python examples/search_and_forecast.py
"""

import jaxcast

settings = {"window": 48, "units": 8, "layers": 1, "anchor": "last", "max_epochs": 5}
settings["learning_rate"] = [0.001, 0.01]

if __name__ == "__main__":
    run = jaxcast.grid("runs/example", datasets=["simulated"], models=["srcnet"], settings=settings, seeds=2)
    print(jaxcast.evaluation.chosen(run)[["model", "learning_rate", "validation", "test_mae"]])
    print(run.forecaster("simulated").predict(levels=[80]).head())
