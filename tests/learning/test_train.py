import dataclasses

import chex
import jax
import numpy as np
import pytest
from helpers import hard_pairs, relative_error

import jaxcgl as cgl

pytestmark = pytest.mark.slow

SMALL = {"width": 8, "samples": 512, "steps": 25, "progress": False}


@pytest.fixture(scope="module")
def unequal():
    return cgl.train(
        jax.random.key(0), cgl.Coil(1), cgl.Coil(3), separation=(1.2, 6), **SMALL
    )


def test_a_model_of_unequal_coils_serves_either_role_at_any_scale(unequal):
    model, history = unequal
    for radii in ((0.01, 0.03), (6.0, 2.0)):
        pairs = hard_pairs(0, 500, 1.2, 6, *radii)
        truth = cgl.Exact()(*pairs)
        assert relative_error(model(*pairs), truth, *pairs).max() < 0.02
        assert relative_error(cgl.Dipole()(*pairs), truth, *pairs).max() > 0.3
    assert history.median_error[-1] < 0.1 * history.median_error[0]
    assert history.step.tolist() == list(range(1, 26))
    with pytest.raises(ValueError, match=r"learned coils with.*\(3, 0, 0\)"):
        model(*hard_pairs(0, 500, 1.2, 6))


def test_its_certificate_holds_in_either_role(unequal):
    model, _ = unequal
    certificate = cgl.certify(model, (5.9, 6), tolerance=0.02, progress=False)
    for radii in ((0.01, 0.03), (6.0, 2.0)):
        pairs = hard_pairs(0, 500, 5.9, 6, *radii)
        error = (model(*pairs) - cgl.Exact()(*pairs)).reshape(-1, 2, 3)
        assert (np.linalg.norm(error, axis=-1) < certificate.bound(*pairs)).all()
    assert certificate.relative_bound() < 0.02


def test_a_model_and_its_history_can_be_replaced(unequal):
    model, history = unequal
    narrower = dataclasses.replace(model, separation="B")
    with pytest.raises(ValueError, match=r"outside the range from 1\.4 to 1\.9"):
        narrower(*hard_pairs(0, 500, 1.2, 6, 0.01, 0.03))
    shorter = dataclasses.replace(history, step=history.step - 1)
    assert repr(shorter).startswith("History(24 steps")


def test_the_same_key_gives_the_same_model_and_another_does_not(unequal, capsys):
    def again(key, **options):
        pair = cgl.Coil(1), cgl.Coil(3)
        return cgl.train(key, *pair, separation=(1.2, 6), **{**SMALL, **options})

    chex.assert_trees_all_equal(again(jax.random.key(0), progress=True), unequal)
    assert "Training: 100%" in capsys.readouterr().err
    other, _ = again(jax.random.key(1))
    assert not np.allclose(*(jax.tree.leaves(m)[0] for m in (other, unequal[0])))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"separation": (1.0, 2)}, ValueError, "can touch"),
        ({"separation": (3, 2)}, ValueError, "empty range"),
        ({"separation": "D"}, ValueError, "'A', 'B' or 'C'"),
        (
            {"target": cgl.Coil(1, width=0.2), "separation": "C"},
            ValueError,
            "above 1.1",
        ),
        ({"target": cgl.triaxial(1)[None]}, ValueError, "one body's coils"),
        ({"target": cgl.triaxial_box(1)}, TypeError, "target is a Polygon.*Exact"),
        ({"source": 0.15}, TypeError, "Coil"),
        ({"steps": 0}, ValueError, "steps is 0"),
        ({"mesh": 2}, TypeError, "Mesh"),
        ({"key": 0}, TypeError, r"jax.random.key\(0\)"),
    ],
)
def test_bad_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message):
        cgl.train(**{"key": jax.random.key(0), **options})
