"""The device on which a PyTorch peer runs: its settings, waiting for it, and CUDA graphs."""

import gc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from jaxcast.errors import InputError

# Calls before a graph is captured. They let cuDNN choose its kernels, the compiler finish, and the optimizer
# make its state, none of which may happen during a capture. PyTorch's `make_graphed_callables` takes three.
WARM_UP_CALLS = 3
# Windows that an accelerator forecasts at a time. It gains from few calls, and both of the benchmarks'
# epochs have a whole number of such chunks.
ACCELERATOR_CHUNK = 256


@dataclass(frozen=True)
class TorchDevice:
    """A device as PyTorch names it, such as "cpu" or "cuda", and whether to replay CUDA graphs on it."""

    name: str = "cpu"
    graphs: bool = False

    @property
    def is_cpu(self) -> bool:
        """Whether the peers should take the ways that suit a CPU."""
        return torch.device(self.name).type == "cpu"

    @property
    def is_cuda(self) -> bool:
        """Whether it is a GPU, which works on while the host goes ahead."""
        return torch.device(self.name).type == "cuda"

    def prepare(self) -> None:
        """Check the device, and allow PyTorch the arithmetic that XLA uses on it."""
        if self.graphs and not self.is_cuda:
            raise InputError(f"CUDA graphs cannot run on {self.name}. Use the device cuda, or no graphs.")
        torch.set_flush_denormal(True)
        if not self.is_cuda:
            return
        if not torch.cuda.is_available():
            raise InputError(
                f"PyTorch {torch.__version__} finds no CUDA device. Install its build for CUDA, or use the "
                "device cpu."
            )
        index = torch.device(self.name).index
        if index is not None:
            torch.cuda.set_device(index)  # streams and graphs belong to the current device
        torch.set_float32_matmul_precision("high")  # TF32, which cuDNN uses unasked
        torch.backends.cudnn.benchmark = True  # XLA tries its kernels out too

    def wait(self) -> None:
        """Return once the device has finished all that it was given. Call it before reading a clock."""
        if self.is_cuda:
            torch.cuda.synchronize(self.name)

    def graphed(self, function: Callable[..., Any], windows: int) -> Callable[..., Any]:
        """The function as a `Graphed` if this device uses graphs, and otherwise as it is."""
        if self.graphs:
            return Graphed(function, windows)
        return function


CPU = TorchDevice()


class Graphed:
    """A function of tensors, captured as a CUDA graph so that a call launches all its kernels at once.

    The last axis of its first argument counts windows. A graph has fixed shapes, so a call with any other
    number than `windows`, such as an epoch's last short batch, goes to the function itself.

    A replay runs no Python. So the function must keep its state in tensors that it updates in place, draw
    its random numbers on the device, and never read a value on the host. It returns a tensor or None.
    """

    def __init__(self, function: Callable[..., Tensor | None], windows: int) -> None:
        self._function = function
        self._windows = windows
        self._side_stream = torch.cuda.Stream()
        self._calls_made = 0
        self._graph: Any = None
        # The graph reads and writes these same tensors at every replay.
        self._inputs: list[Tensor] = []
        self._output: Tensor | None = None

    def __call__(self, *arguments: Tensor) -> Tensor | None:
        if arguments[0].shape[-1] != self._windows:
            return self._function(*arguments)
        if self._calls_made < WARM_UP_CALLS:
            self._calls_made += 1
            return self._warm_up(arguments)
        if self._graph is None:
            self._capture(arguments)
        return self._replay(arguments)

    def _warm_up(self, arguments: tuple[Tensor, ...]) -> Tensor | None:
        """Make an ordinary call, on the stream that will be captured. The default stream cannot be."""
        main_stream = torch.cuda.current_stream()
        self._side_stream.wait_stream(main_stream)
        with torch.cuda.stream(self._side_stream):
            output = self._function(*arguments)
        main_stream.wait_stream(self._side_stream)
        return output

    def _capture(self, arguments: tuple[Tensor, ...]) -> None:
        """Record the function's kernels. None of them runs now."""
        self._inputs = [argument.clone(memory_format=torch.contiguous_format) for argument in arguments]
        gc.collect()  # an older graph that was freed during the capture would spoil it
        graph = torch.cuda.CUDAGraph()
        with torch.cuda.graph(graph, stream=self._side_stream):
            self._output = self._function(*self._inputs)
        self._graph = graph

    def _replay(self, arguments: tuple[Tensor, ...]) -> Tensor | None:
        for static, argument in zip(self._inputs, arguments, strict=True):
            static.copy_(argument)
        self._graph.replay()
        if self._output is None:
            return None
        return self._output.clone()  # the next replay writes over it
