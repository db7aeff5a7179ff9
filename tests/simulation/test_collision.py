import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import jaxcgl as cgl
from jaxcgl._simulation.collision import collide, envelope_of
from jaxcgl._simulation.dynamics import Motion

pytestmark = pytest.mark.unoptimised

RING = cgl.Coil([1.0])
SQUARE = cgl.triaxial_box(2.0)[2:]
UPRIGHT = (np.pi / 2, 0, 0)


@jax.jit
def _collide(envelope, before, after):
    return collide(envelope, before, after, jnp.array(True))


def motion(position, attitude=(0, 0, 0)):
    """Body 0 at the origin, and body 1 as given."""
    quaternion = Rotation.from_rotvec([(0, 0, 0), attitude]).as_quat()
    zero = np.zeros((2, 3))
    return Motion(np.array([(0, 0, 0), position], float), zero, quaternion, zero, zero)


@pytest.mark.parametrize("first", [RING, SQUARE], ids=["ring", "square"])
@pytest.mark.parametrize(
    ("before", "after", "collided"),
    [
        ([(2.02, 0, 0), UPRIGHT], [(1.98, 0, 0), UPRIGHT], True),
        ([(1.5, 0, 0), UPRIGHT], [(1.5, 0, 0), UPRIGHT], True),
        ([(1.5, 0, 0.02)], [(1.5, 0, -0.02)], True),
        ([(1.5, 0, 3)], [(1.5, 0, -3)], True),
        ([(1.5, 0, 0.1)], [(1.5, 0, 0.1), (0, -0.2, 0)], True),
        ([(1.5, 0, 0.02)], [(1.5, 0, 0.019)], False),
        ([(0, 0, 0.02)], [(0, 0, 0.019)], False),
        ([(0.2, 0, 1.01), UPRIGHT], [(0.2, 0, 0.99), UPRIGHT], False),
        ([(2.5, 0, 3)], [(3.5, 0, -3)], False),
    ],
    ids=[
        "linking",
        "linked",
        "through, never linked",
        "through at speed",
        "turning through",
        "side by side",
        "face to face",
        "reaching in",
        "passing",
    ],
)
def test_wires_collide_when_they_cross_and_not_before(first, before, after, collided):
    envelope = envelope_of(jnp.array(1e-3), first, RING)
    assert _collide(envelope, motion(*before), motion(*after)) == collided


def test_links_are_those_that_a_ring_piercing_a_disc_shows():
    rng, angle = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 2001)
    envelope, outcomes = envelope_of(jnp.array(1e-3), RING, RING), []
    ring = np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=-1)
    for position, turn in zip(
        rng.normal(size=(300, 3)) / 2, Rotation.random(300, rng), strict=True
    ):
        x, y, z = (turn.apply(ring) + position[None]).T
        if np.hypot(np.hypot(x, y) - 1, z).min() > 0.02:
            linked = np.sum(np.diff(np.sign(z)) * (np.hypot(x, y) < 1)[1:]) != 0
            still = motion(position, turn.as_rotvec())
            outcomes.append((linked, bool(_collide(envelope, still, still))))
    assert set(outcomes) == {(True, True), (False, False)}


def test_any_two_of_many_bodies_can_cross():
    envelope = envelope_of(jnp.array(1e-3), cgl.Coil(np.ones((4, 1))))
    zero, level = np.zeros((4, 3)), np.tile([0.0, 0, 0, 1], (4, 1))

    def stack(heights):
        return Motion(np.outer(heights, [0, 0, 1.0]), zero, level, zero, zero)

    before = stack([0, 1, 0.5, 1.01])
    assert not _collide(envelope, before, stack([0, 1, 0.5, 1.011]))
    assert _collide(envelope, before, stack([0, 1, 0.5, 0.99]))
