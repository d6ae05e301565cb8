"""Predict each next sample of a stream with an adaptive filter, which follows a change of rhythm.

python examples/stream_filter.py
"""

import numpy as np

from jaxcast import filters

# The signal's period halves after 1,000 samples.
periods = np.where(np.arange(2000) < 1000, 50, 25)
stream = np.sin(np.cumsum(2 * np.pi / periods)) + 0.02 * np.random.default_rng(0).normal(size=2000)

rls = filters.RLS(order=16, forgetting=0.99)
state = filters.init(rls)
# The samples arrive in pieces, and the state carries what was learned from one piece to the next.
for start in range(0, len(stream), 250):
    state, trace = filters.run(rls, stream[start : start + 250], state)
    print(f"from sample {start:4}: mean absolute error {np.nanmean(np.abs(trace.error)):.3f}")

print("the next five samples:", np.round(filters.forecast(rls, state, horizon=5), 2))
