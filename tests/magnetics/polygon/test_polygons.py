import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import load_cases, polygon_error, rectangle, unit
from scipy.spatial.transform import Rotation

import jaxcgl as cgl

CASES = load_cases("polygons")
EXACT = cgl.Exact()
COUNT = 20  # Batches of this one size share compiled programs.


def sides(case):
    return [len(case[role].get("vertices", ())) for role in ("target", "source")]


def build(entries):
    if "vertices" not in entries[0]:
        return cgl.Coil(**{key: [x[key] for x in entries] for key in entries[0]})
    # A triangle joins the quadrilaterals by repeating a corner.
    corners = [
        x["vertices"] + x["vertices"][-1:] * (4 - len(x["vertices"])) for x in entries
    ]
    return cgl.Polygon(corners)


def reference(wanted):
    cases = [case for case in CASES if wanted(*sides(case))]
    pair = (build([case[role] for case in cases]) for role in ("target", "source"))
    return *pair, *(np.array([x[key] for x in cases]) for key in ("g", "inductance"))


def quadrilaterals():
    return reference(lambda target, source: target == source == 4)


def random_pairs(seed, least, most):
    """Bent quadrilaterals of any proportions, whose spheres are so many sizes apart."""
    rng = np.random.default_rng(seed)
    sizes = 10 ** rng.uniform(-1, 0, (2, COUNT, 2)) * 10 ** rng.uniform(
        -2, 0, (2, COUNT, 1)
    )
    corners = rectangle(sizes[..., 0], sizes[..., 1])
    corners += 0.1 * sizes.min(-1)[..., None, None] * rng.normal(size=corners.shape)
    turns = Rotation.random(2 * COUNT, rng).as_matrix().reshape(2, COUNT, 3, 3)
    target, source = corners @ turns
    reach = np.linalg.norm(corners, axis=-1).max(-1)
    distance = reach.sum(0) + reach.max(0) * np.geomspace(least, most, COUNT)
    # The smaller one stays at the origin, where float32 keeps its shape.
    shift = (distance[:, None] * unit(rng.normal(size=(COUNT, 3))))[:, None]
    larger = (reach[0] > reach[1])[:, None, None]
    pair = target + shift * larger, source + shift * ~larger
    return [np.float64(np.float32(x)) for x in pair]


KINDS = [
    lambda target, source: target == source == 4,
    pytest.param(lambda target, source: target == 0, marks=pytest.mark.slow),
    pytest.param(lambda target, source: source == 0, marks=pytest.mark.slow),
    pytest.param(lambda target, source: target > 4, marks=pytest.mark.slow),
]


@pytest.mark.parametrize("kind", KINDS)
def test_the_reference_poses_are_within_the_tolerance(kind):
    target, source, g, inductance = reference(kind)
    assert polygon_error(EXACT(target, source), g, target, source).max() < 1e-8
    found = cgl.mutual_inductance(target, source)
    np.testing.assert_allclose(found, inductance, rtol=1e-8, atol=1e-24)


def test_rectangles_have_their_published_inductances():
    """From LawrenceGunn/InductiveFieldSupplemental, on GitHub."""
    shifts = np.resize([(0.08, 0, 0), (0, 0, 0.005)], (COUNT, 3))[:, None]
    square = cgl.Polygon(rectangle(0.1, 0.1) + 0 * shifts)
    found = cgl.mutual_inductance(cgl.Polygon(rectangle(0.05, 0.04) + shifts), square)
    np.testing.assert_allclose(found[:2], [-1.25657e-8, 2.44164e-8], rtol=5e-6)


@pytest.mark.slow
def test_the_inductances_gradient_in_the_corners_is_the_reference_wrench():
    target, source, g, _ = quadrilaterals()
    rates = jax.jit(jax.grad(lambda x: 1e7 * cgl.mutual_inductance(x, source).sum()))
    pulls = rates(target).vertices
    torque = np.cross(target.vertices - target.center[:, None], pulls).sum(1)
    found = np.concatenate([pulls.sum(1), torque], -1)
    assert polygon_error(found, g, target, source).max() < 1e-7


@jax.jit
def slope(pair, way):
    return jax.jvp(EXACT, pair, way)[1]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [KINDS[0], KINDS[2]])
def test_derivatives_in_every_corner_match_finite_differences(kind):
    """One corner of the triangles is repeated, and its copies move apart."""
    pair = reference(kind)[:2]
    rng = np.random.default_rng(0)
    way = jax.tree.map(lambda x: jnp.asarray(rng.normal(size=x.shape)), pair)

    def moved(step):
        return EXACT(*jax.tree.map(lambda x, d: x + step * d, pair, way))

    h = 1e-7
    differences = (8 * (moved(h) - moved(-h)) - moved(2 * h) + moved(-2 * h)) / (12 * h)
    assert polygon_error(slope(pair, way), differences, *pair).max() < 1e-6


@pytest.mark.slow
def test_in_float32_a_derivative_is_within_one_percent_or_nan():
    """Wires cross next to a corner that lies on a straight line, and away from one."""
    rng = np.random.default_rng(0)
    gap = np.geomspace(1e-5, 0.1, COUNT)[:, None, None]
    triangle = np.array([(-1, 0, 0), (0, 0, 0), (1, 0, 0), (0, 1, 0)]) + 0 * gap
    turn = Rotation.from_rotvec([0.3, 0.5, 0.7]).as_matrix()
    for aside in (0.5, 0):
        square = rectangle(1, 1) + [0.5 + aside, -0.2, 0] + gap * [0, 0, 1]
        corners = [np.float32(x @ turn) for x in (square, triangle)]
        ways = rng.normal(size=(2, COUNT, 4, 3))

        def found(corners=corners, ways=ways):
            pair = tuple(map(cgl.Polygon, corners))
            return np.float64(slope(pair, tuple(map(cgl.Polygon, ways))))

        with jax.enable_x64(False):
            single = found()
        error = polygon_error(single, found(), *map(cgl.Polygon, corners))
        assert np.nanmax(error) < 1e-2
        assert error[gap.ravel() > 1e-2].max() < 1e-3


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.slow
def test_float32_is_within_1e_4_from_a_twentieth_of_the_size_to_very_far(seed):
    corners = random_pairs(seed, 0.05, 3e3)
    with jax.enable_x64(False):
        single = EXACT(*map(cgl.Polygon, corners))
    pair = list(map(cgl.Polygon, corners))
    assert polygon_error(single, EXACT(*pair), *pair).max() < 1e-4


def test_the_double_integral_and_the_reaction_agree_at_any_distance():
    pair = list(map(cgl.Polygon, random_pairs(0, 1, 30)))
    g, back = np.asarray(EXACT(*pair)), np.asarray(EXACT(*pair[::-1]))
    assert polygon_error(cgl.BiotSavart()(*pair), g, *pair).max() < 1e-8
    arm = pair[1].center - pair[0].center
    reaction = -np.hstack([back[:, :3], back[:, 3:] + np.cross(arm, back[:, :3])])
    assert polygon_error(reaction, g, *pair).max() < 1e-8


def test_far_polygons_act_as_dipoles():
    pair = list(map(cgl.Polygon, random_pairs(1, 1e4, 1e5)))
    assert polygon_error(cgl.Dipole()(*pair), EXACT(*pair), *pair).max() < 1e-3


def test_the_field_on_a_squares_axis_follows_the_closed_form():
    z = np.array([0, 0.1, 1, 3, 1e2, 1e5])
    truth = 3 * 2e-7 / ((z**2 + 1 / 4) * np.sqrt(z**2 + 1 / 2))
    for x64, rtol in ((True, 1e-12), (False, 1e-5)):
        with jax.enable_x64(x64):
            square = cgl.Polygon(rectangle(1, 1), turns=3)
            found = cgl.magnetic_field(square, 1, np.outer(z, [0, 0, 1]))
        np.testing.assert_allclose(found[:, 2], truth, rtol=rtol)
    with pytest.raises(ValueError, match="undefined"):
        cgl.magnetic_field(cgl.Polygon(rectangle(1, 1)), 1, np.outer(z, [5, 0, 0]))


@pytest.mark.slow
def test_many_sides_tend_to_a_circle_in_bounded_memory():
    angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    # With the circle's area, the difference is of the fourth order in a side.
    radius = np.sqrt(angle[1] / np.sin(angle[1]))
    ring = radius * np.stack([np.cos(angle), np.sin(angle), 0 * angle], -1)
    center = np.array([0.4, 0.1, 0.5])
    pair = cgl.Polygon(ring + center), cgl.Polygon(ring)
    program = jax.jit(EXACT).lower(*pair).compile()
    assert program.memory_analysis().temp_size_in_bytes < 10e6
    circles = EXACT(cgl.Coil(1, center=center), cgl.Coil(1))
    assert polygon_error(program(*pair), circles, *pair) < 1e-7


def test_bodies_carry_polygons():
    coils = cgl.triaxial_box((0.1, 0.2, 0.3), (10, 20, 30), 0.01 * np.eye(3))
    pose = cgl.Pose((0.5, 0.1, 0), Rotation.from_rotvec([0.1, 0.2, 0.3]))
    bodies = coils, pose, coils, cgl.Pose((0, 0, 0))
    matrix = cgl.interaction_matrix(*bodies, model=cgl.Dipole())
    target = pose.place(coils)[2]
    force, torque = cgl.force_torque(target, coils[1], 1, 1, model=cgl.Dipole())
    torque += np.cross(target.center - pose.position, force)
    np.testing.assert_allclose(matrix[:, 5], np.append(force, torque), rtol=1e-10)


@pytest.mark.parametrize("model", [EXACT, cgl.Dipole()])
@pytest.mark.parametrize("shift", [(1, 0, 0), (1, 1, 0), (0.3, 0.4, 0), (0, 0, 0)])
def test_touching_wires_are_refused(model, shift):
    turn = Rotation.from_rotvec([0.4, 1.1, -0.7]).as_matrix()
    square = np.tile(rectangle(1, 1), (COUNT, 1, 1))
    with pytest.raises(ValueError, match="touch"):
        model(cgl.Polygon((square + shift) @ turn), cgl.Polygon(square @ turn))
