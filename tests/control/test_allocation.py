import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxcgl as cgl

COUNT = 200
SOURCE = ([0.3, 0.9, 2.1], [2.7, 2.1, 0.9])


def matrices(radius=0.15):
    """Interaction matrices of two triaxial bodies, at random poses."""
    rng = np.random.default_rng(0)
    direction = rng.normal(size=(COUNT, 3))
    direction /= np.linalg.norm(direction, axis=-1, keepdims=True)
    rotation = np.linalg.qr(rng.normal(size=(COUNT, 3, 3)))[0]
    rotation *= np.linalg.det(rotation)[:, None, None]
    pose = cgl.Pose(radius * rng.uniform(2.1, 8, (COUNT, 1)) * direction, rotation)
    coils = cgl.triaxial(radius, 100)
    G = cgl.interaction_matrix(
        coils, pose, coils, cgl.Pose((0, 0, 0)), model=cgl.Dipole()
    )
    return np.asarray(G)


def wrenches(radius=0.15):
    scale = 1e-4 * np.repeat([1, radius], 3)
    return scale * np.random.default_rng(1).normal(size=(COUNT, 6))


def by_quadrature(G, target, source):
    """The mean of `G @ kron(source(t), target(t))` over a cycle, in NumPy."""
    total = 0
    for phase in np.arange(8) * np.pi / 4:
        t, s = (
            np.sin(phase) * np.float64(x.sine) + np.cos(phase) * np.float64(x.cosine)
            for x in (target, source)
        )
        outer = s[..., :, None] * t[..., None, :]
        total = total + (G @ outer.reshape(*outer.shape[:-2], -1, 1))[..., 0]
    return total / 8


def miss(achieved, wanted, radius=0.15):
    weights = np.repeat([1, 1 / radius], 3)
    error = np.linalg.norm((np.asarray(achieved) - wanted) * weights, axis=-1)
    return error / np.linalg.norm(wanted * weights, axis=-1)


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["plain", "jit"])
def test_average_wrench_is_the_mean_over_a_cycle(wrap):
    rng = np.random.default_rng(2)
    G = rng.normal(size=(5, 6, 6))
    target = cgl.Amplitudes(*rng.normal(size=(2, 4, 1, 2)))
    source = cgl.Amplitudes(*rng.normal(size=(2, 3)))
    mean = wrap(cgl.average_wrench)(G, target, source)
    chex.assert_shape(mean, (4, 5, 6))
    chex.assert_trees_all_close(mean, by_quadrature(G, target, source), atol=1e-14)


@pytest.mark.parametrize("radius", [1e-9, 0.15, 1e6])
@pytest.mark.parametrize("side", ["source", "target"])
@pytest.mark.parametrize(("x64", "tolerance"), [(True, 1e-10), (False, 1e-3)])
def test_a_reachable_wrench_is_met_at_any_size(radius, side, x64, tolerance):
    G, wanted = matrices(radius), wrenches(radius)
    with jax.enable_x64(x64):
        known = cgl.Amplitudes(*SOURCE)
        found = cgl.allocate(G, wanted, **{side: known})
    pair = (found.amplitudes, known) if side == "source" else (known, found.amplitudes)
    assert miss(by_quadrature(G, *pair), wanted, radius).max() < tolerance
    assert miss(found.wrench, wanted, radius).max() < tolerance
    assert not found.saturated.any()


@given(st.floats(0, 20), st.floats(-3, 3))
def test_a_limit_holds_and_the_wrench_keeps_its_direction(limit, exponent):
    G, wanted, source = matrices(), wrenches() * 10**exponent, cgl.Amplitudes(*SOURCE)
    free = cgl.allocate(G, wanted, source=source)
    found = cgl.allocate(G, wanted, source=source, limit=limit)
    peak = np.asarray(free.amplitudes.peak).max(-1)
    assert np.hypot(found.amplitudes.sine, found.amplitudes.cosine).max() <= limit
    np.testing.assert_array_equal(found.saturated, peak > limit)
    expected = wanted * np.minimum(1, limit / peak)[:, None]
    close = {"rtol": 1e-7, "atol": 1e-18}
    np.testing.assert_allclose(found.wrench, expected, **close)
    np.testing.assert_allclose(
        by_quadrature(G, found.amplitudes, source), expected, **close
    )


def test_each_coil_may_have_its_own_limit():
    limit, source = np.array([0.1, 0.2, 0.3]), cgl.Amplitudes(*SOURCE)
    found = cgl.allocate(matrices(), 1e3 * wrenches(), source=source, limit=limit)
    np.testing.assert_allclose((np.asarray(found.amplitudes.peak) / limit).max(-1), 1)


@pytest.mark.parametrize("x64", [True, False])
def test_parallel_sine_and_cosine_give_the_least_squares_answer(x64):
    G, wanted, shape = matrices(), wrenches(), np.array([0.3, 0.9, 2.1])
    with jax.enable_x64(x64):
        source = cgl.Amplitudes(shape, 0.7 * shape)
        found = cgl.allocate(G, wanted, source=source, length=0.15)
    weights = np.repeat([1, 1 / 0.15], 3)
    span = np.einsum("nijk,j->nik", G.reshape(-1, 6, 3, 3), shape) * weights[:, None]
    nearest = (span @ np.linalg.pinv(span) @ (wanted * weights)[..., None])[..., 0]
    assert miss(found.wrench, nearest / weights).max() < 1e-4
    assert (
        miss(by_quadrature(G, found.amplitudes, source), nearest / weights).max() < 1e-4
    )


def test_a_zero_matrix_gives_no_current_and_a_finite_gradient():
    def currents(G):
        found = cgl.allocate(G, np.ones(6), source=cgl.Amplitudes(*SOURCE), limit=1)
        return found.amplitudes.peak.sum()

    value, gradient = jax.value_and_grad(currents)(jnp.zeros((6, 9)))
    assert value == 0
    chex.assert_tree_all_finite(gradient)


@pytest.mark.parametrize("x64", [True, False])
def test_torque_rows_that_hold_only_rounding_are_not_fitted(x64):
    with jax.enable_x64(x64):
        eps = float(jnp.finfo(float if x64 else np.float32).eps)
        G = 1e-3 * np.array([[1], [2], [2], [eps], [-eps], [eps / 3]])
        wanted = np.array([1, 2, 2, 0, 0, 0]) * 1e-3
        found = cgl.allocate(G, wanted, source=cgl.Amplitudes([1], [0]))
    np.testing.assert_allclose(found.amplitudes.sine, [2], rtol=1e-5)


def test_chosen_axes_are_met_with_the_least_current():
    G, wanted, source = matrices(), wrenches(), cgl.Amplitudes(*SOURCE)
    found = cgl.allocate(G, wanted, source=source, axes=(5, 0))
    short = cgl.allocate(G, wanted[:, [5, 0]], source=source, axes=(5, 0))
    chex.assert_trees_all_equal(found, short)
    np.testing.assert_allclose(found.wrench, by_quadrature(G, found.amplitudes, source))
    response = G[0] @ np.kron(np.transpose(SOURCE), np.eye(3)) / 2
    least = np.linalg.lstsq(response[[5, 0]], wanted[0, [5, 0]])[0]
    np.testing.assert_allclose(found.amplitudes.sine[0], least[:3])
    np.testing.assert_allclose(found.amplitudes.cosine[0], least[3:])


def test_damping_is_tikhonovs_relative_to_the_weighted_matrix():
    G, wanted, weights = matrices()[0], wrenches()[0], np.repeat([1, 1 / 0.15], 3)
    source = cgl.Amplitudes(*SOURCE)
    found = cgl.allocate(G, wanted, source=source, damping=0.1, length=0.15)
    A = weights[:, None] * G @ np.kron(np.transpose(SOURCE), np.eye(3)) / 2
    normal = A.T @ A + 0.01 * (A**2).sum() * np.eye(6)
    expected = np.linalg.solve(normal, A.T @ (weights * wanted))
    np.testing.assert_allclose(found.amplitudes.sine, expected[:3])


def test_derivatives_match_finite_differences():
    G, change = matrices()[:2]

    def peak(step):
        source = cgl.Amplitudes(SOURCE[0], step + jnp.array(SOURCE[1]))
        found = cgl.allocate(G + step * change, wrenches()[0], source=source)
        return found.amplitudes.peak.sum()

    difference = (peak(1e-7) - peak(-1e-7)) / 2e-7
    for derivative in (jax.grad, jax.jacfwd):
        np.testing.assert_allclose(
            jax.jit(derivative(peak))(0.0), difference, rtol=1e-6
        )


def test_under_a_trace_only_the_bad_row_is_nan():
    G, wanted = matrices()[:4].copy(), wrenches()[:4]
    G[1, 0, 0], wanted[2, 3] = np.nan, np.inf

    @jax.jit
    @jax.vmap
    def solve(G, wanted, limit):
        return cgl.allocate(G, wanted, source=cgl.Amplitudes(*SOURCE), limit=limit)

    found = solve(G, wanted, np.array([100, 100, 100, -1.0]))
    assert miss(found.wrench[0], wanted[0]) < 1e-10
    assert np.isnan(found.wrench[1:]).all()
    assert np.isnan(found.amplitudes.sine[1:]).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"source": None}, "both missing"),
        ({"target": cgl.Amplitudes(*SOURCE)}, "both given"),
        ({"source": cgl.Amplitudes([1, 0], [0, 1])}, "source has 2 coils"),
        ({"G": np.ones((9, 6))}, r"G has shape \(9, 6\)"),
        ({"G": np.full((6, 9), np.nan)}, r"G\[0, 0\] is nan"),
        ({"wrench": np.ones(3)}, r"wrench has shape \(3,\)"),
        ({"wrench": [0, 0, np.nan, 0, 0, 0]}, r"wrench\[2\] is nan"),
        ({"wrench": np.ones((2, 6)), "G": np.ones((3, 6, 9))}, "do not broadcast"),
        ({"limit": -1}, "limit is -1"),
        ({"limit": np.nan}, "limit is nan"),
        ({"limit": [1, 2]}, "limit has shape"),
        ({"axes": (0, 6)}, "axes is"),
        ({"axes": (1, 1)}, "axes is"),
        ({"axes": ()}, "axes is"),
        ({"damping": -1}, "damping is -1"),
        ({"length": 0}, "length is 0"),
    ],
)
def test_bad_input_is_named(change, message):
    good = {
        "G": np.ones((6, 9)),
        "wrench": np.ones(6),
        "source": cgl.Amplitudes(*SOURCE),
    }
    with pytest.raises(ValueError, match=message):
        cgl.allocate(**good | change)


def test_bad_amplitudes_are_named():
    with pytest.raises(ValueError, match=r"cosine\[1\] is inf"):
        cgl.Amplitudes([1, 2], [1, np.inf])
    with pytest.raises(ValueError, match="one entry per coil"):
        cgl.Amplitudes(1, 0)
    with pytest.raises(TypeError, match="source is a tuple"):
        cgl.allocate(np.ones((6, 9)), np.ones(6), source=SOURCE)
    with pytest.raises(ValueError, match="G has 4 columns"):
        cgl.average_wrench(np.ones((6, 4)), *[cgl.Amplitudes(*SOURCE)] * 2)
