"""Ask the requested method what is worth trying on a history."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

from jaxcast.errors import InputError
from jaxcast.forecaster import settings
from jaxcast.forecaster.fit.split import RowPlan
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.member import Member
from jaxcast.forecaster.request import ForecastRequest
from jaxcast.methods import calls, registry
from jaxcast.methods.base import Method
from jaxcast.methods.situation import Candidate, Situation


def references(history: History) -> list[Member]:
    """The forecasts to beat."""
    naive = Member("naive", 1, {})
    if history.season == 1:
        return [naive]
    return [Member("seasonal_naive", 1, {}), naive]


def candidates(request: ForecastRequest, history: History, plan: RowPlan) -> list[Member]:
    """The models to try, the safest first: it stands where no held-out row can tell."""
    situation = situation_of(request, history, plan)
    members: list[Member] = []
    for name, method in request.parts.items():
        for cell in settings.cells(method, request.settings, request.axes):
            for member in _proposed(name, method, situation, cell):
                member = member._replace(own_class=request.own_classes.get(member.model))
                # The user's settings may have made two candidates the same.
                if member not in members:
                    members.append(member)
    return members


def _proposed(name: str, method: type[Method], situation: Situation, cell: dict[str, Any]) -> list[Member]:
    """What a method proposes for one combination of the user's settings, which replace its own."""
    given = dict(cell)
    window = given.pop("window", situation.window)
    proposed = method.candidates(calls.given_to(method, replace(situation, window=window, settings=given)))
    if not proposed:
        raise InputError(f"{name}'s candidates returned nothing. Return at least one Candidate.")
    for candidate in proposed:
        _check(name, method, candidate)
    return [
        Member(
            model=candidate.model or name,
            window=candidate.window,
            settings={**candidate.settings, **given},
            weight=candidate.weight,
            terms=candidate.terms,
        )
        for candidate in proposed
    ]


def _check(name: str, proposer: type[Method], candidate: Any) -> None:
    """Refuse a proposal from which no method could be made."""
    if not isinstance(candidate, Candidate) or not isinstance(candidate.settings, Mapping):
        raise InputError(
            f"{name}'s candidates returned {candidate!r}. Return a list, as in [Candidate(window, settings)]."
        )
    if not isinstance(candidate.window, Integral) or candidate.window < 1:
        raise InputError(f"{name} proposed the window {candidate.window!r}. Use a whole number, 1 or more.")
    method = proposer
    if candidate.model not in (None, name) and registry.has(candidate.model):
        method = registry.find(candidate.model)
    known = method.setting_names()
    for setting in candidate.settings:
        if setting not in known:
            raise InputError(
                f"{name} proposed a Candidate with the setting {setting!r}, which {candidate.model or name} "
                f"does not have. Its settings are: {', '.join(known) or 'none'}."
            )


def situation_of(request: ForecastRequest, history: History, plan: RowPlan) -> Situation:
    """What a method is told of a history."""
    inputs = history.inputs
    all_future = history.whole.future
    future_columns = 0 if all_future is None else all_future.shape[1]
    return Situation(
        horizon=request.horizon,
        window=plan.window,
        window_is_given=request.window is not None,
        room=plan.room,
        settings=request.settings,
        budget=request.budget,
        pretrained=request.pretrained,
        lengths=history.ends,
        training_rows=plan.held,
        season=history.season,
        seasons=tuple(history.seasons),
        week=history.week,
        days_in_step=history.days_in_step,
        targets=len(inputs.target),
        past=len(inputs.past),
        future=len(inputs.future),
        holidays=future_columns - len(inputs.future),
        static=len(inputs.static),
        weighted=bool(inputs.weight),
    )
