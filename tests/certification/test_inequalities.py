"""Each inequality of the proof, checked numerically against plain NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.polynomial import chebyshev as series

import jaxcgl as cgl
from jaxcgl._certification import chebyshev
from jaxcgl._certification.arithmetic import Enclosure
from jaxcgl._certification.cell import Cell, Tube, bearing_at, semi_axes
from jaxcgl._certification.interval import Interval
from jaxcgl._certification.model_bounds import model_rounding, model_size
from jaxcgl._certification.reference import (
    Rules,
    choose_rules,
    reference_wrench,
)
from jaxcgl._certification.trapezoid import trapezoid_errors
from jaxcgl._certification.truth_bounds import Discs, gap, truth_size
from jaxcgl._geometry.vector import Vector, stack
from jaxcgl._learning.learned import parts
from jaxcgl._learning.shapes import Shapes
from jaxcgl._magnetics.potential import Bearing, scaled_wrench

FILAMENTS = Shapes.of(None, None)
WINDINGS = Shapes.of(cgl.Coil(1, width=0.2, height=0.3), cgl.Coil(0.5, height=0.2))
CELLS = [
    Cell(np.array(middle), np.array(radius))
    for middle, radius in [
        ((0.06, 0.3, 1.2, 2.0), (0.05, 0.1, 0.1, 0.2)),
        ((0.6, 0.05, 0.8, 0.1), (0.02, 0.05, 0.05, 0.1)),
        ((0.8, 1.5, 1.53, 0.05), (0.01, 0.02, 0.02, 0.05)),
    ]
]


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
        np.array(shapes) * 1 / shapes.contact, normals, across, strict=True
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
    return np.concatenate([forces.sum(0), np.cross(arms, forces).sum(0)]) / areas


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b, sqrt: a * b - 1.5 * a,
        lambda a, b, sqrt: (a - b) ** 2,
        lambda a, b, sqrt: 1 / (a**2 + 3),
        lambda a, b, sqrt: sqrt(a * b + 9) * b,
    ],
)
def test_enclosures_hold_every_value(function):
    rng = np.random.default_rng(0)
    ends = np.sort(rng.uniform(-1.2, 1.2, (2, 2, 2, 300)), axis=2)  # operand, part, end
    enclosures = [Enclosure(Interval(*x), Interval(*y)) for x, y in ends]
    result = jax.tree.map(np.asarray, function(*enclosures, Enclosure.sqrt))
    mix = np.clip(rng.uniform(-0.5, 1.5, (400, 2, 2, 300)), 0, 1)
    parts = ends[:, :, 0] + mix * (ends[:, :, 1] - ends[:, :, 0])
    tau = rng.choice([-1, -0.4, 0.01, 0.7, 1], (400, 300))
    values = function(
        *(parts[:, k, 0] + 1j * tau * parts[:, k, 1] for k in range(2)), np.sqrt
    )
    for interval, part in (
        (result.real, values.real),
        (result.imaginary, values.imag / tau),
    ):
        assert ((interval.low - 1e-12 <= part) & (part <= interval.high + 1e-12)).all()


def test_an_enclosure_that_holds_a_pole_or_a_branch_point_knows_nothing():
    z = Enclosure(Interval(-0.1, 0.1), Interval(1.1, 1.1))
    assert jnp.isnan((1 / (z**2 + 1)).magnitude)
    assert jnp.isnan((z**2 + 1).sqrt().magnitude)


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("coordinate", range(4))
def test_the_model_is_within_its_bound_at_complex_poses(cell, coordinate):
    (model,), poses = parts(cgl.pretrained()), poses_in(cell, 500, coordinate, rho=3.0)

    @jax.vmap
    def wrench(s, first, second):
        bearing = Bearing(
            Vector(1.0, 0.0, 0.0), Vector.of(first), Vector.of(second), 1.0
        )
        potential = model.potential(s, *bearing.cosines())
        return stack(*scaled_wrench(bearing, potential))

    largest = np.linalg.norm(wrench(poses[:, 0], *axes(poses)), axis=1).max()
    assert largest < model_size(model, Tube.around(cell, coordinate, 3.0)) < np.inf


@pytest.mark.parametrize("shapes", [FILAMENTS, WINDINGS])
@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("coordinate", range(4))
def test_the_truth_is_within_its_bound_at_complex_poses(shapes, cell, coordinate):
    values = [
        complex_truth(shapes, pose) for pose in poses_in(cell, 8, coordinate, 4.0)
    ]
    bound = jax.jit(truth_size)(Discs.pair(shapes), Tube.around(cell, coordinate, 4.0))
    assert np.linalg.norm(values, axis=1).max() < bound < np.inf


def test_the_truth_has_no_bound_where_the_wires_may_touch():
    discs, (middle, radius) = Discs.pair(FILAMENTS), CELLS[2]
    coplanar = Tube.real(Cell(np.array([0.9, np.pi / 2, np.pi / 2, 0]), radius))
    assert gap(discs, coplanar) == pytest.approx(1 - 0.91)
    assert truth_size(discs, Tube.around(Cell(middle, radius), 0, 25.0)) == np.inf


def coils_at(shapes, poses):
    first, second = axes(poses)
    center = np.outer(shapes.contact / poses[:, 0], [1, 0, 0])
    return shapes.first.coil(center, first), shapes.second.coil(axis=second)


def scaled(g, shapes, poses):
    distance = shapes.contact / poses[:, :1]
    areas = np.prod([np.pi * (a**2 + w**2 / 12) for a, w, _ in shapes])
    return np.asarray(g, float) * distance ** np.repeat([[4, 3]], 3, axis=1) / areas


@jax.jit(static_argnums=0)
def reference(shapes, rules, poses):
    def one(s, *angles):
        return stack(*reference_wrench(shapes, rules, s, bearing_at(*angles)))

    return jax.vmap(one)(*poses.T)


@pytest.mark.parametrize("cell", CELLS)
def test_the_trapezoid_rule_is_within_its_bound(cell):
    poses = poses_in(cell, 50).real
    truth = scaled(cgl.Exact(1e-12)(*coils_at(FILAMENTS, poses)), FILAMENTS, poses)
    counts = np.array([8, 24, 48, 100, 400])
    crowding, bounds = trapezoid_errors(FILAMENTS, cell, poses[:, 0].min(), counts, 70)
    for nodes, bound in zip(counts, bounds, strict=True):
        rules = Rules(jnp.asarray(nodes), jnp.ones(4, int), crowding)
        error = np.linalg.norm(reference(FILAMENTS, rules, poses) - truth, axis=1).max()
        assert error < bound
    assert bound < 1e-8


@pytest.mark.parametrize("cell", CELLS[:2])
def test_the_rules_for_windings_are_within_their_bound(cell):
    poses = poses_in(cell, 10).real
    finest = reference(
        WINDINGS,
        Rules(jnp.asarray(128), jnp.array([8, 8, 1, 8]), jnp.asarray(1.0)),
        poses,
    )
    independent = [complex_truth(WINDINGS, pose) for pose in poses]  # two points a side
    np.testing.assert_allclose(finest, independent, atol=2e-3)
    for allowed in (1.0, 1e-3, 1e-6):
        rules, bound = jax.jit(choose_rules, static_argnums=0)(
            WINDINGS, cell, 0.01, allowed
        )
        error = np.linalg.norm(reference(WINDINGS, rules, poses) - finest, axis=1).max()
        assert error < bound <= allowed


@pytest.mark.parametrize("cell", CELLS)
def test_float32_is_within_the_rounding_bound(cell):
    poses = poses_in(cell, 2000).real
    with jax.enable_x64(False):
        pairs = coils_at(FILAMENTS, poses)
        single = cgl.pretrained()(*pairs)
    double = cgl.pretrained()(
        *jax.tree.map(lambda x: jnp.asarray(x, jnp.float64), pairs)
    )
    error = np.linalg.norm(
        scaled(np.asarray(double) - single, FILAMENTS, poses), axis=1
    )
    assert 0 < error.max() < model_rounding(*parts(cgl.pretrained()), cell) < 0.05


def test_the_lebesgue_constant_is_within_its_bound():
    basis = series.chebfit(
        chebyshev.POINTS, np.eye(chebyshev.ORDER), chebyshev.ORDER - 1
    )
    lebesgue = abs(series.chebval(np.linspace(-1, 1, 2001), basis)).sum(0).max()
    assert 0.95 * chebyshev.LEBESGUE < lebesgue < chebyshev.LEBESGUE


def grid_and_points():
    grid = np.meshgrid(*[chebyshev.POINTS] * 4, indexing="ij")
    points = np.clip(np.random.default_rng(0).uniform(-1.2, 1.2, (4, 3000)), -1, 1)
    return np.stack(grid), points


def evaluate(terms, points):
    bases = [series.chebvander(x, chebyshev.ORDER - 1) for x in points]
    return np.einsum("abcd,pa,pb,pc,pd->p", terms, *bases, optimize=True)


def test_the_interpolation_error_is_within_the_remainder():
    def function(x):
        return 1 / (5.0 - x.sum(0))  # With the others at 1, each has a pole at 2.

    grid, points = grid_and_points()
    terms = np.asarray(chebyshev.coefficients(function(grid)[..., None])[..., 0])
    error = abs(evaluate(terms, points) - function(points)).max()
    size = 1 / (2 - semi_axes(1.0, 3.3)[0])
    bound = chebyshev.combine(jnp.full(4, chebyshev.remainder(size, 3.3)))
    assert 1e-7 < error < bound < 1e-2


@pytest.mark.parametrize(
    "degrees", [(1, 0, 0, 0), (1, 1, 1, 1), (5, 0, 2, 0), (9, 9, 9, 9)]
)
def test_a_polynomial_stays_within_the_overshoot_of_its_grid(degrees):
    terms = np.zeros((chebyshev.ORDER,) * 4)
    terms[degrees] = 1  # Its maximum, 1, is at the corners, which are off the grid.
    on_grid = abs(evaluate(terms, grid_and_points()[0].reshape(4, -1))).max()
    assert on_grid < 1 <= on_grid + chebyshev.overshoot(terms)
