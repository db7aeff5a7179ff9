"""Magnets in the shape of a block."""

import dataclasses
import itertools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import load_cases, wrench_error
from jax.scipy.spatial.transform import Rotation as JaxRotation
from scipy.spatial.transform import Rotation

import jaxcgl as cgl

CASES = [case for case in load_cases("parts") if "size" in case["target"]]
ORIGIN, MU0 = cgl.Pose((0, 0, 0)), 4e-7 * np.pi
TURN = Rotation.from_rotvec([0.3, -0.2, 0.5])
BLOCK = cgl.BlockMagnet((0.01, 0.008, 0.004), (0, 0, 1.2))


def cases(source_has):
    chosen = (case for case in CASES if source_has in case["source"])
    return [pytest.param(case, id=case["name"]) for case in chosen]


@jax.jit
def wrench(target, source):
    return cgl.coupling(target, ORIGIN, source, ORIGIN).wrench([], [])


def error_of(found, case):
    return wrench_error(found, case["force"] + case["torque"], 0.01)


@pytest.mark.parametrize("case", cases("size"))
def test_the_wrench_and_the_field_are_those_of_the_reference(case):
    target, source = (cgl.BlockMagnet(**case[side]) for side in ("target", "source"))
    assert error_of(wrench(target, source), case) < 2e-5
    field = cgl.magnetic_field(cgl.Body([source]), [], case["points"])
    chex.assert_trees_all_close(field, np.array(case["source_field"]), atol=1e-9)


@pytest.mark.slow
def test_the_wrench_is_that_of_the_reference_in_float32(float32):
    for case in CASES:
        if "size" in case["source"]:
            blocks = (cgl.BlockMagnet(**case[side]) for side in ("target", "source"))
            assert error_of(wrench(*blocks), case) < 5e-5


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        pytest.param(cgl.Exact(), 1e-6, marks=pytest.mark.slow, id="exact"),
        pytest.param(cgl.PointSources(), 1e-4, id="points"),
    ],
)
@pytest.mark.parametrize("case", cases("vertices"))
def test_the_wrench_in_a_thick_polygons_field_is_that_of_the_reference(
    case, model, tolerance
):
    *shape, current = case["source"].values()
    vertices, width, height, turns = shape
    frame, block = (
        cgl.Polygon(vertices, turns, width, height),
        cgl.BlockMagnet(**case["target"]),
    )
    pair = cgl.coupling(block, ORIGIN, frame, ORIGIN, model=model)
    assert error_of(pair.wrench([], [current]), case) < tolerance


def akoun_and_yonnet(target_size, source_size, offset):
    """The force on parallel blocks of 1 T along z (IEEE Trans. Magn. 20(5), 1984)."""
    total = np.zeros(3)
    for signs in itertools.product((1, -1), repeat=6):
        own, other = np.reshape(signs, (2, 3))
        u, v, w = offset + (own * target_size - other * source_size) / 2
        r, along = np.linalg.norm([u, v, w]), np.array([u, v])
        angle, logs = np.arctan(u * v / (r * w)), np.log(r - along)
        sideways = (along[::-1] ** 2 - w**2) / 2 * logs + u * v * logs[::-1]
        sideways += along[::-1] * w * angle + r * along / 2
        total += np.prod(signs) * np.append(
            sideways, u * v * angle - w * (along @ logs + r)
        )
    return total / (4 * np.pi * MU0)


@pytest.mark.parametrize(
    "offset", [(2, 1, 30), (4, -3, 6), (1, 2, 5.01), (0.1, 0.2, 5.08), (11.1, 2, 0.7)]
)
def test_parallel_blocks_feel_akoun_and_yonnets_force(offset):
    sizes, center = np.array([(12, 6, 6), (10, 8, 4)]) * 1e-3, np.array(offset) * 1e-3
    target = cgl.BlockMagnet(sizes[0], (0, 0, 1), center)
    force = wrench(target, cgl.BlockMagnet(sizes[1], (0, 0, 1)))[:3]
    truth = akoun_and_yonnet(*sizes, center)
    chex.assert_trees_all_close(force, truth, atol=2e-5 * np.linalg.norm(truth))


def test_on_a_pole_face_the_field_has_its_closed_form_and_on_a_side_it_is_refused():
    a, b, depth = 0.005, 0.004, 0.004
    truth = 1.2 * (
        0.5 - np.arctan(a * b / depth / np.linalg.norm([a, b, depth])) / np.pi
    )

    def field(block, point=(0, 0, 0.002)):
        return cgl.magnetic_field(cgl.Body([block]), [], point)[2]

    chex.assert_trees_all_close(field(BLOCK), jax.jit(field)(BLOCK), truth, rtol=1e-9)
    with pytest.raises(
        ValueError, match=r"a side or an edge of part 0 \(a BlockMagnet"
    ):
        field(BLOCK, (0.005, 0, 0))


def test_its_own_field_weakens_it_by_its_demagnetising_factors():
    def factors(size):
        soft = cgl.BlockMagnet(size, (1, 1, 1), rotation=TURN, permeability=1.5)
        moment = TURN.inv().apply(np.array(cgl.Body([soft]).moment([])))
        return (np.prod(size) / (MU0 * moment) - 1) / 0.5

    chex.assert_trees_all_close(factors((1, 1, 1)), np.full(3, 1 / 3), rtol=1e-6)
    for size in [(1, 2, 3), (1, 1, 0.01), (0.01, 0.02, 1)]:
        assert factors(size).sum() == pytest.approx(1, abs=1e-5)
    # Across a very long bar of section 1 by 2, by Brown's formula for that limit.
    across = (4 * np.arctan(0.5) + 4 * np.log(2) - 1.5 * np.log(5)) / (2 * np.pi)
    assert factors((1, 2, 1e5))[1] == pytest.approx(across, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [cgl.Exact(), cgl.PointSources()], ids=["exact", "points"]
)
def test_the_gradient_in_every_number_matches_differences(model):
    def pull(x):
        size, remanence, center, turn = x[:12].reshape(4, 3)
        rotation = JaxRotation.from_rotvec(turn)
        block = cgl.BlockMagnet(0.01 * size, remanence, 0.01 * center, rotation, x[12])
        pair = cgl.coupling(block, ORIGIN, BLOCK, ORIGIN, model=model)
        return pair.wrench([], []) @ np.array([1.0, 2, 3, 400, 500, 600])

    both = jax.jit(jax.value_and_grad(pull))
    # One component of the remanence is zero, and must have its derivative too.
    x = np.array([0.9, 0.7, 0.5, 0, 0.4, 1, 0.2, -0.3, 1.1, 0.3, -0.2, 0.5, 1.1])
    with jax.numpy_rank_promotion("allow"):
        slopes = [(both(x + h)[0] - both(x - h)[0]) / 2e-5 for h in 1e-5 * np.eye(13)]
        chex.assert_trees_all_close(both(x)[1], jnp.array(slopes), rtol=1e-4)
        overlapping = np.where(np.arange(13) == 8, 0.3, x)
        assert np.isnan(both(overlapping)[1]).all()


@pytest.mark.parametrize("height", [0.004, 0.003])
def test_blocks_that_touch_or_overlap_have_no_wrench(height):
    moved = dataclasses.replace(BLOCK, center=(0.001, 0, height))
    assert np.isnan(wrench(moved, BLOCK)).all()
    with pytest.raises(ValueError, match=r"part 0 \(a BlockMagnet\) cuts the source"):
        cgl.coupling(moved, ORIGIN, BLOCK, ORIGIN, model=cgl.PointSources())


def test_within_a_body_blocks_may_touch_but_not_overlap():
    def halves(height):
        centers = TURN.apply([(0, 0, height), (0, 0, -height)])
        return cgl.Body(
            [cgl.BlockMagnet((0.01, 0.008, 0.002), (0, 0, 1.2), centers, TURN)]
        )

    whole = TURN.apply([0, 0, 1.2 * 0.01 * 0.008 * 0.004 / MU0])
    chex.assert_trees_all_close(halves(0.001).moment([]), whole)
    with pytest.raises(ValueError, match="enters its part"):
        halves(0.0009).moment([])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"size": (1, 0, 1)}, r"size\[1\] is 0"),
        ({"remanence": 1.3}, r"remanence has shape \(\)"),
        ({"remanence": (0, 0, 0)}, "not zero"),
        ({"rotation": 2 * np.eye(3)}, "not a rotation"),
        ({"permeability": 4}, "AlNiCo"),
    ],
)
def test_a_bad_block_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        dataclasses.replace(BLOCK, **changes)
