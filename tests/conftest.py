import os

import jax
import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")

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


@pytest.fixture
def float32():
    with jax.enable_x64(False):
        yield
