import chex
import jax
import numpy as np
import pytest
from scipy import optimize

import jaxcgl as cgl

RNG = np.random.default_rng(0)
MATRICES = RNG.normal(size=(60, 6, 8)) * np.repeat([1e-3, 1e-6], 3)[:, None]
WANTED = np.einsum("nrc,nc->nr", MATRICES, RNG.normal(size=(60, 8)))


def least_peak(matrix, wanted):
    """By a linear programme, in the currents and their peak."""
    rows, eye = np.linalg.norm(matrix, axis=1, keepdims=True), np.eye(8)
    limits = np.c_[np.r_[eye, -eye], -np.ones(16)], np.zeros(16)
    equal = np.c_[matrix / rows, np.zeros(6)], wanted / rows[:, 0]
    return optimize.linprog(np.eye(9)[8], *limits, *equal, bounds=(None, None)).fun


PEAKS = np.array([*map(least_peak, MATRICES, WANTED)])[:, None]


def test_with_room_the_currents_are_the_least():
    found = cgl.allocate_steady(MATRICES, WANTED, limit=100 * PEAKS)
    least = (np.linalg.pinv(MATRICES) @ WANTED[..., None])[..., 0]
    chex.assert_trees_all_close(found.currents, least, atol=1e-8)


@pytest.mark.parametrize("x64", [True, False])
def test_a_limit_three_per_cent_above_the_least_peak_is_met(x64):
    with jax.enable_x64(x64):
        found = jax.device_get(
            cgl.allocate_steady(MATRICES, WANTED, limit=1.03 * PEAKS)
        )
    assert not found.saturated.any()
    assert (abs(found.currents) <= 1.03 * PEAKS).all()
    made = np.einsum("nrc,nc->nr", MATRICES, found.currents)
    assert abs((made - WANTED) / MATRICES.std(-1)).max() < (1e-8 if x64 else 1e-4)


def test_beyond_the_limit_the_result_keeps_its_direction():
    found = cgl.allocate_steady(MATRICES, WANTED, limit=PEAKS / 2)
    assert found.saturated.all()
    shares = np.asarray(found.achieved) / WANTED
    assert np.ptp(shares, axis=1).max() < 1e-6
    assert 0.48 < shares.min() <= shares.max() < 0.5 + 1e-9


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="matrix has shape"):
        cgl.allocate_steady(MATRICES, np.ones(5))
    with pytest.raises(ValueError, match=r"wanted\[0\] is nan"):
        cgl.allocate_steady(np.eye(2), [np.nan, 0])
