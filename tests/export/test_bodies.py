from types import SimpleNamespace

import jax
import numpy as np
import pytest
from helpers import unit
from scipy.spatial.transform import Rotation

import jaxcgl as cgl

COUNT = 150
COILS = cgl.triaxial(0.15, 100)
GIVEN = np.array([[0.3, 0.9, 2.1], [2.7, 2.1, 0.9]])
WRENCH = np.array([2e-4, -1e-4, 3e-4, 1e-5, 2e-5, -1e-5])


def pose(position, rotation=None):
    rotation = np.eye(3) if rotation is None else rotation
    return SimpleNamespace(position=np.array(position, float), rotation=rotation)


def exactly(x):
    """Rounded, so that both precisions are given the same numbers."""
    return np.float64(np.float32(x))


@pytest.fixture(scope="module")
def bodies():
    """Bodies of three and two offset coils, whose nearest pair nearly touches."""
    rng = np.random.default_rng(0)
    turns = exactly(Rotation.random(2 * COUNT, 0).as_matrix()).reshape(2, COUNT, 3, 3)
    offsets, axes = exactly(rng.normal(size=(2, 5, 3)) * [[[0.05]], [[3]]])
    coils = cgl.Coil(0.125, [10, 20, 30, 40, 50], offsets, axes)
    first, second = (
        np.einsum("nij,kj->nki", turn, part)
        for turn, part in zip(turns, (offsets[:3], offsets[3:]), strict=True)
    )
    between = (first[:, :, None] - second[:, None]).reshape(COUNT, 6, 3)
    e = unit(rng.normal(size=(COUNT, 3)))
    along = np.einsum("nki,ni->nk", between, e)
    nearest = 0.25 * (1 + 10 ** rng.uniform(-2.3, 0.5, (COUNT, 1)))
    square = np.maximum(along**2 + nearest**2 - (between**2).sum(-1), 0)
    origins = rng.normal(size=(COUNT, 3))
    places = exactly([origins + e * (np.sqrt(square) - along).max(1)[:, None], origins])
    return coils[:3], pose(places[0], turns[0]), coils[3:], pose(places[1], turns[1])


def in_python(bodies):
    target, at, source, other = bodies
    return target, cgl.Pose(**vars(at)), source, cgl.Pose(**vars(other))


def in_c(library, bodies):
    target, at, source, other = bodies
    for k in range(COUNT):
        first, second = (pose(x.position[k], x.rotation[k]) for x in (at, other))
        status, matrix = library.matrix(target, first, source, second)
        assert status == "CGL_OK"
        assert matrix["counts"].tolist() == [3, 2]
        yield matrix


def halves(columns):
    return np.linalg.norm(columns.reshape(COUNT, 6, 2, 3), axis=-1)


def test_the_matrix_agrees_with_python_and_is_within_its_bound(library, bodies):
    matrices = np.stack(list(in_c(library, bodies)))
    columns, bounds = matrices["column"][:, :6], matrices["bound"][:, :6]
    learned, exact = (
        np.asarray(cgl.interaction_matrix(*in_python(bodies), model=model)).mT
        for model in (cgl.pretrained(), cgl.Exact())
    )
    size = np.linalg.norm(halves(exact) * [1, 4], axis=-1, keepdims=True) / [1, 4]
    assert (halves(columns - learned) < 1000 * np.finfo(library.real).eps * size).all()
    assert (halves(columns - exact) < bounds).all()
    assert np.median(bounds / size) < 0.01


def test_the_wrench_bound_agrees_with_python(library, bodies):
    on_target, on_source = GIVEN, np.array([[0, 3.0], [0, -4.0]])
    found = [
        library.wrench_bound(matrix, on_target, on_source)[1]
        for matrix in in_c(library, bodies)
    ]
    with jax.enable_x64(library.real == np.float64):
        same = jax.tree.map(lambda x: np.asarray(x, library.real), in_python(bodies))
        peaks = np.hypot(*on_target), np.hypot(*on_source)
        expected = cgl.pretrained_certificate().wrench_bound(*same, *peaks) / 2
        share = cgl.pretrained_certificate().relative_bound((1.005, np.inf))
    # Python allows for placing the coils twice. That raises the model's size by up to
    # four drifts, and at the edge of a shell it takes the worse of two.
    excess = np.asarray(expected) / np.array(found) - 1
    assert excess.min() > -1e-3
    assert (excess < 4 * share).all(1).sum() >= COUNT - 3


def test_positions_are_subtracted_before_offsets_are_added(library):
    offset = cgl.Coil(0.125, 100, center=(-0.101806640625, 0, 0), axis=(1, 0, 0))
    twin = cgl.Coil(0.125, 100, axis=(1, 0, 0))
    near, far, too_far = (
        library.matrix(offset, pose((x + 0.5, 0, 0)), twin, pose((x, 0, 0)))
        for x in (0, 2048, 131072)
    )
    assert near[0] == far[0] == "CGL_OK"
    assert (near[1]["column"][0] == far[1]["column"][0]).all()
    single = library.real == np.float32
    assert too_far[0] == ("CGL_FAR_FROM_ORIGIN" if single else "CGL_OK")


@pytest.mark.parametrize(
    ("side", "coils", "options"),
    [
        ("source", 3, {}),
        ("target", 3, {"damping": 1e-2, "length": 0.15}),
        ("source", 3, {"limit": 0.5, "damping": 1e-3}),
        ("source", 1, {}),
        ("target", 2, {"length": 2.0}),
        ("target", 6, {"limit": 0.1}),
    ],
)
@pytest.mark.parametrize("parallel", [False, True], ids=["regular", "singular"])
def test_allocation_agrees_with_python(library, side, coils, options, parallel):
    rng = np.random.default_rng(coils)
    G = exactly(
        rng.normal(size=(40, 6, 3 * coils)) * np.repeat([1e-3, 1e-4], 3)[:, None]
    )
    given = exactly(GIVEN[[0, 0]] * [[1], [2]] if parallel else GIVEN)
    expected = cgl.allocate(G, WRENCH, **{side: cgl.Amplitudes(*given)}, **options)
    expected = jax.device_get(expected)

    counts = (coils, 3) if side == "source" else (3, coils)
    errors = []
    for k, matrix in enumerate(G):
        status, found = library.allocate(
            library.matrix_of(matrix, *counts),
            WRENCH,
            given,
            side == "target",
            **options,
        )
        wanted = np.array([expected.amplitudes.sine[k], expected.amplitudes.cosine[k]])
        assert status == "CGL_OK"
        assert found["saturated"] == expected.saturated[k]
        assert np.hypot(*found["amplitudes"]).max() <= options.get("limit", np.inf)
        assert (found["amplitudes"][:, coils:] == 0).all()
        both = (
            (found["amplitudes"][:, :coils], wanted),
            (found["wrench"], expected.wrench[k]),
        )
        error = max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in both)
        blocks = matrix.reshape(6, *counts[::-1]) / np.repeat([10, 1], 3)[:, None, None]
        response = np.tensordot(blocks, given, (1 if side == "source" else 2, 1))
        condition = 1 if parallel else np.linalg.cond(response.reshape(6, -1))
        errors.append(error / max(1, condition / 1e3))
    # Rounding is amplified by the condition number, and by its square where the wrench
    # is out of reach. The damping holds that within a thousand.
    gain = 1e6 if parallel and "damping" in options else 1e3
    assert max(errors) < gain * np.finfo(library.real).eps


def test_torque_rows_that_hold_only_rounding_do_not_spoil_the_fit(library):
    G = np.array([[1e-3, 0, 0, 0, 1e-30, 0]]).T
    wrench = [1e-3, 0, 0, 0, 1e-6, 0]
    _, found = library.allocate(library.matrix_of(G, 1, 1), wrench, [[1], [0]])
    assert found["amplitudes"][:, 0] == pytest.approx([2, 0])


def test_nothing_wanted_or_nothing_given_needs_no_current(library):
    _, matrix = library.matrix(COILS, pose((0.4, 0, 0)), COILS, pose((0, 0, 0)))
    for wrench, given in ((0 * WRENCH, GIVEN), (WRENCH, 0 * GIVEN)):
        status, found = library.allocate(matrix, wrench, given)
        assert status == "CGL_OK"
        assert not found["amplitudes"].any()


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"at": pose((0.4, np.nan, 0))}, "CGL_NOT_FINITE"),
        ({"at": pose((0.3, 0, 0))}, "CGL_OUT_OF_RANGE"),
        ({"at": pose((0.4, 0, 0), 1.001 * np.eye(3))}, "CGL_BAD_ROTATION"),
        ({"at": pose((0.4, 0, 0), -np.eye(3))}, "CGL_BAD_ROTATION"),
        ({"coils": cgl.triaxial([0.15, 0.15, 0.14])}, "CGL_OTHER_SHAPE"),
        ({"coils": cgl.Coil(np.full(7, 0.15))}, "CGL_TOO_MANY_COILS"),
        ({"wrench": WRENCH * np.nan}, "CGL_NOT_FINITE"),
        ({"given": GIVEN * np.inf}, "CGL_NOT_FINITE"),
        ({"limit": np.nan}, "CGL_NOT_FINITE"),
        ({"limit": -1}, "CGL_BAD_SETTING"),
        ({"damping": -1}, "CGL_BAD_SETTING"),
        ({"side": 2}, "CGL_BAD_SETTING"),
    ],
)
def test_bad_input_is_named_and_turns_the_coils_off(library, change, status):
    options = {
        "coils": COILS,
        "at": pose((0.4, 0, 0)),
        "wrench": WRENCH,
        "given": GIVEN,
    }
    options |= change
    target = options.pop("coils"), options.pop("at")
    _, matrix = library.matrix(*target, COILS, pose((0, 0, 0)))
    named, found = library.allocate(matrix, **options)
    assert named == status
    assert not any(found[name].any() for name in found.dtype.names)
