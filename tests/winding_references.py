"""Thick coils for tests, and references for them that share no code with the library.

Inductances are per turn and over μ0/4π, so that their gradient is `g`.
"""

import itertools

import jax
import numpy as np
from helpers import textbook_field, unit
from scipy import special

import jaxcgl as cgl

_traced_coil = jax.jit(cgl.Coil)


def winding(radius, center=(0, 0, 0), axis=(0, 0, 1), width=0, height=0, turns=1):
    """A coil built under a trace, so that all kinds share one compiled program."""
    values = radius, turns, center, axis, width, height
    return _traced_coil(*(np.asarray(value, float) for value in values))


def frame(axis):
    n = unit(np.asarray(axis, float))
    first = unit(np.cross(n, np.eye(3)[np.argmin(abs(n))]))
    return np.stack([first, np.cross(n, first), n])


def loops(coil, order):
    """The radius, height and share of the current of each loop of a Gauss bundle."""
    sizes = float(coil.width), float(coil.height)
    rules = (np.polynomial.legendre.leggauss(order if size else 1) for size in sizes)
    return [
        (float(coil.radius) + sizes[0] * u / 2, sizes[1] * v / 2, a * b / 4)
        for (u, a), (v, b) in itertools.product(*(zip(*r, strict=True) for r in rules))
    ]


def bundle_field(source, points, order):
    """B over μ0·I/4π, as a plain sum of loops."""
    axes = frame(source.axis)
    local = (points - np.asarray(source.center, float)) @ axes.T
    parts = loops(source, order)
    return sum(w * textbook_field(a, local - [0, 0, z]) for a, z, w in parts) @ axes


def bundle_geometry(target, source, order, angles=128):
    """`g`, as a plain sum over both bundles of loops."""
    e1, e2, n = frame(target.axis)
    radius, height, share = np.array(loops(target, order)).T[..., None, None]
    angle = 0.1 + 2 * np.pi * np.arange(angles)[:, None] / angles
    arm = radius * (np.cos(angle) * e1 + np.sin(angle) * e2) + height * n
    field = bundle_field(source, np.asarray(target.center, float) + arm, order)
    force = np.cross(np.cross(n, arm), field) * share * 2 * np.pi / angles
    return np.concatenate([force, np.cross(arm, force)], -1).sum((0, 1))


def maxwell(a, b, z):
    """The inductance of two coaxial loops."""
    far = (a + b) ** 2 + z**2
    rest = ((a - b) ** 2 + z**2) / far
    k, e = special.ellipkm1(rest), special.ellipe(1 - rest)
    return 4 * np.pi * np.sqrt(far) * ((1 + rest) * k / 2 - e)


def coaxial_sheet_force(target, source):
    """The axial `g` of two thin solenoids, which depends only on their four ends."""
    a, b, z = float(target.radius), float(source.radius), float(target.center[2])
    first, second = float(target.height), float(source.height)
    nodes, weights = np.polynomial.legendre.leggauss(20)

    def integral(end):
        edges = end * np.append(0, np.geomspace(1e-9, 1, 60))
        middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        return half @ maxwell(a, b, middle[:, None] + np.outer(half, nodes)) @ weights

    ends = itertools.product((1, -1), repeat=2)
    total = sum(i * j * integral(z + (i * first + j * second) / 2) for i, j in ends)
    return total / (first * second)


def _wavenumbers(gap, step):
    nodes, weights = np.polynomial.legendre.leggauss(10)
    edges = np.append(0, np.arange(1e-3, max(10 / gap, 400), step))
    edges = np.union1d(edges, np.geomspace(1e-3, step, 12))
    middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    return (middle[:, None] + np.outer(half, nodes)).ravel(), np.outer(
        half, weights
    ).ravel()


def stacked(target, source):
    """`(g_x, g_z, inductance)` of a target above the source, both with axes along z.

    In Hankel space the windings separate: `4π² ∫ J0(kx) · shape · shape · e^(-k·gap)`.
    """
    x, _, z = np.asarray(target.center)
    gap = z - float(target.height + source.height) / 2
    k, weight = _wavenumbers(gap, 2.0)

    def moment(a):
        t = k * a
        mixed = special.j1(t) * special.struve(0, t) - special.j0(t) * special.struve(
            1, t
        )
        return np.pi * a * mixed / (2 * k)

    def shape(coil):
        a, w, h = float(coil.radius), float(coil.width), float(coil.height)
        radial = (
            (moment(a + w / 2) - moment(a - w / 2)) / w if w else a * special.j1(k * a)
        )
        return radial * special.exprel(-k * h)

    common = 4 * np.pi**2 * weight * shape(target) * shape(source) * np.exp(-k * gap)
    level, slope = special.j0(k * x), special.j1(k * x)
    return np.stack([-k * slope, -k * level, level]) @ common


def nested(target, source):
    """`(g_x, g_z, inductance)` of one thin solenoid inside another, axes along z.

    In Fourier space: `8π·ab ∫ I1(ka) · K1(kb) · I0(kx) · sinc · sinc · cos(kz)`.
    """
    a, b = float(target.radius), float(source.radius)
    x, _, z = np.asarray(target.center)
    k, weight = _wavenumbers(b - a - x, 2.0)
    common = 8 * np.pi * a * b * weight * np.exp(-k * (b - a - x))
    common *= special.i1e(k * a) * special.k1e(k * b)
    for coil in (target, source):
        common *= np.sinc(k * float(coil.height) / (2 * np.pi))
    level, slope = special.i0e(k * x), special.i1e(k * x)
    cos, sin = np.cos(k * z), np.sin(k * z)
    return np.stack([k * slope * cos, -k * level * sin, level * cos]) @ common
