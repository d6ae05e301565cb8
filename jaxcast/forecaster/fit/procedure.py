"""Fit candidates, choose among them on held-out rows, calibrate there, and fit the chosen on all rows."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcast.errors import InputError
from jaxcast.forecaster.fit.candidates import candidates, references
from jaxcast.forecaster.fit.choice import Trial, compete, weigh
from jaxcast.forecaster.fit.holdout import HeldOut
from jaxcast.forecaster.fit.split import HELD_WINDOWS, make_plan
from jaxcast.forecaster.history.cleaning import clean, find_bursts, since_launch
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.member import Member
from jaxcast.forecaster.model import FittedModel, rows_needed
from jaxcast.forecaster.request import ForecastRequest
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
    plan = make_plan(request, given)
    history = clean(given) if request.outliers else given
    signed = given.was_negative
    # Rows that were lowered to a new level may be below 0, and a floor there would make vast errors.
    floor = np.where(signed | history.was_negative, -np.inf, 0.0)
    tried = candidates(request, history, plan)
    most = most_windows(request, history, tried)
    train = history.view(request.horizon, held=plan.held, most=most)
    bursts = {}
    if request.outliers:
        bursts = find_bursts(train)
        tried = [member._replace(bursts=bursts) for member in tried]
    held = HeldOut(history, train, floor, bursts)
    with ExitStack() as stack:
        entries = compete(request, tried, train, held, stack)
        weights = weigh(request, entries, held)
        for index in weights:
            entries[index].fitting.refit()
        # Networks are waited for last, since they train meanwhile.
        refits = {index: _refitted(request, entries[index], held) for index in sorted(weights)}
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
        calibration, scores = _judge(request, history, entries, weights, held)
    for role in history.roles.extras:
        if role != "weight" and not any(role in member.roles for member in chosen):
            logger.info("what was chosen makes no use of %s", flag(role))
    rows = rows_needed(chosen, history, request.horizon)
    cleaned = None if history is given else kept(history, rows)
    return FittedModel(
        request, kept(given, rows), train.scales, chosen, calibration, scores, cleaned=cleaned, signed=signed
    )


def most_windows(request: ForecastRequest, history: History, tried: list[Member]) -> int:
    """How many held-out windows to forecast. All candidates get the same, so the dearest one decides."""
    fitting_in_memory = _HELD_VALUES // (request.horizon * len(history.roles.target))
    most = int(np.clip(fitting_in_memory, 128, HELD_WINDOWS))
    for member in tried:
        most = min(most, member.method.windows_to_hold_out(history.whole, request.horizon))
    return most


def kept(history: History, rows: int) -> History:
    """The last rows of each series as a fitted model holds them, without their weights."""
    recent = history.tail(rows)
    return replace(
        recent, frame=recent.frame.drop(columns=recent.roles.weight), roles=recent.roles._replace(weight=[])
    )


def _refitted(request: ForecastRequest, entry: Trial, held: HeldOut) -> Member:
    """The model from all rows; or the validated one, if that model has gone astray."""
    if not request.refit_check or held.is_empty or not entry.member.arrays:
        return entry.fitting.result()
    with suppress(InputError):
        refitted = entry.fitting.result()
        if held.agree(entry.member, held.error(entry.forecast), refitted):
            return refitted
    logger.warning(
        "fitted on all rows, %s is far from the model that was validated, so that one is kept. "
        "To take it all the same, use refit_check=False (--no-refit-check)",
        entry.member.model,
    )
    return entry.member


def _judge(
    request: ForecastRequest, history: History, entries: list[Trial], weights: dict[int, float], held: HeldOut
) -> tuple[Calibration, list[dict[str, Any]]]:
    """The calibration and the table of candidates; and says how the choice did."""
    blend = np.asarray(sum(weight * entries[index].forecast for index, weight in weights.items()))
    to_beat = {}
    for reference in reversed(references(history)):
        # It passes over the same bursts as the candidates, or any of them would beat it by far.
        reference = reference._replace(bursts=entries[0].member.bursts)
        to_beat[reference.model] = held.error(held.forecast(reference))
    members = [entry.member for entry in entries]
    errors = [held.error(entry.forecast) for entry in entries]
    scores = _scores(members, errors, weights, to_beat["naive"])
    if len(weights) > 1:
        scores += _scores([Member("blend", 0, {})], [held.error(blend)], {}, to_beat["naive"])
    chosen = [members[index]._replace(weight=weight) for index, weight in weights.items()]
    _announce(request, chosen, held.error(blend), to_beat, int(held.rows.max()))
    calibration, are_errors = held.calibrate(chosen, [entries[index].forecast for index in weights])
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
    parts = [
        f"{share:.0%} {model}" if len(shares) > 1 else model
        for model, share in sorted(shares.items(), key=lambda item: -item[1])
    ]
    verb = "fitted" if set(shares) <= set(request.parts) else f"{request.name} chose"
    name = f"{verb} {' + '.join(parts)}"
    gaps = [
        f"{abs(error / other - 1):.0%} {'below' if error <= other else 'above'} {model}'s"
        for model, other in to_beat.items()
        if other and list(shares) != [model]
    ]
    verdict = f"; on {rows:,} held-out values its mean absolute error is {' and '.join(gaps)}" if gaps else ""
    logger.info("%s%s", name, verdict)
