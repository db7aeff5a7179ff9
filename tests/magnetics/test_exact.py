import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import (
    adaptive_geometry,
    hard_pairs,
    load_cases,
    relative_error,
    stack_coils,
    unit,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from scipy.spatial.transform import Rotation

import jaxcgl as cgl

CASES = load_cases("poses")
TRUTH = np.array([case["g"] for case in CASES])
COUNT = len(CASES)  # Batches of this one size share one compiled program.
EXACT = cgl.Exact()


def reference_pairs():
    return [
        stack_coils([case[role] for case in CASES]) for role in ("target", "source")
    ]


def near_the_wire(seed):
    """Any radii and attitudes, with wires down to a thousandth of a radius apart."""
    rng = np.random.default_rng(seed)
    radius = 10 ** rng.uniform(-2, 2, COUNT)
    axis = unit(rng.normal(size=(COUNT, 3)))
    arm = radius[:, None] * unit(np.cross(axis, rng.normal(size=(COUNT, 3))))
    apart = unit(np.cross(np.cross(axis, arm), [0, 1, 0]))
    gap = 10 ** rng.uniform(-3, 0, (COUNT, 1)) * np.minimum(radius, 1)[:, None]
    center = np.array([1, 0, 0]) + gap * apart - arm
    return cgl.Coil(radius, 1, center, axis), cgl.Coil(np.ones(COUNT))


@pytest.mark.parametrize("rtol", [1e-10, 1e-8, 1e-6, 1e-4, 1e-2])
def test_the_reference_poses_are_within_the_tolerance(rtol):
    pairs = reference_pairs()
    assert relative_error(cgl.Exact(rtol)(*pairs), TRUTH, *pairs).max() < rtol


@pytest.mark.parametrize("rtol", [1e-9, 3e-5, 1e-5, 1e-3])
def test_a_tolerance_holds_on_thousands_of_hard_poses(rtol):
    pairs = hard_pairs(1, 20_000, 1.0005, 3)
    rough, fine = (cgl.Exact(x)(*pairs) for x in (rtol, 1e-12))
    assert relative_error(rough, fine, *pairs).max() < rtol


@pytest.mark.slow
def test_a_pair_and_its_gradient_do_not_depend_on_the_batch():
    """Few pairs are vectorised along their nodes, and many along the batch."""
    pairs = hard_pairs(2, 100, 1.0005, 3)

    def both(*pairs):
        g, pull = jax.vjp(EXACT, *pairs)
        return g, pull(g)

    few, many = jax.jit(both)(*(x[:3] for x in pairs)), jax.jit(both)(*pairs)
    chex.assert_trees_all_close(few, jax.tree.map(lambda x: x[:3], many), rtol=1e-9)


@pytest.mark.parametrize(
    "draw", [lambda: hard_pairs(0, COUNT, 1.0005, 3), lambda: near_the_wire(0)]
)
def test_other_hard_poses_match_adaptive_integration(draw):
    pairs = draw()
    truth = np.array([adaptive_geometry(t, s) for t, s in zip(*pairs, strict=True)])
    assert relative_error(EXACT(*pairs), truth, *pairs).max() < 1e-8


def test_float32_is_within_1e_4_from_near_contact_to_very_far():
    with jax.enable_x64(False):
        pairs = hard_pairs(1, 4000, 1.046, 1e5)
        single = EXACT(*pairs)
    pairs = jax.tree.map(lambda x: jnp.asarray(x, jnp.float64), pairs)
    chex.assert_type(single, jnp.float32)
    assert relative_error(single, EXACT(*pairs), *pairs).max() < 1e-4


def test_coaxial_force_and_stiffness_match_maxwells_formula():
    def closed_form(z, a=1.0, b=0.5):
        m = 4 * a * b / ((a + b) ** 2 + z**2)
        bracket = (2 - m) / (1 - m) * special.ellipe(m) - 2 * special.ellipk(m)
        return -2 * np.pi * z * np.sqrt(m / (4 * a * b)) * bracket

    def force(center):
        return EXACT(cgl.Coil(0.5, center=center), cgl.Coil(1))[:3]

    center = jnp.array([0, 0, 0.7])
    assert force(center)[2] == pytest.approx(closed_form(0.7), rel=1e-12)
    slope = (closed_form(0.7 + 1e-5) - closed_form(0.7 - 1e-5)) / 2e-5
    stiffness = jax.jit(jax.jacrev(force))(center)
    # By Earnshaw's theorem the stiffness has no trace.
    chex.assert_trees_all_close(stiffness, slope * np.diag([-0.5, -0.5, 1]), atol=1e-8)


@jax.jit
def exact_jvp(pairs, direction):
    return jax.jvp(EXACT, pairs, direction)[1]


def special_pairs():
    """On the axis, coplanar, concentric, with axes along ±z, and very far."""
    centers = [
        (0, 0, 1),
        (3, 0, 0),
        (0, 0, 0),
        (0, 0, -2),
        (0.5, 0, 1),
        (0, 4e3, 0),
        (0, 0, 1e5),
    ]
    axes = [(0, 0, 1), (0, 0, -1), (1, 0, 0), (0, -1, 0), (1, 0, 1), (0, 1, 1)]
    poses = [(center, axis) for center in centers for axis in axes][:COUNT]
    centers, axes = zip(*poses, strict=True)
    return cgl.Coil(0.5, 1, centers, axes), cgl.Coil(np.ones(COUNT))


@pytest.mark.parametrize("draw", [special_pairs, lambda: hard_pairs(2, COUNT, 1.01, 5)])
def test_derivatives_in_every_input_match_finite_differences(draw):
    pairs = tuple(draw())
    rng = np.random.default_rng(0)
    direction = jax.tree.map(lambda x: jnp.asarray(rng.normal(size=x.shape)), pairs)

    def moved(step):
        return EXACT(*jax.tree.map(lambda x, d: x + step * d, pairs, direction))

    h = 2e-6
    differences = (8 * (moved(h) - moved(-h)) - moved(2 * h) + moved(-2 * h)) / (12 * h)
    assert relative_error(exact_jvp(pairs, direction), differences, *pairs).max() < 1e-5


@pytest.mark.slow
def test_second_derivatives_obey_laplaces_equation():
    def axial_force(center):
        return EXACT(cgl.Coil(1, 1, center, (1, 2, 2)), cgl.Coil(1))[2]

    hessian = jax.jit(jax.hessian(axial_force))(jnp.array([0.3, 0.1, 1.5]))
    assert abs(jnp.trace(hessian)) < 1e-8 * abs(hessian).max()


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_the_scaling_theorem_holds_from_a_nanometre_to_1000_km(scale, x64):
    pairs = hard_pairs(3, COUNT, 1.046, 100, radius=1)
    expected = np.asarray(EXACT(*pairs)) * np.repeat([1, scale], 3)
    with jax.enable_x64(x64):
        scaled = hard_pairs(3, COUNT, 1.046, 100, radius=scale)
        error = relative_error(EXACT(*scaled), expected, *scaled)
    assert error.max() < (1e-11 if x64 else 1e-4)


def test_the_gap_to_the_dipole_falls_as_the_square_of_the_distance():
    separations = np.geomspace(100, 1e5, COUNT)
    target = cgl.Coil(
        1, 1, 2 * separations[:, None] * unit(np.array([1, 2, 3])), (1, 0, 1)
    )
    pairs = target, cgl.Coil(np.ones(COUNT))
    gap = relative_error(cgl.Dipole()(*pairs), EXACT(*pairs), *pairs) * separations**2
    assert 0.1 < gap.min() < gap.max() < 1.001 * gap.min()


vectors = st.tuples(*[st.floats(-1, 1)] * 3).map(np.array)
directions = vectors.filter(lambda v: np.linalg.norm(v) > 0.1).map(unit)


@given(
    directions,
    directions,
    directions,
    st.floats(1.001, 50),
    st.floats(0.05, 20),
    vectors,
)
def test_action_equals_reaction_in_any_frame(
    e, first, second, separation, radius, turn
):
    offset = e * separation * (1 + radius)
    pair = cgl.Coil(radius, 1, offset, first), cgl.Coil(1, axis=second)
    g, back = np.asarray(EXACT(*pair)), np.asarray(EXACT(*pair[::-1]))
    reaction = -np.concatenate([back[:3], back[3:] + np.cross(offset, -back[:3])])
    assert relative_error(reaction, g, *pair) < 1e-8

    rotation = Rotation.from_rotvec(3 * turn)
    moved = EXACT(*map(cgl.Pose(turn, rotation).place, pair))
    assert (
        relative_error(moved, rotation.apply(g.reshape(2, 3).copy()).ravel(), *pair)
        < 1e-8
    )


def test_the_double_integral_converges_geometrically():
    pair = cgl.Coil(1, 1, (2.4, 0.1, 0.2), (0.1, 0.2, 1)), cgl.Coil(1)
    truth = adaptive_geometry(*pair)
    a, b, c = (
        relative_error(cgl.BiotSavart(n)(*pair), truth, *pair) for n in (16, 32, 64)
    )
    assert b < 10 * a**2
    assert c < 1e-9


@pytest.mark.parametrize("model", [EXACT, cgl.Dipole(), cgl.BiotSavart(8)])
@pytest.mark.parametrize(
    ("center", "axis"),
    [
        ((2, 0, 0), (0, 0, 1)),  # tangent
        ((2, 0, 0), (0, 1, 0)),  # meeting at right angles
        ((0.7, 0.3, 0), (0, 0, 1)),  # crossing in one plane
        ((0, 0, 0), (0, 0, 1)),  # coincident
        ((0, 0, 0), (1, 2, 3)),  # two great circles
    ],
)
def test_touching_wires_are_refused(model, center, axis):
    pose = cgl.Pose((0.3, -0.2, 0.1), Rotation.from_rotvec([0.4, 1.1, -0.7]))
    with pytest.raises(ValueError, match=r"touch|singular"):
        model(pose.place(cgl.Coil(1, 1, center, axis)), pose.place(cgl.Coil(1)))


@pytest.mark.parametrize("build", [lambda: cgl.Exact(0.5), lambda: cgl.BiotSavart(2)])
def test_a_bad_setting_is_named(build):
    with pytest.raises(ValueError, match=r"rtol is 0.5|nodes is 2"):
        build()
