"""The public causal convolution and moving average, on (batch, time, channels)."""

from numbers import Integral
from typing import Any, Literal

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxcast.errors import InputError
from jaxcast.ops import convolution
from jaxcast.ops.axes import Bias, Kernel, Series, check_axes
from jaxcast.ops.convolution import convolve, lead_in, swap_layout
from jaxcast.ops.platform import is_plain, target_platform

Padding = Literal["edge", "zeros"]


def causal_conv(
    x: Series, kernel: Kernel, bias: Bias | None = None, *, dilation: int = 1, padding: Padding = "edge"
) -> Series:
    """Convolve over time, so that no step sees a later one.

        y[t] = bias + Σₖ x[t − (taps − 1 − k) × dilation] @ kernel[k]

    Van den Oord et al., "WaveNet: a generative model for raw audio", 2016.

    Args:
        x: The series, (batch, time, inputs).
        kernel: The weights, (taps, inputs, outputs), with the oldest tap first.
        bias: A value to add to each output, (outputs,). By default nothing is added.
        dilation: Steps from one tap to the next.
        padding: What stands for the steps before the first: that step ("edge"), or "zeros".

    Returns:
        An array (batch, time, outputs), in the floating dtype that the arguments promote to.

    Raises:
        InputError: If the shapes do not agree, or `dilation` is traced or below 1.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxcast.ops import causal_conv
        >>> x = jnp.array([1.0, 4.0, 9.0]).reshape(1, 3, 1)
        >>> difference = jnp.array([-1.0, 1.0]).reshape(2, 1, 1)
        >>> causal_conv(x, difference).ravel().tolist()
        [0.0, 3.0, 5.0]
        >>> causal_conv(x, difference, dilation=2, padding="zeros").ravel().tolist()
        [1.0, 4.0, 8.0]
    """
    x = _series(x)
    kernel = jnp.asarray(kernel)
    check_axes("kernel", kernel, "Its inputs are x's channels.", taps=None, inputs=x.shape[2], outputs=None)
    if kernel.size == 0:
        raise InputError(f"kernel has shape {kernel.shape}. Use at least one tap and one output.")
    bias = jnp.zeros(kernel.shape[2], kernel.dtype) if bias is None else jnp.asarray(bias)
    check_axes("bias", bias, "Give one value for each of the kernel's outputs.", outputs=kernel.shape[2])
    dilation = _count("dilation", dilation)
    if padding not in ("edge", "zeros"):
        raise InputError(f"padding {padding!r} is unknown. Use 'edge' or 'zeros'.")

    dtype = jnp.result_type(x, kernel, bias, float)
    x = x.astype(dtype)
    kernel = kernel.astype(dtype)
    bias = bias.astype(dtype)
    reach = (len(kernel) - 1) * dilation
    # JAX's own convolution refuses a `vmap` whose axis is sharded, and only the mesh shows that one may be.
    meshes = [jax.sharding.get_abstract_mesh(), jax.typeof(x).sharding.mesh, jax.typeof(kernel).sharding.mesh]
    is_on_a_mesh = any(not mesh.empty for mesh in meshes)
    if target_platform() == "cpu" and not is_on_a_mesh and not is_plain(x, kernel):
        # For one layer, going to the layout of `convolve` and back costs a CPU more than it saves.
        if padding == "edge":
            x = jnp.concatenate([jnp.repeat(x[:, :1], reach, axis=1), x], axis=1)
        else:
            x = jnp.pad(x, ((0, 0), (reach, 0), (0, 0)))
        layouts = ("NWC", "WIO", "NWC")
        y = jax.lax.conv_general_dilated(x, kernel, (1,), "VALID", None, (dilation,), layouts)
        return y + bias[None, None]
    x = swap_layout(x)
    if padding == "edge":
        x = lead_in(x, reach)
    else:
        x = jnp.pad(x, ((0, 0), (reach, 0), (0, 0)))
    return swap_layout(convolve(x, kernel, bias, dilation=dilation))


def moving_average(x: Series, width: int) -> Series:
    """The mean of the last `width` steps, the first step standing for all earlier ones.

        y[t] = (x[t − width + 1] + ... + x[t]) / width

    It is SRCNet's smoothing (Jiménez-Navarro et al., Journal of Big Data, 2023).

    Args:
        x: The series, (batch, time, channels).
        width: How many steps each mean takes. Under `jax.jit` it must be static.

    Returns:
        A floating array of the same shape as `x`.

    Examples:
        >>> import jax.numpy as jnp
        >>> from jaxcast.ops import moving_average
        >>> x = jnp.array([2.0, 4.0, 8.0]).reshape(1, 3, 1)
        >>> moving_average(x, 2).ravel().tolist()
        [2.0, 3.0, 6.0]
    """
    x = _series(x)
    x = x.astype(jnp.result_type(x, float))
    width = _count("width", width)
    # Only the middle axis is special to the average, so the other two need not change places.
    return convolution.moving_average(x, width)


class CausalConv(nn.Module):
    """`causal_conv` with a learned kernel and bias: (batch, time, channels) to (batch, time, features).

    Its variables have the names, shapes and first values of `flax.linen.Conv`'s, so either loads the other's.

    Args:
        features: Channels of the output.
        taps: How many steps the kernel reads.
        dilation: Steps from one tap to the next.
        padding: What stands for the steps before the first: that step ("edge"), or "zeros".
        use_bias: Whether to add a learned bias.
        kernel_init: The initializer of the kernel.
        bias_init: The initializer of the bias.
        param_dtype: The dtype of the kernel and the bias.

    Examples:
        >>> import jax
        >>> from jaxcast.ops import CausalConv
        >>> layer = CausalConv(features=8, taps=3, dilation=2)
        >>> x = jax.numpy.ones((4, 24, 2))
        >>> variables = layer.init(jax.random.key(0), x)
        >>> layer.apply(variables, x).shape
        (4, 24, 8)
    """

    features: int
    taps: int
    dilation: int = 1
    padding: Padding = "edge"
    use_bias: bool = True
    kernel_init: nn.initializers.Initializer = nn.linear.default_kernel_init
    bias_init: nn.initializers.Initializer = nn.initializers.zeros
    param_dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, x: Series) -> Series:
        """Convolve over time.

        Args:
            x: The series, (batch, time, channels).

        Returns:
            An array (batch, time, features).
        """
        x = _series(x)
        shape = _count("taps", self.taps), x.shape[2], _count("features", self.features)
        kernel = self.param("kernel", self.kernel_init, shape, self.param_dtype)
        bias = self.param("bias", self.bias_init, shape[2:], self.param_dtype) if self.use_bias else None
        return causal_conv(x, kernel, bias, dilation=self.dilation, padding=self.padding)


def _series(x: Series) -> Series:
    x = jnp.asarray(x)
    remedy = "For one channel use x[..., None], and for one series x[None]."
    check_axes("x", x, remedy, batch=None, time=None, channels=None)
    if x.size == 0:
        raise InputError(f"x has shape {x.shape}. Pass at least one series, step and channel.")
    return x


def _count(name: str, value: Any) -> int:
    if isinstance(value, jax.core.Tracer):
        raise InputError(f"{name} is traced, but shapes depend on it. Name it in jax.jit's static_argnames.")
    if not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} is {value!r}. Use a whole number from 1.")
    return int(value)
