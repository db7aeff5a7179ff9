import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import hard_pairs, relative_error
from scipy.spatial.transform import Rotation

import jaxcgl as cgl

COUNT = 4000
FAR = (6.0, 8.0)  # cheap to certify


def misses(model, pairs):
    """‖Δg_force‖ and ‖Δg_torque‖."""
    truth = cgl.Exact()(*jax.tree.map(lambda x: jnp.asarray(x, jnp.float64), pairs))
    return np.linalg.norm(
        (np.asarray(model(*pairs)) - truth).reshape(-1, 2, 3), axis=-1
    )


def worst_breach(model, certificate, low, high, rounds):
    """The largest error over bound, at random poses and by climbing from them."""
    rng = np.random.default_rng(0)
    target, source = hard_pairs(0, COUNT, low, high, radius=0.5)
    poses = np.stack([target.center - source.center, target.axis, source.axis])
    best = np.zeros(COUNT)
    for step in [0, *np.geomspace(0.3, 1e-3, rounds)]:
        trial = poses + step * rng.normal(size=poses.shape)
        distance = np.linalg.norm(trial[0], axis=-1, keepdims=True)
        trial[0] *= np.clip(distance, low, high) / distance
        pairs = cgl.Coil(0.5, 1, trial[0], trial[1]), cgl.Coil(0.5, axis=trial[2])
        bounds = np.asarray(certificate.bound(*pairs))
        assert np.isfinite(bounds).all()
        ratio = (misses(model, pairs) / bounds).max(1)
        poses[:, ratio > best], best = trial[:, ratio > best], np.maximum(ratio, best)
    return best.max()


def test_no_search_breaks_the_shipped_certificate():
    certificate = cgl.pretrained_certificate()
    low = certificate.separation[0]
    for span in ((low, 1.1), (1.1, 4), (4, 1e3)):
        assert 0.01 < worst_breach(cgl.pretrained(), certificate, *span, rounds=40) < 1


@pytest.mark.parametrize("x64", [True, False])
def test_the_shipped_certificate_is_tight_and_holds_in_either_precision(x64):
    with jax.enable_x64(x64):
        model, certificate = cgl.pretrained(), cgl.pretrained_certificate()
        certificate.check(model)
        if x64:  # Float32's own worst-case rounding is about 1% there.
            assert certificate.relative_bound("B") < 0.01
        assert certificate.relative_bound("C") < 0.05
        relative = certificate.relative_bound()
        pairs = hard_pairs(1, COUNT, certificate.separation[0], 1e3)
        estimate, bounds = model(*pairs), np.asarray(jax.jit(certificate.bound)(*pairs))
    assert (misses(lambda *_: estimate, pairs) < bounds).all()
    pairs = jax.tree.map(lambda x: jnp.asarray(x, jnp.float64), pairs)
    assert (
        relative_error(estimate, cgl.Exact()(*pairs), *pairs).max() < relative < np.inf
    )


def test_it_promises_nothing_outside_what_it_covers():
    certificate, source = cgl.pretrained_certificate(), cgl.Coil(1)
    low = certificate.separation[0]
    heights = jnp.array([2 * low, 2 * low - 1e-4, 0, 5, jnp.nan])
    bounds = jax.vmap(
        lambda a, z: certificate.bound(cgl.Coil(a, center=(0, 0, z)), source)
    )(jnp.array([1, 1, 1, 1.01, 1]), heights)
    assert jnp.isfinite(bounds[0]).all()
    assert jnp.isposinf(bounds[1:4]).all()
    assert jnp.isnan(bounds[4]).all()
    assert certificate.relative_bound((1.0001, 2)) == np.inf


def test_the_bound_for_two_bodies_holds_in_newtons():
    rng = np.random.default_rng(0)
    coils = cgl.triaxial(0.15, 100, 0.02 * rng.normal(size=(3, 3)))
    poses = (
        cgl.Pose((x, 0, 0), Rotation.random(200, k)) for k, x in enumerate((0.45, 0))
    )
    bodies = coils, next(poses), coils, next(poses)
    on_target, on_source = rng.normal(size=(2, 3))
    learned, exact = (
        np.asarray(cgl.interaction_matrix(*bodies, model=model))
        @ np.kron(on_source, on_target)
        for model in (cgl.pretrained(), cgl.Exact())
    )
    bounds = cgl.pretrained_certificate().wrench_bound(*bodies, on_target, on_source)
    ratio = np.linalg.norm((learned - exact).reshape(-1, 2, 3), axis=-1) / bounds
    assert 1e-3 < ratio.max() < 1
    with pytest.raises(ValueError, match="source_currents has shape"):
        cgl.pretrained_certificate().wrench_bound(*bodies, on_target, [1, 2])


@pytest.fixture(scope="module")
def fresh():
    return cgl.certify(cgl.pretrained(), FAR, progress=False)


def test_a_fresh_certificate_holds(fresh):
    assert fresh.relative_bound() < 0.01
    assert worst_breach(cgl.pretrained(), fresh, *FAR, rounds=10) < 1


def with_network(**changes):
    model = cgl.pretrained()
    for name, change in changes.items():
        model = eqx.tree_at(
            lambda m, name=name: getattr(m._networks[0], name), model, replace_fn=change
        )
    return model


def test_a_damaged_network_gets_a_larger_bound_that_holds(fresh, capsys):
    damaged = with_network(output=lambda x: x + 2 * (jnp.arange(len(x)) < 6))
    with pytest.warns(UserWarning, match="not the 0.01 asked for"):
        certificate = cgl.certify(damaged, FAR)
    assert "Expecting" in capsys.readouterr().out
    assert 0.01 < certificate.relative_bound() < np.inf
    assert 0.3 < worst_breach(damaged, certificate, *FAR, rounds=10) < 1
    assert worst_breach(damaged, fresh, *FAR, rounds=0) > 1
    with pytest.raises(ValueError, match="other weights"):
        fresh.check(damaged)


def test_a_spike_narrower_than_any_grid_is_not_missed(fresh):
    # The first unit gives way to one that fires only where n·n is within 1e-5
    # of 0.3.
    spiked = with_network(
        even=lambda x: x.at[:, 0].set(0),
        odd=lambda x: x.at[:, 0].set(jnp.array([1e5, 0, 0, 0])),
        bias=lambda x: x.at[0].set(-0.3e5),
        output=lambda x: x.at[0].set(1e-3),
    )
    with pytest.warns(UserWarning, match="That bound holds"):
        certificate = cgl.certify(spiked, FAR, max_work=3e8, progress=False)
    w = 0.3 + 0.6e-5
    pairs = cgl.Coil([0.5], 1, (7, 0, 0), (np.sqrt(1 - w**2), 0, w)), cgl.Coil(0.5)
    miss = misses(spiked, pairs)[0, 1]
    assert (
        50 * fresh.bound(*pairs)[0, 1] < miss < certificate.bound(*pairs)[0, 1] < np.inf
    )


@pytest.mark.parametrize(
    ("model", "options", "error", "message"),
    [
        (cgl.Dipole(), {}, TypeError, "does not cover.*spot_check"),
        (cgl.paper.Network(jax.random.key(0)), {}, TypeError, "does not cover"),
        (cgl.pretrained(), {"separation": (2, 2)}, ValueError, "empty range"),
        (cgl.pretrained(), {"separation": (1, 2)}, ValueError, "can touch"),
        (cgl.pretrained(), {"separation": (1.0002, 2)}, ValueError, "reaches outside"),
        (cgl.pretrained(), {"tolerance": 0}, ValueError, "tolerance is 0"),
        (with_network(bias=lambda x: x * np.nan), {}, ValueError, "not finite"),
    ],
)
def test_what_cannot_be_certified_is_refused(model, options, error, message):
    with pytest.raises(error, match=message):
        cgl.certify(model, **options)


def test_a_spot_check_is_right_as_often_as_it_says():
    def spot(seed, samples):
        return cgl.spot_check(
            cgl.Dipole(), jax.random.key(seed), "B", samples=samples, confidence=0.8
        )

    population = np.asarray(spot(0, 20_000).errors)
    checks = [spot(seed, 30) for seed in range(1, 201)]
    right = np.mean([(population > c.worst_error).mean() <= c.share for c in checks])
    assert abs(right - 0.8) < 4 * np.sqrt(0.8 * 0.2 / 200)
    assert "not proven" in repr(checks[0])
