"""Ranges of r/2a: the distance between the centres over the summed radii."""

from typing import Any

Separation = tuple[float, float]

# The paper's sample regions, from its Table I.
REGIONS: dict[str, Separation] = {
    "A": (1.0005, 1.075),
    "B": (1.4, 1.9),
    "C": (1.046, 4.0),
}


def as_separation(separation: Any, contact: float = 1.0) -> Separation:
    """A range of r/2a, given as a pair or as a region's letter, clear of `contact`."""
    usage = "pass (lowest, highest) values of r/2a, or a region: 'A', 'B' or 'C'"
    try:
        pair = REGIONS[separation] if isinstance(separation, str) else separation
        low, high = map(float, pair)
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"separation is {separation!r}: {usage}.") from None
    if not low < high:
        raise ValueError(f"separation is {separation!r}, an empty range: {usage}.")
    if not low > contact:
        raise ValueError(
            f"separation starts at r/2a = {low}, where the coils can touch: start it "
            f"above {contact:.6g}."
        )
    return low, high
