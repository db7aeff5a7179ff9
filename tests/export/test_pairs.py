import dataclasses

import jax
import numpy as np
import pytest
from export.harness import Library
from helpers import DATA, hard_pairs, relative_error

import jaxcgl as cgl

COUNT = 3000


def halves(g):
    return np.linalg.norm(np.reshape(g, (-1, 2, 3)), axis=-1)


def drawn(library, *arguments):
    """Hard pairs that the library's precision holds exactly, in float64."""
    with jax.enable_x64(library.real == np.float64):
        pairs = hard_pairs(0, COUNT, *arguments)
    return jax.tree.map(lambda x: jax.numpy.asarray(np.float64(x)), pairs)


def test_it_agrees_with_python_to_rounding(library):
    pairs = drawn(library, 1.005, 30)
    statuses, g, bounds = library.pairs(*pairs)
    assert statuses == {"CGL_OK"}
    eps = np.finfo(library.real).eps
    errors = relative_error(g, cgl.pretrained()(*pairs), *pairs)
    assert np.median(errors) < 20 * eps
    assert errors.max() < 2000 * eps

    with jax.enable_x64(library.real == np.float64):
        same = jax.tree.map(lambda x: np.asarray(x, library.real), pairs)
        expected = cgl.pretrained_certificate().bound(*same)
    # A pose on the edge between two shells may be looked up in either.
    assert np.isclose(bounds, expected, 2000 * eps, 0).all(1).sum() >= COUNT - 3


@pytest.mark.parametrize("fused", [False, True])
@pytest.mark.parametrize(
    ("low", "high", "radius"), [(1.00051, 1.005, 0.15), (1.005, 2, 1e-6), (2, 1e4, 1e4)]
)
def test_it_is_within_its_bound_of_the_truth(
    library, shipped, fused, low, high, radius
):
    if fused:
        library = Library(shipped, library.real, "-march=native", "-ffp-contract=fast")
    pairs = drawn(library, low, high, radius)
    statuses, g, bounds = library.pairs(*pairs)
    truth = np.asarray(cgl.Exact()(*pairs))
    assert statuses == {"CGL_OK"}
    assert np.isfinite(bounds).all()
    assert (halves(g - truth) < bounds).all()
    if low >= 1.005:
        distance = np.linalg.norm(pairs[0].center - pairs[1].center, axis=-1)
        per_arm = np.stack([np.ones(COUNT), 1 / distance], 1)
        size = np.linalg.norm(halves(truth) * per_arm, axis=1, keepdims=True)
        assert (bounds * per_arm < 0.01 * size).all()


def test_a_bound_stays_above_an_error_that_underflows(library):
    pair = cgl.Coil(1e-3, center=(7e6, 1e6, 0)), cgl.Coil(1e-3, axis=(1, 2, 3))
    statuses, g, bounds = library.pairs(*pair)
    assert statuses == {"CGL_OK"}
    assert (halves(g - np.asarray(cgl.Dipole()(*pair))) < bounds).all()


def test_a_certificate_of_format_1_still_holds(library, tmp_path):
    path = DATA / "format_1.cgl"
    cgl.export_c(tmp_path, cgl.load(path), cgl.load_certificate(path))
    pairs = drawn(library, 1.005, 30)
    statuses, g, bounds = Library(tmp_path, library.real).pairs(*pairs)
    assert statuses == {"CGL_OK"}
    assert (halves(g - np.asarray(cgl.Exact()(*pairs))) < bounds).all()
    separation = np.linalg.norm(pairs[0].center - pairs[1].center, axis=-1) / 0.3
    assert np.isinf(bounds[separation < 1.0199]).all()
    assert np.isfinite(bounds[separation > 1.02]).all()


@pytest.mark.parametrize(
    ("index", "value", "status"),
    [
        (0, np.nan, "CGL_NOT_FINITE"),
        (3, np.inf, "CGL_NOT_FINITE"),
        (5, np.nan, "CGL_NOT_FINITE"),
        (0, -0.15, "CGL_BAD_COIL"),
        (1, 0, "CGL_BAD_COIL"),
        (7, 0, "CGL_ZERO_AXIS"),
        (0, 0.15001, "CGL_OTHER_SHAPE"),
        (2, 0.3001, "CGL_OUT_OF_RANGE"),
        (2, 0, "CGL_OUT_OF_RANGE"),
    ],
)
def test_bad_input_is_named_in_either_role(library, index, value, status):
    good, bad = np.array([[0.15, 1, x, 0, 0, 0, 0, 1] for x in (0, 1)], library.real)
    bad[index] = value
    for pair in ((good, bad), (bad, good)):
        g, bound = np.ones(6, library.real), np.ones(2, library.real)
        assert library.call("cgl_geometry_vector", *pair, g) == status
        assert library.call("cgl_bound", *pair, bound) == status
        assert (g == 0).all()
        assert np.isinf(bound).all()


def test_float32_refuses_coils_that_it_cannot_place(library):
    pair = (
        cgl.Coil(0.15, center=(7e6 + 0.5, 0.1, 0)),
        cgl.Coil(0.15, center=(7e6, 0, 0)),
    )
    status = "CGL_FAR_FROM_ORIGIN" if library.real == np.float32 else "CGL_OK"
    assert library.pairs(*pair)[0] == {status}


def test_a_section_that_is_given_is_checked(library):
    target, source = cgl.Coil(0.15, center=(1, 0, 0)), cgl.Coil(0.15)
    assert library.pairs(target, source, sections=True)[0] == {"CGL_OK"}
    thick = dataclasses.replace(source, height=0.01)
    assert library.pairs(target, thick, sections=True)[0] == {"CGL_OTHER_SHAPE"}
