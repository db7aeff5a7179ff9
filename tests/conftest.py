import gc
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings
from jaxtyping import install_import_hook

# These modules have their annotated shapes checked whenever they are traced.
_CHECKED = ["_arrays.rotations", "_geometry.hull", "_learning.bodies.coulomb"]
_CHECKED += ["_control.phase", "_planning.path", "_planning.power"]
install_import_hook([f"jaxcgl.{name}" for name in _CHECKED], "beartype.beartype")

plt.switch_backend("Agg")

# Tracing makes millions of objects that last. By default the garbage collector would
# spend a quarter of that time in going over them.
gc.set_threshold(200_000, 30, 30)

jax.config.update("jax_num_cpu_devices", 2)  # for the tests of meshes
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    hurry = item.get_closest_marker("unoptimised") is not None
    jax.config.update("jax_disable_most_optimizations", hurry)
    if hurry:  # The manual's tests alone come near the limit.
        _drop_programs(45_000)


def _drop_programs(most_maps):
    """A compiled program holds up to thousands of memory maps, and Linux allows a
    process 65,530. At that limit XLA crashes."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > most_maps:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="module", autouse=True)
def _room_for_a_module():
    _drop_programs(15_000)


@pytest.fixture
def float32():
    with jax.enable_x64(False):
        yield


@pytest.fixture
def as_a_user_would(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield
    plt.close("all")
