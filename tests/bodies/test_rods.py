"""Wound iron cores, against finite elements and against conservation laws."""

import dataclasses

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import board, load_cases, wrench_error
from scipy.spatial.transform import Rotation

import jaxcgl as cgl

CASES = load_cases("cores")
ORIGIN = cgl.Pose((0, 0, 0))
WINDING = cgl.Coil(0.0041, 2000, width=0.001, height=0.06)
ROD = cgl.Rod(WINDING, 0.0035, 0.07, 2000)


def body_of(entries, origin=(0, 0, 0)):
    """Built under `jit` and so with traced sizes, all rods share their programs."""

    @jax.jit
    def build(entries):
        parts = []
        for entry in entries:
            sizes = [entry[x] for x in ("radius", "turns", "center", "axis")]
            sizes[2] = jnp.array(sizes[2]) - jnp.array(origin, float)
            coil = cgl.Coil(*sizes, entry["width"], entry["height"])
            parts.append(cgl.Rod(coil, **entry["core"]) if "core" in entry else coil)
        return cgl.Body(parts)

    return build(jax.tree.map(float, entries))


def currents_of(entries):
    return [entry["current"] for entry in entries]


def cases_with(key, quick):
    return [
        pytest.param(x, id=x["name"], marks=() if quick(x) else pytest.mark.slow)
        for x in CASES
        if key in x
    ]


def is_two_rods(case):
    return [["core" in x for x in case[side]] for side in ("target", "source")] == [
        [True]
    ] * 2


def wrench_of(case):
    origin = tuple(case["target"][0]["center"])
    target, source = body_of(case["target"], origin), body_of(case["source"])
    pair = cgl.coupling(target, cgl.Pose(origin), source, ORIGIN)
    found = pair.wrench(currents_of(case["target"]), currents_of(case["source"]))
    length = np.linalg.norm(np.subtract(origin, case["source"][0]["center"]))
    return wrench_error(found, case["force"] + case["torque"], length)


@pytest.mark.parametrize("case", cases_with("force", is_two_rods))
def test_the_wrench_is_that_of_the_reference(case):
    assert wrench_of(case) < 1e-3


@pytest.mark.slow
def test_the_wrench_is_that_of_the_reference_in_float32(float32):
    for case in CASES:
        if is_two_rods(case):
            assert wrench_of(case) < 1e-3


@pytest.mark.parametrize("case", cases_with("moment", lambda x: len(x["target"]) == 1))
def test_the_moment_is_that_of_the_reference(case):
    found = body_of(case["target"]).moment(currents_of(case["target"]))
    size = np.linalg.norm(case["moment"])
    chex.assert_trees_all_close(found, np.array(case["moment"]), atol=2e-3 * size)


@pytest.mark.parametrize("case", cases_with("field", lambda _: False))
def test_the_field_is_that_of_the_reference(case):
    body, truth = body_of(case["target"]), np.array(case["field"]["values"])
    found = cgl.magnetic_field(
        body, currents_of(case["target"]), case["field"]["points"]
    )
    errors = np.linalg.norm(found - truth, axis=1) / np.linalg.norm(truth, axis=1)
    assert errors.max() < 2e-3


@pytest.mark.parametrize("case", cases_with("inductance", lambda _: False))
def test_the_inductances_are_those_of_the_reference(case):
    found = cgl.inductance_matrix(body_of(case["target"] + case["source"]))
    own = np.sqrt(np.diag(case["inductance"]))
    assert (abs(found - np.array(case["inductance"])) / np.outer(own, own)).max() < 1e-3


def test_a_body_of_iron_has_no_interaction_matrix():
    with pytest.raises(ValueError, match=r"jaxcgl\.coupling"):
        cgl.interaction_matrix(cgl.Body([ROD]), cgl.Pose((1, 0, 0)), WINDING, ORIGIN)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radius": 0.004}, "the core cuts its winding"),
        ({"length": 0.01}, "2 to 50 diameters"),
        ({"length": 0.36}, "2 to 50 diameters"),
        ({"permeability": 1}, "permeability is 1"),
        ({"saturation": 0}, "saturation is 0"),
    ],
)
def test_a_bad_rod_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        dataclasses.replace(ROD, **changes)


@pytest.mark.slow
class TestTwoShortRods:
    TURN = Rotation.from_rotvec([0.3, 0.9, -0.4]).as_matrix()
    PLACE, CURRENTS = np.array([0.05, 0.03, 0.04]), np.array([0.1, -0.2])

    def wrench(self, rod, place):
        pair = cgl.coupling(rod, cgl.Pose(place, self.TURN), ROD, ORIGIN)
        return pair.wrench(*self.CURRENTS)

    def test_the_force_is_the_gradient_of_the_energy(self):
        def energy(shift):
            moved = cgl.Pose(self.PLACE + shift, self.TURN).place(WINDING)
            body = cgl.Body([dataclasses.replace(ROD, winding=moved), ROD])
            return self.CURRENTS @ cgl.inductance_matrix(body) @ self.CURRENTS / 2

        slopes = np.array([(energy(x) - energy(-x)) / 2e-4 for x in 1e-4 * np.eye(3)])
        force = self.wrench(ROD, self.PLACE)[:3]
        chex.assert_trees_all_close(force, slopes, atol=1e-3 * np.linalg.norm(slopes))

    def test_action_and_reaction_are_equal(self):
        pair = cgl.coupling(ROD, ORIGIN, ROD, cgl.Pose(self.PLACE, self.TURN))
        back, on = pair.wrench(*self.CURRENTS[::-1]), self.wrench(ROD, self.PLACE)
        about_origin = np.r_[on[:3], on[3:] + np.cross(self.PLACE, on[:3])]
        assert wrench_error(-back, about_origin, 0.07) < 1e-8

    def test_with_no_iron_they_are_their_windings(self):
        air, pose = (
            dataclasses.replace(ROD, permeability=1 + 1e-6),
            cgl.Pose(self.PLACE),
        )
        found = cgl.coupling(air, pose, air, ORIGIN).wrench(*self.CURRENTS)
        truth = cgl.force_torque(pose.place(WINDING), WINDING, *self.CURRENTS)
        assert wrench_error(found, np.concatenate(truth), 0.07) < 1e-3

    def test_the_gradient_in_the_pose_and_in_the_core_matches_differences(self):
        def pull(rod, place):
            return self.wrench(rod, place)[0]

        point = ROD, jnp.asarray(self.PLACE)
        by_rod, by_place = jax.jit(jax.grad(pull, (0, 1)))(*point)
        for where, slope in [
            (lambda x: x[0].radius, by_rod.radius),
            (lambda x: x[0].length, by_rod.length),
            (lambda x: x[0].permeability, by_rod.permeability),
            (lambda x: x[0].winding.radius, by_rod.winding.radius),
            (lambda x: x[1], by_place),
        ]:
            up, down = (
                pull(*eqx.tree_at(where, point, where(point) * x))
                for x in (1 + 1e-4, 1 - 1e-4)
            )
            change = jnp.sum(slope * where(point))
            chex.assert_trees_all_close(change, (up - down) / 2e-4, rtol=1e-3)

    def test_rods_that_are_too_near_are_refused(self):
        with pytest.raises(ValueError, match="the model of iron is valid from"):
            cgl.coupling(ROD, cgl.Pose((0, 0, 0.071)), ROD, ORIGIN)
        with pytest.raises(ValueError, match="No result"):
            cgl.Body([ROD, ROD]).moment([0, 0])


@pytest.mark.slow
def test_a_saturated_core_is_refused_and_is_nan_under_a_trace():
    pair = cgl.coupling(board(-1), cgl.Pose((0.23, 0, 0)), board(1), ORIGIN)
    with pytest.raises(ValueError, match="A core saturates"):
        pair.wrench([0, 2, 0], [0, 0, 0])
    found = jax.jit(pair.wrench)(np.outer([0.1, 2], [0, 1, 0]), np.zeros(3))
    assert np.isnan(found).all(1).tolist() == [False, True]


@pytest.mark.slow
def test_allocation_meets_the_wrench_with_iron_and_reports_what_it_achieves():
    rng = np.random.default_rng(0)
    places = np.array([0.25, 0, 0]) + rng.uniform(-0.015, 0.015, (8, 3))
    poses = [cgl.Pose(x, Rotation.from_rotvec(rng.normal(0, 0.1, 3))) for x in places]
    pairs = [cgl.coupling(board(-1), pose, board(1), ORIGIN) for pose in poses]
    pairs = jax.tree.map(lambda *x: np.stack(x), *pairs)
    given = [cgl.Amplitudes(*rng.normal(0, 0.05, (2, 8, 3))) for _ in range(2)]

    def mean_over_a_cycle(target, source):
        def at(phase):
            sides = (
                x.sine * np.sin(phase) + x.cosine * np.cos(phase)
                for x in (target, source)
            )
            return pairs.wrench(*sides)

        return np.mean([at(phase) for phase in np.arange(4) * np.pi / 2], axis=0)

    wanted = mean_over_a_cycle(*given)
    assert wrench_error(cgl.average_wrench(pairs, *given), wanted, 0.25).max() < 1e-12
    both = cgl.allocate_pair(pairs, wanted)
    made = mean_over_a_cycle(both.target, both.source)
    assert wrench_error(made, wanted, 0.25).max() < 1e-6
    one = cgl.allocate(pairs, wanted, source=given[1])
    made = mean_over_a_cycle(one.amplitudes, given[1])
    assert wrench_error(one.wrench, made, 0.25).max() < 1e-10


@pytest.mark.slow
def test_the_longest_core_is_that_of_finite_elements():
    """They were axisymmetric and bilinear, extrapolated from two meshes to 5e-4."""
    winding = cgl.Coil(0.0026, 1000, width=0.001, height=0.18)
    rod = cgl.Rod(winding, 0.002, 0.2, 1e5)

    def pull(rod):
        return cgl.coupling(rod, cgl.Pose((0, 0, 0.204)), rod, ORIGIN).wrench([1], [1])[
            2
        ]

    body = cgl.Body([rod])
    found = body.moment([1])[2], cgl.inductance_matrix(body)[0, 0], pull(rod)
    chex.assert_trees_all_close(found, (7.9740, 0.054207, -0.8812), rtol=1e-3)
    chex.assert_trees_all_close(jax.jit(pull)(rod), -0.8812, rtol=5e-3)


@pytest.mark.parametrize(
    ("length", "diameter", "guesses"),
    [
        (0.07, 0.009, {}),
        (0.02, 0.02, {"permeability": 50}),
        (0.09, 0.012, {"core_diameter": 0.005, "winding_length": 0.05}),
        pytest.param(0.28, 0.007, {}, marks=pytest.mark.slow),
    ],
)
def test_a_rod_from_a_datasheet_has_its_moment_and_its_size(length, diameter, guesses):
    rod = cgl.Rod.from_rating(
        0.4, 0.08, length, diameter, (1, 2, 3), (0, 3, 4), **guesses
    )
    moment = cgl.Body([rod]).moment([0.08])
    chex.assert_trees_all_close(moment, np.array([0, 0.24, 0.32]), atol=4e-5)
    outer = 2 * rod.winding.radius + rod.winding.width
    chex.assert_trees_all_close((rod.length, outer), (length, diameter))


@pytest.mark.unoptimised
def test_a_rating_may_be_traced_mapped_and_differentiated():
    def turns(x):
        return cgl.Rod.from_rating(*x).winding.turns

    x = np.array([0.4, 0.08, 0.07, 0.009])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(turns)))(np.stack([x, -x]))
    truth = [(turns(x + h) - turns(x - h)) / (2 * h.sum()) for h in 1e-5 * np.diag(x)]
    chex.assert_trees_all_close(
        (values[0], slopes[0]), (turns(x), np.array(truth)), rtol=1e-6
    )
    assert np.isnan(values[1])


@pytest.mark.parametrize(
    ("rating", "message"),
    [((0, 0.1, 0.07, 0.01), "moment is 0"), ((1, 0.1, 0.6, 0.01), "at most 50 of its")],
)
def test_a_bad_rating_is_named(rating, message):
    with pytest.raises(ValueError, match=message):
        cgl.Rod.from_rating(*rating)


@pytest.mark.slow
def test_traced_rods_of_one_body_are_solved_as_concrete_ones_both_near_and_apart():
    def moment(spacing):
        windings = dataclasses.replace(WINDING, center=spacing * np.eye(2, 3))
        return cgl.Body([dataclasses.replace(ROD, winding=windings)]).moment([0.1, 0])[
            2
        ]

    traced = jax.jit(moment)
    for spacing in (0.009, 0.0127, 0.013, 0.05):
        chex.assert_trees_all_close(traced(spacing), moment(spacing), rtol=1e-4)
