"""Time-series forecasting in JAX.

Names load on first use, so that `jaxcast --help` and `import jaxcast.models` pay only for what they need.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxcast.errors import InputError

if TYPE_CHECKING:
    from jaxcast import bench, evaluation, filters, methods, models, ops, testing
    from jaxcast.forecaster import Forecaster
    from jaxcast.grids.function import grid
    from jaxcast.grids.run import Run
    from jaxcast.reading.reader import read
    from jaxcast.storage.filter_state import load_filter, save_filter

__version__ = "0.3.0"
__all__ = [
    "Forecaster", "InputError", "Run", "bench", "evaluation", "filters", "grid", "load_filter", "methods",
    "models", "ops", "read", "save_filter", "testing",
]  # fmt: skip

_HOMES = {
    "Forecaster": "forecaster",
    "Run": "grids.run",
    "grid": "grids.function",
    "read": "reading.reader",
    "load_filter": "storage.filter_state",
    "save_filter": "storage.filter_state",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"jaxcast.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"jaxcast.{name}")
    raise AttributeError(f"module 'jaxcast' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
