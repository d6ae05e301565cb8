"""How many of a bucket's lanes run side by side. A run and the estimate of a plan both choose it here."""

import math

from jaxcast.training import cost
from jaxcast.training.bucket import Bucket

# By default, lanes take this share of the memory that JAX has of a device. The rest is left for the data and
# for a wrong estimate.
MEMORY_SHARE = 0.6
_TPU_GROUP_BYTES = 750e6  # near this estimate of a group, the TPU compiler gives a lane the fewest cycles


def choose_width(
    bucket: Bucket,
    lanes: int,
    *,
    asked: int | None,
    memory: float,
    lane_bytes: float,
    speed: cost.Device | None,
) -> int:
    """The width with which one worker trains `lanes` of the bucket's lanes.

    Args:
        bucket: The bucket that the lanes belong to.
        lanes: How many lanes the worker has to train.
        asked: The most lanes side by side that the user asked for, or None to let the cost model choose.
        memory: The bytes that the lanes side by side may take together. One lane runs even if it needs more.
        lane_bytes: The bytes that one lane takes, or 0 if they are not known.
        speed: The speed of the device, or None for the typical device of the bucket's platform.
    """
    if bucket.platform == "tpu" and not asked:
        memory = min(memory, _TPU_GROUP_BYTES)
    fitting = lanes
    if lane_bytes > 0:
        fitting = max(int(memory // lane_bytes), 1)
    if not asked:
        most = min(cost.most_lanes(bucket.platform), fitting)
        return cost.estimate_bucket(bucket, lanes, most, speed).width
    # Groups of even size leave the fewest slots empty.
    groups = math.ceil(lanes / min(asked, fitting))
    return math.ceil(lanes / groups)
