"""Read the text of a program that XLA has compiled: its operations, and the bytes and flops of each."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
_OPERATION = re.compile(r"^ +(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*?)\)(, .*)?$", re.MULTILINE)
_ARRAY = re.compile(r"([a-z]\w*)\[([\d,]*)\]")
_FUSIONS = ("fusion", "fusion-start")  # the second runs while the next kernels do
_SLICES = ("slice", "dynamic-slice", "gather")
_UPDATES = {"dynamic-update-slice": 1, "scatter": 2}  # which operand holds the new values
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
        return int(bits[0]) / 8 if bits else 1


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
        kept = self.results[:1] if self.kind == "custom-call" else self.results
        return sum(array.size * array.itemsize for array in kept)

    def find(self, pattern: str) -> str:
        """The first group of a pattern in its attributes, or nothing."""
        found = re.search(pattern, self.attributes)
        return found[1] if found else ""

    def called(self, role: str) -> str:
        """The computation that it names as its "body", "condition", "calls" or "to_apply"."""
        return self.find(rf"\b{role}=%([\w.-]+)")


class Module:
    """A compiled program's computations, each a list of operations that ends with its result."""

    def __init__(self, text: str) -> None:
        self.computations: dict[str, list[Operation]] = {}
        for entry, name, body in _COMPUTATION.findall(text):
            self.computations[name] = [
                Operation(label, kind, _arrays(results), arguments, attributes)
                for label, results, kind, arguments, attributes in _OPERATION.findall(body)
            ]
            if entry:
                self.entry: str = name
        self._named = {each.name: each for body in self.computations.values() for each in body}

    def trips(self, loop: Operation) -> int | None:
        """A loop's passes, if known. A TPU's text has only the bound that a counter is compared with."""
        if known := loop.find(r'"known_trip_count":\{"n":"(\d+)"'):
            return int(known)
        condition = self.computations[loop.called("condition")]
        bounds = [each.arguments for each in condition if each.kind == "constant"]
        counts = all(each.kind in _COUNTING for each in condition) and len(bounds) == 1
        return int(bounds[0]) if counts and bounds[0].isdigit() else None

    def traffic(self, kernel: Operation) -> float:
        """Bytes read and written. What is only sliced, gathered or updated in place counts by the slice."""
        if kernel.kind in _FUSIONS:
            body = self.computations[kernel.called("calls")]
            inputs = [each for each in body if each.kind == "parameter"]
        else:
            body, inputs = [kernel], [self._named[name] for name in dict.fromkeys(kernel.operands)]
        needed: Counter[str] = Counter()  # elements
        written, in_place = 0.0, set()
        for result in self._results(body[-1]):
            if result.kind in _UPDATES:
                in_place.add(result.name)
                written += self._named[result.operands[_UPDATES[result.kind]]].bytes
            else:
                written += result.bytes
        needed[body[-1].name] = body[-1].size
        for each in reversed(body):
            for position, name in enumerate(each.operands):
                whole = self._named[name].size
                if position == 0 and each.name in in_place:
                    needed[name] += self._named[each.operands[2]].size if each.kind == "scatter" else 0
                elif (position == 0 and each.kind in _SLICES) or (whole == each.size and each.kind != "dot"):
                    needed[name] += min(needed[each.name], each.size)
                else:
                    needed[name] += whole
        return written + sum(each.bytes * min(1, needed[each.name] / (each.size or 1)) for each in inputs)

    def _results(self, root: Operation) -> Sequence[Operation]:
        if root.kind not in ("tuple", "bitcast"):
            return [root]
        return [result for name in root.operands for result in self._results(self._named[name])]

    def flops(self, kernel: Operation) -> Counter[str]:
        """The work of a kernel's matmuls and convolutions, by the arithmetics of `Gpu.peak`."""
        if kernel.kind in _FUSIONS:
            return sum(map(self.flops, self.computations[kernel.called("calls")]), Counter())
        summed = kernel.find(r'lhs_contracting_dim(?:s=\{|ensions":\[)([^\]}]*)')
        target = kernel.find(r'custom_call_target="__cudnn\$conv(\w+)')
        if not summed and not target:
            return Counter()
        left, right = (self._named[name].results[0] for name in kernel.operands[:2])
        result = kernel.results[0]
        if summed:
            products = result.size * math.prod(left.shape[int(axis)] for axis in re.findall(r"\d+", summed))
        else:
            roles = {"BackwardInput": (left, right), "BackwardFilter": (right, result)}
            outputs, taps = roles.get(target, (result, right))
            products = outputs.size * taps.size // taps.shape[kernel.find(r"dim_labels=\w+_(\w+)").index("o")]
        if left.dtype == "f16":
            arithmetic = "f16"
        elif left.itemsize < 4:
            arithmetic = "bf16"
        elif kernel.find(r"(?i)(dot_bf16_bf16_f32_x6)"):
            arithmetic = "split"
        elif kernel.find(r"(?i)operand_precision\W+(highest)"):
            arithmetic = "f32"
        else:
            arithmetic = "tf32"
        return Counter({arithmetic: 2 * products})


def _arrays(text: str) -> list[Array]:
    return [
        Array(dtype, tuple(int(size) for size in sizes.split(",") if size))
        for dtype, sizes in _ARRAY.findall(text)
    ]
