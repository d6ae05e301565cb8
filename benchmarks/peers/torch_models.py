"""Float32 PyTorch versions of SRCNet, SCINet and an LSTM, written as a PyTorch user would for speed."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from jaxcast.ops.position import position_code


def _lead_in(x: Tensor, steps: int) -> Tensor:
    return functional.pad(x, (steps, 0), mode="replicate")


class _Block(nn.Module):
    def __init__(self, window: int, horizon: int, embed: int, units: int, kernel: int) -> None:
        super().__init__()
        self.kernel = kernel
        self.conv1, self.conv2 = nn.Conv1d(embed, units, kernel), nn.Conv1d(units, embed, kernel)
        self.time, self.out = nn.Linear(window, horizon), nn.Linear(embed, 1)

    def forward(self, x: Tensor) -> Tensor:
        x = functional.leaky_relu(self.conv1(_lead_in(x, self.kernel - 1)))
        x = functional.leaky_relu(self.conv2(_lead_in(x, self.kernel - 1)))
        return self.out(self.time(functional.dropout(x, 0.3, self.training)).transpose(1, 2))


class PlainSRCNet(nn.Module):
    """One channel in, one out."""

    def __init__(
        self, window: int, horizon: int, embed: int, units: int, layers: int, kernel: int, smooth: int = 3
    ) -> None:
        super().__init__()
        self.smooth = smooth
        self.embed = nn.Conv1d(1, embed, 3)
        self.register_buffer("position", torch.tensor(position_code(window, embed).T, dtype=torch.float32))
        self.blocks = nn.ModuleList(_Block(window, horizon, embed, units, kernel) for _ in range(layers + 1))

    def forward(self, x: Tensor) -> Tensor:
        x = functional.dropout(self.embed(_lead_in(x.transpose(1, 2), 2)) + self.position, 0.1, self.training)
        forecast = 0
        for block in list(self.blocks)[:-1]:
            smooth = functional.avg_pool1d(_lead_in(x, self.smooth - 1), self.smooth, stride=1)
            forecast, x = forecast + block(smooth), x - smooth
        return forecast + self.blocks[-1](x)


class _Tree(nn.Module):
    def __init__(self, units: int, layers: int, kernel: int) -> None:
        super().__init__()
        self.phi, self.psi, self.update, self.predict = (
            nn.Sequential(
                nn.ReplicationPad1d((kernel + 1) // 2),
                nn.Conv1d(1, units, kernel),
                nn.LeakyReLU(),
                nn.Dropout(0.5),
                nn.Conv1d(units, 1, 3),
                nn.Tanh(),
            )
            for _ in range(4)
        )
        self.below = nn.ModuleList(_Tree(units, layers - 1, kernel) for _ in range(2 if layers > 1 else 0))

    def forward(self, x: Tensor) -> Tensor:
        even, odd = x[..., ::2], x[..., 1::2]
        even, odd = even * self.psi(odd).exp(), odd * self.phi(even).exp()
        even, odd = even + self.update(odd), odd - self.predict(even)
        if self.below:
            even, odd = self.below[0](even), self.below[1](odd)
        return torch.stack([even, odd], dim=-1).flatten(-2)


class PlainSCINet(nn.Module):
    """One channel in, one out."""

    def __init__(self, window: int, horizon: int, units: int, layers: int, kernel: int) -> None:
        super().__init__()
        self.register_buffer("position", torch.tensor(position_code(window, 1).T, dtype=torch.float32))
        self.root, self.time = _Tree(units, layers, kernel), nn.Linear(window, horizon, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        x = x.transpose(1, 2) + self.position
        return self.time(self.root(x) + x).transpose(1, 2)


class PlainLSTM(nn.Module):
    """One channel in, one out."""

    def __init__(self, window: int, horizon: int, units: int, layers: int) -> None:
        super().__init__()
        self.stack, self.out = nn.LSTM(1, units, layers, batch_first=True), nn.Linear(units, horizon)

    def forward(self, x: Tensor) -> Tensor:
        return self.out(self.stack(x)[0][:, -1])[..., None]


MODELS = {"srcnet": PlainSRCNet, "scinet": PlainSCINet, "lstm": PlainLSTM}
