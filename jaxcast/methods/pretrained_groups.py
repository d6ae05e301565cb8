"""Which windows of a panel Chronos-2 may read together, so that their series inform each other."""

import numpy as np

from jaxcast.data.problem import Problem

# Its makers advise groups of about this many series, which is near the size that it was trained on.
LARGEST_GROUP = 100


def groups_of(problem: Problem, origins: np.ndarray, largest: int) -> list[np.ndarray]:
    """The places among `origins` of each group's windows, in the order of the series.

    All windows of a group begin at the same time, so that none can see what another is to forecast. Without
    dates, that is after the same number of rows. `origins` must rise, and none may come twice.
    """
    _, moment = np.unique(_moments(problem, origins), return_inverse=True)
    order = np.argsort(moment, kind="stable")
    groups = []
    for together in np.split(order, np.flatnonzero(np.diff(moment[order])) + 1):
        groups += np.split(together, range(largest, len(together), largest))
    return groups


def side_by_side(windows: list[np.ndarray], targets: int, channels: int) -> np.ndarray:
    """One window (rows, columns) with all their targets, then past covariates, then future ones."""
    rows = max(len(window) for window in windows)
    padded = [np.pad(window, ((rows - len(window), 0), (0, 0)), constant_values=np.nan) for window in windows]
    columns = []
    for role in (slice(targets), slice(targets, channels), slice(channels, None)):
        columns += [window[:, role] for window in padded]
    return np.hstack(columns)


def _moments(problem: Problem, origins: np.ndarray) -> np.ndarray:
    """(windows,) a number that is the same for those whose last rows are of the same moment."""
    panel = problem.panel
    if panel.times is None:
        return origins - panel.offsets[problem.series(origins)]
    seconds = panel.times.astype("datetime64[s]").view(np.int64)
    # A local clock that is put back shows an hour twice, and the second time is another moment.
    ordered = panel.series_of_row.astype(np.int64) * 2**40 + seconds
    is_repeated = np.append(False, ordered[1:] <= np.maximum.accumulate(ordered)[:-1])
    return (2 * seconds + is_repeated)[origins - 1]
