import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import jaxcgl as cgl

COUNT = 400
WEIGHTS = np.repeat([1, 1 / 0.15], 3)[None]
COILS = cgl.triaxial(0.15, 100)


def matrices(position, rotation):
    pose = cgl.Pose(position, rotation.as_matrix())
    return np.asarray(cgl.interaction_matrix(COILS, pose, COILS, cgl.Pose((0, 0, 0))))


def wrenches(rng):
    return 1e-4 * rng.normal(size=(COUNT, 6)) / WEIGHTS


@pytest.fixture(scope="module")
def case():
    rng = np.random.default_rng(0)
    direction = Rotation.random(COUNT, rng).apply([1, 0, 0])
    position = rng.uniform(0.31, 0.9, (COUNT, 1)) * direction
    return matrices(position, Rotation.random(COUNT, rng)), wrenches(rng)


def columns(found):
    """The source's rows of (sine, cosine), and then the target's."""
    sides = found.source, found.target
    return [np.stack([x.sine, x.cosine], -1).astype(float) for x in sides]


def made(G, found):
    source, target = columns(found)
    return (G @ (source @ target.mT).reshape(len(G), -1, 1))[..., 0] / 2


def power(found):
    return sum((side**2).sum((1, 2)) for side in columns(found))


def peak(found):
    return np.linalg.norm(np.concatenate(columns(found), 1), axis=-1).max(-1)


def miss(achieved, wanted):
    error = np.linalg.norm((achieved - wanted) * WEIGHTS, axis=-1)
    return error / np.linalg.norm(wanted * WEIGHTS, axis=-1)


def lower_bound(G, wanted):
    """Twice the least nuclear norm of products that make the wrench, from below.

    By duality any multipliers give a bound. Reweighted least squares finds good ones.
    """
    rows = (G * WEIGHTS[..., None] / 2).reshape(-1, 6, 3, 3)
    goal, weight, best = (wanted * WEIGHTS)[..., None], np.eye(3)[None], 0
    for step in range(120):
        weighted = (weight[:, None] @ rows).reshape(-1, 6, 9)
        multipliers = np.linalg.solve(weighted @ rows.reshape(-1, 6, 9).mT, goal)
        u, s, _ = np.linalg.svd((multipliers.mT @ weighted).reshape(-1, 3, 3))
        weight = (u * np.hypot(s, 0.9**step * s[:, :1])[:, None]) @ u.mT
        dual = np.linalg.norm((multipliers[..., None] * rows).sum(1), 2, (1, 2))
        best = np.maximum(best, 2 * (multipliers * goal).sum((1, 2)) / dual)
    return best


@pytest.mark.parametrize(("x64", "tolerance"), [(True, 1e-12), (False, 1e-4)])
def test_the_wrench_is_met_at_nearly_the_least_power(case, x64, tolerance):
    with jax.enable_x64(x64):
        found = cgl.allocate_pair(*case)
    assert miss(made(case[0], found), case[1]).max() < tolerance
    assert miss(np.float64(found.wrench), case[1]).max() < tolerance
    assert not found.saturated.any()
    excess = power(found) / lower_bound(*case)
    assert excess.min() > 1 - 10 * tolerance
    assert np.quantile(excess, 0.95) < 1.02
    assert excess.max() < 1.5


@pytest.mark.parametrize("radius", [1e-6, 1e4])
def test_the_size_of_the_coils_does_not_matter(case, radius):
    lever = np.repeat([1, radius / 0.15], 3)[None]
    found = cgl.allocate_pair(case[0] * lever[..., None], case[1] * lever)
    chex.assert_trees_all_close(
        found.source, cgl.allocate_pair(*case).source, atol=1e-7
    )


def test_aligned_bodies_meet_wrenches_along_their_axes():
    rng = np.random.default_rng(1)
    position = np.outer(rng.uniform(0.302, 1.5, COUNT), [1, 0, 0])
    G, wanted = matrices(position, Rotation.identity(COUNT)), wrenches(rng)
    wanted *= (rng.random((COUNT, 6)) < 0.3) | np.eye(6, dtype=bool)[
        np.arange(COUNT) % 6
    ]
    assert miss(made(G, cgl.allocate_pair(G, wanted)), wanted).max() < 1e-8


def test_a_singular_matrix_gives_the_nearest_wrench(case):
    G = case[0].copy()
    G[:, 2], G[:, 4] = 0, 2 * G[:, 3]
    reachable = case[1].copy()
    reachable[:, 2], reachable[:, 4] = 0, 2 * reachable[:, 3]
    beyond = reachable + 1e-5 * np.array([[0, 0, 1, 2, -1, 0]])
    assert miss(made(G, cgl.allocate_pair(G, beyond)), reachable).max() < 1e-8


@pytest.mark.parametrize(("targets", "sources"), [(1, 1), (2, 3), (5, 4)])
def test_any_numbers_of_coils_are_served(targets, sources):
    rng = np.random.default_rng(2)
    G = rng.normal(size=(50, 6, sources * targets)) / WEIGHTS[..., None]
    products = rng.normal(size=(50, sources, 2)) @ rng.normal(size=(50, 2, targets))
    wanted = (G @ products.reshape(50, -1, 1))[..., 0]
    found = cgl.allocate_pair(G, wanted, coils=(targets, sources))
    assert (found.target.shape, found.source.shape) == ((50, targets), (50, sources))
    assert miss(made(G, found), wanted).max() < 1e-8


def limited(case, target, source):
    return cgl.allocate_pair(*case, limit=(target[:, None], source[:, None]))


def test_a_limit_that_is_met_changes_nothing(case):
    free = cgl.allocate_pair(*case)
    found = limited(case, *2 * [1.001 * peak(free)])
    chex.assert_trees_all_close(found, free, atol=1e-12)


@pytest.mark.parametrize(("share", "least_met"), [(0.95, 0.7), (0.5, 0), (0.0, 0)])
def test_a_limit_moves_effort_before_it_scales_the_wrench(case, share, least_met):
    limit = share * peak(cgl.allocate_pair(*case))
    found = limited(case, limit, limit)
    assert (peak(found) <= limit).all()
    achieved, wanted = made(case[0], found), case[1]
    scale = (achieved * wanted).sum(-1) / (wanted**2).sum(-1)
    np.testing.assert_allclose(achieved, scale[:, None] * wanted, atol=1e-15)
    np.testing.assert_allclose(found.wrench, achieved, atol=1e-15)
    np.testing.assert_array_equal(found.saturated, scale < 1 - 1e-10)
    assert (scale >= share**2 - 1e-10).all(), "never worse than scaling alone"
    assert np.mean(scale >= 1.01 * share**2) > 0.95
    assert np.mean(scale > 1 - 1e-10) >= least_met


def test_a_body_with_room_relieves_one_that_has_none(case):
    usual = peak(cgl.allocate_pair(*case))
    found = limited(case, 0.3 * usual, 10 * usual)
    assert not found.saturated.any()
    assert (found.target.peak.max(-1) <= 0.3 * usual).all()
    assert miss(made(case[0], found), case[1]).max() < 1e-8


@pytest.fixture(scope="module")
def paths():
    """Of 100 samples each: the pose and the wrench change by about a half."""
    rng, along = np.random.default_rng(3), np.linspace(0, 1, 100)[:, None, None]

    def line(size):
        return (
            rng.normal(size=(1, 40, size)) + along * rng.normal(size=(1, 40, size)) / 2
        )

    position = line(3) + 3 * np.eye(3)[rng.integers(3, size=(1, 40))]
    position *= (0.75 - 0.25 * along) / np.linalg.norm(position, axis=-1, keepdims=True)
    parts = position.reshape(10, COUNT, 3), 0.4 * line(3).reshape(10, COUNT, 3)
    G = [
        matrices(x, Rotation.from_rotvec(turn)) for x, turn in zip(*parts, strict=True)
    ]
    return np.reshape(G, (100, 40, 6, 9)), 1e-4 * line(6) / WEIGHTS[None]


def largest_steps(samples):
    z = np.stack([np.concatenate(columns(found), 1) for found in samples])
    sizes = (np.linalg.norm(x, axis=(2, 3)) for x in (np.diff(z, axis=0), z[1:]))
    return np.divide(*sizes).max(0)


def test_amplitudes_that_follow_on_do_not_jump(paths):
    alone = [cgl.allocate_pair(*sample) for sample in zip(*paths, strict=True)]
    following = alone[:1]
    for G, wanted in list(zip(*paths, strict=True))[1:]:
        following.append(cgl.allocate_pair(G, wanted, previous=following[-1]))
        assert miss(made(G, following[-1]), wanted).max() < 1e-8
    assert largest_steps(following).max() < 0.1
    excess = [power(a) / power(b) for a, b in zip(following, alone, strict=True)]
    assert np.quantile(excess, 0.95) < 1.02
    assert np.mean(largest_steps(alone) < 0.2) > 0.8, (
        "without it, most paths are smooth"
    )


@pytest.fixture(scope="module")
def gradient():
    def results(G, wanted, limit):
        found = cgl.allocate_pair(G, wanted, limit=limit)
        return jnp.concatenate(
            [found.target.sine, found.source.cosine, 1e4 * found.wrench]
        )

    def total(weights, *arguments):
        return weights @ results(*arguments)

    return jax.jit(jax.value_and_grad(total, (1, 2, 3)))


@pytest.mark.parametrize("share", [2.0, 0.6])
@pytest.mark.slow
def test_derivatives_match_finite_differences(case, gradient, share):
    weights, free = np.linspace(1, 2, 12), peak(cgl.allocate_pair(*case))
    at = case[0][0], case[1][0], share * free[0]
    change = case[0][1], case[1][1], 0.3 * at[2]
    above, below = (
        gradient(weights, *(x + step * dx for x, dx in zip(at, change, strict=True)))[0]
        for step in (1e-7, -1e-7)
    )
    slopes = gradient(weights, *at)[1]
    slope = sum(np.sum(x * dx) for x, dx in zip(slopes, change, strict=True))
    np.testing.assert_allclose(slope, (above - below) / 2e-7, rtol=1e-6)


@pytest.mark.slow
def test_singular_points_have_finite_results_and_gradients(case, gradient):
    aligned = matrices(np.tile([0.4, 0, 0], (COUNT, 1)), Rotation.identity(COUNT))[0]
    flat, push = case[0][0] * (np.arange(6) != 2)[:, None], 1e-4 * np.eye(6)
    for G in (aligned, flat, np.zeros((6, 9))):
        for wanted in (np.zeros(6), push[0], push[2], push[3]):
            for limit in (10.0, 0.1, 0.0):
                chex.assert_tree_all_finite(
                    gradient(np.ones(12), G, wanted, np.float64(limit))
                )
    value, slopes = gradient(np.eye(12)[7], aligned, np.zeros(6), np.float64(10))
    assert value == 0
    np.testing.assert_allclose(slopes[1], 1e4 * np.eye(6)[1], atol=1e-6)


@pytest.mark.unoptimised
def test_under_a_trace_only_the_bad_row_is_nan(case):
    G, wanted = case[0][:4].copy(), case[1][:4].copy()
    G[1, 0, 0], wanted[2, 3] = np.nan, np.inf
    solve = jax.vmap(lambda G, wanted, limit: cgl.allocate_pair(G, wanted, limit=limit))
    found = solve(G, wanted, np.array([100, 100, 100, -1.0]))
    assert miss(made(G, found)[:1], wanted[:1]) < 1e-10
    assert np.isnan(found.wrench[1:]).all()
    assert np.isnan(found.source.sine[1:]).all()
    assert [x.shape for x in found] == 4 * [()]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"G": np.ones((6, 6))}, r"6 columns.*pass coils="),
        ({"coils": (2, 3)}, "not 2 coils times 3"),
        ({"coils": 3}, "coils is 3"),
        ({"wrench": np.ones(3)}, r"wrench has shape \(3,\)"),
        ({"wrench": [0, 0, np.nan, 0, 0, 0]}, r"wrench\[2\] is nan"),
        ({"limit": (1, -1)}, "limit is -1"),
        ({"limit": [1, 2]}, "limit has shape"),
        ({"previous": cgl.Amplitudes([1], [0])}, "previous is a Amplitudes"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cgl.allocate_pair(**{"G": np.ones((6, 9)), "wrench": np.ones(6)} | change)
