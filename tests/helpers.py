"""Poses and references that share no code with the library."""

import json
from pathlib import Path

import jax
import numpy as np
from scipy import integrate, special

import jaxcgl as cgl

DATA = Path(__file__).parent / "data"


def load_cases(name):
    """`poses`: hard filament poses, with `g` from a 40-digit field integrated
    adaptively, good to 1e-11. `slopes`: close filaments, with the derivatives of `g`
    along a direction, from 34-digit differences. `polygons`: `g` and the inductance,
    good to 1e-9. `published`: values by others, each with its citation. `cores`: wound
    iron cores, by finite elements and by boundary elements, good to 1e-3. `near`:
    forces on rods and magnets at small gaps, by finite elements on the axis and by
    boundary elements off it, good to 3e-3; "D" is the diameter of the core.
    `magnets`: likewise, for magnets of permeability 1.05. `parts`: wrenches about the
    origin on block magnets and thick polygons, and the source's field, by closed-form
    fields and Gauss rules, good to 1e-8."""
    return json.loads((DATA / f"{name}.json").read_text())


def stack_coils(entries):
    keys = [key for key in entries[0] if key != "current"]
    return cgl.Coil(**{key: [entry[key] for entry in entries] for key in keys})


def relative_error(estimate, truth, target, source):
    """The norm of the error over that of the truth, with torque per lever arm."""
    offset = np.asarray(target.center, float) - np.asarray(source.center, float)
    arm = np.maximum(np.linalg.norm(offset, axis=-1), np.asarray(target.radius))
    estimate, truth = np.asarray(estimate, float), np.asarray(truth, float)
    weight = np.where(np.arange(6) < 3, 1.0, 1 / arm[..., None])
    error = np.linalg.norm((estimate - truth) * weight, axis=-1)
    return error / np.linalg.norm(truth * weight, axis=-1)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def hard_pairs(seed, count, low, high, radius=0.15, source_radius=None, **sizes):
    """Pairs with r/2a from `low` to `high`, in any frame. The first half is squeezed
    toward wire contact: both loop planes nearly contain the line of centres."""
    rng = np.random.default_rng(seed)
    source_radius = radius if source_radius is None else source_radius
    separation = 1 + np.exp(rng.uniform(np.log(low - 1), np.log(high - 1), count))
    e = unit(rng.normal(size=(count, 3)))
    squeezed = (np.arange(count) < count // 2)[:, None]
    first, second = (unit(rng.normal(size=(count, 3))) for _ in range(2))
    aligned = squeezed & (rng.random((count, 1)) < 0.5)
    second = np.where(
        aligned, first + second * 10 ** rng.uniform(-2, 0, (count, 1)), second
    )

    def squeeze(axis):
        keep = np.where(squeezed, 10 ** rng.uniform(-2.5, -0.5, (count, 1)), 1.0)
        return unit(axis - (1 - keep) * e * np.sum(axis * e, -1, keepdims=True))

    origin = radius * rng.normal(size=(count, 3))
    center = origin + e * (separation * (radius + source_radius))[:, None]
    return (
        cgl.Coil(radius, 1, center, squeeze(first), **sizes),
        cgl.Coil(source_radius, 1, origin, squeeze(second), **sizes),
    )


def textbook_field(radius, points):
    """B of a loop about the z axis, over μ0·I/4π, by Legendre's K and E."""
    x, y, z = np.moveaxis(points, -1, 0)
    rho = np.hypot(x, y)
    near, far = (rho - radius) ** 2 + z**2, (rho + radius) ** 2 + z**2
    k, e = special.ellipkm1(near / far), special.ellipe(1 - near / far)
    axial = 2 * (k + e * ((radius - rho) * (radius + rho) - z**2) / near) / np.sqrt(far)
    radial = (
        2 * z * (e * (radius**2 + rho**2 + z**2) / near - k) / np.sqrt(far) / rho**2
    )
    return np.stack([radial * x, radial * y, axial], -1)


def adaptive_geometry(target, source):
    """`g` of one pair: the textbook field, integrated adaptively round the target."""

    def frame(axis):
        n = unit(np.asarray(axis))
        first = unit(np.cross(n, np.eye(3)[np.argmin(abs(n))]))
        return np.stack([first, np.cross(n, first), n])

    own, other = frame(target.axis), frame(source.axis)
    offset = np.asarray(target.center) - np.asarray(source.center)
    radius, source_radius = float(target.radius), float(source.radius)

    def integrand(angle):
        arm = radius * (np.cos(angle) * own[0] + np.sin(angle) * own[1])
        field = textbook_field(source_radius, other @ (offset + arm)) @ other
        force = np.cross(np.cross(own[2], arm), field)
        return np.concatenate([force, np.cross(arm, force) / radius])

    g, _ = integrate.quad_vec(integrand, 0.1, 0.1 + 2 * np.pi, epsrel=1e-11, limit=300)
    return g * np.repeat([1, radius], 3)


def rectangle(length, width):
    """Corners about the origin, counter-clockwise in the plane z = 0."""
    sizes = np.stack(np.broadcast_arrays(length, width, 0.0), -1)[..., None, :]
    return sizes * [(1, 1, 0), (-1, 1, 0), (-1, -1, 0), (1, -1, 0)] / 2


def polygon_error(estimate, truth, target, source):
    """`relative_error`, for a target of either kind."""
    sized = cgl.Coil(target.wire_length / target.turns / (2 * np.pi), 1, target.center)
    return relative_error(estimate, truth, sized, source)


HULL = cgl.Box((0.2, 0.1, 0.1))


def board(side, latch=False):
    """A 2U CubeSat with an air coil and two rods, behind its face at x = side·0.1 m.

    A latch is two magnets of 3 × 1 mm, half a millimetre behind that face.
    """
    corners = rectangle(0.09, 0.09)[:, [2, 0, 1]] + np.array([side * 0.085, 0, 0])
    centers = [(side * 0.07, 0, -0.03), (side * 0.05, 0.03, 0)]
    windings = cgl.Coil(0.0055, 1500, centers, np.eye(3)[1:], width=0.003, height=0.06)
    rods = cgl.Rod(windings, 0.0035, 0.07, permeability=2000, saturation=1.5)
    magnets = [latch_magnets(side)] if latch else []
    return cgl.Body([cgl.Polygon(corners, 400), rods, *magnets], HULL)


def latch_magnets(side):
    centers = [(side * 0.099, 0.03, 0.03), (side * 0.099, -0.03, -0.03)]
    return cgl.Magnet(0.0015, 0.001, 1.3, centers, axis=(1, 0, 0))


def real_board(side):
    """The same, with a thick coil, rods from a datasheet, a block and a ring magnet."""
    corners = rectangle(0.08, 0.08)[:, [2, 0, 1]] + np.array([side * 0.082, 0, 0])
    centers = [(side * 0.06, 0, -0.03), (side * 0.04, 0.03, 0)]
    block = (0.001, 0.003, 0.002), (1.3, 0, 0), (side * 0.099, 0.02, 0.02)
    ring = 0.002, 0.001, 1.3, (side * 0.099, -0.02, -0.02), (1, 0, 0), 0.001
    parts = [
        cgl.Polygon(corners, 400, width=0.006, height=0.008),
        cgl.Rod.from_rating(0.2, 0.07, 0.07, 0.0105, centers, np.eye(3)[1:]),
        cgl.BlockMagnet(*block, permeability=1.05),
        cgl.Magnet(*ring, permeability=1.05),
    ]
    return cgl.Body(parts, HULL)


def board_scenario(**options):
    """Two of `board`, which dock with 3 cm between their hulls."""
    hardware = {"target_coils": board(1), "chaser_coils": board(-1), "mass": 2.6}
    hardware |= {"inertia": (0.0043, 0.011, 0.011), "current_limit": 0.5}
    loop = {"allocation": "both", "period": 2.0, "max_step": 2.0}
    loop |= {"approach_time": 600.0, "duration": 700.0}
    return cgl.docking.Scenario(goal=(0.23, 0, 0), **hardware | loop | options)


def board_starts(scenario, count, seed=0):
    """Starts within the corridor that `format_3.cgl` learned."""

    def draw(key):
        return cgl.docking.random_start(scenario, key, spread=0.05, angle=0.4)

    return jax.vmap(draw)(jax.random.split(jax.random.key(seed), count))


def wrench_error(estimate, truth, length):
    """The norm of the error over that of the truth, with torques over the length."""
    weights = np.where(np.arange(6) < 3, 1, 1 / np.asarray(length)[..., None])
    estimate, truth = weights * np.asarray(estimate), weights * np.asarray(truth)
    return np.linalg.norm(estimate - truth, axis=-1) / np.linalg.norm(truth, axis=-1)
