"""Future and static covariates in the models that take them on request."""

from functools import partial

import chex
import jax
import numpy as np
import pytest

from jaxcast import InputError, models
from jaxcast.models.exogenous import Exogenous
from jaxcast.training.bucket import Bucket, Lane
from jaxcast.training.config import configure
from tests import made
from tests.models.plain import close, dense, draw, random_variables
from tests.models.test_contract import compiled, small
from tests.training.test_sharing import train

NAMES = [name for name, cls in models.REGISTRY.items() if issubclass(cls, Exogenous)]
X, GIVEN = draw(2, 6, 2), {"future": draw(2, 10, 2), "static": draw(2, 3)}


def slow_but(*quick):
    marked = [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in NAMES]
    return pytest.mark.parametrize("name", marked)


def loaded(rows=600):
    """A target that follows a load of pure noise, at once and a step later."""
    load = np.random.default_rng(0).normal(size=rows + 1)
    return made.dataset()._replace(panel=made.panel(20 + 2 * load[1:] + load[:-1], future=load[1:, None]))


@pytest.mark.parametrize("name", NAMES)
def test_they_are_ignored_unless_asked_for(name):
    model = models.create(name, 4, **small(name))
    traced = jax.make_jaxpr(lambda given: model.init_with_output(jax.random.key(0), X, **given))(GIVEN).jaxpr
    assert not any(used is given for eqn in traced.eqns for used in eqn.invars for given in traced.invars)
    assert model.covariates == ("past",)
    assert model.clone(exogenous=True).covariates == type(model).covariates == ("past", "future", "static")


@slow_but("nbeats")
def test_a_future_value_reaches_its_own_step_and_no_earlier_one(name):
    model = models.create(name, 4, targets=1, exogenous=True, anchor="standard", **small(name))
    variables = random_variables(model, X, **GIVEN)
    slopes = jax.jacrev(lambda given: model.apply(variables, X, **given)[0, :, 0])
    future, static = (np.abs(part) for part in jax.tree.leaves(compiled(slopes, GIVEN)(GIVEN)))
    np.testing.assert_array_equal(future[:, 0, 6:].sum(axis=-1) > 0, np.tri(4, dtype=bool))
    assert static[:, 0].all() and not static[:, 1].any() and not future[:, 1].any()


def test_the_effect_comes_off_the_window_and_goes_on_the_forecast():
    model = models.NBeats(4, targets=1, units=3, layers=1, anchor="last", exogenous=True)
    variables = random_variables(model, X, **GIVEN)
    own = variables["params"]["effect"]
    padded = np.concatenate([GIVEN["future"][:, :1]] * 31 + [GIVEN["future"]], axis=1)
    means = np.concatenate(
        [np.stack([padded[:, 32 + t - 2**n : 32 + t].mean(axis=1) for t in range(10)], 1) for n in range(6)],
        -1,
    )
    hidden = np.tanh(dense(own["hidden"], np.dstack([means, GIVEN["static"][:, None].repeat(10, 1)])))
    effect = np.dstack([means, hidden]) @ own["kernel"]

    without = {"params": variables["params"] | {"effect": own | {"kernel": 0 * own["kernel"]}}}
    partials = jax.jit(partial(model.apply, method="partials", **GIVEN))
    expected = partials(without, (X - effect[:, :6] * [1, 0]).astype(np.float32)).sum(axis=1) + effect[:, 6:]
    close(partials(variables, X).sum(axis=1), expected)


def test_a_static_covariate_alone_informs_the_network_and_a_forgotten_future_is_named():
    model = models.LSTM(4, units=3, layers=1, exogenous=True)
    assert random_variables(model, X, static=GIVEN["static"])["params"]["stack"]["input_0"].shape == (5, 12)
    with pytest.raises(InputError, match="Pass future="):
        model.apply(random_variables(model, X, **GIVEN), X)
    with pytest.raises(InputError, match=r"window \+ horizon"):
        random_variables(model, X, future=GIVEN["future"][:, :4])


@pytest.mark.slow
@slow_but("gru")
def test_learns_a_target_that_only_the_future_covariate_explains(name, tmp_path):
    settings = small(name) | {"anchor": "mean", "max_epochs": 25, "learning_rate": 0.02}
    run = made.train(tmp_path, (name,), [loaded()], exogenous=True, **settings)
    # Without the load, no forecast of these standardized values errs by less than about 0.75.
    assert run.results["test_mae"].item() < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings"),
    [("srcnet", {"embed": 2, "weighted": True}), ("nbeats", {}), ("philnet", {"smoother": "exponential"})],
)
def test_a_padded_lane_equals_the_lane_alone(name, settings):
    data = loaded(150)
    common = {"window": 8, "horizon": 4, "max_epochs": 2, "exogenous": True, **settings}
    sizes = [{"units": 2, "layers": 1 if name == "nbeats" else 2}, {"units": 3, "layers": 1}]
    if "smoother" in settings:
        sizes = [sizes[0] | {"smooth": 2, "level_weight": 0.5}, sizes[1] | {"smooth": 3}]
    lanes = [Lane("wave", configure(name, common | own), 0) for own in sizes]
    problems = {lanes[0].problem_key: lanes[0].config.problem(data.panel, data.protocol)}
    shared = train(Bucket(lanes, problems, "gpu"), 2)[0]
    (alone,) = train(Bucket([shared.lane], problems), 1)
    chex.assert_trees_all_close(*((p.state.best, p.forecasts) for p in (shared, alone)), rtol=1e-4, atol=2e-5)
