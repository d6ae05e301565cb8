"""The speed of common GPUs, for the cost model."""

import re

from jaxcast.training.cost import DEVICES, Device

# Bytes, flops in float32 and flops in float16 a second, rounded from NVIDIA's data sheets. JAX's default for
# float32 is TF32 from the L4 on in this list.
_GPUS = {
    "T4": (320e9, 8e12, 65e12),
    "P100": (730e9, 9e12, 19e12),
    "V100": (900e9, 15e12, 125e12),
    "L4": (300e9, 60e12, 121e12),
    "A10": (600e9, 60e12, 125e12),
    "L40": (860e9, 90e12, 181e12),
    "A100": (2e12, 156e12, 312e12),
    "H100": (3.3e12, 490e12, 990e12),
    "H200": (4.8e12, 490e12, 990e12),
}


def speed_of(name: str) -> Device | None:
    """The speed of a GPU with a name such as "Tesla T4" or "NVIDIA A10G", or None if it is unknown."""
    for model, (bandwidth, flops, float16_flops) in _GPUS.items():
        if re.search(rf"\b{model}[A-Z]?\b", name):
            return DEVICES["gpu"]._replace(bandwidth=bandwidth, flops=flops, float16_flops=float16_flops)
    return None
