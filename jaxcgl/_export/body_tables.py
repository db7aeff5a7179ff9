"""`cgl_tables.h` for a model of two bodies, as the structs of `cgl_charges.h`."""

import math

import numpy as np

from .._geometry.box import Box
from .._learning.bodies.charges import LearnedBodies
from .._learning.bodies.corridor import SLACK, Corridor
from .literals import constant, macros


def body_tables(model: LearnedBodies) -> str:
    target, source = bodies = model._target, model._source
    # The C takes patterns three at a time, and an array cannot be empty.
    patterns = 3 * math.ceil(max(x.charges.shape[1] for x in bodies) / 3)

    def padded(array: np.ndarray) -> np.ndarray:
        return np.pad(array, ((0, 0), (0, patterns - array.shape[1])))

    loads = np.vstack([padded(np.asarray(x.loads)) for x in bodies])
    sizes = {
        "POINTS": len(target.points),
        "PATTERNS": patterns,
        "HAS_IRON": target.modes + source.modes > 0,
        "HAS_MAGNETS": any(x.columns > x.currents for x in bodies),
        "TARGET_SECTIONS": len(target.loads),
    }
    hulls = []
    for name, body in (("target", target), ("source", source)):
        boxes = _boxes(getattr(model._corridor, f"{name}_hull"))
        hulls.append(constant(f"box {name}_hull[]", boxes))
        sizes[f"{name.upper()}_CURRENTS"] = body.currents
        sizes[f"{name.upper()}_COLUMNS"] = body.columns
        sizes[f"{name.upper()}_BOXES"] = len(boxes)
    sections = [
        macros(sizes),
        constant("corridor learned", _limits(model._corridor)),
        *hulls,
        constant("cgl_real points[2][POINTS][3]", [x.points for x in bodies]),
        constant(
            "cgl_real charges[2][POINTS][PATTERNS]",
            [padded(np.asarray(x.charges)) for x in bodies],
        ),
        constant(
            "cgl_real loads[CGL_SECTIONS][PATTERNS]",
            loads if len(loads) else np.zeros((1, patterns)),
        ),
    ]
    return "\n".join(sections)


def _boxes(hull: Box) -> list[tuple]:
    return list(zip(np.asarray(hull.size) / 2, np.asarray(hull.center), strict=True))


def _limits(corridor: Corridor) -> tuple:
    gap, more = float(corridor.gap), 1 + SLACK
    return (
        corridor.position,
        corridor.rotation.T,
        (1 - SLACK) * gap,
        more * float(corridor.reach),
        more * 1.5 * gap,
        more * math.tan(corridor.cone),
        more * math.sqrt(8) * math.sin(float(corridor.twist) / 2),
    )
