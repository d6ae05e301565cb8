"""A fitted forecaster from the lanes of a run's best configurations. Nothing is trained or fitted again."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcast.data.problem import Problem
from jaxcast.data.scalers import Scaler
from jaxcast.errors import InputError
from jaxcast.evaluation.metrics import score
from jaxcast.forecaster.fit import procedure
from jaxcast.forecaster.fit.holdout import HeldOut
from jaxcast.forecaster.history.from_panel import history_of
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.member import Member, of_seeds
from jaxcast.forecaster.model import FittedModel, kept_rows, rows_needed
from jaxcast.forecaster.request import ForecastRequest
from jaxcast.forecaster.rules import rules_for
from jaxcast.methods import calls, registry
from jaxcast.methods.base import Fit, Method
from jaxcast.preparing.view import Scales
from jaxcast.reading.frequency import Frequency
from jaxcast.training.config import Config
from jaxcast.uncertainty.calibration import Calibration

logger = logging.getLogger(__name__)

# A forecaster that is fitted anew sees to these settings itself.
_NOT_REQUESTED = ("scaling", "exogenous", "refit")
# Intervals that are widened by less than this look the same, so they get no notice.
_NOTABLE_OPTIMISM = 1.05


class TrainedSeeds(NamedTuple):
    """The finished seeds of one configuration on one data set.

    Attributes:
        config: The model and its settings.
        problem: The data set as they saw it.
        fits: What each seed learned.
        validation_mae: The mean of what the run recorded for them, which it measured before any refit.
    """

    config: Config
    problem: Problem
    fits: list[Fit]
    validation_mae: float


def fitted_of(configurations: Sequence[TrainedSeeds], scores: list[dict[str, Any]]) -> FittedModel:
    """The mean of configurations with one scaling, the best first. `scores` is for `candidates`.

    Each of them is the mean of its seeds. The model has the run's scales and all its rows.
    """
    problem = configurations[0].problem
    history = history_of(problem.panel)
    history.check_size(problem.horizon)
    requests = [_request(lanes, history) for lanes in configurations]
    own_classes = {name: method for each in requests for name, method in each.own_classes.items()}
    request = replace(requests[0], own_classes=own_classes)
    members = []
    optimisms = []  # one for each member
    for lanes, own_request in zip(configurations, requests, strict=True):
        own = _members(lanes, own_request)
        members += [member._replace(weight=member.weight / len(configurations)) for member in own]
        optimisms += [_optimism(lanes, own[0])] * len(own)
    if len(history.ids) < len(problem.panel.ids):
        # A history leaves out series that have no value, so what was fitted to each series moves up.
        places = pd.Index(problem.panel.ids).get_indexer(history.ids)
        members = [member.for_series(history.view(problem.horizon), places) for member in members]
    calibration = _calibration(problem, request, history, members, optimisms)
    return FittedModel(
        request,
        kept_rows(history, rows_needed(members, history, problem.horizon)),
        _scales(problem, history.ids),
        members,
        calibration,
        scores,
        signed=history.was_negative,
        ranges=history.ranges(_validation_rows(problem, history)[:, 1]),
        rules=rules_for(calibration).for_a_run(),
        run_scaling=problem.scaling,
    )


def _request(lanes: TrainedSeeds, history: History) -> ForecastRequest:
    """What `fit` and `backtest` would train: the same model with the same settings."""
    config = lanes.config
    # A forecaster knows a model by the name of its class, whatever the run called it.
    if registry.has(config.base):
        method = registry.find(config.base)
    else:
        _, method = registry.named(config.cls)
    names = [name for name in method.setting_names() if name in config.settings]
    settings = {name: config.settings[name] for name in names if name not in _NOT_REQUESTED}
    if settings.get("max_epochs") == 0:
        # The run took its weights from another as they were. A forecaster that is fitted anew has to train.
        del settings["max_epochs"]
    season = None
    if history.season != Frequency.parse(history.frequency).season:
        season = history.season
    arguments = {}
    if method.blends:
        # In a grid, these arguments of a forecaster are the settings of its blend.
        arguments = {name: config.settings[name] for name in ("budget", "pretrained")}
    return ForecastRequest(
        model=config.base,
        horizon=lanes.problem.horizon,
        window=config.settings.get("window"),
        season=season,
        seeds=len(lanes.fits),
        settings=settings,
        outliers=False,
        own_classes={config.base: method},
        **arguments,
    )


def _members(lanes: TrainedSeeds, request: ForecastRequest) -> list[Member]:
    """The models whose weighted sum is the mean forecast of the seeds."""
    config = lanes.config
    fits = lanes.fits
    method_class: type[Method] = request.method
    # The scaling is not among these settings, since the view that a member gets has the run's scales.
    method = method_class(**{name: config.settings[name] for name in method_class.defaults()})
    member = Member(
        config.base, lanes.problem.window, method.settings, own_class=request.own_classes.get(config.base)
    )
    if method_class.trains:
        return [member._replace(arrays=of_seeds(fits))]
    return [member._replace(arrays=fit, weight=1 / len(fits)) for fit in fits]


def _scales(problem: Problem, ids: Sequence[str]) -> Scales:
    """The run's scalers of these series."""
    places = pd.Index(problem.panel.ids).get_indexer(ids)
    scales = Scales.joined([problem.scaler, problem.future_scaler], problem.static_scaler)
    return scales._replace(rows=Scaler(*(array[places] for array in scales.rows)))


def _calibration(
    problem: Problem,
    request: ForecastRequest,
    history: History,
    members: list[Member],
    optimisms: list[float],
) -> Calibration:
    """From the errors on the run's validation rows. No test row is read."""
    before_test = history.cut(np.zeros_like(history.lengths), _validation_rows(problem, history)[:, 1])
    first_validated = _validation_rows(problem, before_test)[:, 0]
    view = before_test.view(
        problem.horizon,
        held=np.clip(first_validated, 0, before_test.ends),
        given=_scales(problem, before_test.ids),
        most=procedure.most_windows(request, before_test, members),
    )
    places = pd.Index(history.ids).get_indexer(before_test.ids)
    validated = [member.for_series(view, places) for member in members]
    no_floor = np.full((len(places), problem.panel.targets), -np.inf)
    held = HeldOut(before_test, view, no_floor)

    forecasts = []
    for member, optimism in zip(validated, optimisms, strict=True):
        forecast = held.forecast(member)
        if not np.isfinite(forecast).all():
            raise InputError(
                f"{member.model} gave forecasts that are not finite. Name another model of the run."
            )
        forecasts.append(forecast + (optimism - 1) * np.nan_to_num(forecast - held.truth))
    calibration, are_errors = held.calibrate(validated, forecasts)
    if not are_errors:
        logger.info("the run has few validation rows, so the intervals are approximate (from Student's t)")
    return calibration


def _validation_rows(problem: Problem, history: History) -> np.ndarray:
    """(series, 2) the first validation row and the row after the last, as the history counts its rows."""
    panel = problem.panel
    places = pd.Index(panel.ids).get_indexer(history.ids)
    # A history begins at each series' first value, and a panel may have empty rows before that.
    has_value = np.flatnonzero(~np.isnan(panel.values[:, : panel.targets]).all(axis=1))
    heads = panel.offsets[places]
    empty_rows = has_value[np.searchsorted(has_value, heads)] - heads
    return np.clip(problem.split.validation[places] - empty_rows[:, None], 0, history.lengths[:, None])


def _optimism(lanes: TrainedSeeds, member: Member) -> float:
    """By what factor refitted weights understate their errors on the validation rows, which they have seen.

    The weights from before the refit are gone, but the run has recorded their error on the same windows.
    """
    if not lanes.config.settings.get("refit"):
        return 1.0
    problem = lanes.problem
    origins = problem.origins("validation")
    method = member.method
    errors = []
    for fit in lanes.fits:
        forecast = problem.unscale(calls.forecast(member.model, method, fit, problem, origins), origins)
        errors.append(score(problem, "validation", forecast)["mae"])
    seen_error = float(np.mean(errors))
    if not 0 < seen_error < lanes.validation_mae:
        return 1.0
    optimism = lanes.validation_mae / seen_error
    if optimism >= _NOTABLE_OPTIMISM:
        logger.info(
            "%s was refitted on the validation rows, so its errors there are taken %.2f times as large, "
            "as they were before the refit",
            member.model,
            optimism,
        )
    return optimism
