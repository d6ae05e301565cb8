"""The values of the setting `precision`, which is the dtype of a network's arithmetic in training."""

HALF_PRECISIONS = ("bfloat16", "float16")
PRECISIONS = ("float32", *HALF_PRECISIONS)
# A user may also say this, for the half precision that suits the device. It is never stored.
HALF = "half"


def resolved(precision: str, platform: str) -> str:
    """The precision itself, or for "half" the one that suits this kind of device.

    Every GPU with tensor cores multiplies float16, and none multiplies bfloat16 faster. float16 also has the
    ten bits of mantissa that a GPU uses for float32. A TPU multiplies only bfloat16.
    """
    if precision != HALF:
        return precision
    if platform == "gpu":
        return "float16"
    return "bfloat16"
