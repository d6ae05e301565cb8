import jax
import numpy as np
import pytest

from jaxcast.errors import InputError
from jaxcast.models.patchtst import PatchTST, cut_patches
from tests.models.plain import close, dense, draw, random_variables
from tests.models.plain_attention import layer


def test_matches_numpy_one_channel_at_a_time():
    model = PatchTST(horizon=3, targets=2, units=6, layers=2, heads=2, expand=2, patch=4, stride=3)
    x = 5 + 3 * draw(2, 11, 3)
    variables = random_variables(model, x)
    params, got = variables["params"], np.asarray(jax.jit(model.apply)(variables, x))
    for window, channel in np.ndindex(2, 2):
        series = x[window, :, channel]
        mean, deviation = series.mean(), np.sqrt(series.var() + 1e-5)
        padded = np.pad((series - mean) / deviation, (0, 3), mode="edge")
        tokens = dense(params["embed"], np.array([padded[at : at + 4] for at in (0, 3, 6, 9)]))
        tokens = layer(
            params["layer_1"], layer(params["layer_0"], tokens + params["position"]["table"], 2), 2
        )
        close(got[window, :, channel], dense(params["head"], tokens.ravel()) * deviation + mean)


@pytest.mark.parametrize(("window", "patches"), [(336, 42), (512, 64)])
def test_patch_counts_are_the_papers(window, patches):
    assert cut_patches(np.zeros((1, window)), 16, 8).shape == (1, patches, 16)


def test_every_step_of_any_window_is_in_a_patch():
    for window in range(1, 50):
        assert set(cut_patches(np.arange(window)[None], 16, 8).ravel()) == set(range(window))


@pytest.mark.parametrize(("fields", "remedy"), [({"stride": 17}, "stride 16 or less"), ({"units": 18}, "20")])
def test_refuses_impossible_settings(fields, remedy):
    with pytest.raises(InputError, match=remedy):
        PatchTST(horizon=3, **fields).check(96)
