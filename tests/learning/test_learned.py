import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import hard_pairs, relative_error
from scipy.spatial.transform import Rotation

import jaxcgl as cgl

COUNT = 4000


@pytest.mark.parametrize(
    ("low", "high", "radius", "median", "worst"),
    [
        (1.0005, 1.075, 0.15, 5e-3, 5e-2),
        (1.046, 4, 1e-9, 1e-3, 1e-2),
        (4, 1e6, 1e6, 1e-3, 3e-3),
    ],
)
@pytest.mark.parametrize("x64", [True, False])
def test_the_shipped_model_meets_its_accuracy(low, high, radius, median, worst, x64):
    with jax.enable_x64(x64):
        pairs = hard_pairs(0, COUNT, low + 2e-6, high, radius)
        estimate = cgl.pretrained()(*pairs)
    pairs = jax.tree.map(lambda x: jnp.asarray(x, jnp.float64), pairs)
    errors = relative_error(estimate, cgl.Exact()(*pairs), *pairs)
    assert np.median(errors) < median
    assert errors.max() < worst


def test_far_away_it_is_the_dipole():
    pairs = hard_pairs(1, COUNT, 1e5, 1e9)
    assert (
        relative_error(cgl.pretrained()(*pairs), cgl.Dipole()(*pairs), *pairs).max()
        < 1e-9
    )


def test_the_exact_symmetries_hold_to_rounding():
    model, (target, source) = cgl.pretrained(), hard_pairs(2, COUNT, 1.001, 5)
    g = np.asarray(model(target, source))

    def close(other):
        return relative_error(other, g, target, source).max() < 1e-10

    def changed(coil, center=1, axis=1):
        return cgl.Coil(coil.radius, 1, center * coil.center, axis * coil.axis)

    assert close(-model(changed(target, axis=-1), source))
    assert close(-model(target, changed(source, axis=-1)))
    inverted = model(changed(target, center=-1), changed(source, center=-1))
    assert close(np.asarray(inverted) * np.repeat([[-1, 1]], 3, axis=1))

    force, torque = np.split(np.asarray(model(source, target)), 2, axis=1)
    assert close(
        np.hstack([-force, np.cross(target.center - source.center, force) - torque])
    )

    turn = Rotation.from_rotvec([1.0, -2.0, 0.5])
    turned = np.array(model(*map(cgl.Pose((1, 2, 3), turn).place, (target, source))))
    assert close(turn.inv().apply(turned.reshape(-1, 3)).reshape(-1, 6))


@pytest.mark.parametrize("center", [(0, 0, 2.5), (2.1, 0, 0), (1.5, 0.3, 1.6)])
@pytest.mark.parametrize("axis", [(0, 0, 1), (0, 0, -1), (1, 0, 0)])
def test_its_stiffness_is_right_and_conservative_even_at_the_poles(center, axis):
    learned, exact = (
        _stiffness(m, jnp.array([center, axis], float))
        for m in (cgl.pretrained(), cgl.Exact())
    )
    assert jnp.linalg.norm(learned - exact) < 0.01 * jnp.linalg.norm(exact)
    chex.assert_trees_all_close(learned[:3, 0], learned[:3, 0].T, atol=1e-10)


@jax.jit
def _stiffness(model, pose):
    return jax.jacfwd(lambda x: model(cgl.Coil(1, 1, *x), cgl.Coil(1)))(pose)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (cgl.Coil(1, center=(0, 0, 2)), r"r/2a is 1, outside.*Exact"),
        (cgl.Coil(1), r"r/2a is 0, outside"),
        (cgl.Coil(1.001, center=(0, 0, 5)), r"learned coils with.*Exact.*train"),
        (cgl.Coil(1, center=(0, 0, 5), height=0.1), r"learned coils with.*0.1"),
    ],
)
def test_what_it_did_not_learn_is_refused(target, message):
    with pytest.raises(ValueError, match=message):
        cgl.pretrained()(target, cgl.Coil(1))
    assert jnp.isnan(jax.jit(cgl.pretrained())(target, cgl.Coil(1))).all()


def test_a_polygon_is_refused_under_a_trace_too():
    square = cgl.triaxial_box(1)[0]
    for call in (cgl.pretrained(), jax.jit(cgl.pretrained())):
        with pytest.raises(TypeError, match=r"target is a Polygon.*Exact"):
            call(square, cgl.Coil(1, center=(0, 0, 5)))
