import jax
import numpy as np
import pytest

from jaxcast.errors import InputError
from jaxcast.models.lstm import LSTM
from tests.models.plain import close, dense, draw, lstm, random_variables


def test_matches_a_loop_and_reads_the_calendar_of_the_window():
    model = LSTM(horizon=3, targets=2, units=4, calendar=True)
    x, calendar = draw(2, 6, 3), draw(2, 9, 4)
    variables = random_variables(model, x, calendar=calendar)
    params = variables["params"]
    for n, forecast in enumerate(jax.jit(model.apply)(variables, x, calendar=calendar)):
        hidden, _ = lstm(params["stack"], np.hstack([x[n], calendar[n, :6]]))
        close(forecast, dense(params["head"], hidden[-1]).reshape(3, 2))


def test_a_calendar_without_the_horizon_is_refused():
    with pytest.raises(InputError, match=r"calendar has shape \(2, 6, 4\).*\(2, 9\)"):
        random_variables(LSTM(horizon=3, calendar=True), draw(2, 6, 1), calendar=draw(2, 6, 4))
