"""Forecast a week of sales for several shops, with promotions that are known ahead.

python examples/forecast_shops.py
"""

import numpy as np
import pandas as pd

import jaxcast

HORIZON = 7

rng = np.random.default_rng(0)
days = pd.date_range("2025-01-06", periods=200 + HORIZON)
shops = []
for name, usual in {"north": 120, "south": 80, "station": 200}.items():
    promotion = rng.binomial(1, 0.15, len(days))
    weekend = np.where(days.day_of_week >= 5, 1.3, 1.0)
    sales = rng.poisson(usual * weekend * (1 + 0.4 * promotion)).astype(float)
    # The coming week has rows too. Its promotions are known, and its sales are left empty.
    sales[-HORIZON:] = np.nan
    shops.append(pd.DataFrame({"shop": name, "day": days, "sales": sales, "promotion": promotion}))
frame = pd.concat(shops)

# With a budget of 0, no network is tried, and the fit takes only seconds.
forecaster = jaxcast.Forecaster(horizon=HORIZON, budget=0)
forecaster.fit(frame, target="sales", future="promotion")
print(forecaster.candidates[["model", "error", "weight"]].round(2))

forecast = forecaster.predict(levels=[80], total=True)
week = forecast.groupby("unique_id")[["total", "total-lo-80", "total-hi-80"]].last()
print("\nThe coming week's sales:")
print(week.round())
