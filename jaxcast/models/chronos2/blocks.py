"""The blocks of Chronos-2. Tokens are (batch, series, tokens, units): a group of series to each window."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

# The weights were trained with these two numbers.
NORM_EPSILON = 1e-6
ROTARY_BASE = 10_000.0

# The collection in which `fold` puts the one matrix that stands for group attention over a single series.
FOLDED = "folded"


def norm(name: str) -> nn.Module:
    """The RMS norm that comes before each block."""
    return nn.RMSNorm(epsilon=NORM_EPSILON, name=name)


def rotate(heads: jax.Array, positions: np.ndarray) -> jax.Array:
    """Rotary positions for (..., tokens, heads, size): feature i turns with feature i + size / 2."""
    half = heads.shape[-1] // 2
    # The angles are worked out in NumPy, or XLA would compile and compute them again wherever they are used.
    angles = np.outer(positions, ROTARY_BASE ** (-np.arange(half) / half))
    shape = (1,) * (heads.ndim - 3) + (len(positions), 1, half)
    cosine = np.cos(angles).reshape(shape).astype(heads.dtype)
    sine = np.sin(angles).reshape(shape).astype(heads.dtype)
    first = heads[..., :half]
    second = heads[..., half:]
    return jnp.concatenate([first * cosine - second * sine, second * cosine + first * sine], axis=-1)


def attend(query: jax.Array, key: jax.Array, value: jax.Array, present: jax.Array) -> jax.Array:
    """Attention over the keys that are `present` (..., keys). The others are (..., length, heads, size).

    The scores are not divided by the root of the size: the weights were trained without that.
    """
    scores = jnp.einsum("...qhd,...khd->...hqk", query, key)
    scores = jnp.where(present[..., None, None, :], scores, jnp.finfo(scores.dtype).min)
    mixed = jnp.einsum("...hqk,...khd->...qhd", jax.nn.softmax(scores, axis=-1), value)
    return mixed.reshape(*mixed.shape[:-2], -1)


class ResidualBlock(nn.Module):
    """A ReLU network beside a linear map. One turns patches into tokens, and one tokens into quantiles."""

    hidden: int
    outputs: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        inner = nn.relu(nn.Dense(self.hidden, name="hidden")(x))
        return nn.Dense(self.outputs, name="output")(inner) + nn.Dense(self.outputs, name="skip")(x)


class Attention(nn.Module):
    """The four projections that both kinds of attention have."""

    units: int
    heads: int

    def setup(self) -> None:
        self.query = nn.Dense(self.units, use_bias=False)
        self.key = nn.Dense(self.units, use_bias=False)
        self.value = nn.Dense(self.units, use_bias=False)
        self.output = nn.Dense(self.units, use_bias=False)

    @nn.nowrap
    def by_head(self, x: jax.Array) -> jax.Array:
        """(..., units) as (..., heads, size)."""
        return x.reshape(*x.shape[:-1], self.heads, -1)


class TimeAttention(Attention):
    """The last `wanted` tokens of each series attend to all of that series' tokens."""

    def __call__(self, x: jax.Array, present: jax.Array, wanted: int) -> jax.Array:
        positions = np.arange(x.shape[-2])
        query = rotate(self.by_head(self.query(x[..., -wanted:, :])), positions[-wanted:])
        key = rotate(self.by_head(self.key(x)), positions)
        value = self.by_head(self.value(x))
        return self.output(attend(query, key, value, present))


class GroupAttention(Attention):
    """Each token attends to the tokens of its group's series at the same time. Series have no order."""

    def __call__(self, x: jax.Array, present: jax.Array) -> jax.Array:
        if x.shape[1] == 1 and not self.is_initializing():
            return self.alone(x)
        by_time = x.swapaxes(1, 2)
        query = self.by_head(self.query(by_time))
        key = self.by_head(self.key(by_time))
        value = self.by_head(self.value(by_time))
        return self.output(attend(query, key, value, present.swapaxes(1, 2))).swapaxes(1, 2)

    def alone(self, x: jax.Array) -> jax.Array:
        """A series that is alone can attend only to itself, so queries and keys do not matter."""
        if self.has_variable(FOLDED, "kernel"):
            return x @ self.get_variable(FOLDED, "kernel")
        return self.output(self.value(x))


class Layer(nn.Module):
    """Attention along time, attention across the group, and a ReLU network.

    It gives only the last `wanted` tokens. The second result is None, which is the form that `nn.scan` takes.
    """

    heads: int
    hidden: int
    wanted: int

    @nn.compact
    def __call__(self, x: jax.Array, present: jax.Array) -> tuple[jax.Array, None]:
        units = x.shape[-1]
        along_time = TimeAttention(units, self.heads, name="time")
        x = x[..., -self.wanted :, :] + along_time(norm("time_norm")(x), present, self.wanted)

        across_group = GroupAttention(units, self.heads, name="group")
        x = x + across_group(norm("group_norm")(x), present[..., -self.wanted :])

        inner = nn.relu(nn.Dense(self.hidden, use_bias=False, name="expand")(norm("dense_norm")(x)))
        return x + nn.Dense(units, use_bias=False, name="contract")(inner), None


@jax.jit
def _folded_kernel(group: dict) -> jax.Array:
    return jnp.matmul(group["value"]["kernel"], group["output"]["kernel"], precision="highest")


def fold(variables: dict) -> dict:
    """The variables, with each layer's value and output projections of group attention multiplied out.

    That saves a series that is alone one more of a layer's 16 units of work. The product goes stale when
    the weights change, so it is for forecasting only.
    """
    folded = {}
    for name in ("layers", "last_layer"):
        folded[name] = {"group": {"kernel": _folded_kernel(variables["params"][name]["group"])}}
    return {**variables, FOLDED: folded}
