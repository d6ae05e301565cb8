"""Float32 PyTorch versions of SRCNet, SCINet and an LSTM, written as a PyTorch user would for speed."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from jaxcast.ops.position import position_code

# The rates of dropout are the defaults of jaxcast's models.
_SRCNET_DROPOUT = 0.3
_EMBEDDING_DROPOUT = 0.1
_SCINET_DROPOUT = 0.5
# The taps that no setting changes: of SRCNet's embedding, and of the second convolution in SCINet's branches.
_EMBEDDING_TAPS = 3
_SECOND_TAPS = 3


def _lead_in(x: Tensor, steps: int) -> Tensor:
    """Put copies of the first step before (batch, channels, time)."""
    return functional.pad(x, (steps, 0), mode="replicate")


def _position(window: int, channels: int) -> Tensor:
    """The position code, as (channels, time)."""
    return torch.tensor(position_code(window, channels).T, dtype=torch.float32)


class _Block(nn.Module):
    """SRCNet's two causal convolutions, and the head that makes a share of the forecast from them."""

    def __init__(self, window: int, horizon: int, embed: int, units: int, kernel: int) -> None:
        super().__init__()
        self.kernel = kernel
        self.conv1 = nn.Conv1d(embed, units, kernel)
        self.conv2 = nn.Conv1d(units, embed, kernel)
        self.time = nn.Linear(window, horizon)
        self.out = nn.Linear(embed, 1)

    def forward(self, x: Tensor) -> Tensor:
        x = self.conv1(_lead_in(x, self.kernel - 1))
        x = functional.leaky_relu(x)
        x = self.conv2(_lead_in(x, self.kernel - 1))
        x = functional.leaky_relu(x)
        x = functional.dropout(x, _SRCNET_DROPOUT, self.training)
        x = self.time(x)  # (batch, embed, horizon)
        return self.out(x.transpose(1, 2))


class PlainSRCNet(nn.Module):
    """SRCNet, from (batch, window, 1) to (batch, horizon, 1)."""

    def __init__(
        self, window: int, horizon: int, embed: int, units: int, layers: int, kernel: int, smooth: int = 3
    ) -> None:
        super().__init__()
        self.smooth = smooth
        self.embed = nn.Conv1d(1, embed, _EMBEDDING_TAPS)
        self.register_buffer("position", _position(window, embed))
        self.blocks = nn.ModuleList(_Block(window, horizon, embed, units, kernel) for _ in range(layers + 1))

    def forward(self, x: Tensor) -> Tensor:
        x = _lead_in(x.transpose(1, 2), _EMBEDDING_TAPS - 1)
        x = self.embed(x) + self.position
        x = functional.dropout(x, _EMBEDDING_DROPOUT, self.training)
        *smooth_blocks, last_block = self.blocks
        forecast = 0
        for block in smooth_blocks:
            smooth = functional.avg_pool1d(_lead_in(x, self.smooth - 1), self.smooth, stride=1)
            forecast = forecast + block(smooth)
            x = x - smooth
        return forecast + last_block(x)


def _branch(units: int, kernel: int) -> nn.Module:
    """One of the four small networks in a node of SCINet's tree."""
    return nn.Sequential(
        nn.ReplicationPad1d((kernel + 1) // 2),  # which pads for both convolutions
        nn.Conv1d(1, units, kernel),
        nn.LeakyReLU(),
        nn.Dropout(_SCINET_DROPOUT),
        nn.Conv1d(units, 1, _SECOND_TAPS),
        nn.Tanh(),
    )


class _Tree(nn.Module):
    """A node of SCINet's tree, in which the even and the odd steps change each other, and all below it."""

    def __init__(self, units: int, layers: int, kernel: int) -> None:
        super().__init__()
        self.phi = _branch(units, kernel)
        self.psi = _branch(units, kernel)
        self.update = _branch(units, kernel)
        self.predict = _branch(units, kernel)
        self.below = nn.ModuleList()
        if layers > 1:
            self.below.append(_Tree(units, layers - 1, kernel))  # for the even steps
            self.below.append(_Tree(units, layers - 1, kernel))  # for the odd steps

    def forward(self, x: Tensor) -> Tensor:
        even = x[..., ::2]
        odd = x[..., 1::2]
        scaled_even = even * self.psi(odd).exp()
        scaled_odd = odd * self.phi(even).exp()
        even = scaled_even + self.update(scaled_odd)
        odd = scaled_odd - self.predict(scaled_even)
        if self.below:
            even = self.below[0](even)
            odd = self.below[1](odd)
        return torch.stack([even, odd], dim=-1).flatten(-2)  # in the order of time again


class PlainSCINet(nn.Module):
    """SCINet, from (batch, window, 1) to (batch, horizon, 1)."""

    def __init__(self, window: int, horizon: int, units: int, layers: int, kernel: int) -> None:
        super().__init__()
        self.register_buffer("position", _position(window, 1))
        self.root = _Tree(units, layers, kernel)
        self.time = nn.Linear(window, horizon, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        x = x.transpose(1, 2) + self.position
        x = self.root(x) + x
        return self.time(x).transpose(1, 2)


class PlainLSTM(nn.Module):
    """An LSTM, from (batch, window, 1) to (batch, horizon, 1)."""

    def __init__(self, window: int, horizon: int, units: int, layers: int) -> None:
        super().__init__()
        self.stack = nn.LSTM(1, units, layers, batch_first=True)
        self.out = nn.Linear(units, horizon)

    def forward(self, x: Tensor) -> Tensor:
        hidden_states, _ = self.stack(x)
        forecast = self.out(hidden_states[:, -1])
        return forecast[..., None]


MODELS = {"srcnet": PlainSRCNet, "scinet": PlainSCINet, "lstm": PlainLSTM}
