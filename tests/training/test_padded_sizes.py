"""A class's own declaration of the sizes that may be padded, and the check of it."""

import copy

import cloudpickle
import flax.linen as nn
import jax
import jax.numpy as jnp
import pandas as pd
import pytest
from flax import nnx

from jaxcast import models
from jaxcast.errors import InputError
from jaxcast.models import SRCNet
from jaxcast.models.sharing import sharing
from jaxcast.search.compilers import Limits
from jaxcast.search.launch import Execution
from jaxcast.testing import check_padding
from tests import made

SMALL = {"window": 6, "horizon": 2}


class Net(nn.Module):
    """Dense, something, Dense. `form` chooses what lies between."""

    horizon: int
    hidden: int = 4
    form: str = "relu"

    padded_sizes = ("hidden",)

    @nn.compact
    def __call__(self, x, train):
        features = nn.Dense(self.hidden)(x.mT)
        between = {
            "relu": lambda: nn.relu(features),
            "sigmoid": lambda: nn.sigmoid(features),
            "batch norm": lambda: nn.BatchNorm(use_running_average=not train)(features),
            "layer norm": lambda: nn.LayerNorm()(features),
            "mean": lambda: features.mean(axis=-1, keepdims=True),
            "sum of sigmoids": lambda: nn.sigmoid(features).sum(axis=-1, keepdims=True),
            "concatenation": lambda: jnp.concatenate([features, x.mT], axis=-1),
            "dropout": lambda: nn.Dropout(0.5, deterministic=not train)(features),
        }
        return nn.Dense(self.horizon)(between[self.form]()).mT


class Gated(models.Model):
    """Its mistakes do not show in a forecast from its first weights."""

    hidden: int = 4
    outer: int = 3
    mistake: str = ""

    padded_sizes = ("outer", "hidden")

    @nn.compact
    def network(self, x, *, train, **covariates):
        features = nn.Dense(self.hidden)(nn.tanh(nn.Dense(self.outer)(x.mT)))
        if self.mistake == "behind a gate that starts shut":
            features += self.param("gate", nn.initializers.zeros, ()) * features.mean(-1, keepdims=True)
        if self.mistake == "in the gradient":
            features += (features - jax.lax.stop_gradient(features)) / self.hidden
        if self.mistake == "in a statistic":
            level = self.variable("batch_stats", "level", jnp.zeros, ())
            if train:
                level.value = features.mean()
        if self.mistake == "in a name":
            features += self.param(f"bias{self.hidden}", nn.initializers.zeros, ())
        return nn.Dense(self.horizon)(features).mT


def programs(cls, **axes):
    return len(made.plan((cls,), platform="gpu", **axes).buckets)


def test_a_subclass_that_computes_the_same_is_planned_like_its_parent():
    class Same(SRCNet):
        pass

    class Cited:
        paper = "ours"

    class Wider(Cited, Same):
        """Other defaults."""

        units: int = 64
        note: str = ""

    def plan(cls):
        axes = {"embed": (8, 16), "units": (8, 64), "layers": (1, 3), "kernel": (3, 7)}
        buckets = made.plan((cls,), seeds=60, platform="gpu", max_epochs=900, patience=100, **axes).buckets
        return [(bucket.padded, len(bucket.lanes)) for bucket in buckets]

    assert 1 < len(plan("srcnet")) < 16
    assert plan(Same) == plan(Wider) == plan("srcnet")
    # Copying an instance leaves a note on its class.
    copy.copy(SRCNet(horizon=2))
    copy.copy(Same(horizon=2))
    assert sharing(Same).fields == SRCNet.padded_sizes
    # A worker process gets such a class by value.
    assert sharing(cloudpickle.loads(cloudpickle.dumps(Wider))).fields == SRCNet.padded_sizes


def test_a_subclass_that_may_compute_otherwise_keeps_exact_shapes():
    class Overrides(SRCNet):
        def objective(self, x, target, *, train, **covariates):
            return 0.0

    class Adds(SRCNet):
        def helper(self):
            return 1

    class HasProperty(SRCNet):
        @property
        def reads_scales(self):
            return True

    class Initializes(SRCNet):
        def __init__(self, **fields):
            super().__init__(**fields)

    class Settles(SRCNet):
        def __post_init__(self):
            super().__post_init__()

    class Mixin:
        def prepared(self, x, covariates):
            return x

    class MixesIn(Mixin, SRCNet):
        pass

    class MixesInLast(SRCNet, Mixin):
        pass

    class Grandchild(Overrides):
        pass

    class OtherCell(models.LSTM):
        cell = models.GRU.cell

    changed = (
        Overrides,
        Adds,
        HasProperty,
        Initializes,
        Settles,
        MixesIn,
        MixesInLast,
        Grandchild,
        OtherCell,
    )
    assert [cls.__name__ for cls in changed if sharing(cls).fields] == []
    assert programs(Grandchild, units=(2, 3), kernel=(2, 3)) == 4


def test_an_nnx_module_declares_and_inherits_in_the_same_way():
    class Layers(nnx.Module):
        padded_sizes = ("hidden",)

        def __init__(self, window, horizon, rngs, hidden=4):
            self.first = nnx.Linear(window, hidden, rngs=rngs)
            self.second = nnx.Linear(hidden, horizon, rngs=rngs)

        def __call__(self, x):
            return self.second(nnx.relu(self.first(x.mT))).mT

    class Same(Layers):
        pass

    class Rebuilt(Layers):
        def __init__(self, window, horizon, rngs, hidden=4):
            super().__init__(window, horizon, rngs, hidden + 1)

    assert [programs(cls, hidden=(4, 8)) for cls in (Layers, Same, Rebuilt)] == [1, 1, 2]
    check_padding(Same, SMALL)


class Halved(SRCNet):
    padded_sizes = ("kernel",)

    def network(self, x, *, train, **covariates):
        return super().network(x, train=train, **covariates) / 2


def test_a_subclass_that_declares_again_is_padded_in_those_sizes_alone():
    assert programs(Halved, units=(2, 3), kernel=(2, 3)) == 2
    assert sharing(SRCNet).is_fitted and not sharing(Halved).is_fitted


@pytest.mark.slow
def test_a_subclass_that_declares_again_keeps_its_parents_places_for_the_zeros():
    check_padding(Halved, {**SMALL, "embed": 2, "units": 2, "layers": 1, "kernel": (2, 3)})


def test_a_setting_that_the_parents_formula_does_not_know_still_gets_a_plan():
    class Wavelets(models.NBeats):
        padded_sizes = ("units",)

        def check(self, window):
            pass

    assert sharing(Wavelets).work({"basis": "wavelet", "layers": 1, "units": 8, "window": 16}).values > 0


def test_the_plan_does_not_take_the_padding_of_a_users_size_to_be_free():
    long = {"max_epochs": 9000, "patience": 1000}
    assert programs(Net, hidden=(4, 8, 16)) == 1
    assert programs(Net, seeds=200, hidden=(4, 4096), **long) == 2


@pytest.mark.parametrize(
    ("sizes", "message"),
    [("hidden", "Use a tuple"), (("hiden",), "'hiden', which is not one of"), (("horizon",), "never padded")],
)
def test_a_declaration_that_names_no_size_is_refused(sizes, message):
    class Mine(Net):
        padded_sizes = sizes

    with pytest.raises(InputError, match=message):
        programs(Mine)


@pytest.mark.slow
def test_a_users_padded_lanes_train_as_they_would_alone(tmp_path):
    grid = {"hidden": (3, 8), "form": ("relu", "sigmoid", "batch norm"), "weight_decay": 0.1}
    assert programs(Net, **grid) == 3
    how = Execution(workers=1, limits=Limits(lanes=2))
    padded = made.train(tmp_path / "padded", (Net,), how=how, platform="gpu", **grid)
    alone = made.train(tmp_path / "alone", (Net,), **grid)
    assert set(alone.results["status"]) == {"max_epochs"}
    pd.testing.assert_frame_equal(padded.curves, alone.curves, rtol=1e-3)
    pd.testing.assert_series_equal(padded.results["n_params"], alone.results["n_params"])


@pytest.mark.parametrize("form", ["relu", "sigmoid", "batch norm"])
def test_the_check_passes_what_zeros_leave_alone(form):
    assert check_padding(Net, {**SMALL, "form": form}, channels=2) is None


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (Net, {"form": "layer norm"}, "hidden from 4 to 12 by padding, differs in its forecasts"),
        (Net, {"form": "mean", "hidden": (63, 64)}, "hidden from 63 to 64 .* its forecasts"),
        (Net, {"form": "sum of sigmoids"}, "its forecasts"),
        (Net, {"form": "concatenation"}, "its forecasts"),
        (Net, {"form": "dropout"}, "its loss.* Dropout along a padded size"),
        (Gated, {"mistake": "behind a gate that starts shut"}, "its forecasts.* Take hidden out"),
        (Gated, {"mistake": "in the gradient"}, "its gradients: by .* at params/Dense_"),
        (Gated, {"mistake": "in a statistic"}, "its statistics: by .* at batch_stats/level"),
        (Gated, {"mistake": "in a name"}, "cannot run .*bias4"),
    ],
)
def test_the_check_names_the_size_and_what_differs(model, settings, message):
    with pytest.raises(InputError, match=message):
        check_padding(model, SMALL | settings)


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        ("dlinear", {}, "has no size to pad"),
        ("naive", {}, "has no size to pad"),
        (Net(horizon=2), {}, "not an instance"),
        (Net, {"hidden": (8, 8)}, "a smaller and a larger one"),
        (Net, {"hiden": 8}, "has no setting 'hiden'"),
    ],
)
def test_the_check_refuses_what_it_cannot_compare(model, settings, message):
    with pytest.raises(InputError, match=message):
        check_padding(model, settings)
