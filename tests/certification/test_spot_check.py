import jax
import numpy as np
import pytest

import jaxcgl as cgl

pytestmark = pytest.mark.unoptimised


@pytest.mark.slow
def test_a_spot_check_is_right_as_often_as_it_says():
    def spot(seed, samples):
        return cgl.spot_check(
            cgl.Dipole(), jax.random.key(seed), "B", samples=samples, confidence=0.8
        )

    population = np.asarray(spot(0, 10_000).errors)
    checks = [spot(seed, 30) for seed in range(1, 201)]
    right = np.mean([(population > c.worst_error).mean() <= c.share for c in checks])
    assert abs(right - 0.8) < 4 * np.sqrt(0.8 * 0.2 / 200)
    assert "not proven" in repr(checks[0])


def test_a_spot_check_of_a_body_draws_every_pair_in_either_role():
    def wrong_for_one_pair(target, source):
        odd = (target.radius == 0.1) & (source.radius == 0.2)
        return cgl.Dipole()(target, source) * jax.numpy.where(odd, 2.0, 1.0)

    body = cgl.triaxial((0.2, 0.1, 0.3))
    check = cgl.spot_check(
        wrong_for_one_pair, jax.random.key(0), (50, 60), target=body, samples=10_000
    )
    assert abs(np.mean(np.asarray(check.errors) > 0.5) - 1 / 9) < 4 * np.sqrt(
        8 / 81 / 10_000
    )
    assert 50 <= check.separations.min() < check.separations.max() <= 60


def test_a_polygon_cannot_be_spot_checked():
    with pytest.raises(TypeError, match="Polygon"):
        cgl.spot_check(cgl.Exact(), jax.random.key(0), target=cgl.triaxial_box(1.0))
