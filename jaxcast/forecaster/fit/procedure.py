"""Fit candidates, choose among them on held-out rows, calibrate there, and fit the chosen on all rows."""

import logging
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcast.errors import InputError
from jaxcast.forecaster.fit.candidates import candidates, references
from jaxcast.forecaster.fit.choice import Trial, try_all, weigh
from jaxcast.forecaster.fit.fitter import Fitter
from jaxcast.forecaster.fit.holdout import HeldOut
from jaxcast.forecaster.fit.split import HELD_WINDOWS, make_plan
from jaxcast.forecaster.history.cleaning import clean, find_bursts, since_launch
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.member import Member
from jaxcast.forecaster.model import FittedModel, kept_rows, rows_needed
from jaxcast.forecaster.request import ForecastRequest
from jaxcast.forecaster.rules import rules_for
from jaxcast.methods import calls
from jaxcast.preparing import covariate_effects
from jaxcast.preparing.view import View
from jaxcast.text import flag
from jaxcast.uncertainty.calibration import Calibration

logger = logging.getLogger(__name__)

# The most held-out values that each candidate forecasts: 16 MB of them.
_HELD_VALUES = 2**21


def fit(request: ForecastRequest, given: History) -> FittedModel:
    """Everything that `Forecaster.fit` does to a history."""
    request.check_roles(given.roles)
    given.check_size(request.horizon)
    if request.outliers:
        # The plan needs a window and a horizon of rows.
        given = since_launch(given, fewest=(request.window or 1) + request.horizon)
    given = given.with_its_clock()
    plan = make_plan(request, given)
    history = given
    if request.outliers:
        history = clean(given)
    signed = given.was_negative
    # Rows that were lowered to a new level may be below 0, and a floor there would make vast errors.
    floor = np.where(signed | history.was_negative, -np.inf, 0.0)
    tried = candidates(request, history, plan)
    most = most_windows(request, history, tried)
    in_step = any(member.method.relates_series for member in tried)
    train = history.view(request.horizon, held=plan.held, most=most, in_step=in_step)
    bursts = {}
    if request.outliers:
        bursts = find_bursts(train)
        tried = [member._replace(bursts=bursts) for member in tried]
    held = HeldOut(history, train, floor, bursts)
    with closing(Fitter(request, tried, train, held.view)) as fitter:
        fitter.start()
        trials = try_all(request, tried, fitter, held)
        weights = weigh(request, trials, held, references(history))
        for index in weights:
            fitter.begin_refit(trials[index].place)
        # Networks are waited for last, since they train meanwhile.
        refits = {index: _refitted(request, fitter, trials[index], held) for index in sorted(weights)}
    chosen = [refits[index]._replace(weight=weight) for index, weight in weights.items()]

    scores: list[dict[str, Any]] = []
    if held.is_empty:
        logger.warning(
            "too few rows to hold any out: %s is untested, and its intervals are naive's", chosen[0].model
        )
        everything = HeldOut(history, replace(train, held=np.ones_like(plan.held), given=train.scales), floor)
        naive = Member("naive", 1, {})
        calibration, _ = everything.calibrate([naive], [everything.forecast(naive)])
    else:
        calibration, scores = _judge(request, history, trials, weights, held)
    for role in history.roles.extras:
        if role != "weight" and not any(role in member.roles for member in chosen):
            logger.info("what was chosen makes no use of %s", flag(role))
    rows = rows_needed(chosen, history, request.horizon)
    cleaned = None
    if history is not given:
        cleaned = kept_rows(history, rows)
    return FittedModel(
        request=request,
        history=kept_rows(given, rows),
        scales=train.scales,
        members=chosen,
        calibration=calibration,
        scores=scores,
        signed=signed,
        ranges=history.ranges(),
        rules=rules_for(calibration),
        cleaned=cleaned,
        idle=_idle(history, train, chosen[0]),
    )


def _idle(history: History, train: View, member: Member) -> list[str]:
    """The future covariates of numbers that have no clear effect on any target, in all rows."""
    if not history.roles.future:
        return []
    view = member.counted(train.on_clock)
    is_shown = covariate_effects.fit(view, view.ends)["is_shown"]
    names = history.inputs.future
    return [
        name for name in history.roles.future if name in names and not is_shown[:, names.index(name)].any()
    ]


def most_windows(request: ForecastRequest, history: History, tried: list[Member]) -> int:
    """How many held-out windows to forecast. All candidates get the same, so the costliest decides."""
    fitting_in_memory = _HELD_VALUES // (request.horizon * len(history.roles.target))
    most = int(np.clip(fitting_in_memory, 128, HELD_WINDOWS))
    for member in tried:
        method = member.method
        most = min(most, method.windows_to_hold_out(calls.given_to(method, history.whole), request.horizon))
    return most


def _refitted(request: ForecastRequest, fitter: Fitter, trial: Trial, held: HeldOut) -> Member:
    """The model from all rows; or the validated one, if that model has gone astray."""
    if not request.refit_check or held.is_empty or not trial.member.arrays:
        return fitter.result(trial.place, "refit")
    with suppress(InputError):
        refitted = fitter.result(trial.place, "refit")
        if held.agree(trial.member, held.error(trial.forecast), refitted):
            return refitted
    logger.warning(
        "fitted on all rows, %s is far from the model that was validated, so that one is kept. "
        "To take it all the same, use refit_check=False (--no-refit-check)",
        trial.member.model,
    )
    return trial.member


def _judge(
    request: ForecastRequest, history: History, trials: list[Trial], weights: dict[int, float], held: HeldOut
) -> tuple[Calibration, list[dict[str, Any]]]:
    """The calibration and the table of candidates; and says how the choice did."""
    blend = np.asarray(sum(weight * trials[index].forecast for index, weight in weights.items()))
    to_beat = {}
    for reference in reversed(references(history)):
        # It passes over the same bursts as the candidates, or any of them would beat it by far.
        reference = reference._replace(bursts=trials[0].member.bursts)
        to_beat[reference.model] = held.error(held.forecast(reference))
    members = [trial.member for trial in trials]
    errors = [held.error(trial.forecast) for trial in trials]
    scores = _scores(members, errors, weights, to_beat["naive"])
    if len(weights) > 1:
        scores += _scores([Member("blend", 0, {})], [held.error(blend)], {}, to_beat["naive"])
    chosen = [members[index]._replace(weight=weight) for index, weight in weights.items()]
    _announce(request, chosen, held.error(blend), to_beat, int(held.rows.max()))
    calibration, are_errors = held.calibrate(chosen, [trials[index].forecast for index in weights])
    if not are_errors:
        logger.info("few values are held out, so the intervals are approximate (from Student's t)")
    return calibration, scores


def _scores(
    members: Sequence[Member], errors: list[float], weights: dict[int, float], naive: float
) -> list[dict[str, Any]]:
    """The rows of `Forecaster.candidates`. The blend as a whole has the window 0, and no weight."""
    rows = []
    for index, member in enumerate(members):
        settings = " ".join(f"{name}={value}" for name, value in member.settings.items())
        if member.terms:
            settings += f" effects={','.join(map(str, member.terms))}"
        row = {
            "model": member.model,
            "window": member.window if member.window > 1 else None,
            "error": errors[index] / naive if naive else None,
            "weight": weights.get(index, 0.0) if member.window else None,
            "settings": settings,
        }
        rows.append(row)
    return rows


def _announce(
    request: ForecastRequest, chosen: list[Member], error: float, to_beat: dict[str, float], rows: int
) -> None:
    shares: dict[str, float] = {}
    for member in chosen:
        shares[member.model] = shares.get(member.model, 0) + member.weight
    parts = list(shares)
    if len(shares) > 1:
        largest_first = sorted(shares.items(), key=lambda item: -item[1])
        parts = [f"{share:.0%} {model}" for model, share in largest_first]
    verb = "fitted" if set(shares) <= set(request.parts) else f"{request.name} chose"
    message = f"{verb} {' + '.join(parts)}"
    gaps = []
    for model, other in to_beat.items():
        if other and list(shares) != [model]:
            side = "below" if error <= other else "above"
            gaps.append(f"{abs(error / other - 1):.0%} {side} {model}'s")
    if gaps:
        message += f"; on {rows:,} held-out values its mean absolute error is {' and '.join(gaps)}"
    logger.info("%s", message)
