"""Iron at gaps down to a quarter of a core's diameter, against finite elements."""

import dataclasses

import chex
import jax
import numpy as np
import pytest
from helpers import load_cases

import jaxcgl as cgl

CASES = {case["name"]: case for case in load_cases("near")}
ORIGIN = cgl.Pose((0, 0, 0))
MU0 = 4e-7 * np.pi

# The references are good to 3e-3. `coupling` promises 1% to 5%, and does far better.
TOLERANCE = 0.005


def cases(*words, quick=()):
    return [
        pytest.param(case, id=name, marks=() if name in quick else pytest.mark.slow)
        for name, case in CASES.items()
        if not words or any(word in name for word in words)
    ]


def part_of(entry, center=(0, 0, 0)):
    sizes, place = (entry["radius"], entry["length"]), (center, entry["axis"])
    if "winding" not in entry:
        axis = np.sign(entry["remanence"]) * np.array(entry["axis"])
        return cgl.Magnet(*sizes, abs(entry["remanence"]), center, axis)
    winding = cgl.Coil(center=place[0], axis=place[1], **entry["winding"])
    return cgl.Rod(winding, *sizes, entry["permeability"])


def currents_of(entry):
    return [entry["current"]] if "winding" in entry else []


def force_of(case, place=None, model=None):
    target, source = case["target"], case["source"]
    pose = cgl.Pose(target["center"] if place is None else place)
    options = {} if model is None else {"model": model}
    pair = cgl.coupling(part_of(target), pose, part_of(source), ORIGIN, **options)
    return pair.wrench(currents_of(target), currents_of(source))[:3]


def error(force, case):
    return np.linalg.norm(force - np.array(case["force"])) / np.linalg.norm(
        case["force"]
    )


QUICK = "a small magnet and a rod, 0.26 D", "a small magnet beside a rod, 0.3 D"


@pytest.mark.parametrize("case", cases(quick=QUICK))
def test_the_force_is_that_of_the_reference(case):
    assert error(force_of(case), case) < TOLERANCE


@pytest.mark.parametrize("case", cases("0.26 D", "0.3 D"))
def test_the_force_is_that_of_the_reference_in_float32(case, float32):
    assert error(force_of(case), case) < TOLERANCE


@pytest.mark.parametrize("case", cases("rim, 0.3 D", "wide magnet and a rod, 0.26 D"))
def test_the_rod_feels_the_reaction_in_any_frame(case):
    target, source = case["target"], case["source"]
    turn = cgl.docking.State((0, 0, 0), (0.4, -1.1, 0.7)).pose.rotation
    poses = cgl.Pose((0, 0, 0), turn), cgl.Pose(turn @ np.array(target["center"]), turn)
    pair = cgl.coupling(part_of(source), poses[0], part_of(target), poses[1])
    force = pair.wrench(currents_of(source), currents_of(target))[:3]
    assert error(-force @ turn, case) < TOLERANCE


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rods", "a small magnet and a rod"])
def test_a_trace_answers_down_to_half_a_diameter_and_nearer_if_asked(name):
    series = [CASES[f"{name}, {gap} D"] for gap in (2, 1, 0.5, 0.35, 0.26)]
    places = np.array([case["target"]["center"] for case in series])
    for model, answered in [(cgl.Exact(), 3), (cgl.PointSources(0.0019), 5)]:
        forces = jax.jit(lambda x, m=model: force_of(series[0], x, m))
        errors = np.array(
            [error(forces(x), y) for x, y in zip(places, series, strict=True)]
        )
        assert (errors[:answered] < TOLERANCE).all()
        assert np.isnan(errors[answered:]).all()


@pytest.mark.parametrize(
    "case", cases("rods, 0.26 D", "beside a rod, 0.3 D", "rim, 0.3")
)
def test_within_one_body_the_energy_has_that_force_as_its_gradient(case):
    """A magnet stands in as the solenoid that has its field."""
    target, source = case["target"], case["source"]
    currents = np.array([target.get("current", 1.0), source["current"]])

    def energy(center):
        if "winding" in target:
            part = part_of(target, center)
        else:
            turns = target["remanence"] * target["length"] / MU0
            sizes = target["radius"], turns, center, target["axis"]
            part = cgl.Coil(*sizes, height=target["length"])
        matrix = cgl.inductance_matrix(cgl.Body([part, part_of(source)]))
        return currents @ matrix @ currents / 2

    along = np.array(case["force"]) / np.linalg.norm(case["force"])
    ends = [energy(target["center"] + x * along) for x in (1e-6, -1e-6)]
    assert error(along * (ends[0] - ends[1]) / 2e-6, case) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize(
    "point", [(0, 0, 0.0593), (0.0045, 0.002, 0.0591), (0.004, 0.0042, 0.055)]
)
def test_the_field_and_the_actuation_matrix_agree_with_the_coupling(point):
    """The points are off the end, off the rim and beside the core, at 0.3 D or less."""
    rod = cgl.Body([part_of(CASES["rods, 1 D"]["source"])])
    speck = cgl.Magnet(2e-5, 3.5e-5, 1e-3, axis=(1, 2, 2))
    moment = cgl.Body([speck]).moment([])
    wrench = cgl.coupling(speck, cgl.Pose(point), rod, ORIGIN).wrench([], [0.2])
    matrix = cgl.actuation_matrix(rod, point, moment)[:, 0]
    torque = np.cross(moment, cgl.magnetic_field(rod, [0.2], point))
    for found, truth in [
        (0.2 * matrix[3:], wrench[:3]),
        (np.cross(moment, 0.2 * matrix[:3]), wrench[3:]),
        (torque, wrench[3:]),
    ]:
        chex.assert_trees_all_close(found, truth, atol=2e-3 * np.linalg.norm(truth))


def test_a_gap_below_a_quarter_diameter_is_refused_with_the_remedy():
    case = CASES["a small magnet and a rod, 0.26 D"]
    with pytest.raises(ValueError, match=r"from 0\.00185 m\. Move the bodies apart"):
        force_of(case, np.subtract(case["target"]["center"], (0, 0, 2e-4)))
    rod = cgl.Body([part_of(case["source"])])
    with pytest.raises(ValueError, match="within a quarter of a diameter of a core"):
        cgl.magnetic_field(rod, [0.1], (0, 0, 0.059))


@pytest.mark.slow
def test_a_tiny_magnet_beside_the_longest_core_meets_the_promise_at_every_gap():
    """The hardest case. The reference is the same model on the grid of half the gap."""
    winding = cgl.Coil(0.00101, 1, height=0.04)
    rod = cgl.Rod(winding, 0.001, 0.05, 1e5)
    speck = cgl.Magnet(1e-4, 2e-4, 1.0, axis=(1, 1, 1))
    # A second speck, too weak to matter, comes nearer and so asks for a finer grid.
    weak = dataclasses.replace(speck, remanence=1e-9, center=(0, 0, 0.0257))
    heights = np.linspace(0, 0.026, 17)
    for gap in (0.001, 0.002, 0.003, 0.009):
        places = np.c_[np.full(17, 0.0012 + gap), 0 * heights, heights]
        found = cgl.coupling(speck, cgl.Pose(places), rod, ORIGIN).wrench([], [0])
        both = cgl.Body([dataclasses.replace(speck, center=places[:, None]), weak])
        truth = cgl.coupling(both, ORIGIN, rod, ORIGIN).wrench([], [0])[:, :3]
        errors = np.linalg.norm(found[:, :3] - truth, axis=1)
        assert (errors < 0.01 * np.linalg.norm(truth, axis=1)).all()
