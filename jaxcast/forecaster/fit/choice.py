"""Fit every candidate on the training rows, and give each its share by how it forecasts the held-out rows."""

import logging
from typing import Any, NamedTuple

import numpy as np

from jaxcast.errors import InputError
from jaxcast.forecaster.fit.fitter import Fitter
from jaxcast.forecaster.fit.holdout import HeldOut
from jaxcast.forecaster.member import Member
from jaxcast.forecaster.request import ForecastRequest
from jaxcast.methods import blending
from jaxcast.text import flag

logger = logging.getLogger(__name__)


class Trial(NamedTuple):
    """A candidate that works."""

    place: int  # among those tried
    member: Member  # from the training rows
    forecast: np.ndarray  # of the held-out values


def try_all(request: ForecastRequest, tried: list[Member], fitter: Fitter, held: HeldOut) -> list[Trial]:
    """The candidates that could be fitted, with their forecasts of the held-out rows."""
    faults: list[tuple[str, InputError]] = []
    trials = []
    for place, candidate in enumerate(tried):
        model = candidate.model
        try:
            member = fitter.result(place, "train")
            forecast = held.forecast(member)
            if not np.isfinite(forecast).all():
                raise InputError(f"{model} gave forecasts that are not finite. Use another {flag('model')}.")
            trials.append(Trial(place, member, forecast))
        except InputError as error:
            faults.append((model, error))

    working = {trial.member.model for trial in trials}
    for model, fault in faults:
        # A model that the user named is never dropped in silence, even from a list.
        if not trials or (model in request.parts and model not in working):
            raise fault
    if request.method.blends or request.axes:
        for message in dict.fromkeys(str(fault) for _, fault in faults):
            logger.warning("a candidate is left out: %s", message)
    return trials


def weigh(
    request: ForecastRequest, trials: list[Trial], held: HeldOut, references: list[Member]
) -> dict[int, float]:
    """The shares of the trials that are chosen, by their places.

    Of each model that the user named, only the best candidate goes on. Those that "auto" brought all do.
    The blend is never far worse than one of the `references` that is among them.
    """
    if held.is_empty:
        return _without_evidence(request, trials)
    errors = [held.error(trial.forecast) for trial in trials]
    best: dict[Any, int] = {}
    for index, trial in enumerate(trials):
        rivals = trial.member.model if trial.member.model in request.parts else index
        if rivals not in best or errors[index] < errors[best[rivals]]:
            best[rivals] = index
    places = sorted(best.values())
    if len(places) == 1:
        return {places[0]: 1.0}
    misses = [held.misses(trials[index].forecast) for index in places]
    prior = [trials[index].member.weight for index in places]
    shares = blending.weigh(misses, prior, held.evidence)
    names = {reference.model for reference in references}
    plain = [place for place, index in enumerate(places) if trials[index].member.model in names]
    if plain:
        best_plain = min(plain, key=lambda place: errors[places[place]])
        shares = blending.not_far_worse(shares, misses, best_plain)
    return {places[place]: share for place, share in shares.items()}


def _without_evidence(request: ForecastRequest, trials: list[Trial]) -> dict[int, float]:
    """The first candidate of each model that was named, in even shares; or else the first of all."""
    first: dict[str, int] = {}
    for index, trial in enumerate(trials):
        if trial.member.model in request.parts:
            first.setdefault(trial.member.model, index)
    if not first:
        return {0: 1.0}
    return dict.fromkeys(first.values(), 1 / len(first))
