import pytest

from jaxcast.search import halving
from tests import made


def test_a_rung_goes_by_its_own_epochs_even_where_a_lane_has_more():
    lanes = made.plan(learning_rate=(0.1, 0.2, 0.3, 0.4)).lanes
    losses = {0.1: [5, 1], 0.2: [2, 6], 0.3: [4, 3, 0], 0.4: [float("nan"), 7, 0]}

    def curve(lane):
        return [(0, loss) for loss in losses[lane.config.settings["learning_rate"]]]

    assert halving.losers(lanes, curve, 2) == {lane.id for lane in lanes[2:]}


def test_a_configuration_is_ranked_by_the_mean_of_its_seeds_and_not_by_its_luckiest():
    lanes = made.plan(seeds=3, learning_rate=(0.1, 0.2, 0.3, 0.4)).lanes
    # The best seed, the worst, the median and the first would each keep another pair than the mean does.
    losses = {0.1: [0, 1, 20], 0.2: [7, 7, 7], 0.3: [2, 4, 9], 0.4: [3, 5, 10]}

    def curve(lane):
        return [(0, losses[lane.config.settings["learning_rate"]][lane.seed])] * 2

    dropped = {lane.id for lane in lanes if lane.config.settings["learning_rate"] in (0.1, 0.2)}
    assert halving.losers(lanes, curve, 2) == dropped


@pytest.mark.parametrize(
    ("setting", "values"),
    [
        ("horizon", (2, 4)),
        ("scaling", ("zscore", "mean")),
        ("train_fraction", (0.5, 1.0)),
        ("loss", ("mse", "mae")),
    ],
)
def test_losses_that_mean_different_things_do_not_compete(setting, values):
    lanes = made.plan(learning_rate=(0.1, 0.2, 0.3), **{setting: values}).lanes

    def curve(lane):
        settings = lane.config.settings
        unit = 100 if settings[setting] == values[0] else 1
        return [(0, unit * settings["learning_rate"])] * 2

    worst_of_each = {lane.id for lane in lanes if lane.config.settings["learning_rate"] == 0.3}
    assert halving.losers(lanes, curve, 2) == worst_of_each
