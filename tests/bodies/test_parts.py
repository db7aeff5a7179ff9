"""Parts as pytrees, and the checks within one body."""

import dataclasses
import inspect

import chex
import equinox as eqx
import jax
import numpy as np
import pytest
from helpers import HULL, rectangle

import jaxcgl as cgl

ORIGIN, AWAY = cgl.Pose((0, 0, 0)), cgl.Pose((0, 0, 1))
LOOP = cgl.Coil(0.04, 100, (0, 0, -0.2))
MAGNET = cgl.Magnet(0.005, 0.01, 1.3)


def rod(length=0.07, width=0.001, height=0.06, **options):
    winding = cgl.Coil(0.0041, 2000, width=width, height=height)
    return cgl.Rod(winding, 0.0035, length, 2000, **options)


def test_a_parts_structure_depends_neither_on_its_values_nor_on_a_trace():
    rods = [rod(), rod(0.16), rod(saturation=1.5), rod(width=0), rod(height=0)]
    rods.append(jax.jit(rod)(0.08, 0.001))
    ring = dataclasses.replace(MAGNET, inner_radius=0.002, permeability=1.05)
    magnets = MAGNET, ring, jax.jit(cgl.Magnet)(0.001, 0.1, 1.0, inner_radius=0.0)
    blocks = cgl.BlockMagnet(1, (0, 0, 1)), jax.jit(cgl.BlockMagnet)(1.0, np.ones(3))

    def body(scale):
        frame = cgl.Polygon(scale * rectangle(1, 1), scale, width=0.1 * scale)
        ring = dataclasses.replace(MAGNET, permeability=scale)
        return cgl.Body([frame, LOOP, rod(0.07 * scale), rod(), ring], HULL)

    for parts in (rods, magnets, blocks, (body(1.0), jax.jit(body)(1.0))):
        assert len({jax.tree.structure(part) for part in parts}) == 1


def test_stacked_rods_have_the_moments_of_each():
    rods = rod(0.07), rod(0.08, saturation=1.5)
    stacked = jax.tree.map(lambda *x: np.stack(x)[:, None], *rods)
    each = np.array([cgl.Body([x]).moment([0.05]) for x in rods])
    found = cgl.Body([stacked]).moment([0.05])
    chex.assert_trees_all_close(found, each, rtol=1e-4, atol=1e-15)


def test_a_rod_can_be_the_carry_of_a_loop():
    def lengthen(_, x):
        return dataclasses.replace(x, length=x.length + 0.01)

    chex.assert_trees_all_close(jax.lax.fori_loop(0, 3, lengthen, rod()), rod(0.1))


def test_a_rod_is_deserialised_whole_into_any_template(tmp_path):
    saved = rod(0.16, saturation=1.5)
    eqx.tree_serialise_leaves(tmp_path / "rod.eqx", saved)
    loaded = eqx.tree_deserialise_leaves(tmp_path / "rod.eqx", rod())
    chex.assert_trees_all_equal(loaded, saved)
    with pytest.raises(ValueError, match="A core saturates"):
        cgl.Body([loaded]).moment([5.0])


def test_a_rod_takes_no_private_argument():
    assert not [x for x in inspect.signature(cgl.Rod).parameters if x.startswith("_")]


def scenario_of(body):
    hardware = {"target_coils": body, "chaser_coils": body, "goal": (0, 0, 1)}
    return cgl.docking.Scenario(**hardware, duration=0.1, allocation="both")


def currents(body):
    return np.zeros(sum(not isinstance(x, cgl.Magnet) for x in body.parts))


USES = {
    "moment": lambda x: x.moment(currents(x)),
    "field": lambda x: cgl.magnetic_field(x, currents(x), (0, 0, 1)),
    "inductance": lambda x: cgl.inductance_matrix(x, bundle_radius=1e-4),
    "target": lambda x: cgl.coupling(x, AWAY, LOOP, ORIGIN).matrix,
    "source": lambda x: cgl.coupling(LOOP, AWAY, x, ORIGIN).matrix,
    "dipoles": lambda x: cgl.coupling(x, AWAY, LOOP, ORIGIN, model=cgl.Dipole()).matrix,
    "points": lambda x: (
        cgl.coupling(x, AWAY, LOOP, ORIGIN, model=cgl.PointSources()).matrix
    ),
}
WHOLE_USES = {
    "simulate": lambda x: cgl.docking.simulate(
        scenario_of(x), cgl.docking.State((0, 0, 2))
    ),
    "train": lambda x: cgl.train_bodies(jax.random.key(0), x, x, AWAY, gap=0.1),
}
BAD_BODIES = {
    "two magnets in one place": ([LOOP, MAGNET, MAGNET], "enters its part"),
    "a loop through a magnet": ([cgl.Coil(0.1, 1, (0.1, 0, 0)), MAGNET], "enters its"),
    "a loop within a magnet": ([cgl.Coil(0.002), MAGNET], "enters its part"),
    "a side through a magnet": (
        [cgl.Polygon(rectangle(1, 0.004)), MAGNET],
        "enters its part",
    ),
    "a magnet at a core's end": (
        [rod(), dataclasses.replace(MAGNET, center=(0, 0, 0.041))],
        "too near for the model of iron",
    ),
}


@pytest.mark.parametrize(
    "use", [*USES.values(), *WHOLE_USES.values()], ids=[*USES, *WHOLE_USES]
)
@pytest.mark.parametrize(("parts", "message"), BAD_BODIES.values(), ids=BAD_BODIES)
def test_every_function_refuses_a_body_whose_parts_collide(parts, message, use):
    with pytest.raises(ValueError, match=message):
        use(cgl.Body(parts, HULL))


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_under_a_trace_such_a_body_gives_nan(use):
    @jax.jit
    def result(height):
        moved = dataclasses.replace(MAGNET, center=(0, 0, height))
        return use(cgl.Body([LOOP, MAGNET, moved]))

    assert np.isnan(result(0.009)).all()
    chex.assert_tree_all_finite(result(0.011))


def test_magnets_may_touch_and_two_halves_make_a_whole():
    halves = cgl.Magnet(0.005, 0.005, 1.3, [(0, 0, -0.0025), (0, 0, 0.0025)])
    fields = (
        cgl.magnetic_field(cgl.Body([x]), [], (0.004, 0, 0.008))
        for x in (halves, MAGNET)
    )
    chex.assert_trees_all_close(*fields, rtol=1e-7)


@pytest.mark.parametrize("name", ["moment", "field", "inductance"])
def test_a_core_that_its_own_bodys_magnet_saturates_is_refused(name):
    magnet = cgl.Magnet(0.01, 0.02, 1.3, (0, 0, 0.048))
    with pytest.raises(ValueError, match="A core saturates"):
        USES[name](cgl.Body([rod(saturation=0.3), magnet]))
