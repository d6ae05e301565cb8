"""Time a network's compiled training step on the device at hand."""

from jaxcast.bench.table import step_time

__all__ = ["step_time"]
