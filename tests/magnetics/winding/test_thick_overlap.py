import jax
import numpy as np
import pytest
from winding_references import frame, winding

import jaxcgl as cgl
from jaxcgl._magnetics.winding.section import Windings, gap_bound

BLOCK = {"width": 0.2, "height": 0.2}

# Each gives a pair that is `gap` apart, or overlaps by that much if it is negative.
CONTACTS = {
    "face to face": lambda gap: (
        winding(1, (0.1, 0, 0.2 + gap), **BLOCK),
        winding(1, **BLOCK),
    ),
    "side by side": lambda gap: (
        winding(1, ((2.2 + gap) * 0.6, (2.2 + gap) * 0.8, 0.05), **BLOCK),
        winding(1, **BLOCK),
    ),
    "nested sheets": lambda gap: (
        winding(0.5, (0.5 - gap, 0, 0), height=1),
        winding(1, height=2),
    ),
    "crossed sheets, far from their edges": lambda gap: (
        winding(1, (2 + gap, 0, 0.5), (0, 1, 0.2), height=4),
        winding(1, height=4),
    ),
    "a filament through a spiral": lambda gap: (
        winding(0.1, (0.3, 0.9, 0.1 + gap), (1, 0.4, 0)),
        winding(1, width=1),
    ),
    "chain links": lambda gap: (
        winding(1, (1.8 - gap, 0, 0), (0, 1, 0), width=0.2),
        winding(1, width=0.2),
    ),
}


@pytest.mark.parametrize("name", CONTACTS)
@pytest.mark.parametrize("order", [1, -1])
def test_contact_is_found_to_a_hundred_thousandth_of_a_radius(name, order):
    assert np.isfinite(cgl.Dipole()(*CONTACTS[name](1e-5)[::order])).all()
    for gap in (0, -1e-5, -0.05):
        with pytest.raises(ValueError, match="overlap"):
            cgl.Dipole()(*CONTACTS[name](gap)[::order])


@pytest.mark.parametrize("function", [cgl.geometry_vector, cgl.mutual_inductance])
@pytest.mark.parametrize(
    "pair",
    [
        lambda: (winding(1, **BLOCK), winding(1, **BLOCK)),
        lambda: (winding(0.01, (1, 0, 0), (1, 2, 3)), winding(1, **BLOCK)),
        lambda: (winding(1, width=0.5), winding(1.2, width=0.5)),
        lambda: CONTACTS["crossed sheets, far from their edges"](-1e-3),
    ],
    ids=["itself", "buried", "in one plane", "crossed"],
)
def test_overlap_is_an_error_that_names_cause_and_remedy(function, pair):
    with pytest.raises(
        ValueError, match=r"overlap.*Move the coils|same coil.*self_ind"
    ):
        function(*pair())


def test_the_bound_on_the_gap_is_below_every_sampled_distance_and_not_far_below():
    rng = np.random.default_rng(0)
    bound = jax.jit(lambda target, source: gap_bound(Windings.of(target, source)[0]))
    for _ in range(40):
        radius, sizes = rng.uniform(0.3, 2), rng.uniform(0, 0.5, 4)
        center, axis = rng.normal(size=(2, 3))
        target = winding(radius, center, axis, *sizes[:2])
        source = winding(1, width=sizes[2], height=sizes[3])
        u, v, angle = rng.uniform(-0.5, 0.5, (3, 20_000))
        rho, angle = radius + u * sizes[0], 2 * np.pi * angle
        local = np.stack([rho * np.cos(angle), rho * np.sin(angle), v * sizes[1]], -1)
        x, y, z = (center + local @ frame(axis)).T
        outside = abs(np.stack([np.hypot(x, y) - 1, z])) - sizes[2:, None] / 2
        sampled = np.hypot(*outside.clip(0)).min()
        gap = bound(target, source) * Windings.of(target, source)[1]
        assert sampled - 0.15 < gap <= sampled
