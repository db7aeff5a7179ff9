import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcgl as cgl


def test_arguments_broadcast_over_leading_axes():
    coil = cgl.Coil([[1], [2]], 5, np.zeros((3, 3), int), width=0.5)
    assert coil.shape == (2, 3)
    chex.assert_shape([coil.radius, coil.turns, coil.width, coil.height], (2, 3))
    chex.assert_shape([coil.center, coil.axis], (2, 3, 3))
    chex.assert_type(jax.tree.leaves(coil), jnp.float64)


def test_indexing_leaves_vectors_whole_and_stops_at_the_end():
    coils = cgl.triaxial([1, 2, 3], offsets=np.arange(9).reshape(3, 3))
    chex.assert_trees_all_equal(coils[..., 1], cgl.Coil(2, 1, (3, 4, 5), (0, 1, 0)))
    assert coils[:, None].shape == (3, 1)
    assert [float(coil.radius) for coil in coils] == [1, 2, 3]


def test_reach_is_the_distance_to_the_outer_corner():
    assert cgl.Coil(2, width=2, height=8).reach == pytest.approx(5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"radius": 0}, "radius is 0.0: pass a positive"),
        ({"radius": [1, -2]}, r"radius\[1\] is -2.0"),
        ({"radius": np.nan}, "radius is nan"),
        ({"radius": np.inf}, "radius is inf"),
        ({"turns": -1}, "turns is -1.0.*reverse"),
        ({"center": (0, np.nan, 0)}, "center is .*nan"),
        ({"center": (0, 0)}, r"center has shape \(2,\)"),
        ({"center": 1.0}, r"center has shape \(\)"),
        ({"center": [[0, 0, 0], [0]]}, "rectangular"),
        ({"axis": (0, 0, 0)}, "axis is .*not zero"),
        ({"width": -0.1}, "width is -0.1.*not negative"),
        ({"height": np.nan}, "height is nan"),
        ({"width": 2.1}, "past its own axis"),
        ({"radius": [1, 2], "turns": [1, 2, 3]}, r"radius \(2,\), turns \(3,\)"),
    ],
)
def test_a_bad_value_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        cgl.Coil(**{"radius": 1, **arguments})


@pytest.mark.parametrize("radius", ["1", None, 1j, True])
def test_a_radius_that_is_no_real_number_is_a_type_error(radius):
    with pytest.raises(TypeError, match=r"radius is .*real number"):
        cgl.Coil(radius)


def test_a_bad_constant_raises_even_under_jit():
    with pytest.raises(ValueError, match="radius is -1"):
        jax.jit(lambda x: cgl.Coil(-1, center=x))(jnp.ones(3))


def test_a_coil_spoilt_after_construction_is_still_refused():
    spoilt = eqx.tree_at(lambda c: c.radius, cgl.Coil(1), jnp.asarray(-1.0))
    with pytest.raises(ValueError, match="radius is -1"):
        cgl.Dipole()(spoilt, cgl.Coil(1, center=(0, 0, 3)))


def test_triaxial_wants_a_centre_for_each_coil():
    with pytest.raises(ValueError, match=r"offsets has shape \(3,\)"):
        cgl.triaxial(1, offsets=(0, 0, 1))
