"""What each study's paper shows and how it tests, and the names of things on a page."""

from typing import TYPE_CHECKING, NamedTuple

from jaxcast.evaluation.bayes import CORRELATED_T, SIGNED_RANK

if TYPE_CHECKING:
    from jaxcast.storage.run import StoredRun

NAMES = {
    "mae": "MAE",
    "mse": "MSE",
    "rmse": "RMSE",
    "wape": "WAPE %",
    "smape": "sMAPE %",
    "mape": "MAPE %",
    "mase": "MASE",
    "time": "training time",
}


class Criterion(NamedTuple):
    """What is compared (a metric on the test rows, or "time"), and the difference that counts as none."""

    metric: str
    rope: float
    relative: bool = False

    @property
    def column(self) -> str:
        """The column of the results."""
        return "train_seconds" if self.metric == "time" else f"test_{self.metric}"

    @property
    def label(self) -> str:
        """The metric and its rope in words."""
        name = NAMES[self.metric]
        if self.relative:
            return f"{name.removesuffix(' %')}, rope {100 * self.rope:g}% relative"
        if self.metric == "time":
            unit = " s"
        elif name.endswith("%"):
            unit = " pt"
        else:
            unit = ""
        return f"{name.removesuffix(' %')}, rope {self.rope:g}{unit}"


class Conventions(NamedTuple):
    """How a study shows and tests its results. `metrics` are tabulated, and the first is plotted."""

    focus: str | None  # the model that the others are compared with
    metrics: tuple[str, ...]
    criteria: tuple[Criterion, ...]
    test: str = SIGNED_RANK  # of configurations within one task
    pairs: str = "settings"
    threshold: float = 0.95
    axis: str = "window"  # the setting that the box plots go by
    own_methods: frozenset[str] = frozenset()  # the run's methods with no seeds and no name in the registry

    def seeded(self, model: str) -> bool:
        """A model's `Method.seeded`, from its name in the run. The tables call any other a baseline."""
        from jaxcast.methods import registry

        if model in registry.PLACES:
            return registry.find(model).seeded
        return model not in self.own_methods


RELATIVE_TIME = Criterion("time", 0.1, relative=True)
RELATIVE_ROPE = 0.01  # of an error for which the study names no rope
_STUDIES = {
    "etth": Conventions(
        "srcnet", ("mae", "mse", "wape"), (Criterion("wape", 0.1), Criterion("time", 60), RELATIVE_TIME)
    ),
    "panel": Conventions(
        "philnet",
        ("wape", "smape", "mape", "mae", "mse"),
        (Criterion("wape", 1), RELATIVE_TIME),
        test=CORRELATED_T,
        threshold=0.75,
        axis="smooth",
    ),
    "long_horizon": Conventions(
        "conv_ilstm", ("mse", "mae"), (Criterion("mse", RELATIVE_ROPE, True), RELATIVE_TIME), pairs="seeds"
    ),
}


def conventions(run: "StoredRun") -> Conventions:
    """The conventions of the run's study. Any other run is judged by the metric that it selects on."""
    if run.manifest.get("study") in _STUDIES:
        rules = _STUDIES[run.manifest["study"]]
    else:
        select = next(iter(run.manifest["datasets"].values()))["protocol"]["select"]
        metrics = tuple(dict.fromkeys([select, "mae", "mse", "wape"]))
        rules = Conventions(None, metrics, (Criterion(select, RELATIVE_ROPE, True), RELATIVE_TIME))
    launches = run.manifest.get("launches", [])
    if any(launch.get("preset") == "benchmark" for launch in launches):
        # The benchmark has no model of its own. It is there to judge the user's, if there is one.
        rules = rules._replace(focus=_first_own_model(run))
    own_methods = set()
    for launch in launches:
        own_methods.update(launch.get("settings", {}).get("own_methods", []))
    return rules._replace(own_methods=frozenset(own_methods))


def _first_own_model(run: "StoredRun") -> str | None:
    own = [entry.record["model"] for entry in run._entries.values() if entry.record["own_module"]]
    return min(own, default=None)
