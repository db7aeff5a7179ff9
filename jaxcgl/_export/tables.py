"""`cgl_tables.h`: a model and its certificate, as the structs of `cgl_network.h`."""

import dataclasses
import math

import jax
import numpy as np

from .._certification.certificate import Certificate
from .._learning.learned import Learned, Part, parts
from .._learning.network import Shares
from .._learning.regions import Separation
from .._learning.shapes import RANGE_TOLERANCE, SIZE_TOLERANCE
from .literals import constant, macros
from .pairings import pairings

_NOWHERE = (math.inf, 0.0)


def by_shells_alone(certificate: Certificate) -> Certificate:
    """Without the large table of a file of format 1. Its shells hold by themselves."""
    shells = tuple(dataclasses.replace(x, table=None) for x in certificate._shells)
    return dataclasses.replace(certificate, _shells=shells)


def tables(model: Learned, certificate: Certificate | None) -> str:
    every, listed = parts(model), pairings(model)
    units = [_units(part) for part in every]
    certified = _NOWHERE if certificate is None else certificate.separation
    double, single = (_shells(certificate, len(every), column) for column in (0, 1))
    sizes = {
        "PAIRINGS": len(listed),
        "PARTS": len(every),
        "UNITS": len(units[0]),
        "SHELLS": len(single[0]),
        "SIZE_TOLERANCE": SIZE_TOLERANCE,
    }
    sections = [
        macros(sizes),
        constant("pairing pairings[PAIRINGS]", listed),
        constant("part parts[PARTS]", [_constants(x, certified) for x in every]),
        constant("unit units[PARTS][UNITS]", units),
        "#ifdef CGL_DOUBLE",
        constant("shell shells[PARTS][SHELLS]", double) + "#else",
        constant("shell shells[PARTS][SHELLS]", single) + "#endif\n",
    ]
    return "\n".join(sections)


def _constants(part: Part, certified: Separation) -> tuple:
    areas = (math.pi * (1 + (x.width / x.radius) ** 2 / 12) for x in part.shapes)
    ranges = (
        (low * (1 - RANGE_TOLERANCE), high * (1 + RANGE_TOLERANCE))
        for low, high in (part.separation, certified)
    )
    return *Shares.of(part.shapes), part.shapes.contact, math.prod(areas), *ranges


def _units(part: Part) -> list[tuple]:
    network = part.network
    # Alike shapes have no weight for the skew, the fifth feature.
    even = np.pad(network.even, ((0, 5 - len(network.even)), (0, 0)))
    weights = np.vstack([even, network.odd]).T
    return list(
        zip(weights, *map(np.asarray, (network.bias, network.output)), strict=True)
    )


def _shells(certificate: Certificate | None, count: int, column: int) -> list:
    """For each part, rows of the lower edge, the relative and the absolute bound."""
    if certificate is None:
        return [[(0.0, math.inf, math.inf)]] * count
    return [
        np.c_[np.r_[0, x.edges], x.relative[:, column], x.absolute[:, column]]
        for x in jax.device_get(certificate._shells)
    ]
