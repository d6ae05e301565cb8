"""Outputs and input gradients of the SRCNet authors' PyTorch models, from the same weights."""

import jax
import numpy as np
import pytest

from jaxcast.models import CNN, SCINet, SRCNet

pytestmark = pytest.mark.shared


def layer(file, name):
    return {leaf: file[f"{name}/{leaf}"] for leaf in ("kernel", "bias")}


def block(file, name):
    return {conv: layer(file, f"{name}/{conv}") for conv in ("conv1", "conv2")}


def head(file, prefix):
    return {
        f"{part}_{leaf}": file[f"{prefix}{part}/{leaf}"]
        for part in ("time", "out")
        for leaf in ("kernel", "bias")
    }


def trunk(file, blocks):
    return {
        "embed": {"conv": layer(file, "embed")},
        **{f"block{i}": block(file, f"block{i}") for i in range(blocks)},
    }


def srcnet(file):
    return {**trunk(file, 3), **{f"head{i}": head(file, f"block{i}/") for i in range(3)}}


def cnn(file):
    return {**trunk(file, 2), "head": head(file, "")}


def scinet(file):
    params = {"time": {"kernel": file["time/kernel"]}}
    for depth, nodes in enumerate((["root"], ["even", "odd"])):
        for role, names in (("scale", ("psi", "phi")), ("shift", ("update", "predict"))):
            branches = [block(file, f"{node}/{name}") for name in names for node in nodes]
            params[f"{role}{depth}"] = jax.tree.map(lambda *leaves: np.stack(leaves), *branches)
    return params


@pytest.mark.parametrize(
    ("weights", "model", "parameters"),
    [
        (srcnet, SRCNet(horizon=24, embed=8, units=16, layers=2, kernel=5, smooth=3), 7499),
        (cnn, CNN(horizon=24, embed=8, units=16, layers=2, kernel=5), 3825),
        (scinet, SCINet(horizon=24, units=8, layers=2, kernel=5), 2028),
    ],
    ids=["srcnet", "cnn", "scinet"],
)
def test_output_and_gradient(data_dir, weights, model, parameters):
    file = np.load(data_dir.parent / "reference" / f"{weights.__name__}.npz")
    variables = {"params": weights(file)}
    own = jax.eval_shape(model.init, jax.random.key(0), file["x"])
    assert jax.tree.map(np.shape, own) == jax.tree.map(np.shape, variables)
    assert sum(leaf.size for leaf in jax.tree.leaves(own)) == parameters

    def squares(x):
        y = model.apply(variables, x)
        return (y**2).sum(), y

    with jax.enable_x64():
        gradient, y = jax.jit(jax.grad(squares, has_aux=True))(file["x"])
    np.testing.assert_allclose(y, file["y"], atol=1e-6)
    np.testing.assert_allclose(gradient, file["dx"], atol=1e-6)
