"""From candidates to fitted models: first on the training rows, and then on all."""

import logging
from typing import TYPE_CHECKING

from jaxcast.errors import InputError
from jaxcast.forecaster.member import Member
from jaxcast.forecaster.request import ForecastRequest
from jaxcast.methods import calls
from jaxcast.preparing.view import View

if TYPE_CHECKING:
    from jaxcast.forecaster.fit.networks import Networks

logger = logging.getLogger(__name__)


class Fitter:
    """Fits candidates, which it knows by their places in a list.

    Networks train in the background from the start, until `close`. Any other method is fitted when its
    result is asked for.
    """

    def __init__(self, request: ForecastRequest, tried: list[Member], train: View, padded: View) -> None:
        """`padded` is `train` with a horizon of rows to come after each series."""
        self._request = request
        self._tried = tried
        self._train = train
        self._padded = padded
        self._networks: Networks | None = None
        self._refusals: dict[int, InputError] = {}

    def start(self) -> None:
        """Set the networks going, if there are any."""
        places = [place for place, member in enumerate(self._tried) if member.method_class.trains]
        if not places:
            return
        # This imports the trainer, which a forecast without networks need not wait for.
        from jaxcast.forecaster.fit.networks import Networks

        names = dict.fromkeys(self._tried[place].model for place in places)
        logger.info("training %s", " and ".join(names))
        self._networks = Networks(self._padded, self._request.all_seeds, list(self._request.axes))
        for place in places:
            try:
                self._networks.add(place, self._tried[place])
            except InputError as error:
                self._refusals[place] = error
        self._networks.start()

    def begin_refit(self, place: int) -> None:
        """Let a network begin to train on all rows, so that the others can be refitted meanwhile."""
        if self._networks and self._tried[place].method_class.trains:
            self._networks.begin_refit(place)

    def result(self, place: int, part: str) -> Member:
        """A candidate that is fitted on the rows of "train", or after `begin_refit` on those of "refit".

        Raises `InputError` if it cannot be fitted to these data.
        """
        if place in self._refusals:
            raise self._refusals[place]
        member = self._tried[place]
        if self._networks and member.method_class.trains:
            return self._networks.result(place)
        method = member.method
        method.check(member.window)
        member = member._replace(settings=method.settings).with_effects(self._train, part)
        seen, _ = member.sees(self._train)
        return member._replace(arrays=calls.fit(member.model, member.method, seen, part))

    def close(self) -> None:
        """Stop the networks after the epochs under way."""
        if self._networks:
            self._networks.close()
