import numpy as np
import pytest

from jaxcast.methods.blending import not_far_worse, weigh
from tests.forecaster.tables import noise


def test_much_evidence_gives_the_shares_of_theory():
    """Independent errors are best weighed by the inverse of their variance."""
    shares = weigh([noise(20_000, 0), 2 * noise(20_000, 1), 30 * noise(20_000, 2)], [1, 1, 1], 1e8)
    assert shares == pytest.approx({0: 0.8, 1: 0.2}, abs=0.02)


def test_little_evidence_leaves_the_prior():
    common = noise(12)
    assert weigh([common, 1.1 * common], [1, 3], 1)[1] == pytest.approx(0.72, abs=0.03)


def test_an_exact_model_stands_alone():
    assert weigh([noise(12), np.zeros(12), np.zeros(12)], [1, 0.05, 1], 1) == {1: 1}


@pytest.mark.parametrize("seed", range(20))
def test_a_blend_is_moved_just_far_enough_toward_a_reference(seed):
    sizes = np.exp(noise(4, seed))
    misses = [size * noise(30, 10 * seed + place) for place, size in enumerate(sizes)]
    before = weigh(misses, [1, 1, 1, 0.05], 1)
    after = not_far_worse(before, misses, reference=3)

    def ratio(shares):
        return (
            np.abs(sum(share * misses[place] for place, share in shares.items())).sum()
            / np.abs(misses[3]).sum()
        )

    assert sum(after.values()) == pytest.approx(1)
    assert ratio(after) <= 1.2
    assert (after == before) == (ratio(before) <= 1.2)
