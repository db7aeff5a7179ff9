"""Coils and poses behave as arrays and dataclasses do, and read only plain numbers."""

import dataclasses

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pint
import pytest
from helpers import rectangle

import jaxcgl as cgl

pytestmark = pytest.mark.unoptimised

UNITS = pint.UnitRegistry()


class WithUnit(np.ndarray):
    """An array with a `unit`, as astropy's quantities are."""

    unit = "mm"


@pytest.mark.parametrize(
    "build",
    [
        lambda: cgl.triaxial(1.0),
        lambda: cgl.triaxial_box(1.0),
        lambda: cgl.Pose(np.eye(3)),
    ],
)
def test_length_and_iteration_follow_the_first_axis(build):
    three = build()
    assert len(three) == 3
    assert [one.shape for one in three] == [()] * 3
    assert eqx.tree_equal(list(three)[2], three[-1])
    assert three[[0, 2]].shape == (2,)
    for use in (len, list):
        with pytest.raises(TypeError, match="single"):
            use(three[0])
    assert three[0]


def test_replace_keeps_the_other_fields_and_checks_the_new_one():
    coil = dataclasses.replace(cgl.Coil(1, 7, width=0.25), radius=0.5)
    assert (coil.radius, coil.turns, coil.width, coil.height) == (0.5, 7, 0.25, 0)
    assert dataclasses.replace(coil, width=0).width == 0
    assert dataclasses.replace(cgl.triaxial_box(1), turns=2).turns.tolist() == [2] * 3
    assert dataclasses.replace(cgl.Pose((0, 0, 0)), position=(1, 2, 3)).position[1] == 2
    with pytest.raises(ValueError, match="radius is -1"):
        dataclasses.replace(coil, radius=-1)


def test_a_filament_replaced_under_jit_stays_a_filament():
    copy = jax.jit(lambda coil: dataclasses.replace(coil, radius=0.5))(cgl.Coil(1))
    assert jax.tree.structure(copy) == jax.tree.structure(cgl.Coil(1))


def test_numbers_put_in_by_tree_at_serve_as_arrays():
    def matrix(coils, pose):
        source = cgl.Coil(1), cgl.Pose((0, 0, 0))
        return cgl.interaction_matrix(coils, pose, *source, model=cgl.Dipole())

    coils = eqx.tree_at(
        lambda c: (c.radius, c.center), cgl.triaxial(1), (0.5, (0, 0, 1))
    )
    pose = eqx.tree_at(lambda p: p.position, cgl.Pose((0, 0, 0)), [3.0, 0, 0])
    truth = matrix(cgl.triaxial(0.5, 1, [(0, 0, 1)] * 3), cgl.Pose((3, 0, 0)))
    np.testing.assert_array_equal(matrix(coils, pose), truth)
    with pytest.raises(ValueError, match="radius is -1"):
        matrix(eqx.tree_at(lambda c: c.radius, cgl.Coil(1), -1.0), pose)


@pytest.mark.parametrize(
    "call",
    [
        lambda: cgl.Coil(150 * UNITS.mm),
        lambda: cgl.Coil(np.ones(2).view(WithUnit)),
        lambda: cgl.Coil(1, center=[(0, 0, 1 * UNITS.m)]),
        lambda: cgl.Polygon(rectangle(1, 1) * UNITS.cm),
        lambda: cgl.Pose((0, 0, 0), np.eye(3) * UNITS.dimensionless),
        lambda: cgl.force_torque(cgl.Coil(1), cgl.Coil(2), 500 * UNITS.mA, 1),
        lambda: cgl.self_inductance(cgl.Coil(1), bundle_radius=1 * UNITS.mm),
        lambda: jax.jit(lambda x: cgl.Coil(1, center=(x, 0, 1 * UNITS.m)))(1.0),
    ],
)
def test_a_quantity_with_a_unit_is_refused(call):
    with pytest.raises(TypeError, match=r"carries the unit.*SI"):
        call()


def test_masked_and_missing_entries_are_refused_and_whole_columns_accepted():
    for radius in (np.ma.array([1, 2], mask=[0, 1]), [1, np.ma.masked]):
        with pytest.raises(ValueError, match="masked"):
            cgl.Coil(radius)
    assert cgl.Coil(np.ma.array([1, 2])).radius.tolist() == [1, 2]
    table = pd.DataFrame({"x": [1, 2], "y": [0.5, 0], "z": [3, None]}).convert_dtypes()
    assert cgl.Coil(table.x, center=table.fillna(0)).center[0].tolist() == [1, 0.5, 3]
    for arguments in ({"radius": table.z}, {"radius": 1, "center": table}):
        with pytest.raises((TypeError, ValueError), match=r"is nan|missing"):
            cgl.Coil(**arguments)
