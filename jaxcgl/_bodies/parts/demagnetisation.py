"""What a magnet's own field does to its magnetisation.

A magnet of relative permeability μ lies in its own field `−N·M`, where `N` is its mean
demagnetising factor. Its polarisation is then the remanence over `1 + (μ − 1)·N`.

For a prism magnetised along its length, `N` is the energy of the charges on its two
faces. Stokes's theorem turns that into a double integral round the rim of a face,

    N = −∮∮ rim_kernel(|r − r′|) dr·dr′ / (2π·volume).
"""

from typing import Any

import numpy as np
from jaxtyping import Array, Bool, Float

from ..._arrays.checks import check
from ..._arrays.gauss import unit_rule
from ..._arrays.host import namespace

# The field of other parts magnetises a magnet too, which is left out. Near contact that
# changes a force by up to μ − 1.
_MOST_PERMEABILITY = 1.5


def check_permeability(permeability: Any) -> Bool[Array, "*batch"]:
    return check(
        "permeability",
        permeability,
        lambda value: (value >= 1) & (value <= _MOST_PERMEABILITY),
        f"pass a relative recoil permeability from 1 to {_MOST_PERMEABILITY}. A softer "
        "material, such as AlNiCo, does not keep a uniform magnetisation",
    )


def polarisation(remanence: Any, permeability: Any, factor: Any) -> Float[Any, "..."]:
    """In teslas, for a demagnetising factor."""
    return remanence / (1 + (permeability - 1) * factor)


def rim_kernel(distance: Any, length: Any) -> Float[Any, "..."]:
    """Its Laplacian in the plane is `1/ρ − 1/√(ρ² + length²)`, at the distance ρ."""
    xp = namespace(distance, length)
    diagonal = xp.hypot(distance, length)
    rise = distance**2 / (diagonal + length)
    return distance - rise + length * xp.log1p(rise / (2 * length))


def graded_rule() -> Float[np.ndarray, "2 nodes"]:
    """Nodes from 0 to 1 and their weights, crowded toward the kernel's kink at 0."""
    nodes, weights = unit_rule(48)
    return np.array([nodes**5, 5 * nodes**4 * weights])
