"""The interface of everything that is fitted and then forecasts."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, cast

import numpy as np

from jaxcast.data.panel import Panel
from jaxcast.data.problem import Problem
from jaxcast.methods.situation import Candidate, Situation

Fit = dict[str, Any]  # arrays by name, which may be nested
_SPELLINGS = ("expensive", "dear")  # of one attribute. Users' methods may have either


class _EitherSpelling:
    """Stands for `expensive` or `dear`, and reads whichever of them the nearest class has set."""

    def __get__(self, instance: Any, owner: type) -> bool:
        for cls in owner.__mro__:
            for name in _SPELLINGS:
                value = vars(cls).get(name, self)
                if not isinstance(value, _EitherSpelling):
                    return value
        return False


class Method:
    """A way to forecast. A subclass is a frozen dataclass whose fields are its settings.

    It writes `forecast`, and `fit` if it learns anything. All else has a default that is safe. Both work in
    scaled units on a `Problem`, which names each window by its origin: the row of the first value forecast.

    Attributes:
        covariates: Which of "past", "future" and "static" covariates it can take.
        takes_weights: Whether it heeds the weights of rows.
        takes_effects: Whether it wants the effects of future covariates and of long seasons taken out of the
            series for it. That lets it use future covariates without reading them.
        windowed: Whether it learns from windows, whose length is `problem.window`.
        local: Whether each series has fitted arrays of its own, along their first axis. A new series is
            then fitted when it comes.
        learns: Whether `fit` or `forecast` estimates anything from the series. If not, more rows are held
            out to calibrate its intervals.
        expensive: Whether each origin costs much. A run then stores its forecasts, and callers ask for few.
        dear: Another name for `expensive`. A subclass may set either, and both then say the same.
        most_windows: The most held-out windows that it should be asked to forecast.
        fit_seconds: About how long a fit takes for each training window. A grid starts slow fits first.
        compiles: Whether it runs JAX, so that a command should keep its compiled programs.

    Examples:
        >>> from dataclasses import dataclass
        >>> from jaxcast.methods import Method
        >>> @dataclass(frozen=True)
        ... class Mean(Method):
        ...     steps: int = 4
        ...     def forecast(self, fit, problem, origins):
        ...         recent = problem.inputs(origins, self.steps)[..., : problem.panel.targets]
        ...         return recent.mean(axis=1, keepdims=True).repeat(problem.horizon, axis=1)
        >>> Mean(steps=7).settings
        {'steps': 7}
    """

    covariates: ClassVar[tuple[str, ...]] = ()
    takes_weights: ClassVar[bool] = False
    takes_effects: ClassVar[bool] = False
    windowed: ClassVar[bool] = False
    local: ClassVar[bool] = False
    learns: ClassVar[bool] = True
    expensive: ClassVar[bool] = False
    dear: ClassVar[bool] = cast(bool, _EitherSpelling())
    most_windows: ClassVar[int] = 4096
    fit_seconds: ClassVar[float] = 1e-7
    compiles: ClassVar[bool] = False

    # The rest of these serve jaxcast's own methods.
    trains: ClassVar[bool] = False  # whether it is a `Network`, trained by gradient descent
    blends: ClassVar[bool] = False  # whether its candidates are blended, rather than the best one chosen
    seeded: ClassVar[bool] = False  # whether its `fit` takes a `seed`, on which the result depends

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        # A class that sets one spelling must not inherit the other from a parent that says the opposite.
        for name in _SPELLINGS:
            if name not in vars(cls):
                setattr(cls, name, _EitherSpelling())

    def fit(self, problem: Problem, part: str = "train") -> Fit:
        """Learn from the training rows.

        Args:
            problem: The series, with their split and their scales.
            part: "train", or "refit" for the training and validation rows together. `problem.origins(part)`
                gives the windows that may be learned from.

        Returns:
            NumPy arrays by name. They are all that is saved, beside the settings.
        """
        return {}

    def forecast(self, fit: Fit, problem: Problem, origins: np.ndarray) -> np.ndarray:
        """Forecast from any origins. A forecast must read no target at or after its own origin.

        Args:
            fit: What `fit` returned.
            problem: The series. They may be newer than those that were fitted.
            origins: (windows,) rows of the problem's panel, in any order.

        Returns:
            (windows, horizon, targets) in scaled units.
        """
        raise NotImplementedError(f"{type(self).__name__} has no forecast method. Write one.")

    def quantiles(
        self, fit: Fit, problem: Problem, origins: np.ndarray, levels: Sequence[float]
    ) -> np.ndarray | None:
        """The method's own quantiles, if it has any.

        Args:
            fit: What `fit` returned.
            problem: As for `forecast`.
            origins: As for `forecast`.
            levels: Rising probabilities, each between 0 and 1.

        Returns:
            (windows, horizon, targets, levels) in scaled units, or None.
        """
        return None

    def rows_read(self, window: int, season: int) -> int | None:
        """How many rows before an origin decide its forecast. A saved model keeps that many.

        Args:
            window: The method's window, or 1 if it has none.
            season: Steps in the data's main cycle.

        Returns:
            The number of rows, or None for all of them.
        """
        return None

    def fewest_rows(self, window: int, season: int) -> int:
        """How many rows a series needs for a sound forecast. A shorter one gets a warning.

        Args:
            window: The method's window, or 1 if it has none.
            season: Steps in the data's main cycle.

        Returns:
            The number of rows.
        """
        return window

    def windows_to_hold_out(self, panel: Panel, horizon: int) -> int:
        """The most held-out windows to ask it for, if what a window costs depends on the data.

        Args:
            panel: The series.
            horizon: Steps to forecast.

        Returns:
            The number of windows, which is `most_windows` by default.
        """
        return self.most_windows

    def check(self, window: int) -> None:
        """Raise `InputError` if these settings cannot run here.

        Args:
            window: The method's window, or 1 if it has none.
        """

    @classmethod
    def candidates(cls, situation: Situation) -> list[Candidate]:
        """The settings that are worth trying on these data. Held-out rows choose among them.

        Args:
            situation: The size and shape of the data, and what the user asked for.

        Returns:
            At least one candidate. The first stands where too few rows can be held out to choose.
        """
        window = situation.window if cls.windowed else 1
        terms = situation.terms if cls.takes_effects else ()
        return [Candidate(window, {}, terms)]

    @classmethod
    def candidates_for_auto(cls, situation: Situation) -> list[Candidate]:
        """What it offers to "auto", if the registry lists it there. That may be nothing."""
        return cls.candidates(situation)

    @classmethod
    def suits_an_accelerator(cls, settings: Mapping[str, Any]) -> bool:
        """Whether, with these settings, most of its time goes to large products of matrices in JAX.

        A grid that has accelerators gives them such a method, and fits every other on the host's cores.
        """
        return False

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Every setting, with its default. One that has no default is None."""
        if not dataclasses.is_dataclass(cls):
            return {}
        defaults = {}
        for field in dataclasses.fields(cls):
            if field.init:
                defaults[field.name] = None if field.default is dataclasses.MISSING else field.default
        return defaults

    @classmethod
    def setting_names(cls) -> list[str]:
        """The settings that a forecaster's user may give."""
        return list(cls.defaults())

    @classmethod
    def takes_sequence(cls, name: str) -> bool:
        """Whether one value of this setting is itself a sequence, such as the widths of several layers."""
        if isinstance(cls.defaults().get(name), tuple | list):
            return True
        fields = getattr(cls.grid_class(), "__dataclass_fields__", {})
        annotation = str(fields[name].type).lower() if name in fields else ""
        return any(word in annotation for word in ("tuple", "sequence", "list"))

    @classmethod
    def checked(cls, name: str, settings: Mapping[str, Any]) -> dict[str, Any]:
        """A user's settings, each in its proper type. Raises `InputError` for a wrong one."""
        from jaxcast.training.config import configure

        whole = configure(name, settings, cls.grid_class()).settings
        return {key: whole[key] for key in settings}

    @classmethod
    def grid_class(cls) -> type:
        """The class that a grid's configuration holds: the method, or the module that lanes train."""
        return cls

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that a saved model records, from which the method is made again.

        All are kept, so that a later change of a default leaves a saved model as it was. A pretrained method
        adds here what identifies its weights, such as their hash. Each must be a field, and plain JSON.
        """
        return {name: getattr(self, name) for name in self.defaults()}

    @property
    def covariates_read(self) -> tuple[str, ...]:
        """Which of its `covariates` inform it with these settings."""
        return self.covariates

    @property
    def relates_series(self) -> bool:
        """Whether windows of the same moment inform each other, and so are best asked for together."""
        return False


def by_series(problem: Problem, origins: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Each series that has windows among `origins`, with their positions there."""
    series = problem.series(origins)
    order = np.argsort(series, kind="stable")
    found, starts = np.unique(series[order], return_index=True)
    return list(zip(found.tolist(), np.split(order, starts[1:]), strict=False))


def observed(problem: Problem, rows: slice, channel: int) -> np.ndarray:
    """Scaled values of one channel with NaN where they are missing, for libraries that model gaps."""
    missing = np.isnan(problem.panel.values[rows, channel])
    return np.where(missing, np.nan, problem.scaled[rows, channel])


def rows_learned(problem: Problem, part: str) -> np.ndarray:
    """(series,) how many leading rows of each series a fit on "train" or "refit" may read."""
    first_validated, end_of_validation = problem.split.validation.T
    return end_of_validation if part == "refit" else first_validated
