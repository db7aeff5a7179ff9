import os
import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import hard_pairs, relative_error

import jaxcgl as cgl
from jaxcgl import paper
from jaxcgl._paper.frames import reduced_pair
from jaxcgl._paper.loss import huber_loss, relative_loss, spectral_excess, spectral_norm
from jaxcgl._paper.samples import Samples, draw_samples
from jaxcgl._paper.training import learning_rates

SMALL = {
    "separation": "B",
    "widths": (48, 32),
    "samples": 8000,
    "held_out": 500,
    "steps": (1500, 60),
    "batch_size": (128, 128),
    "progress": False,
}


def train(seed=0, **changes):
    return paper.train(jax.random.key(seed), **{**SMALL, **changes})


def norms(network):
    return np.array([np.linalg.norm(layer.weight, 2) for layer in network.layers])


@pytest.fixture(scope="module")
def trained():
    return train()


def test_it_beats_the_dipole_on_new_poses_at_a_new_radius(trained):
    network, history = trained
    target, source = hard_pairs(0, 340, 1.4, 1.9, radius=0.075)
    truth = cgl.Exact()(target, source)
    learned, dipole = (
        np.median(relative_error(model(target, source), truth, target, source))
        for model in (network, cgl.Dipole())
    )
    assert learned < dipole / 2
    assert learned / 2 < history.median_error[-1] < 2 * learned


def test_the_history_follows_both_stages(trained):
    history = jax.device_get(trained[1])
    chex.assert_equal_shape(jax.tree.leaves(history))
    assert np.all(np.diff(history.step) > 0)
    assert 1500 in history.step
    assert history.step[-1] == 1560
    assert history.held_out_loss[-1] < history.held_out_loss[0] / 10
    assert np.all(history.loss != history.held_out_loss)
    assert np.all(history.worst_error > history.median_error)


def test_the_standardisation_is_that_of_the_training_set_and_stays_fixed(trained):
    key = jax.random.split(jax.random.key(0), 3)[1]
    poses, labels = (
        np.asarray(x)[:8000] for x in draw_samples(key, ((1.4, 1.9),), 8500)
    )
    n = trained[0]
    chex.assert_trees_all_close(
        (n.input_mean, n.input_scale, n.output_mean, n.output_scale),
        (poses.mean(0), poses.std(0), labels.mean(0), labels.std(0)),
        rtol=1e-10,
    )


def test_the_key_alone_decides_the_result_and_the_bar_is_optional(trained, capsys):
    chex.assert_trees_all_equal(train(progress=True), trained)
    assert "1560/1560" in capsys.readouterr().err
    assert train(seed=1)[1].loss[-1] != trained[1].loss[-1]
    assert capsys.readouterr() == ("", "")


def test_the_penalty_holds_the_spectral_norms_near_the_limit():
    assert norms(train(spectral_penalty=1.0, spectral_limit=0.5)[0]).max() < 0.55
    assert norms(train(spectral_penalty=1.0, spectral_limit=100)[0]).min() > 1


@pytest.mark.slow
def test_soap_fits_much_closer_than_adam_in_as_many_steps():
    options = {"loss": "relative", "spectral_penalty": 0, "batch_size": (1024, 1024)}
    adam, soap = (train(optimiser=name, **options)[1] for name in ("adam", "soap"))
    assert soap.median_error[-1] < 0.6 * adam.median_error[-1]


def test_the_relative_loss_is_the_mean_relative_error():
    samples = draw_samples(jax.random.key(0), ((1.1, 4.0),), 50)
    estimate = samples.labels * np.random.default_rng(0).uniform(0, 2, (50, 6))
    errors = relative_error(estimate, samples.labels, *reduced_pair(samples.poses))
    loss = relative_loss(None, estimate, samples)
    assert errors.mean() - 1e-3 < loss < errors.mean()


@pytest.mark.parametrize(("aligned", "low", "high"), [(0, 0, 0.01), (0.5, 0.2, 0.35)])
def test_aligned_poses_are_those_of_docked_bodies(aligned, low, high):
    samples = draw_samples(jax.random.key(0), ((1.1, 1.2),), 4096, aligned)
    target, _ = reduced_pair(samples.poses)
    separation = np.linalg.norm(target.center, axis=1) / 0.6
    assert 1.1 <= separation.min() <= separation.max() <= 1.2
    u, v, w = (
        np.sum(target.axis * target.center, 1) / (0.6 * separation),
        target.center[:, 2] / (0.6 * separation),
        target.axis[:, 2],
    )
    angles = np.arccos(np.clip([u, v, w], -1, 1))
    assert low <= (abs(np.sin(2 * angles)) < 0.1).all(0).mean() < high


def test_the_rate_follows_the_papers_two_cosines():
    def cosine(first, last, count):
        return last + (first - last) * np.cos(np.pi / 2 * np.arange(count) / count) ** 2

    expected = np.concatenate([cosine(1e-2, 1e-6, 1500), cosine(1e-6, 1e-9, 60)])
    chex.assert_trees_all_close(learning_rates((1500, 60)), expected)
    chex.assert_trees_all_close(learning_rates((1500, 0)), expected[:1500])


def test_the_loss_is_smooth_l1_plus_the_squared_excess_of_each_layer(trained):
    network = trained[0]
    residual = np.array([[0.5, -0.5, 0, 1, 3, -3]]) * np.asarray(network.output_scale)
    loss = jax.jit(huber_loss)(network, residual, Samples(None, np.zeros((1, 6))))
    assert loss == pytest.approx((0.125 + 0.125 + 0 + 0.5 + 2.5 + 2.5) / 6)
    limit = np.sort(norms(network))[:2].mean()
    excess = np.sum(np.maximum(norms(network) - limit, 0) ** 2)
    assert jax.jit(spectral_excess)(network, limit) == pytest.approx(excess, rel=0.02)


def test_the_spectral_norm_and_its_gradient_match_a_decomposition():
    both = jax.jit(jax.value_and_grad(spectral_norm))
    matrix = np.random.default_rng(0).normal(size=(128, 64))
    u, s, vt = np.linalg.svd(matrix, full_matrices=False)
    chex.assert_trees_all_close(
        both(matrix), (s[0], np.outer(u[:, 0], vt[0])), atol=1e-8
    )
    for gap in (
        0,
        1e-4,
        1e-3,
        1e-2,
    ):  # The hard case: the rest crowd under the largest.
        value, gradient = both((u * np.r_[1, np.full(63, 1 - gap)]) @ vt)
        assert 0.998 < value < 1 + 1e-12
        assert jnp.isfinite(gradient).all()


ON_TWO_DEVICES = """
import jax, numpy as np, pytest
from jaxcgl import paper
from jaxcgl._paper import training as paper_training

pytestmark = pytest.mark.slow

programs, advance = [], paper_training._advance
def recorded(*arguments):
    if arguments[-1].sharding is not None and not programs:
        programs.append(advance.lower(*arguments).compile().as_text())
    return advance(*arguments)
paper_training._advance = recorded

# Any labels will do here, and these compile faster than the exact ones.
data = np.random.default_rng(0).normal(size=(400, 10)).astype(np.float32)
drawn = paper_training.Samples(*jax.device_put((data[:, :4], data[:, 4:])))
paper_training.draw_samples = lambda *_: drawn

key, mesh = jax.random.key(0), jax.make_mesh((2,), ("devices",))
options = dict(widths=(8,), samples=200, held_out=200, steps=(4, 1), spectral_penalty=0)
alone, _ = paper.train(key, batch_size=(32, 32), **options)
with jax.set_mesh(mesh):
    split, _ = paper.train(key, batch_size=(32, 32), mesh=mesh, **options)
assert "f32[16,8]" in programs[0] and "all-reduce" in programs[0]
for a, b in zip(jax.tree.leaves(alone), jax.tree.leaves(split), strict=True):
    assert b.dtype == np.float32 and len(b.devices()) == 1
    np.testing.assert_allclose(a, b, atol=1e-5, equal_nan=False)
with pytest.raises(ValueError, match="multiples of the mesh's 2 devices"):
    paper.train(key, batch_size=(32, 31), mesh=mesh)
"""


def test_a_mesh_splits_each_batch_and_gives_the_same_network_in_float32():
    settings = {
        "JAX_NUM_CPU_DEVICES": "2",
        "JAX_PLATFORMS": "cpu",
        "JAX_ENABLE_X64": "0",
        "JAX_DISABLE_MOST_OPTIMIZATIONS": "1",
    }
    command = [sys.executable, "-c", ON_TWO_DEVICES]
    subprocess.run(command, env=os.environ | settings, check=True)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"samples": 1e6}, TypeError, "samples is 1000000.0"),
        ({"held_out": 0}, ValueError, "held_out is 0"),
        ({"steps": 100}, ValueError, "steps is 100: pass two"),
        ({"steps": (0, 10)}, ValueError, r"steps\[0\] is 0"),
        ({"batch_size": (8, -1)}, ValueError, r"batch_size\[1\] is -1"),
        ({"spectral_penalty": -1}, ValueError, "spectral_penalty is -1"),
        ({"spectral_limit": np.nan}, ValueError, "spectral_limit is nan"),
        ({"loss": "l2"}, ValueError, "loss is 'l2': pass 'huber' or 'relative'"),
        ({"optimiser": None}, ValueError, "optimiser is None: pass 'adam' or 'soap'"),
        ({"aligned": 1.5}, ValueError, "aligned is 1.5"),
        ({"mesh": 2}, TypeError, "mesh is 2"),
    ],
)
def test_bad_arguments_are_named(change, error, message):
    with pytest.raises(error, match=message):
        train(**change)
