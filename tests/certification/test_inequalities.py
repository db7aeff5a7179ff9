"""The proof's bounds on the truth and the model, checked against plain NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import adaptive_geometry

import jaxcgl as cgl
from jaxcgl._arrays.vector import Vector, stack
from jaxcgl._certification import chebyshev
from jaxcgl._certification.cell import Cell, Tube
from jaxcgl._certification.model_bounds import model_rounding, model_size
from jaxcgl._certification.placement import drift
from jaxcgl._certification.proof import bearing_at, prove
from jaxcgl._certification.reference import Complex, coaxial, reference_wrench
from jaxcgl._certification.rules import Rules, choose_rules, trapezoid_errors
from jaxcgl._certification.survey import survey
from jaxcgl._certification.truth_bounds import Sections, truth_size
from jaxcgl._learning.learned import Learned, parts
from jaxcgl._learning.network import Network
from jaxcgl._learning.shapes import Shapes
from jaxcgl._magnetics.potential import Bearing, scaled_wrench, with_reaction

pytestmark = pytest.mark.slow

FILAMENTS = Shapes.of(None, None)
WINDINGS = Shapes.of(cgl.Coil(1, width=0.2, height=0.3), cgl.Coil(0.5, height=0.2))
(PART,) = parts(cgl.pretrained())
APART, NEAR = (
    [Cell(np.array([middle]), np.array([radius])) for middle, radius in cells]
    for cells in (
        [
            ((0.06, 0.3, 1.2, 2.0), (0.05, 0.1, 0.1, 0.2)),
            ((0.6, 0.05, 0.8, 0.1), (0.02, 0.05, 0.05, 0.1)),
            ((0.8, 1.5, 1.53, 0.05), (0.01, 0.02, 0.02, 0.05)),
        ],
        [  # Crossed, coplanar, and tilted from coplanar, all down to r/2a = 1.0005.
            ((0.9895, 1.55, 1.55, 1.5), (0.01, 0.02, 0.02, 0.04)),
            ((0.9994, 1.5706, 1.5706, 0.003), (1e-4, 2e-4, 2e-4, 0.003)),
            ((0.998, 1.54, 1.568, 3.13), (0.0015, 0.002, 0.002, 0.01)),
        ],
    )
)


def poses_in(cell, count, coordinate=0, rho=1.0):
    """Random poses of a cell, corners included, with one coordinate on its ellipse."""
    rng = np.random.default_rng(0)
    unit = np.clip(rng.uniform(-1.5, 1.5, (count, 4)), -1, 1).astype(complex)
    turn = rho * np.exp(2j * np.pi * rng.random(count))
    unit[:, coordinate] = (turn + 1 / turn) / 2
    return cell.middle + cell.radius * unit


def axes(poses):
    _, a, b, c = poses.T
    first = np.stack([np.cos(a), np.sin(a), 0 * a], -1)
    return first, np.stack(
        [np.cos(b), np.sin(b) * np.cos(c), np.sin(b) * np.sin(c)], -1
    )


def complex_truth(shapes, pose, nodes=64):
    """The double Biot–Savart integral at a complex pose, over both areas."""
    s, a, b, c = pose
    angle = 2 * np.pi * np.arange(nodes)[:, None] / nodes
    normals = [n[0] for n in axes(pose[None])]
    across = [
        np.array([-np.sin(a), np.cos(a), 0]),
        np.array([-np.sin(b), np.cos(b) * np.cos(c), np.cos(b) * np.sin(c)]),
    ]
    loops, areas = [], 1
    for shape, n, m in zip(
        np.array(shapes) / shapes.contact, normals, across, strict=True
    ):
        radius, width, height = s * shape
        spoke = np.cos(angle) * m + np.sin(angle) * np.cross(n, m)
        radii, lifts = (
            np.unique(x * np.array([-1, 1]) / 12**0.5) for x in (width, height)
        )
        arms = np.concatenate(
            [(radius + x) * spoke + z * n for x in radii for z in lifts]
        )
        loops.append((arms, np.cross(n, arms) * 2 * np.pi / len(arms)))
        areas *= np.pi * (radius**2 + width**2 / 12)
    (arms, steps), (points, elements) = loops
    apart = np.array([1, 0, 0]) + arms[:, None] - points[None]
    field = (
        np.cross(elements[None], apart) / (apart**2).sum(-1)[..., None] ** 1.5
    ).sum(1)
    forces = np.cross(steps, field)
    force, torque = forces.sum(0), np.cross(arms, forces).sum(0)
    return np.concatenate([force, torque, -torque - np.cross([1, 0, 0], force)]) / areas


def powers(plus, minus, nodes):
    """`I_{3/2}` and `I_{5/2}` by the midpoint rule, with principal powers."""
    angle = np.pi * (np.arange(nodes) + 0.5) / nodes
    w = minus[..., None] + (plus - minus)[..., None] * np.sin(angle / 2) ** 2
    terms = 4 * np.sin(angle) ** 2 / (w * np.sqrt(w))
    return terms.mean(-1), (terms / w).mean(-1)


def plane_waves(pose, nodes=400):
    """The manual's waves for equal filaments, at a complex pose."""
    chi = 2 * np.pi * np.arange(nodes) / nodes
    kappa = np.stack([np.ones(nodes), 1j * np.cos(chi), 1j * np.sin(chi)], -1)
    normals = [n[0] for n in axes(pose[None])]
    z1, z2 = (kappa @ n for n in normals)
    a, b = pose[0] / 2 * z1, pose[0] / 2 * z2
    value, fifth = powers(1 + (a + b) ** 2, 1 + (a - b) ** 2, nodes // 2)
    torques = [
        np.cross(n, z * (-1.5 * (skew - 1) * fifth - value / 2) @ kappa)
        for n, z, skew in zip(
            normals, (z2, z1), (a**2 - b**2, b**2 - a**2), strict=True
        )
    ]
    return np.concatenate([-3 * z1 * z2 * fifth @ kappa, *torques]) / nodes


def size(values):
    """Of the force stacked with the larger torque."""
    squares = (abs(np.asarray(values)) ** 2).reshape(-1, 3, 3).sum(-1)
    return np.sqrt(squares[:, 0] + squares[:, 1:].max(1))


def tube(cell, coordinate, rho):
    return Tube.around(cell, np.array([coordinate]), np.array([rho]))


@pytest.mark.parametrize("cell", APART)
@pytest.mark.parametrize("coordinate", range(4))
def test_the_plane_waves_are_the_biot_savart_integral(cell, coordinate):
    for pose in poses_in(cell, 2, coordinate, 3.0):
        truth = complex_truth(FILAMENTS, pose, nodes=128)
        np.testing.assert_allclose(plane_waves(pose, 100), truth, atol=1e-8)


def ends_in_half_planes(least):
    """`W₊` and `W₋`, and how deep each is in a half-plane without negative numbers."""
    rng = np.random.default_rng(0)
    depths = np.exp(rng.uniform(np.log(least), 0.5, (2, 300)))
    heights = rng.normal(size=(2, 300)) * rng.choice([0, least, 1], 300)
    return (depths + 1j * heights) * np.exp(1j * rng.uniform(-1.5, 1.5, 300)), depths


def test_the_integrals_are_within_hoelders_bound():
    ends, depths = ends_in_half_planes(1e-3)
    for power, value in zip((1.5, 2.5), powers(*ends, 4000), strict=True):
        assert 0.99 < (abs(value) * depths.prod(0) ** (power / 2) / 2).max() <= 1


def test_the_closed_form_is_the_integral_or_else_nan():
    def closed(ends):
        results = jax.jit(coaxial)(*(Complex(x.real, x.imag) for x in ends))
        return [np.asarray(x.real) + 1j * np.asarray(x.imag) for x in results]

    ends, _ = ends_in_half_planes(2e-3)
    (value, slope), (third, fifth) = closed(ends), powers(*ends, 8000)
    np.testing.assert_allclose(value, third, rtol=1e-11)
    np.testing.assert_allclose(slope, -1.5 * fifth, rtol=1e-11)
    assert np.isnan(closed(ends * np.array([[1e-12], [1]]))).all()


@pytest.mark.parametrize("shapes", [FILAMENTS, WINDINGS])
@pytest.mark.parametrize("cell", APART)
@pytest.mark.parametrize("coordinate", range(4))
def test_the_truth_is_within_its_bound_at_complex_poses(shapes, cell, coordinate):
    values = [complex_truth(shapes, x) for x in poses_in(cell, 6, coordinate, 4.0)]
    bound = truth_size(Sections.of(shapes), tube(cell, coordinate, 4.0))
    assert size(values).max() < bound < 100 * size(values).max()


@pytest.mark.parametrize("cell", NEAR)
@pytest.mark.parametrize("coordinate", range(4))
def test_the_truth_is_within_its_bound_near_contact(cell, coordinate):
    values = [plane_waves(x) for x in poses_in(cell, 6, coordinate, 3.0)]
    bound = truth_size(Sections.of(FILAMENTS), tube(cell, coordinate, 3.0))
    assert size(values).max() < bound < 300 * size(values).max()


def test_the_truth_has_no_bound_round_its_singularity():
    assert truth_size(Sections.of(FILAMENTS), tube(NEAR[1], 0, 13.0)) == np.inf


@jax.jit
@jax.vmap
def model_wrench(s, first, second):
    e = Vector(1.0, 0.0, 0.0)
    bearing = Bearing(e, Vector.of(first), Vector.of(second), 1.0)
    part = jax.tree.map(lambda x: x.astype(s.dtype), PART)
    potential = part.potential(s, *bearing.cosines())
    return stack(*with_reaction(e, *scaled_wrench(bearing, potential)))


@pytest.mark.parametrize("cell", APART + NEAR)
@pytest.mark.parametrize("coordinate", range(4))
def test_the_model_is_within_its_bound_at_complex_poses(cell, coordinate):
    poses = poses_in(cell, 500, coordinate, rho=3.0)
    largest = size(model_wrench(poses[:, 0], *axes(poses))).max()
    assert largest < model_size(PART, tube(cell, coordinate, 3.0)) < np.inf


def coils_at(shapes, poses):
    first, second = axes(poses)
    center = np.outer(shapes.contact / poses[:, 0], [1, 0, 0])
    return shapes.first.coil(center, first), shapes.second.coil(axis=second)


def scaled(g, shapes, poses):
    distance = shapes.contact / poses[:, :1]
    areas = np.prod([np.pi * (a**2 + w**2 / 12) for a, w, _ in shapes])
    return np.asarray(g, float) * distance ** np.repeat([[4, 3]], 3, axis=1) / areas


def both_torques(g):
    return np.hstack([g, -g[:, 3:] - np.cross([1, 0, 0], g[:, :3])])


@jax.jit(static_argnums=0)
def reference(shapes, rules, poses):
    s, *angles = poses.T
    return stack(*reference_wrench(shapes, rules, s, bearing_at(*angles)))


@pytest.mark.parametrize("cell", APART + NEAR)
def test_the_trapezoid_rule_is_within_its_bound(cell):
    poses = poses_in(cell, 3).real
    truth = [
        adaptive_geometry(*x) for x in zip(*coils_at(FILAMENTS, poses), strict=False)
    ]
    truth = both_torques(scaled(truth, FILAMENTS, poses))
    counts = np.array([2, 5, 10, 30, 100, 300, 1000])
    (bounds,) = trapezoid_errors(Sections.of(FILAMENTS), Tube.real(cell), counts)
    for nodes, bound in zip(counts, bounds, strict=True):
        values = reference(FILAMENTS, Rules(nodes, np.ones(4, int)), poses)
        assert size(values - truth).max() < bound + 1e-9 * size(truth).max()
    assert bound < 1e-12


@pytest.mark.parametrize("cell", APART)
def test_the_rules_for_windings_are_within_their_bound(cell):
    poses = poses_in(cell, 4).real
    coarse = reference(WINDINGS, Rules(np.array(60), np.array([2, 2, 1, 2])), poses)
    independent = [complex_truth(WINDINGS, pose) for pose in poses]  # two points a side
    np.testing.assert_allclose(coarse, independent, atol=1e-5)
    finest = reference(WINDINGS, Rules(np.array(60), np.array([10, 10, 1, 10])), poses)
    for allowed in (1.0, 1e-2, 1e-5):
        rules, bound = choose_rules(WINDINGS, cell, np.array([allowed]))
        values = reference(WINDINGS, Rules(rules.nodes[0], rules.points[0]), poses)
        assert size(values - finest).max() < bound <= allowed


@pytest.mark.parametrize("cell", APART + NEAR)
def test_a_proven_cell_holds_between_its_grid_points(cell):
    known, poses = survey(PART, 1e-3, cell), poses_in(cell, 2000).real
    slack = known.remainder + chebyshev.NOISE_GAIN * known.noise
    one = jax.tree.map(lambda x: x[0], (cell, known.rules, slack))
    verdict = jax.jit(prove)(PART, *one)
    pairs = coils_at(FILAMENTS, poses)
    truth, model = (
        both_torques(scaled(m(*pairs), FILAMENTS, poses))
        for m in (cgl.Exact(1e-12), cgl.pretrained())
    )
    errors = size(model - truth)
    assert errors.max() < verdict.error < 2 * errors.max() + slack
    assert (errors / size(truth)).max() < verdict.relative < 0.05
    assert 0.5 * size(truth).min() < verdict.least < size(truth).min()


@pytest.mark.parametrize("cell", APART + NEAR)
def test_float32_is_within_the_rounding_bound(cell):
    poses = poses_in(cell, 2000).real
    with jax.enable_x64(False):
        pairs = coils_at(FILAMENTS, poses)
        single = np.asarray(cgl.pretrained()(*pairs))
    double = cgl.pretrained()(*jax.tree.map(lambda x: np.asarray(x, float), pairs))
    error = size(both_torques(scaled(np.asarray(double) - single, FILAMENTS, poses)))
    assert error.max() < model_rounding(PART, cell) < 2000 * error.max()


@pytest.mark.parametrize("cell", APART)
def test_the_bounds_hold_for_a_network_of_unlike_windings_among_others(cell):
    pairs = WINDINGS, FILAMENTS
    with jax.enable_x64(False):
        networks = tuple(Network(jax.random.key(0), 24, shapes) for shapes in pairs)
        model = Learned(networks, pairs, (1.2, np.inf), ((), ()))
        poses = poses_in(cell, 2000).real
        coils = coils_at(WINDINGS, poses)
        single = np.asarray(model(*coils))
    model, coils = jax.tree.map(lambda x: np.asarray(x, float), (model, coils))
    part, double = parts(model)[0], np.asarray(model(*coils))
    error, value = (
        size(both_torques(scaled(g, WINDINGS, poses))).max()
        for g in (double - single, double)
    )
    assert error < model_rounding(part, cell) < 2000 * error
    assert value < model_size(part, Tube.real(cell)) < 100 * value


@pytest.mark.parametrize("cell", APART + NEAR)
def test_inputs_at_their_worst_are_within_the_rounding_bound(cell):
    """Real roundings are far below their limits, so here every input is at its own."""
    pose = poses_in(cell, 1).real
    (first,), (second,) = axes(pose)
    exact = np.array([pose[0, 0], first[0], second[0], first @ second])
    signs = 2.0 * np.indices((2,) * 4).reshape(4, -1).T - 1
    inputs = np.vstack([exact, exact + signs * 32 * 2.0**-24 * [[exact[0], 1, 1, 1]]])
    values = np.stack(jax.jit(jax.vmap(PART.potential))(*inputs.T))
    e = Vector(1.0, 0.0, 0.0)
    bearing = Bearing(e, Vector(*first), Vector(*second), 1.0)
    moves = with_reaction(e, *scaled_wrench(bearing, values - values[:, :1]))
    worst = size(stack(*moves)).max()
    bound = model_rounding(PART, Cell(pose, 0 * pose))
    assert worst < bound
    if cell is NEAR[1]:  # By the singularity, the inputs' errors are most of the bound.
        assert bound < 3 * worst


@pytest.mark.parametrize("shapes", [FILAMENTS, WINDINGS])
@pytest.mark.parametrize("cell", [*APART, NEAR[0]])
@pytest.mark.parametrize("arms", [0.0, 30.0])
def test_the_truth_moves_by_no_more_than_its_drift(shapes, cell, arms):
    """The rounding of float32 is a motion large enough to measure in float64. With no
    arms it is mostly a turn, and with long ones a shift."""
    pose, rng = poses_in(cell, 1).real[0] * [0.99, 1, 1, 1], np.random.default_rng(0)
    with jax.enable_x64(False):
        target, source = (x[0] for x in coils_at(shapes, pose[None]))
        moved = jax.device_get(jax.jit(drift)(target, source, jnp.asarray(arms)))
    # These steps are within the motion that it allows.
    steps = rng.choice([-1, 1], (8, 4)) * [[moved.distance * pose[0], *[1e-6] * 3]]
    poses = np.vstack([pose, pose + steps])
    values = reference(shapes, Rules(np.array(40), np.array([2, 2, 1, 2])), poses)
    values = np.asarray(values) * (poses[:, :1] / pose[0]) ** np.repeat(
        [[4, 3, 3]], 3, 1
    )
    change = np.linalg.norm((values - values[0]).reshape(-1, 3, 3), axis=-1).max(0)
    assert change[0] < moved.force < np.inf
    assert change[1] < moved.torque < np.inf
    assert 32 * 2.0**-24 * np.linalg.norm(values[0, :3]) < moved.per_arm


def test_the_means_over_two_discs_are_within_their_closed_forms():
    angle = np.pi * (np.arange(1500) + 0.5) / 1500
    depth, weight = 1 - np.cos(angle), 2 * np.sin(angle) ** 2 / len(angle)
    shares = []
    for gap, *rims in [(1e-3, 0.5, 0.49), (0.01, 0.9, 0), (0.1, 0.3, 0.6), (1, 0, 0)]:
        x = gap + rims[0] * depth[:, None] + rims[1] * depth[None]
        fifth = np.prod(gap / np.maximum(3.3 * np.array(rims), gap)) ** 1.5 / gap**5
        for power, bound in ((5, fifth), (4, fifth * min(1, 4 * gap))):
            shares.append(weight @ x**-power @ weight / bound)
        assert weight @ x**-3 @ weight <= (weight @ x**-4 @ weight) * (1 + 1e-12)
    assert min(shares) > 0.1
    assert max(shares) < 1 + 1e-12
