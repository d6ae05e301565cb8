"""From candidates to fitted models: first on the training rows, and then on all."""

from jaxcast.forecaster.member import Member
from jaxcast.methods.base import checked_fit
from jaxcast.preparing.view import View


class Fitting:
    """Fits a method when its result is asked for. A network has a `training.Training` instead."""

    def __init__(self, member: Member, view: View) -> None:
        method = member.method
        method.check(member.window)
        self._member = member._replace(settings=method.settings)
        self._view = view
        self._part = "train"

    def refit(self) -> None:
        """Have the next result be fitted on the held-out rows too."""
        self._part = "refit"

    def result(self) -> Member:
        """The fitted model."""
        member = self._member.with_effects(self._view, self._part)
        seen, _ = member.sees(self._view)
        fit = member.method.fit(seen, self._part)
        return member._replace(arrays=checked_fit(member.model, fit))
