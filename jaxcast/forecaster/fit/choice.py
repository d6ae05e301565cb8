"""Fit every candidate on the training rows, and give each its share by how it forecasts the held-out rows."""

import logging
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxcast.errors import InputError
from jaxcast.forecaster.fit.fitter import Fitting
from jaxcast.forecaster.fit.holdout import HeldOut
from jaxcast.forecaster.member import Member
from jaxcast.forecaster.request import ForecastRequest
from jaxcast.methods import blending
from jaxcast.preparing.view import View
from jaxcast.text import flag

if TYPE_CHECKING:
    from jaxcast.forecaster.fit.networks import Training

logger = logging.getLogger(__name__)


class Trial(NamedTuple):
    """A candidate that works."""

    fitting: "Fitting | Training"
    member: Member  # from the training rows
    forecast: np.ndarray  # of the held-out values


def compete(
    request: ForecastRequest, tried: list[Member], train: View, held: HeldOut, stack: ExitStack
) -> list[Trial]:
    """The candidates that could be fitted. Networks stop training when `stack` is closed."""
    faults: list[tuple[str, InputError]] = []
    entries = []
    for model, fitting in _begin(request, tried, train, held, stack, faults):
        try:
            member = fitting.result()
            forecast = held.forecast(member)
            if not np.isfinite(forecast).all():
                raise InputError(f"{model} gave forecasts that are not finite. Use another {flag('model')}.")
            entries.append(Trial(fitting, member, forecast))
        except InputError as error:
            faults.append((model, error))

    working = {entry.member.model for entry in entries}
    for model, fault in faults:
        # A model that the user named is never dropped in silence, even from a list.
        if not entries or (model in request.parts and model not in working):
            raise fault
    if request.method.blends or request.axes:
        for message in dict.fromkeys(str(fault) for _, fault in faults):
            logger.warning("a candidate is left out: %s", message)
    return entries


def _begin(
    request: ForecastRequest,
    tried: list[Member],
    train: View,
    held: HeldOut,
    stack: ExitStack,
    faults: list[tuple[str, InputError]],
) -> list[tuple[str, Any]]:
    """Check each candidate, and set the networks going. Those that cannot run are added to `faults`."""
    networks = [member.model for member in tried if member.method_class.trains]
    trainings: Any = None
    if networks:
        from jaxcast.forecaster.fit.networks import Trainings

        logger.info("training %s", " and ".join(dict.fromkeys(networks)))
        searched = list(request.axes)
        trainings = stack.enter_context(closing(Trainings(held.view, request.all_seeds, searched)))

    fittings = []
    for member in tried:
        try:
            if member.method_class.trains:
                fittings.append((member.model, trainings.add(member)))
            else:
                fittings.append((member.model, Fitting(member, train)))
        except InputError as error:
            faults.append((member.model, error))
    if networks:
        trainings.start()
    return fittings


def weigh(request: ForecastRequest, entries: list[Trial], held: HeldOut) -> dict[int, float]:
    """The shares of the entries that are chosen, by their places.

    Of each model that the user named, only the best candidate goes on. Those that "auto" brought all do.
    """
    if held.is_empty:
        return _without_evidence(request, entries)
    errors = [held.error(entry.forecast) for entry in entries]
    best: dict[Any, int] = {}
    for index, entry in enumerate(entries):
        rivals = entry.member.model if entry.member.model in request.parts else index
        if rivals not in best or errors[index] < errors[best[rivals]]:
            best[rivals] = index
    places = sorted(best.values())
    if len(places) == 1:
        return {places[0]: 1.0}
    misses = [held.misses(entries[index].forecast) for index in places]
    prior = [entries[index].member.weight for index in places]
    shares = blending.weigh(misses, prior, held.evidence)
    return {places[place]: share for place, share in shares.items()}


def _without_evidence(request: ForecastRequest, entries: list[Trial]) -> dict[int, float]:
    """The first candidate of each model that was named, in even shares; or else the first of all."""
    first: dict[str, int] = {}
    for index, entry in enumerate(entries):
        if entry.member.model in request.parts:
            first.setdefault(entry.member.model, index)
    if not first:
        return {0: 1.0}
    return dict.fromkeys(first.values(), 1 / len(first))
