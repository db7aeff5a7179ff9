import numpy as np
import pytest
from helpers import load_cases
from winding_references import winding

import jaxcgl as cgl


@pytest.mark.parametrize("case", load_cases("published"), ids=lambda case: case["name"])
@pytest.mark.slow
def test_published_value_is_matched(case):
    entries = dict(case["target"]), dict(case["source"])
    currents = [entry.pop("current") for entry in entries]
    thick = any(entry["width"] or entry["height"] for entry in entries)
    coils = [(winding if thick else cgl.Coil)(**entry) for entry in entries]
    if case["inductance"] is not None:
        found, expected = cgl.mutual_inductance(*coils), case["inductance"]
    else:
        force, torque = cgl.force_torque(*coils, *currents)
        found = force if case["force"] else torque
        expected = case["force"] or case["torque"]

    expected = np.atleast_1d(np.array(expected, float))
    given = ~np.isnan(expected)
    miss = np.atleast_1d(found)[given] - expected[given]
    error = np.linalg.norm(miss) / np.linalg.norm(expected[given])
    print(f"{case['name']}: {error:.0e}")
    assert error < max(case["rtol"], 1e-5 if thick else 1e-8)
