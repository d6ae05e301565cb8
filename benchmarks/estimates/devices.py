"""Compile for an accelerator that is only described. Its compiler's plugin is all that has to be there."""

import os
from contextlib import AbstractContextManager
from functools import cache
from importlib.util import find_spec
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies
from jax.extend.core import jaxpr_as_fun

from jaxcast.errors import InputError, require
from jaxcast.ops import tensor_cores
from jaxcast.training.gpus import DATA_SHEETS, DataSheet


class Gpu(NamedTuple):
    """A GPU as XLA's compiler needs it described, by NVIDIA's programming guide, and its data sheet."""

    name: str
    capability: str
    cores: int  # streaming multiprocessors
    units: int  # that multiply float32, in one core
    gigahertz: float
    memory: int  # bytes
    cache: int  # bytes, at the second level
    threads: int  # of a core
    block_shared: int  # the most bytes of shared memory that a block can have
    core_shared: int  # the bytes of shared memory in a core
    sheet: DataSheet

    def peak(self, arithmetic: str) -> float:
        """Its flops a second in "f16", "bf16", "tf32", "f32" or "split" (six products in bfloat16)."""
        sheet = self.sheet
        if arithmetic == "f16":
            return sheet.float16_flops
        if sheet.full_float32_flops is None:  # a T4 has no TF32, and does all the others in float32
            return sheet.flops
        peaks = {
            "bf16": sheet.float16_flops,
            "tf32": sheet.flops,
            "f32": sheet.full_float32_flops,
            "split": round(sheet.float16_flops / 6, -12),  # in whole TFLOP/s, like the figure that it is from
        }
        return peaks[arithmetic]


GPUS = {
    "a100": Gpu(
        name="A100 80GB",
        capability="8.0",
        cores=108,
        units=64,
        gigahertz=1.41,
        memory=85_100_068_864,
        cache=40 * 2**20,
        threads=2048,
        block_shared=166_912,
        core_shared=167_936,
        sheet=DATA_SHEETS["A100"],
    ),
    "h100": Gpu(
        name="H100 80GB HBM3",
        capability="9.0",
        cores=132,
        units=128,
        gigahertz=1.98,
        memory=81_559 * 2**20,  # as nvidia-smi gives it
        cache=50 * 2**20,
        threads=2048,
        block_shared=232_448,
        core_shared=233_472,
        sheet=DATA_SHEETS["H100"],
    ),
    "t4": Gpu(
        name="Tesla T4",
        capability="7.5",
        cores=40,
        units=64,
        gigahertz=1.59,
        memory=15 * 2**30,  # what is left of its 16 GB with error correction on
        cache=4 * 2**20,
        threads=1024,
        block_shared=65_536,
        core_shared=65_536,
        sheet=DATA_SHEETS["T4"],
    ),
}
PLATFORMS = dict.fromkeys(GPUS, "gpu")
PLATFORMS["v5e"] = "tpu"
_CUDA_PLUGINS = ("jax_cuda13_plugin", "jax_cuda12_plugin")  # either will do
_V5E_MEMORY = 16 * 2**30
_JAX_SHARE = 0.75  # of a GPU's memory, which JAX takes at its start

# All that libtpu would otherwise ask a cloud's metadata server.
_NO_HOST = {
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",
    "TPU_WORKER_HOSTNAMES": "localhost",
    "TPU_LOG_DIR": "disabled",
}


@cache
def describe(device: str) -> Any:
    """One of `PLATFORMS` to compile for. Call it before any other use of JAX: arrays stay on the CPU."""
    if device not in PLATFORMS:
        raise InputError(f"there is no device {device!r}. Use one of {', '.join(PLATFORMS)}.")
    jax.config.update("jax_platforms", "cpu")
    if device == "v5e":
        os.environ.update(_NO_HOST)
        require("libtpu", "tpu", "compiling for a TPU")
        return topologies.get_topology_desc("v5e:2x2", "tpu").devices[0]
    os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
    if not any(find_spec(plugin) for plugin in _CUDA_PLUGINS):
        raise InputError(
            "compiling for a GPU needs JAX's plugin for CUDA 12 or 13, and neither is installed. "
            "In a jaxcast checkout, run: pip install '.[cuda13]'"
        )
    config = _target_config(GPUS[device])
    return topologies.get_topology_desc(platform="cuda", target_config=config, topology="1x1x1").devices[0]


def _target_config(gpu: Gpu) -> str:
    """The description that XLA reads in place of asking a device."""
    major, minor = gpu.capability.split(".")
    capability = f"major: {major} minor: {minor}"
    if gpu.capability == "9.0":  # on a real H100, XLA compiles for sm_90a, which has its newest tensor cores
        capability += " feature_extension: ACCELERATED_FEATURES"
    return f"""
platform_name: "CUDA"
device_description_str: "{gpu.name}"
dnn_version_info {{ major: 9 minor: 8 }}
gpu_device_info {{
  cuda_compute_capability {{ {capability} }}
  core_count: {gpu.cores} fpus_per_core: {gpu.units} clock_rate_ghz: {gpu.gigahertz}
  device_memory_size: {gpu.memory} memory_bandwidth: {gpu.sheet.bandwidth:.0f} l2_cache_size: {gpu.cache}
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: {gpu.threads}
  shared_memory_per_block: 49152
  shared_memory_per_block_optin: {gpu.block_shared} shared_memory_per_core: {gpu.core_shared}
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
}}
"""


def usable_memory(device: str) -> float:
    """The bytes that JAX would have on the device."""
    if device in GPUS:
        return _JAX_SHARE * GPUS[device].memory
    return _V5E_MEMORY


def tracing_for(device: str) -> AbstractContextManager[None]:
    """The context in which jaxcast chooses its formulations as it would on the device."""
    capability = ""  # a TPU has none
    if device in GPUS:
        capability = GPUS[device].capability
    return tensor_cores.assuming(capability)


def lower(traced: Any, device: str) -> Any:
    """Lower the result of `jax.jit(function).trace(...)` for the device, wherever its arguments were."""
    place = jax.sharding.make_single_device_sharding(describe(device))
    shapes = []
    for array in traced.jaxpr.in_avals:
        shapes.append(jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=place))
    arguments = jax.tree.leaves(traced.args_info)
    donated = [index for index, argument in enumerate(arguments) if argument.donated]
    function = jax.jit(jaxpr_as_fun(traced.jaxpr), donate_argnums=donated)
    return function.lower(*shapes)
