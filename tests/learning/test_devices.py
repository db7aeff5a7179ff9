import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_training_follows_the_mesh_device_and_generator_in_force():
    settings = {
        "JAX_NUM_CPU_DEVICES": "2",
        "JAX_PLATFORMS": "cpu",
        "JAX_ENABLE_X64": "0",
        "JAX_NUMPY_DTYPE_PROMOTION": "strict",
        "JAX_DISABLE_MOST_OPTIMIZATIONS": "1",
    }
    command = [sys.executable, Path(__file__).with_name("on_devices.py")]
    result = subprocess.run(
        command, env=os.environ | settings, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.count(" agree") == 3
