"""The poses and the peers of `benchmark.py`.

Run by itself with a library's name, it times that library's first call of some kind.
Peers get each pose already in the source's frame, and are not charged for that.
"""

import sys
import time

import numpy as np
from scipy.spatial.transform import Rotation

RADIUS = 0.15
RECTANGLE = np.array([(2, 1, 0), (-2, 1, 0), (-2, -1, 0), (2, -1, 0)]) / 20
BLOCK = np.array([0.01, 0.008, 0.006])

# A magnetorquer's rod. By finite elements, good to 1e-3, two of them a diameter apart
# on one axis attract with `ROD_FORCE`: the case "coaxial: rods, gap 1 D" of the tests.
WINDING = {"radius": 0.0041, "turns": 2000, "width": 0.001, "height": 0.06}
ROD = {"radius": 0.0035, "length": 0.07, "permeability": 2000}
ROD_DISTANCE, ROD_CURRENT, ROD_FORCE = 0.077, 0.05, -0.0063799


def hard_poses(count, low=1.046, high=4.0, seed=0):
    """Target centres and axes about a source at the origin, on z. Half are squeezed
    toward contact, and the distances crowd toward the near end."""
    rng = np.random.default_rng(seed)
    distance = (
        2 * RADIUS * (1 + (low - 1) * ((high - 1) / (low - 1)) ** rng.random(count))
    )
    squeeze = np.where(np.arange(count) % 2, 10 ** rng.uniform(-2.5, -0.5, count), 1.0)
    u, v = squeeze * rng.uniform(-1, 1, (2, count))
    twist, turn = rng.uniform(0, 2 * np.pi, (2, count))
    e = np.stack(
        [np.sqrt(1 - v**2) * np.cos(turn), np.sqrt(1 - v**2) * np.sin(turn), v], 1
    )
    level = np.stack([-np.sin(turn), np.cos(turn), 0 * turn], 1)
    across = np.cos(twist)[:, None] * level + np.sin(twist)[:, None] * np.cross(
        e, level
    )
    return distance[:, None] * e, u[:, None] * e + np.sqrt(1 - u**2)[:, None] * across


def attitudes(axes):
    """Rotations that take z to each axis."""
    polar, azimuth = np.arccos(axes[:, 2]), np.arctan2(axes[:, 1], axes[:, 0])
    return Rotation.from_euler("ZY", np.stack([azimuth, polar], 1))


def with_cfsem(centers, axes, nodes):
    """A function that gives `g` from cfsem's loop field, summed round each target."""
    import cfsem

    angle = 2 * np.pi * np.arange(nodes) / nodes
    circle = np.stack([np.cos(angle), np.sin(angle)])
    frames = attitudes(axes).as_matrix()
    one, zero, radius = np.ones(1), np.zeros(1), np.full(1, RADIUS)

    def chunk(rows):
        plane, normal = frames[rows, :, :2], frames[rows, :, 2]
        x, y, z = (
            centers[rows, k, None] + RADIUS * plane[:, k] @ circle for k in range(3)
        )
        rho = np.sqrt(x * x + y * y)
        out, up = cfsem.flux_density_circular_filament(
            one, radius, zero, rho.ravel(), z.ravel()
        )
        out = out.reshape(rho.shape) / rho
        field = np.stack([out * x, out * y, up.reshape(rho.shape)], 1)
        local = frames[rows].swapaxes(1, 2) @ field
        radial = local[:, 0] * circle[0] + local[:, 1] * circle[1]
        force = (plane @ (local[:, 2] @ circle.T)[..., None])[..., 0]
        force -= normal * radial.sum(1, keepdims=True)
        torque = RADIUS * np.cross(
            normal, (plane @ (radial @ circle.T)[..., None])[..., 0]
        )
        return np.hstack([force, torque]) * (2 * np.pi * RADIUS / nodes / 1e-7)

    size = max(1, 2**15 // nodes)  # what fits in cache
    return lambda: np.vstack(
        [chunk(slice(k, k + size)) for k in range(0, len(axes), size)]
    )


def with_magpylib(centers, axes, meshing, build_each_time=False):
    """A function that gives `g` from one call of magpylib's `getFT`."""
    import magpylib

    turns = attitudes(axes)

    def build():
        loop = {"current": 1.0, "diameter": 2 * RADIUS}
        return magpylib.current.Circle(**loop), [
            magpylib.current.Circle(position=center, orientation=turns[k], **loop)
            for k, center in enumerate(centers)
        ]

    built = build()

    def run():
        wrench = magpylib.getFT(
            *(build() if build_each_time else built), meshing=meshing
        )
        return np.hstack([x.reshape(-1, 3) for x in wrench]) / 1e-7

    return run


def rectangles(centers, axes):
    """The corners of `RECTANGLE` at each pose."""
    return centers[:, None] + RECTANGLE @ attitudes(axes).as_matrix().swapaxes(1, 2)


def with_polylines(corners, meshing):
    """A function that gives `g` of rectangles from one call of magpylib's `getFT`."""
    import magpylib

    def closed(corners):
        return magpylib.current.Polyline(current=1.0, vertices=[*corners, corners[0]])

    source, targets = closed(RECTANGLE), [closed(x) for x in corners]

    def run():
        wrench = magpylib.getFT(source, targets, pivot=corners.mean(1), meshing=meshing)
        return np.hstack([x.reshape(-1, 3) for x in wrench]) / 1e-7

    return run


def block_pairs(gap, count=4):
    """Targets above `BLOCK`, tilted and off centre, at a gap in their least edge."""
    rng = np.random.default_rng(0)
    for _ in range(count):
        size = rng.uniform(0.005, 0.015, 3)
        turn = Rotation.from_rotvec(rng.normal(0, 0.1, 3))
        depth = abs(turn.as_matrix()[2]) @ size / 2
        height = BLOCK[2] / 2 + gap * min(*size, *BLOCK) + depth
        yield size, np.append(rng.uniform(-0.003, 0.003, 2), height), turn


def with_cuboids(size, center, turn, meshing):
    """A function that gives the wrench on a block of 1 T from `BLOCK`, by `getFT`."""
    import magpylib

    source = magpylib.magnet.Cuboid(dimension=BLOCK, polarization=(0, 0, 1))
    target = magpylib.magnet.Cuboid(
        position=center, orientation=turn, dimension=size, polarization=(0, 0, 1)
    )
    return lambda: np.hstack(magpylib.getFT(source, target, meshing=meshing))


def with_material_response(cells):
    """A function that gives the force between `ROD`s on one axis, a diameter apart."""
    import magpylib
    from magpylib_material_response.demag import apply_demag
    from magpylib_material_response.meshing import mesh_Cylinder

    def rod(z):
        size = 2 * ROD["radius"], ROD["length"]
        core = magpylib.magnet.Cylinder(
            polarization=(0, 0, 0), dimension=size, position=(0, 0, z)
        )
        core.susceptibility = ROD["permeability"] - 1
        heights = z + WINDING["height"] * (np.arange(60) - 29.5) / 60
        loop = {
            "diameter": 2 * WINDING["radius"],
            "current": ROD_CURRENT * WINDING["turns"] / 60,
        }
        turns = [magpylib.current.Circle(position=(0, 0, h), **loop) for h in heights]
        return magpylib.Collection(mesh_Cylinder(core, cells), *turns)

    def run():
        both = magpylib.Collection(rod(ROD_DISTANCE), rod(0))
        target, source = apply_demag(both, min_log_time=1e9).children
        parts = target.sources_all
        meshing = {x: 8 if isinstance(x, magpylib.current.Circle) else 1 for x in parts}
        return magpylib.getFT(source, parts, meshing=meshing)[0].sum(0)[2]

    return run


def jaxcgl_call(kind):
    """A function of a position."""
    import jax

    import jaxcgl as cgl

    def pull(target, source):
        return cgl.force_torque(target, source, 1, 1)[0][2]

    def polygons(center):
        angle = np.linspace(0, 2 * np.pi, 200 if "200" in kind else 4, endpoint=False)
        ring = np.stack([np.cos(angle), np.sin(angle), 0 * angle], 1)
        return pull(cgl.Polygon(ring + center[None]), cgl.Polygon(ring))

    def energy(center):
        start = cgl.docking.State(center / 4)
        return cgl.docking.simulate(cgl.docking.Scenario(), start).energy.sum()

    sizes = {"width": 0.1, "height": 0.1} if "thick" in kind else {}
    if kind == "docking gradient":
        return jax.grad(energy)
    if kind.startswith("two"):
        return polygons
    return lambda x: pull(cgl.Coil(1, center=x, **sizes), cgl.Coil(1, **sizes))


def magpylib_jax_call(kind):
    from magpylib_jax import current, getFT

    def pull(center):
        loop = {"current": 1.0, "diameter": 2.0}
        target = current.Circle(position=center, meshing=200, **loop)
        return getFT(current.Circle(**loop), target)[0][2]

    return pull


def first_call(library, kind):
    """Processor seconds from a finished import to the first result, without `jit`."""
    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    function = (jaxcgl_call if library == "jaxcgl" else magpylib_jax_call)(kind)
    function = jax.grad(function) if kind.startswith("gradient") else function
    center = jax.block_until_ready(jax.numpy.array([2.1, 0.0, 0.3]) + 0.0)
    start = time.process_time()
    jax.block_until_ready(function(center))
    return time.process_time() - start


if __name__ == "__main__":
    print(first_call(*sys.argv[1:]))
