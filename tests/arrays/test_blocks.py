"""A long-lived process: concrete batches of any size, and hooks that come and go."""

import gc
import weakref

import chex
import jax
import jax.numpy as jnp
import numpy as np
from helpers import hard_pairs, relative_error

import jaxcgl as cgl
from jaxcgl._arrays.compilation import PROGRAMS_KEPT, compiled_for_few


def test_a_thousand_sizes_of_batch_compile_nothing_after_the_first(caplog):
    source, centers = cgl.Coil(1), 3 + np.random.default_rng(0).random((70_000, 3))
    calls = [
        lambda x: cgl.force_torque(cgl.Coil(1, center=x), source, x[:, 0], 2),
        lambda x: cgl.mutual_inductance(cgl.Coil(1, center=x), source),
        lambda x: cgl.magnetic_field(source, 2, x),
    ]
    with jax.log_compiles():
        wholes = [jax.device_get(call(centers)) for call in calls]
        jax.jit(lambda x: x + 1)(0.0)
        assert "Compiling" in caplog.text
        caplog.clear()
        for size in [*range(1, 1001), 20_000, 40_000]:
            part = jax.tree.map(lambda x, n=size: x[:n], wholes[size % 3])
            found = jax.device_get(calls[size % 3](centers[:size]))
            chex.assert_trees_all_close(found, part, rtol=1e-9)
    assert "Compiling" not in caplog.text


def test_a_result_does_not_depend_on_its_batch_or_on_jit():
    ranges = (1.0005, 1.01), (1.1, 4), (12, 100), (1e4, 1e5)
    groups = [jax.device_get(hard_pairs(0, 50, *span)) for span in ranges]
    mixed = jax.tree.map(lambda *x: np.concatenate(x), *groups)
    apart = np.concatenate([cgl.geometry_vector(*pairs) for pairs in groups])
    for function in (cgl.geometry_vector, jax.jit(cgl.geometry_vector)):
        assert relative_error(function(*mixed), apart, *mixed).max() < 1e-12


def test_a_subclass_keeps_its_own_evaluate():
    class Doubled(cgl.Exact):
        def evaluate(self, target, source):
            return 2 * super().evaluate(target, source)

    pairs = hard_pairs(0, 3, 1.1, 4)
    chex.assert_trees_all_close(Doubled()(*pairs), 2 * cgl.Exact()(*pairs))


def test_only_the_latest_programs_and_their_hooks_are_kept():
    run, hooks = compiled_for_few(lambda hook, x: hook(x)), []
    for k in range(300):

        def hook(x, k=k % 2):
            return x + k

        assert run(hook, jnp.zeros(())) == k % 2
        hooks.append(weakref.ref(hook))
    gc.collect()
    assert sum(hook() is not None for hook in hooks) == PROGRAMS_KEPT
