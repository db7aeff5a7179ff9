"""The proof's counts of roundings, its margins, and its guards against underflow."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import hard_pairs, unit
from scipy.spatial.transform import Rotation

import jaxcgl as cgl
from jaxcgl._certification.cell import Cell
from jaxcgl._certification.plan import first_cells, halve
from jaxcgl._certification.shells import Proven, shell_of, tabulate
from jaxcgl._learning.network import hidden_units
from jaxcgl._learning.shapes import Shapes
from jaxcgl._magnetics.potential import Bearing, Potential, geometry_from, strength
from jaxcgl._magnetics.wrench import body_pairs

pytestmark = pytest.mark.slow

ROUNDOFF, COUNT = 2.0**-24, 2000
FILAMENTS = Shapes.of(None, None)


def in_both_precisions(function, *arguments):
    """On the same numbers, which are those of float32."""
    with jax.enable_x64(False):
        arguments = jax.tree.map(np.float32, arguments)
        single = jax.device_get(jax.jit(function)(*arguments))
    return single, jax.device_get(
        jax.jit(function)(*jax.tree.map(np.float64, arguments))
    )


@pytest.mark.parametrize("shapes", [FILAMENTS, Shapes.of(cgl.Coil(1), cgl.Coil(2))])
def test_the_cells_cover_every_pose_however_they_are_halved(shapes):
    rng, cells = np.random.default_rng(0), first_cells(shapes, 0.6, 0.9)
    for _ in range(3):
        cells = halve(shapes, cells, rng.integers(4, size=len(cells.middle)))
    poses = rng.uniform([0.6, 0, 0, 0], [0.9, np.pi / 2, np.pi / 2, np.pi], (500, 4))
    if shapes.alike:
        poses[:, 1:3] = np.sort(poses[:, 1:3])[:, ::-1]
    inside = abs(poses[:, None] - cells.middle[None]) <= cells.radius[None]
    assert (inside.all(-1).sum(-1) == 1).all()


def test_a_rounded_lookup_lands_on_a_shell_that_covers_the_pose():
    span = (1.1, 2.0)

    def shells(middle):
        cells = Cell(np.array([[0.7] * 4, [middle] * 4]), np.array([[1] * 4, [0] * 4]))
        bounds = np.array([[1.0, 1], [2, 2]])
        return tabulate(FILAMENTS, span, Proven(cells, bounds, bounds))

    for edge, side in itertools.product(shells(0.7).edges[::9], (-1, 1)):
        s = float(edge) * (1 + side * 3e-6)
        found = shells(s)
        looked_up = shell_of(found.edges, s * (1 - side * 6e-6))
        assert looked_up != shell_of(found.edges, s)
        assert found.relative[looked_up, 0] >= 2


def test_a_units_slope_and_curvature_are_within_their_constants():
    x = jnp.linspace(-5, 5, 10_001)
    (_, slope), (rate, curvature) = jax.jvp(hidden_units, (x,), (jnp.ones_like(x),))
    np.testing.assert_allclose(rate, np.gradient(1 / (1 + x**2), x), atol=1e-4)
    np.testing.assert_allclose(curvature, np.gradient(slope, x), atol=1e-4)
    assert 0.649 < abs(slope).max() <= 0.65
    assert abs(curvature).max() == pytest.approx(2)


def test_the_series_that_ends_the_mean_leaves_less_than_its_allowance():
    """Its terms are products of neighbouring coefficients of `1/sqrt(1 − x)`."""
    k = np.arange(1, 30)
    binomials = np.append(1, np.cumprod((2 * k - 1) / (2 * k)))
    terms = np.repeat(binomials, 2)[:-1] * np.repeat(binomials, 2)[1:]
    assert 2.0**-47 < (terms * 0.025 ** np.arange(len(terms)))[8:].sum() < 2.0**-45


def test_the_inputs_and_the_assembly_are_within_their_counts_of_roundings():
    @jax.vmap
    def both_ends(target, source, potential):
        bearing = Bearing.of(target, source)
        s = (target.reach + source.reach) / bearing.distance
        scale = strength(target, source, bearing.distance)
        g = geometry_from(bearing, Potential(*potential), scale)
        return jnp.stack([s, *bearing.cosines()]), g, scale, bearing.distance

    potentials = np.random.default_rng(0).normal(size=(COUNT, 4))
    pairs = hard_pairs(0, COUNT, 1.0005, 1e3)
    single, (pose, g, scale, distance) = in_both_precisions(
        both_ends, *pairs, potentials
    )
    sizes = np.where(np.arange(4) == 0, pose, 1)
    assert 1 < (abs(single[0] - pose) / sizes).max() / ROUNDOFF < 32
    units = scale[:, None] * distance[:, None] ** np.repeat([[0, 1]], 3, 1)
    error = np.linalg.norm((single[1] - g) / units, axis=1)
    assert 1 < (error / (abs(potentials) @ [1, 3, 3, 1])).max() / ROUNDOFF < 160


def test_placing_coils_turns_and_shifts_them_within_the_allowances():
    rng = np.random.default_rng(0)
    arms = rng.normal(size=(2, COUNT, 1, 3)) * 10 ** rng.uniform(
        -2, 2, (1, COUNT, 1, 1)
    )
    axes, positions = rng.normal(size=arms.shape), 1e3 + rng.normal(size=(2, COUNT, 3))
    turns = Rotation.random(2 * COUNT, rng).as_matrix().reshape(2, COUNT, 3, 3)

    def place(*fields):
        bodies = [
            (cgl.Coil(1, 1, arm, axis), cgl.Pose(position, turn))
            for arm, axis, position, turn in zip(*fields, strict=True)
        ]
        target, source = body_pairs(*bodies[0], *bodies[1])
        return target.center - source.center, target.axis

    single, (offset, axis) = in_both_precisions(place, arms, axes, positions, turns)
    turned = np.linalg.norm(unit(np.float64(single[1])) - unit(axis), axis=-1)
    assert 1 < turned.max() / ROUNDOFF < 32
    shift, distance = np.linalg.norm([single[0] - offset, offset], axis=-1)[..., 0, 0]
    allowed = ROUNDOFF * (4 * distance + 40 * np.linalg.norm(arms, axis=-1).sum((0, 2)))
    assert 0.02 < (shift / allowed).max() < 1


def test_the_networks_inputs_are_stored_in_the_compiled_program():
    """Those are the coils, the pose and the features."""
    pairs = hard_pairs(0, COUNT, 1.1, 2)
    texts = (
        jax.jit(jax.vmap(model.evaluate)).lower(*pairs).compile().as_text()
        for model in (cgl.pretrained(), cgl.Dipole())
    )
    learned, dipole = (text.count(" conditional(") for text in texts)
    assert learned >= 3 + min(dipole, 1)


@pytest.mark.parametrize(
    ("coil", "finite"),
    [
        ({}, True),
        ({"axis": (2e-38, 1e-38, 0)}, False),
        ({"turns": 1e-37}, False),
    ],
)
def test_numbers_that_underflow_get_no_finite_bound(coil, finite, float32):
    bodies = (
        cgl.Coil(1, **coil),
        cgl.Pose((3, 0, 0)),
        cgl.Coil(1, 1e20),
        cgl.Pose((0, 0, 0)),
    )
    bounds = cgl.pretrained_certificate().wrench_bound(*bodies, 1, 1)
    assert (np.isfinite(bounds) == finite).all()
