"""No result follows `jax.default_matmul_precision`, which may be bfloat16."""

import re

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import DATA, board, board_scenario, hard_pairs, rectangle

import jaxcgl as cgl

COARSE = "BF16_BF16_F32"
ORIGIN, COILS = cgl.Pose((0, 0, 0)), cgl.triaxial(0.1, 10)
GIVEN = cgl.Amplitudes((0.3, 0.9, 2.1), (2.7, 2.1, 0.9))


def pose(x):
    return cgl.Pose(x, jnp.eye(3) + 0 * x[0])


def matrix(x):
    return cgl.interaction_matrix(COILS, pose(x), COILS, ORIGIN, model=cgl.Dipole())


def iron(x):
    return cgl.coupling(board(-1), pose(x), board(1), ORIGIN)


def formation(x):
    scenario = cgl.formation.Scenario([(0, 0, 0), (1, 0, 0)], duration=0.2)
    start = cgl.formation.State(jnp.stack([0 * x, x]))
    return cgl.formation.simulate(
        scenario, start, model=cgl.Dipole(), plant=cgl.Dipole()
    )


def planned(x):
    model, scenario = cgl.load(DATA / "format_3.cgl"), board_scenario()
    start = cgl.docking.State(x)
    plan = cgl.docking.plan(scenario, start, model=model)
    return cgl.docking.simulate(
        scenario, start, model=model, plant=model, reference=plan
    )


def slow(function):
    return pytest.param(function, marks=pytest.mark.slow)


CALLS = {
    "learned": jax.jacrev(lambda x: cgl.pretrained()(cgl.Coil(1, 1, x), cgl.Coil(1))),
    "paper": lambda x: cgl.paper.pretrained()(cgl.Coil(1, 1, x), cgl.Coil(1)),
    "allocate": lambda x: cgl.allocate(matrix(x), np.ones(6), source=GIVEN, limit=1),
    "pair": lambda x: cgl.allocate_pair(matrix(x), np.ones(6), limit=1),
    "steady": lambda x: cgl.allocate_steady(jnp.outer(x, x), x, limit=1),
    "polygon": slow(
        lambda x: cgl.Exact()(pose(x).place(cgl.Polygon(rectangle(1, 1))), COILS)
    ),
    "iron": slow(lambda x: cgl.allocate(iron(x), np.ones(6), source=GIVEN)),
    "field": slow(lambda x: cgl.actuation_matrix(board(1), x, x)),
    "formation": slow(formation),
    "testbed": slow(
        lambda x: cgl.testbed.simulate(
            cgl.testbed.Scenario(mass=x[0]), jax.random.key(0), plant=cgl.Dipole()
        )
    ),
    "plan": slow(planned),
}


def coarse_products(call):
    with jax.default_matmul_precision(COARSE):
        text = jax.jit(call).lower(jnp.ones(3)).as_text()
    return re.findall(r"dot_general.*bf16.*", text)


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_product_names_its_own_precision(call):
    assert coarse_products(lambda x: jnp.outer(x, x) @ x)
    assert not coarse_products(call)


def test_the_learned_model_is_unchanged_by_a_coarse_default(float32):
    pairs = hard_pairs(0, 100, 1.01, 4)
    with jax.default_matmul_precision(COARSE):
        coarse = cgl.pretrained()(*pairs)
    chex.assert_trees_all_equal(coarse, cgl.pretrained()(*pairs))
