"""The speeds of common GPUs, for the cost model and for the estimates in `benchmarks/`."""

import re
from typing import NamedTuple

from jaxcast.training.cost import DEVICES, Device


class DataSheet(NamedTuple):
    """What a GPU does in a second, rounded from NVIDIA's data sheet."""

    bandwidth: float  # bytes
    flops: float  # on float32 arrays as JAX multiplies them by default, which is in TF32 from the L4 on below
    float16_flops: float
    # With all of float32's digits, where the default is TF32. Only the GPUs that are estimated for have it.
    full_float32_flops: float | None = None


DATA_SHEETS = {
    "T4": DataSheet(bandwidth=320e9, flops=8.1e12, float16_flops=65e12),
    "P100": DataSheet(bandwidth=730e9, flops=9e12, float16_flops=19e12),
    "V100": DataSheet(bandwidth=900e9, flops=15e12, float16_flops=125e12),
    "L4": DataSheet(bandwidth=300e9, flops=60e12, float16_flops=121e12),
    "A10": DataSheet(bandwidth=600e9, flops=60e12, float16_flops=125e12),
    "L40": DataSheet(bandwidth=860e9, flops=90e12, float16_flops=181e12),
    "A100": DataSheet(bandwidth=2e12, flops=156e12, float16_flops=312e12, full_float32_flops=19.5e12),
    "H100": DataSheet(bandwidth=3.35e12, flops=495e12, float16_flops=989e12, full_float32_flops=67e12),
    "H200": DataSheet(bandwidth=4.8e12, flops=490e12, float16_flops=990e12),
}


def speed_of(name: str) -> Device | None:
    """The speed of a GPU with a name such as "Tesla T4" or "NVIDIA A10G", or None if it is unknown."""
    for model, sheet in DATA_SHEETS.items():
        if re.search(rf"\b{model}[A-Z]?\b", name):
            return DEVICES["gpu"]._replace(
                bandwidth=sheet.bandwidth, flops=sheet.flops, float16_flops=sheet.float16_flops
            )
    return None
