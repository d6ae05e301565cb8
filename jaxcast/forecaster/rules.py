"""What may be done to a model's forecast, which depends on where the model came from.

A model that was saved in an earlier format keeps that format's rules, so that it gives the numbers that it
always gave. Only the check of the latest rows and the conditions of an all-clear apply to every model.
"""

from typing import NamedTuple

from jaxcast.uncertainty.calibration import Calibration


class Rules(NamedTuple):
    """The behaviours of a fitted model. The defaults are those of one that is fitted today.

    Attributes:
        infers_floor: Whether a series that was never negative has 0 for its least value.
        floors_forecast: Whether that floor also moves the forecast, and not only the intervals.
        plain_movement: Whether errors are measured in the older, plain measure of a series' movement.
        symmetric: Whether intervals reach as far under the forecast as over it.
        joins_to_fill: Whether newer rows join the saved ones whenever the models can use more, and not
            only when they are too few to use.
        uses_own_quantiles: Whether a method's own quantiles shape the intervals.
        fills_gaps: Whether outcomes lie between the held-out errors too.
        adjusts: Whether the forecast may be adjusted for closed phases, sparse demand and totals.
        knows_ranges: Whether it has recorded the ranges that it was fitted on. Only then is its forecast
            continued in a straight line beyond those of the future covariates.
        corrects_widths: Whether intervals are widened when they have lately missed too often.
        as_scored: Whether the forecast is the one that a run scored. A series then keeps its scale however
            it has moved, only a limit that the user names changes the forecast, and a break only widens
            the intervals.
    """

    infers_floor: bool = True
    floors_forecast: bool = True
    plain_movement: bool = False
    symmetric: bool = False
    joins_to_fill: bool = True
    uses_own_quantiles: bool = True
    fills_gaps: bool = True
    adjusts: bool = True
    knows_ranges: bool = True
    corrects_widths: bool = True
    as_scored: bool = False

    def for_a_run(self) -> "Rules":
        """The same, for a model that was made from a run."""
        return self._replace(floors_forecast=False, adjusts=False, as_scored=True)


FORMAT_3 = Rules(knows_ranges=False, corrects_widths=False)
FORMAT_2 = FORMAT_3._replace(uses_own_quantiles=False, fills_gaps=False, adjusts=False)
FORMAT_1 = FORMAT_2._replace(
    infers_floor=False, floors_forecast=False, plain_movement=True, symmetric=True, joins_to_fill=False
)


def rules_for(calibration: Calibration) -> Rules:
    """Today's rules need a model of the widths. A calibration without one has those of format 2."""
    if calibration.widths is None:
        return FORMAT_2._replace(knows_ranges=True)
    return Rules()
