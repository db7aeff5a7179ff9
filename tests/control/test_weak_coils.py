import chex
import numpy as np

import jaxcgl as cgl


def test_one_weak_coil_does_not_throttle_the_others():
    coils, wanted = cgl.triaxial(0.15, 100), np.array([-2e-4, 0, 0, 0, 0, 1e-5])
    G = cgl.interaction_matrix(
        coils, cgl.Pose((0.5, 0.1, 0)), coils, cgl.Pose((0, 0, 0))
    )
    limits = np.array([(weak, 3, 3) for weak in (0, 0.01, 0.1)])
    found = cgl.allocate_pair(G, wanted, limit=(limits, 3))
    made = cgl.average_wrench(G, found.target, found.source)
    chex.assert_trees_all_close(made, np.tile(wanted, (3, 1)), atol=1e-10)
    assert not found.saturated.any()
    assert (found.target.peak <= limits).all()
