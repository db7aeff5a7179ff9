"""A user's own model of two bodies, and the layout of a `Coupling`."""

import dataclasses

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcgl as cgl

ORIGIN, COIL = cgl.Pose((0, 0, 0)), cgl.Coil(0.1, 100)
POSES = cgl.Pose([(0, 0, 0.5), (0, 0, 1.0), (0, 0, 2.0)])


class Spring(cgl.AbstractBodyModel):
    """It pulls in proportion to the distance and to both currents, up to 1.5 m."""

    stiffness: jax.Array

    def couple(self, target, target_pose, source, source_pose):
        offset = target_pose.position - source_pose.position
        force = jnp.where(offset @ offset < 1.5**2, -self.stiffness * offset, jnp.nan)
        return cgl.Coupling(jnp.append(force, jnp.zeros(3))[:, None], (1, 1))

    def explain(self, target, target_pose, source, source_pose):
        return "the spring has snapped"


def forces(stiffness, poses, target=COIL):
    pair = cgl.coupling(target, poses, COIL, ORIGIN, model=Spring(stiffness))
    return pair.wrench([2.0], [3.0])[..., 2]


def test_a_users_model_is_mapped_over_poses_and_differentiated():
    two = POSES[:2]
    chex.assert_trees_all_close(forces(jnp.array(4.0), two), np.array([-12.0, -24.0]))
    chex.assert_trees_all_close(jax.jacrev(forces)(4.0, two), np.array([-3.0, -6.0]))


def test_a_users_model_is_under_the_rule_for_bad_input():
    with pytest.raises(
        ValueError, match=r"pair\[2\] of bodies: the spring has snapped"
    ):
        forces(jnp.array(4.0), POSES)
    assert np.isnan(jax.jit(forces)(4.0, POSES)).tolist() == [False, False, True]
    with pytest.raises(ValueError, match=r"return \(3, 1\) and \(6, 3\)"):
        forces(jnp.array(4.0), POSES, cgl.triaxial(0.1))


@pytest.fixture
def terms():
    rng = np.random.default_rng(0)
    shapes = {"matrix": (6,), "target_form": (2, 2), "source_form": (3, 3)}
    shapes |= {"magnet_matrix": (5,), "magnet_wrench": ()}
    found = {name: rng.normal(size=(4, 6, *shape)) for name, shape in shapes.items()}
    for name in ("target_form", "source_form"):
        found[name] = found[name] + found[name].swapaxes(-1, -2)
    return found


def test_a_coupling_keeps_the_terms_that_it_was_built_from(terms):
    pairs = cgl.Coupling(counts=(2, 3), **terms)
    chex.assert_trees_all_equal({x: np.array(getattr(pairs, x)) for x in terms}, terms)
    changed = dataclasses.replace(pairs, magnet_matrix=None, magnet_wrench=None)
    assert changed.magnet_matrix is None
    chex.assert_trees_all_equal(
        np.array(changed[1].source_form), terms["source_form"][1]
    )


def test_a_couplings_wrench_is_the_sum_of_its_terms(terms):
    t, s = np.array([0.3, -1.2]), np.array([0.5, 2.0, -0.7])
    truth = terms["matrix"] @ np.kron(s, t) + terms["magnet_wrench"]
    truth += terms["target_form"] @ t @ t + terms["source_form"] @ s @ s
    truth += terms["magnet_matrix"] @ np.r_[t, s]
    chex.assert_trees_all_close(
        cgl.Coupling(counts=(2, 3), **terms).wrench(t, s), truth
    )
