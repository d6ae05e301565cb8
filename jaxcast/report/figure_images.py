"""Turn figures into images, here or in another process. That is half of a report's time.

The other process imports only this module, so it needs neither JAX nor pandas.
"""

import contextlib
import io
import pickle
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import cloudpickle

from jaxcast.report import fonts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Image = tuple[bytes, set[str]]  # a PNG, and the characters that no font has

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titley": 1.0,  # a fixed place saves measuring every tick to find one
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e9ee",
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "date.converter": "concise",
}
_helper: ContextVar[Callable[[bytes], "Future[Image]"] | None] = ContextVar("helper", default=None)


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Apply the report's style to the figures that are made or painted inside this context."""
    from matplotlib import style

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        # A name too long for its place is no reason for noise.
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        yield


@contextlib.contextmanager
def helped_by(submit: Callable[..., "Future[Any]"]) -> Iterator[None]:
    """Have figures painted by the process to which `submit` gives a function and its argument."""
    feeder = ThreadPoolExecutor(1)  # one at a time, so that those which still wait can be taken back
    token = _helper.set(lambda pickled: feeder.submit(lambda: submit(_paint_pickled, pickled).result()))
    try:
        yield
    finally:
        _helper.reset(token)
        feeder.shutdown(wait=False, cancel_futures=True)


class Painting:
    """A figure on its way to an image."""

    def __init__(self, figure: "Figure") -> None:
        self._pickled = b""
        self._future = Future[Image]()
        helper = _helper.get()
        if helper:
            with contextlib.suppress(Exception):  # it holds something that cannot be sent
                self._pickled = cloudpickle.dumps(figure)
                self._future = helper(self._pickled)
                return
        self._future.set_result(_paint(figure))

    def take_back(self) -> None:
        """Paint it here if the helper has not begun it, or has failed."""
        if self._future.cancel() or (self._future.done() and self._future.exception()):
            self._future = Future()
            self._future.set_result(_paint_pickled(self._pickled))

    def image(self) -> Image:
        """Wait for the image, and return it."""
        if self._future.exception():
            self.take_back()
        return self._future.result()


def _paint_pickled(pickled: bytes) -> Image:
    with styled():
        return _paint(pickle.loads(pickled))


def _paint(figure: "Figure") -> Image:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    image = io.BytesIO()
    FigureCanvasAgg(figure)
    lacking = fonts.save_figure(figure, image, lay_out=True, format="png", metadata={"Software": None})
    return image.getvalue(), lacking
