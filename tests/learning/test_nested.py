"""One model for every pair among a body's coils."""

import itertools

import chex
import jax
import numpy as np
import pytest
from helpers import DATA, hard_pairs, relative_error

import jaxcgl as cgl
from jaxcgl._learning.learned import Learned, fingerprint, parts
from jaxcgl._learning.shapes import shapes_among

pytestmark = pytest.mark.slow

RADII = 0.15, 0.145, 0.14
SMALL = {"width": 8, "samples": 512, "steps": 25, "progress": False}
ROUGH = {"width": 2, "samples": 16, "steps": 1, "progress": False}


@pytest.fixture(scope="module")
def nested():
    body = cgl.triaxial([0.15, 0.1, 0.06], 100)
    return body, *cgl.train(jax.random.key(0), body, separation=(1.2, 6), **SMALL)


def every_pair(radii, count, low, high):
    """Hard poses of each ordered pair of radii, as one batch."""
    both = itertools.product(radii, repeat=2)
    batches = [hard_pairs(k, count, low, high, *pair) for k, pair in enumerate(both)]
    return jax.tree.map(lambda *x: np.concatenate(x), *batches)


@pytest.mark.parametrize(
    ("target", "source", "count"),
    [
        (cgl.triaxial(0.15), None, 1),
        (cgl.triaxial(RADII), None, 4),
        (cgl.triaxial([0.1, 0.2, 0.4]), None, 3),
        (cgl.triaxial(np.float32([0.1, 0.3, 0.9])), None, 3),
        (cgl.Coil(RADII, width=0.004), None, 6),
        (cgl.triaxial(RADII), cgl.Coil(0.3), 3),
    ],
)
def test_pairs_of_one_shape_share_a_network(target, source, count):
    assert len(shapes_among(target, source)) == count


def test_it_serves_every_pair_in_either_role_and_no_other(nested):
    body, model, history = nested
    pairs = every_pair(body.radius.tolist(), 60, 1.2, 6)
    errors = relative_error(model(*pairs), cgl.Exact()(*pairs), *pairs)
    assert errors.max() < 0.02
    assert 0.3 < history.median_error[-1] / np.median(errors) < 3
    assert history.step.tolist() == list(range(1, 26))
    assert repr(model) == "Learned(4 pairs of shapes; r/2a from 1.2 to 6)"
    with pytest.raises(ValueError, match=r"learned coils with.*, or .*Exact"):
        model(cgl.Coil(0.15, center=(0, 0, 0.6)), cgl.Coil(0.12))


def test_a_pair_gets_the_value_and_gradient_of_its_own_network(nested):
    _, model, _ = nested

    @jax.jit
    def both(model, target, source):
        def total(center):
            return model(cgl.Coil(target.radius, 1, center, target.axis), source).sum()

        return model(target, source), jax.grad(total)(target.center)

    part = parts(model)[-1]
    alone = Learned((part.network,), (part.shapes,), part.separation)
    pairs = hard_pairs(
        0, 8, 1.2, 6, part.shapes.second.radius, part.shapes.first.radius
    )
    chex.assert_trees_all_close(
        both(model, *pairs), both(alone, *pairs), rtol=1e-10, atol=1e-12
    )


@pytest.mark.unoptimised
def test_each_pair_of_windings_is_served_as_near_as_its_own_contact():
    body = cgl.Coil([0.15, 0.09], width=0.03, height=0.03)
    model, _ = cgl.train(jax.random.key(0), body, teacher=cgl.Dipole(), **ROUGH)
    assert model.separation == (pytest.approx(1.02 * body.reach[1] / 0.09), np.inf)

    def coaxial(coil, clearance):
        center = 0, 0, 2 * clearance * coil.reach
        return cgl.Coil(coil.radius, 1, center, width=0.03, height=0.03), coil

    for coil in body:
        chex.assert_tree_all_finite(model(*coaxial(coil, 1.0201)))
        with pytest.raises(ValueError, match="outside the range"):
            model(*coaxial(coil, 1.0199))


def test_a_model_of_one_pair_keeps_the_fingerprint_of_format_1():
    path = DATA / "format_1.cgl"
    assert fingerprint(cgl.load(path)).encode() in path.read_bytes()


def test_nested_rings_are_within_three_parts_in_a_thousand():
    """With half the default samples and steps, and two rings of the three."""
    body, sizes = cgl.Coil(RADII[::2]), {"samples": 4096, "steps": 50}
    model, _ = cgl.train(jax.random.key(1), body, progress=False, **sizes)
    pairs = every_pair(RADII[::2], 1000, 1.02, 100)
    assert relative_error(model(*pairs), cgl.Exact()(*pairs), *pairs).max() < 3e-3
