"""A tiny Chronos-2 with random weights, in the files and the layout that its makers publish."""

import json

import numpy as np
from safetensors.numpy import save_file

UNITS = 16
HEADS = 2
LAYERS = 3
HIDDEN = 24
PATCH = 16
PROBABILITIES = [0.01, *(step / 20 for step in range(1, 20)), 0.99]


def config():
    return {
        "architectures": ["Chronos2Model"],
        "chronos_config": {
            "context_length": 8192,
            "input_patch_size": PATCH,
            "input_patch_stride": PATCH,
            "max_output_patches": 64,
            "output_patch_size": PATCH,
            "quantiles": PROBABILITIES,
            "time_encoding_scale": 8192,
            "use_arcsinh": True,
            "use_reg_token": True,
        },
        "d_ff": HIDDEN,
        "d_kv": UNITS // HEADS,
        "d_model": UNITS,
        "feed_forward_proj": "relu",
        "layer_norm_epsilon": 1e-6,
        "num_heads": HEADS,
        "num_layers": LAYERS,
        "rope_theta": 10000.0,
    }


def tensors(seed=0):
    shapes = {"shared.weight": (2, UNITS), "encoder.final_layer_norm.weight": (UNITS,)}
    blocks = {"input": (3 * PATCH, UNITS), "output": (UNITS, len(PROBABILITIES) * PATCH)}
    for block, (inputs, outputs) in blocks.items():
        layers = {"hidden": (HIDDEN, inputs), "output": (outputs, HIDDEN), "residual": (outputs, inputs)}
        for layer, shape in layers.items():
            shapes[f"{block}_patch_embedding.{layer}_layer.weight"] = shape
            shapes[f"{block}_patch_embedding.{layer}_layer.bias"] = shape[:1]
    for number in range(LAYERS):
        layer = f"encoder.block.{number}.layer"
        for part in range(3):
            shapes[f"{layer}.{part}.layer_norm.weight"] = (UNITS,)
        for part in range(2):
            for projection in "qkvo":
                shapes[f"{layer}.{part}.self_attention.{projection}.weight"] = (UNITS, UNITS)
        shapes[f"{layer}.2.mlp.wi.weight"] = (HIDDEN, UNITS)
        shapes[f"{layer}.2.mlp.wo.weight"] = (UNITS, HIDDEN)

    random = np.random.default_rng(seed)
    made = {}
    for name, shape in shapes.items():
        values = random.normal(size=shape) * 0.6 / np.sqrt(shape[-1])
        if "layer_norm" in name:
            values += 1
        made[name] = values.astype(np.float32)
    return made


def write(folder, seed=0):
    """Write both files into `folder`, and return it."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.json").write_text(json.dumps(config()))
    save_file(tensors(seed), folder / "model.safetensors")
    return folder
