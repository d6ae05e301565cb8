"""From a fitted model to a prediction. `forecast.predict` takes the steps in order."""
