"""Read the text of a program that XLA has compiled: its operations, and the bytes and flops of each.

`jaxcast/training/counting.py` reads a trace, and has to guess what the compiler makes of it. Here the
compiler has finished, so its kernels are known. The two share the multiplications of a matmul and of a
convolution.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from jaxcast.bench.flops import FLOPS_OF_A_PRODUCT
from jaxcast.training.counting import convolution_products, matmul_products

# A computation is "%name (parameters) -> result {", its lines, and "}". The first to run has ENTRY before it.
_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
# An operation is "%name = results kind(arguments), attributes".
_OPERATION = re.compile(r"^ +(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*?)\)(, .*)?$", re.MULTILINE)
_ARRAY = re.compile(r"([a-z]\w*)\[([\d,]*)\]")  # such as f32[6,32]
_FUSIONS = ("fusion", "fusion-start")  # the second runs while the next kernels do
_SLICES = ("slice", "dynamic-slice", "gather")
_UPDATES = {"dynamic-update-slice": 1, "scatter": 2}  # which operand holds the new values
# The condition of a loop that only compares its counter with a bound has no other kinds than these.
_COUNTING = {"parameter", "get-tuple-element", "constant", "compare"}


class Array(NamedTuple):
    """A type such as f32[6,32]."""

    dtype: str
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        """Its elements."""
        return math.prod(self.shape)

    @property
    def itemsize(self) -> float:
        """The bytes of an element."""
        bits = re.search(r"\d+", self.dtype)
        if bits is None:  # "pred", which is a boolean
            return 1
        return int(bits[0]) / 8


class Operation(NamedTuple):
    """A line of the text."""

    name: str
    kind: str
    results: list[Array]
    arguments: str
    attributes: str

    @property
    def operands(self) -> list[str]:
        """The names of what it reads."""
        return re.findall(r"%([\w.-]+)", self.arguments)

    @property
    def size(self) -> int:
        """The elements of its results."""
        return sum(array.size for array in self.results)

    @property
    def bytes(self) -> float:
        """The bytes of its results. A library's call returns its scratch space too, which is left out."""
        kept = self.results
        if self.kind == "custom-call":
            kept = self.results[:1]
        return sum(array.size * array.itemsize for array in kept)

    def find(self, pattern: str) -> str:
        """The first group of a pattern in its attributes, or nothing."""
        found = re.search(pattern, self.attributes)
        if found is None:
            return ""
        return found[1]

    def called(self, role: str) -> str:
        """The computation that it names as its "body", "condition", "calls" or "to_apply"."""
        return self.find(rf"\b{role}=%([\w.-]+)")


class Module:
    """A compiled program's computations, each a list of operations that ends with its result."""

    def __init__(self, text: str) -> None:
        self.computations: dict[str, list[Operation]] = {}
        self._named: dict[str, Operation] = {}
        for entry_mark, name, body in _COMPUTATION.findall(text):
            operations = _operations(body)
            self.computations[name] = operations
            for operation in operations:
                self._named[operation.name] = operation
            if entry_mark:
                self.entry: str = name

    def trips(self, loop: Operation) -> int | None:
        """A loop's passes, if they are known."""
        stated = loop.find(r'"known_trip_count":\{"n":"(\d+)"')
        if stated:
            return int(stated)
        # A TPU's text has only the bound that a counter is compared with.
        condition = self.computations[loop.called("condition")]
        only_counts = all(operation.kind in _COUNTING for operation in condition)
        constants = [operation.arguments for operation in condition if operation.kind == "constant"]
        if only_counts and len(constants) == 1 and constants[0].isdigit():
            return int(constants[0])
        return None

    def traffic(self, kernel: Operation) -> float:
        """Bytes read and written. What is only sliced, gathered or updated in place counts by the slice."""
        if kernel.kind in _FUSIONS:
            body = self.computations[kernel.called("calls")]
            inputs = [operation for operation in body if operation.kind == "parameter"]
        else:
            body = [kernel]
            distinct_operands = dict.fromkeys(kernel.operands)
            inputs = [self._named[name] for name in distinct_operands]

        written = 0.0
        in_place = set()
        for result in self._results(body[-1]):
            if result.kind in _UPDATES:
                in_place.add(result.name)
                new_values = result.operands[_UPDATES[result.kind]]
                written += self._named[new_values].bytes
            else:
                written += result.bytes

        needed = self._needed_elements(body, in_place)
        read = 0.0
        for operation in inputs:
            share = needed[operation.name] / max(operation.size, 1)
            read += operation.bytes * min(1, share)
        return written + read

    def _results(self, root: Operation) -> Sequence[Operation]:
        """The operations that compute a result. A tuple or a bitcast only passes its operands on."""
        if root.kind not in ("tuple", "bitcast"):
            return [root]
        results: list[Operation] = []
        for name in root.operands:
            results += self._results(self._named[name])
        return results

    def _needed_elements(self, body: Sequence[Operation], in_place: set[str]) -> Counter[str]:
        """How many elements of each array the body's result needs, found by going back from that result."""
        needed: Counter[str] = Counter()
        root = body[-1]
        needed[root.name] = root.size
        for operation in reversed(body):
            for position, name in enumerate(operation.operands):
                whole = self._named[name].size
                is_updated = position == 0 and operation.name in in_place
                is_sliced = position == 0 and operation.kind in _SLICES
                is_elementwise = whole == operation.size and operation.kind != "dot"
                if is_updated:
                    if (
                        operation.kind == "scatter"
                    ):  # which reads the old values that it combines with the new
                        new_values = operation.operands[_UPDATES["scatter"]]
                        needed[name] += self._named[new_values].size
                elif is_sliced or is_elementwise:
                    needed[name] += min(needed[operation.name], operation.size)
                else:
                    needed[name] += whole
        return needed

    def flops(self, kernel: Operation) -> Counter[str]:
        """The work of a kernel's matmuls and convolutions, by the arithmetics of `devices.Gpu.peak`."""
        if kernel.kind in _FUSIONS:
            total: Counter[str] = Counter()
            for operation in self.computations[kernel.called("calls")]:
                total += self.flops(operation)
            return total

        # A matmul is XLA's own or a call of cuBLAS, and the two spell their summed axes differently.
        summed = kernel.find(r'lhs_contracting_dim(?:s=\{|ensions":\[)([^\]}]*)')
        convolution = kernel.find(r'custom_call_target="__cudnn\$conv(\w+)')
        if not summed and not convolution:
            return Counter()
        left = self._named[kernel.operands[0]].results[0]
        right = self._named[kernel.operands[1]].results[0]
        if summed:
            summed_axes = [int(axis) for axis in re.findall(r"\d+", summed)]
            products = matmul_products(left.shape, summed_axes, kernel.results[0].size)
        else:
            products = _cudnn_products(kernel, convolution, left, right)
        return Counter({_arithmetic(kernel, left): FLOPS_OF_A_PRODUCT * products})


def _cudnn_products(kernel: Operation, direction: str, left: Array, right: Array) -> int:
    """Each gradient of a convolution multiplies as often as the convolution, whose arrays it has too."""
    if direction == "BackwardInput":
        outputs = left
        weights = right
    elif direction == "BackwardFilter":
        outputs = right
        weights = kernel.results[0]
    else:
        outputs = kernel.results[0]
        weights = right
    weight_axes = kernel.find(r"dim_labels=\w+_(\w+)")  # such as "o0i", in which "o" is the outputs' features
    return convolution_products(weights.shape, weight_axes.index("o"), outputs.size)


def _arithmetic(kernel: Operation, factor: Array) -> str:
    """The arithmetic in which a matmul or a convolution multiplies."""
    if factor.dtype == "f16":
        return "f16"
    if factor.itemsize < 4:
        return "bf16"
    if kernel.find(r"(?i)(dot_bf16_bf16_f32_x6)"):
        return "split"
    if kernel.find(r"(?i)operand_precision\W+(highest)"):
        return "f32"
    return "tf32"


def _operations(body: str) -> list[Operation]:
    operations = []
    for name, results, kind, arguments, attributes in _OPERATION.findall(body):
        operations.append(Operation(name, kind, _arrays(results), arguments, attributes))
    return operations


def _arrays(text: str) -> list[Array]:
    arrays = []
    for dtype, sizes in _ARRAY.findall(text):
        shape = tuple(int(size) for size in sizes.split(",") if size)  # a scalar has none
        arrays.append(Array(dtype, shape))
    return arrays
