"""Stored weights fit today's models. Each variables_vN.json has those of the models that format N brought."""

import json
from pathlib import Path

import jax
import pytest
from flax.traverse_util import flatten_dict

from jaxcast import models
from jaxcast.ops.hashing import hash_key

RECORDED = {}
for file in sorted(Path(__file__).parent.glob("variables_v*.json")):
    RECORDED |= json.loads(file.read_text())


def shapes(name):
    x = jax.ShapeDtypeStruct((1, 24, 3), "float32")
    variables = jax.eval_shape(models.create(name, horizon=6, targets=2).init, hash_key(0), x)
    return [f"{path} {leaf.shape}" for path, leaf in flatten_dict(variables, sep="/").items()]


@pytest.mark.parametrize(("name", "recorded"), RECORDED.items(), ids=lambda a: str(a)[:12])
def test_a_model_keeps_the_names_and_shapes_of_its_variables(name, recorded):
    assert shapes(name) == recorded
