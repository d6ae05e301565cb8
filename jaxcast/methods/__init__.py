"""Everything that is fitted and then forecasts, behind one interface.

`jaxcast.grid` and `jaxcast.Forecaster` both take the names that `names` lists, and any subclass of `Method`.
"""

from jaxcast.methods.base import Method
from jaxcast.methods.registry import names
from jaxcast.methods.situation import Candidate, Situation

__all__ = ["Candidate", "Method", "Situation", "names"]
