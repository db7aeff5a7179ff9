import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import hard_pairs
from scipy.spatial.transform import Rotation

import jaxcgl as cgl

DIPOLE = (
    cgl.Dipole()
)  # Nothing here depends on the model, and this one compiles soonest.


@pytest.mark.parametrize("transform", [lambda f: f, eqx.filter_jit])
def test_distant_coaxial_coils_attract_as_two_dipoles(transform):
    force, torque = transform(cgl.force_torque)(
        cgl.Coil(1, 10, (0, 0, 1000)), cgl.Coil(2, 5), 3, -7
    )
    moments = (10 * 3 * np.pi) * (5 * -7 * 4 * np.pi)
    expected = np.array([0, 0, -6e-7 * moments / 1000**4])
    chex.assert_trees_all_close(force, expected, rtol=1e-4, atol=1e-22)
    assert abs(torque).max() < 1e-20


def test_the_matrix_sums_every_pair_about_the_targets_origin():
    rng = np.random.default_rng(0)
    target = cgl.triaxial(
        [0.1, 0.2, 0.15], [10, 20, 30], 0.05 * rng.normal(size=(3, 3))
    )
    source = cgl.Coil(
        [0.1, 0.3], 7, 0.05 * rng.normal(size=(2, 3)), rng.normal(size=(2, 3))
    )
    turns = Rotation.random(2, 1)
    here, there = np.array([1.0, 0.2, -0.3]), np.array([0.1, 0.0, 0.2])
    on_target, on_source = rng.normal(size=3), rng.normal(size=2)

    def placed(coil, origin, turn):
        center, axis = (turn.apply(np.array(x)) for x in (coil.center, coil.axis))
        return cgl.Coil(coil.radius, coil.turns, origin + center, axis)

    expected = np.zeros(6)
    for j, k in np.ndindex(3, 2):
        pair = placed(target[j], here, turns[0]), placed(source[k], there, turns[1])
        force, torque = cgl.force_torque(*pair, on_target[j], on_source[k])
        expected += np.concatenate(
            [force, torque + np.cross(pair[0].center - here, force)]
        )
    poses = cgl.Pose(here, turns[0]), cgl.Pose(there, turns[1])
    matrix = cgl.interaction_matrix(target, poses[0], source, poses[1])
    chex.assert_trees_all_close(
        matrix @ np.kron(on_source, on_target), expected, rtol=1e-10
    )


def test_poses_broadcast_and_a_body_may_have_one_coil():
    poses = cgl.Pose([[1, 0, 0], [0, 2, 0]])
    bodies = cgl.triaxial(0.1), poses, cgl.Coil(0.1), cgl.Pose((0, 0, 0))
    matrices = cgl.interaction_matrix(*bodies, model=DIPOLE)
    second = cgl.interaction_matrix(
        bodies[0], cgl.Pose((0, 2, 0)), *bodies[2:], model=DIPOLE
    )
    chex.assert_shape(matrices, (2, 6, 3))
    chex.assert_trees_all_close(matrices[1], second)


def spring(target, source):
    return jnp.concatenate([source.center - target.center, target.axis * source.radius])


class Spring(cgl.AbstractModel):
    stiffness: jax.Array

    def evaluate(self, target, source):
        return self.stiffness * spring(target, source)

    def chunk_size(self, target, source):
        return 7


@pytest.mark.parametrize("model", [spring, Spring(jnp.asarray(1.0))])
@pytest.mark.parametrize(
    "shapes", [((5, 1), (9,)), ((), (2049,)), ((3, 4), (3, 4)), ((0,), ()), ((1,), ())]
)
def test_chunks_cover_any_broadcast_exactly(model, shapes):
    rng = np.random.default_rng(0)
    here, there = (rng.normal(size=(*shape, 3)) for shape in shapes)
    g = cgl.geometry_vector(cgl.Coil(1, 1, here), cgl.Coil(2, 1, there), model=model)
    chex.assert_trees_all_equal(np.asarray(g[..., :3]), there - here)


def test_transformations_compose_with_the_chunks():
    centers = jnp.arange(60.0).reshape(20, 3)
    sources = cgl.Coil([1.0, 2.0])

    def total(stiffness, center):
        return Spring(stiffness)(cgl.Coil(1, 1, center), sources).sum()

    def expected(stiffness, center):
        return stiffness * (3 - 2 * center.sum())

    for transform in (
        lambda f: jax.vmap(f, (None, 0)),
        lambda f: jax.vmap(jax.grad(f, (0, 1)), (None, 0)),
        lambda f: jax.grad(lambda k, c: jax.vmap(f, (None, 0))(k, c).sum(), (0, 1)),
        lambda f: lambda k, c: jax.vmap(f)(k * jnp.arange(20.0), c),
        lambda f: (
            lambda k, c: jax.vmap(jax.vmap(f, (None, 0)), (None, 0))(
                k, c.reshape(4, 5, 3)
            )
        ),
    ):
        stiffness = jnp.asarray(2.0)
        got, wanted = (transform(f)(stiffness, centers) for f in (total, expected))
        chex.assert_trees_all_close(got, wanted)


def test_a_plain_function_may_close_over_what_is_differentiated():
    def total(stiffness):
        pair = cgl.Coil(np.ones(3000), center=(1, 0, 0)), cgl.Coil(1)
        return cgl.geometry_vector(*pair, model=lambda *p: stiffness * spring(*p))[
            :, 0
        ].sum()

    assert jax.grad(total)(2.0) == -3000


@pytest.mark.slow
def test_memory_does_not_grow_with_the_batch():
    def scratch(count, function):
        pair = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct((count, *x.shape), x.dtype),
            (cgl.Coil(1),) * 2,
        )
        compiled = jax.jit(function).lower(*pair).compile()
        return compiled.memory_analysis().temp_size_in_bytes

    assert scratch(10**7, cgl.geometry_vector) < 100e6
    assert scratch(10**7, jax.vmap(cgl.Exact())) < 100e6


def test_new_values_do_not_retrace():
    traces = []

    def counted(target, source):
        traces.append(None)
        return spring(target, source)

    for k in range(1, 4):
        radius = [k, float(k), np.float32(k)][k - 1]
        cgl.force_torque(
            cgl.Coil(radius, k, (k, 0, 0)), cgl.Coil(1), k, 2.5, model=counted
        )
    assert len(traces) == 1


def test_a_traced_bad_pair_gives_nan_in_its_own_row_and_gradient():
    radii = jnp.array([1.0, -1.0, 2.0, jnp.nan, 1.5])  # With 2.0 the wires touch.

    def force(radius):
        return cgl.force_torque(cgl.Coil(radius, center=(3, 0, 0)), cgl.Coil(1), 1, 1)[
            0
        ][0]

    for result in jax.jit(jax.vmap(jax.value_and_grad(force)))(radii):
        assert jnp.isnan(result).tolist() == [False, True, True, True, False]


def test_a_concrete_bad_pair_is_pointed_out():
    with pytest.raises(ValueError, match=r"pair\[1\].*touch.*Move"):
        DIPOLE(cgl.Coil(1, center=[[3, 0, 0], [2, 0, 0]]), cgl.Coil(1))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            lambda t, s: cgl.geometry_vector(t, s, model=cgl.Exact),
            TypeError,
            "parentheses",
        ),
        (lambda t, s: cgl.geometry_vector(t, 1.0), TypeError, "source is a float"),
        (lambda t, s: cgl.geometry_vector(t, s[:2]), ValueError, "do not broadcast"),
        (
            lambda t, s: cgl.force_torque(t, s, np.nan, 1),
            ValueError,
            "target_current is nan",
        ),
        (
            lambda t, s: cgl.force_torque(t, s, [1, 2], 1, model=spring),
            ValueError,
            "broadcast",
        ),
        (
            lambda t, s: cgl.interaction_matrix(t, (0, 0, 0), s, s),
            TypeError,
            "target_pose",
        ),
        (
            lambda t, s: cgl.geometry_vector(t, s, model=lambda t, s: t.axis),
            ValueError,
            r"\(6,\)",
        ),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call(*hard_pairs(0, 3, 2, 3))


def test_relative_error_weighs_torque_by_the_lever_arm():
    truth, estimate = [3, 0, 0, 0, 40, 0], [3, 0, 0, 0, 40, 10]
    far, near = (cgl.Coil(radius, center=(0, 0, z)) for radius, z in ((1, 10), (10, 1)))
    for target in (far, near):
        assert cgl.relative_error(
            estimate, truth, target, cgl.Coil(1)
        ) == pytest.approx(0.2)
