"""The first calls for two boards, of which `benchmark.py` times each in a new process.

Run with the name of a call, it prints that call's processor seconds and the peak memory
in gigabytes. It also runs on older releases, to set their waits beside today's.
"""

import dataclasses
import resource
import sys
import time

import jax
import numpy as np
from drawing_to_flight import cubesat, mission

import jaxcgl as cgl
from jaxcgl import docking

GOAL, START = (0.23, 0, 0), ((0.45, 0.04, -0.03), (0.1, -0.2, 0.3))


def with_latch(board, side):
    """The board with two magnets of 3 × 1 mm, half a millimetre behind its face."""
    centers = [(side * 0.099, 0.03, 0.03), (side * 0.099, -0.03, -0.03)]
    magnets = cgl.Magnet(0.0015, 0.001, 1.3, centers, axis=(1, 0, 0))
    return cgl.Body([*board.parts, magnets], board.hull)


def couple(boards, pose):
    return cgl.coupling(boards[0], pose, boards[1], cgl.Pose((0, 0, 0)))


def first_coupling():
    return couple((cubesat(-1), cubesat(1)), cgl.Pose(GOAL))


def first_docking():
    run = docking.simulate(mission(), docking.State(*START))
    assert run.docked, run
    return run


def first_docking_with_magnets():
    plain = mission()
    scenario = dataclasses.replace(
        plain,
        target_coils=with_latch(plain.target_coils, 1),
        chaser_coils=with_latch(plain.chaser_coils, -1),
    )
    run = docking.simulate(scenario, docking.State(*START))
    assert run.docked, run
    return run


def first_plan():
    plan = docking.plan(mission(), docking.State(*START))
    assert plan.feasible, plan
    return plan


def seconds_for(call):
    start = time.process_time()
    jax.block_until_ready(call())
    return time.process_time() - start


def seconds_for_a_pose():
    """The mean over poses from the start to the goal, in one call each under `jit`."""
    boards, fractions = (cubesat(-1), cubesat(1)), np.linspace(0, 1, 50)[:, None]
    places = np.array(GOAL) + fractions * np.subtract(START[0], GOAL)
    poses = [
        docking.State(place, attitude).pose
        for place, attitude in zip(places, fractions * START[1], strict=True)
    ]
    at_pose = jax.jit(lambda pose: couple(boards, pose))
    passes = (seconds_for(lambda: [at_pose(x) for x in poses]) for _ in range(20))
    return min(passes) / len(poses)


FIRST_CALLS = {
    "coupling": first_coupling,
    "docking": first_docking,
    "docking with magnets": first_docking_with_magnets,
    "plan": first_plan,
}

if __name__ == "__main__":
    jax.config.update("jax_enable_compilation_cache", False)
    name = sys.argv[1]
    seconds = seconds_for_a_pose() if name == "pose" else seconds_for(FIRST_CALLS[name])
    print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)
