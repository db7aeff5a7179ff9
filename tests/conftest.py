import os

import jax
import pytest
from hypothesis import settings

# Most tests are bound by compilation. XLA's older emitters halve it, and dropping the
# optimiser, in modules not marked `optimised`, cuts it to a fifth.
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("MPLBACKEND", "Agg")

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    hurry = item.get_closest_marker("optimised") is None
    jax.config.update("jax_disable_most_optimizations", hurry)


@pytest.fixture
def float32():
    with jax.enable_x64(False):
        yield
