import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import DATA, hard_pairs, relative_error
from scipy.spatial.transform import Rotation

import jaxcgl as cgl

COUNT = 2000
FAR = (6.0, 8.0)  # cheap to certify


def doubled(tree):
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.float64), tree)


def misses(model, pairs):
    """‖Δg_force‖ and ‖Δg_torque‖."""
    truth = cgl.Exact()(*doubled(pairs))
    return np.linalg.norm(
        (np.asarray(model(*pairs), float) - truth).reshape(-1, 2, 3), axis=-1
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
    for span in ((1.0005, 1.005), (1.005, 1.1), (1.1, 4), (4, 1e3)):
        assert 0.1 < worst_breach(cgl.pretrained(), certificate, *span, rounds=40) < 1


@pytest.mark.parametrize(
    ("x64", "beyond", "nearer"), [(True, 0.001, 0.005), (False, 0.005, 0.03)]
)
def test_the_shipped_certificate_is_tight_and_holds(x64, beyond, nearer):
    with jax.enable_x64(x64):
        model, certificate = cgl.pretrained(), cgl.pretrained_certificate()
        certificate.check(model)
        assert certificate.separation == model.separation == (1.0005, np.inf)
        assert certificate.relative_bound((1.005, np.inf)) <= beyond
        assert certificate.relative_bound() <= nearer
    for span in ((1.00051, 1.005), (1.0051, 1.1), (1.4, 1.9), (4, 1e3)):
        with jax.enable_x64(x64):
            relative, pairs = (
                certificate.relative_bound(span),
                hard_pairs(1, COUNT, *span),
            )
            estimate, bounds = map(
                np.asarray, (model(*pairs), certificate.bound(*pairs))
            )
        assert (misses(lambda *_, g=estimate: g, pairs) < bounds).all()
        truth = np.asarray(cgl.Exact()(*doubled(pairs)))
        assert relative_error(estimate, truth, *pairs).max() < relative
        # As an error of the same sizes as the bounds would be measured:
        stated = truth + np.repeat(bounds, 3, axis=1) / np.sqrt(3)
        assert relative_error(stated, truth, *pairs).max() < 1.5 * relative


@pytest.mark.parametrize("x64", [True, False])
def test_a_certificate_of_format_1_still_holds(x64):
    with jax.enable_x64(x64):
        path, pairs = DATA / "format_1.cgl", hard_pairs(2, COUNT, 1.02, 1e3)
        model, certificate = cgl.load(path), cgl.load_certificate(path)
        estimate, bounds = map(np.asarray, (model(*pairs), certificate.bound(*pairs)))
        relative = certificate.relative_bound("C")
    assert (misses(lambda *_: estimate, pairs) < bounds).all()
    assert np.isfinite(bounds).all()
    assert relative == pytest.approx(0.0031 if x64 else 0.044, rel=0.02)


@pytest.mark.parametrize("path", [None, DATA / "format_1.cgl"])
def test_a_bound_is_not_lost_to_underflow(path):
    distances = np.geomspace(1e2, 1e12, COUNT)[:, None]
    with jax.enable_x64(False):
        certificate = (
            cgl.load_certificate(path) if path else cgl.pretrained_certificate()
        )
        pairs = (
            cgl.Coil(1e-3, 1, distances * [[0.6, 0, 0.8]], (1, 2, 3)),
            cgl.Coil(np.full(COUNT, 1e-3)),
        )
        estimate = np.asarray(cgl.pretrained()(*pairs), float)
        bounds = np.asarray(certificate.bound(*pairs), float)
    error = estimate - cgl.Dipole()(*doubled(pairs))  # The dipole is good to 1e-9 here.
    assert (estimate[-1] == 0).all()
    assert (np.linalg.norm(error.reshape(-1, 2, 3), axis=-1) < bounds).all()
    assert bounds[-1, 0] < 1e-34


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
    with pytest.raises(TypeError, match="source is a Polygon"):
        certificate.bound(source, cgl.triaxial_box(1.0))


@pytest.mark.unoptimised
@pytest.mark.slow
def test_bounds_work_in_the_other_modes_of_jax():
    certificate, source = cgl.pretrained_certificate(), cgl.Coil(1)

    def bound(centers):
        return certificate.bound(cgl.Coil(1, center=centers), source)

    centers = jnp.array([[3.0, 0, 0], [0, 1, 4]])
    expected = bound(centers)
    with jax.debug_nans(), jax.debug_infs(), jax.disable_jit():
        np.testing.assert_allclose(bound(centers[0]), expected[0], rtol=1e-10)
    batch = jax.ShapeDtypeStruct(jax.export.symbolic_shape("n, 3"), float)
    exported = jax.export.export(jax.jit(bound))(batch)
    np.testing.assert_allclose(exported.call(centers), expected, rtol=1e-10)
    with jax.set_mesh(jax.make_mesh((1,), ("batch",))):
        split = jax.device_put(centers, jax.sharding.PartitionSpec("batch"))
        np.testing.assert_allclose(bound(split), expected, rtol=1e-10)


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


@pytest.mark.parametrize(
    ("origin", "boom", "tight"), [(4096.0, 0.0, True), (0.0, 500.0, False)]
)
def test_the_bound_for_two_bodies_covers_the_rounding_of_placing_coils(
    origin, boom, tight
):
    """Far from the origin, and with coils far from their bodies' own."""
    rotations = Rotation.random(200, 0)
    arm = np.array([boom - 0.101806640625, 0, 0])
    position = [origin + 0.5, 0, 0] - (rotations.apply(arm) if boom else 0 * arm)

    def wrench(bodies, model):
        return np.asarray(cgl.interaction_matrix(*bodies, model=model), float)[..., 0]

    with jax.enable_x64(False):
        bodies = (
            cgl.Coil(0.125, 100, arm, (1, 0, 0)),
            cgl.Pose(position, rotations),
            cgl.Coil(0.125, 100, axis=(1, 0, 0)),
            cgl.Pose((origin, 0, 0)),
        )
        learned = wrench(bodies, cgl.pretrained())
        certificate = cgl.pretrained_certificate()
        bounds = np.asarray(certificate.wrench_bound(*bodies, 1, 1))
        own = certificate.relative_bound((1.55, 1.65))
    truth = wrench(doubled(bodies), cgl.Exact())
    error = np.linalg.norm((learned - truth).reshape(-1, 2, 3), axis=-1)
    assert (error < bounds).all()
    force = np.linalg.norm(truth[:, :3], axis=-1)
    if tight:
        assert (bounds[:, 0] < 0.01 * force).all()
    else:
        assert (bounds[:, 0] > 2 * own * force).all()


@pytest.fixture(scope="module")
def fresh():
    with jax.set_mesh(jax.make_mesh((1,), ("batch",))):
        return cgl.certify(cgl.pretrained(), FAR, progress=False)


def test_a_fresh_certificate_holds(fresh):
    assert fresh.relative_bound() < 0.01
    assert worst_breach(cgl.pretrained(), fresh, *FAR, rounds=10) < 1


@pytest.mark.slow
def test_the_proof_finds_the_shipped_bound_again():
    span = (1.5, 1.6)
    again = cgl.certify(cgl.pretrained(), span, tolerance=0.001, progress=False)
    shipped = cgl.pretrained_certificate().relative_bound(span)
    assert 0.5 * shipped < again.relative_bound() <= 0.001


@pytest.mark.slow
@pytest.mark.parametrize(
    "coils",
    [cgl.triaxial((0.3, 0.1, 0.1)), cgl.Coil([0.15], width=0.03, height=0.015)],
    ids=["nested", "thick"],
)
def test_a_bodys_own_certificate_holds_for_every_pair_after_saving(coils, tmp_path):
    span, path = (3.0, 3.3), tmp_path / "body.cgl"
    size = {"width": 8, "samples": 256, "steps": 15, "progress": False}
    model, _ = cgl.train(jax.random.key(0), coils, separation=(2, 5), **size)
    cgl.save(path, model, cgl.certify(model, span, tolerance=0.05, progress=False))
    model, certificate = cgl.load(path), cgl.load_certificate(path)
    check = cgl.spot_check(model, jax.random.key(1), span, target=coils, samples=64)
    assert check.worst_error < certificate.relative_bound() < 0.05
    section = {"width": coils.width[0], "height": coils.height[0]}
    for radii in itertools.product(np.unique(coils.radius), repeat=2):
        pairs = hard_pairs(0, 64, *span, *radii, **section)
        share = misses(model, pairs) / certificate.bound(*pairs)
        assert 0 < share.min() < share.max() < 1


def with_network(**changes):
    model = cgl.pretrained()
    for name, change in changes.items():
        model = eqx.tree_at(
            lambda m, name=name: getattr(m._networks[0], name), model, replace_fn=change
        )
    return model


def test_a_damaged_network_gets_a_larger_bound_that_holds(fresh, capsys):
    damaged = with_network(output=lambda x: x.at[:6].add(2))
    with pytest.warns(UserWarning, match="not the 0.01 asked for"):
        certificate = cgl.certify(damaged, FAR)
    assert "Expecting" in capsys.readouterr().out
    assert 0.01 < certificate.relative_bound() < np.inf
    assert 0.3 < worst_breach(damaged, certificate, *FAR, rounds=10) < 1
    assert worst_breach(damaged, fresh, *FAR, rounds=0) > 1
    with pytest.raises(ValueError, match="other weights"):
        fresh.check(damaged)


@pytest.mark.slow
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
