"""Building an export with the host's compiler, and calling it through ctypes."""

import ctypes
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

STRICT = [
    "-std=c99",
    "-pedantic",
    "-Wall",
    "-Wextra",
    "-Wdouble-promotion",
    "-Werror",
    "-I.",
]
MAX_COILS = 6


def require(*tools):
    """Skip without these tools, unless CI has said that they must be there."""
    missing = [tool for tool in tools if shutil.which(tool) is None]
    if missing:
        stop = pytest.fail if os.environ.get("JAXCGL_REQUIRE_TOOLS") else pytest.skip
        stop(f"needs {' and '.join(missing)} on the PATH")


def run(folder, *command, check=True):
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert result.returncode == 0 or not check, result.stdout + result.stderr
    return result


def self_test(folder, *flags):
    require("cc")
    files = "-DCGL_SELF_TEST_MAIN", "cgl.c", "cgl_self_test.c"
    run(folder, "cc", *STRICT, *flags, *files, "-lm", "-o", "self_test")
    return run(folder, "./self_test", check=False)


class Library:
    """The C functions on NumPy arrays. Each returns the status's name first."""

    def __init__(self, folder, real, *flags, coils=MAX_COILS, sections=1):
        require("cc")
        self.most_coils = coils
        self.real = real = np.dtype(real)
        flags = [*flags, "-DCGL_DOUBLE"] if real == np.float64 else flags
        name = re.sub(r"\W", "", f"cgl{flags}") + ".so"
        shared = "-O2", "-shared", "-fPIC", "cgl.c", "-lm"
        run(folder, "cc", *STRICT, *flags, *shared, "-o", name)
        self.c = ctypes.CDLL(str(folder / name))
        self.c.cgl_status_name.restype = ctypes.c_char_p

        def struct(*fields):
            return np.dtype(list(fields), align=True)

        self.Body = struct(
            ("count", "i4"),
            ("coils", np.uintp),
            ("sections", np.uintp),
            ("position", real, 3),
            ("rotation", real, (3, 3)),
        )
        self.Matrix = struct(
            ("status", "i4"),
            ("counts", "i4", 2),
            ("column", real, (MAX_COILS**2, 6)),
            ("bound", real, (MAX_COILS**2, 2)),
        )
        self.Settings = struct(("side", "i4"), ("numbers", real, 3))
        self.Allocation = struct(
            ("amplitudes", real, (2, MAX_COILS)),
            ("wrench", real, 6),
            ("saturated", "i4"),
        )
        terms = 2 * coils + 1
        self.Coupling = struct(
            ("numbers", "i4", 4),
            ("form", real, (terms, terms, 6)),
            ("core_load", real, (sections, terms)),
        )
        self.PairAllocation = struct(
            ("amplitudes", real, (2, 2, coils)),
            ("wrench", real, 6),
            ("saturated", "i4"),
        )

    def call(self, name, *arrays):
        pointers = [
            None if x is None else ctypes.c_void_p(x.ctypes.data) for x in arrays
        ]
        return self.c.cgl_status_name(getattr(self.c, name)(*pointers)).decode()

    def coils(self, coil):
        """Rows that are `cgl_coil`s, and rows that are `cgl_section`s."""
        fields = (
            coil.radius,
            coil.turns,
            coil.center,
            coil.axis,
            coil.width,
            coil.height,
        )
        rows = np.hstack([np.reshape(x, (np.size(coil.radius), -1)) for x in fields])
        return (np.array(x, self.real, order="C") for x in (rows[:, :8], rows[:, 8:]))

    def pairs(self, target, source, sections=False):
        """The set of statuses, `g` and the bounds, over a batch of pairs."""
        rows = list(zip(*self.coils(target), *self.coils(source), strict=True))
        g, bounds = (np.full((len(rows), n), np.nan, self.real) for n in (6, 2))
        statuses = set()
        for k, row in enumerate(rows):
            if sections:
                statuses.add(self.call("cgl_evaluate", *row, g[k], bounds[k]))
            else:
                statuses.add(self.call("cgl_geometry_vector", *row[::2], g[k]))
                statuses.add(self.call("cgl_bound", *row[::2], bounds[k]))
        return statuses, g, bounds

    def matrix(
        self, target_coils, target_pose, source_coils, source_pose, sections=False
    ):
        """A pose is anything with a position and a rotation."""
        bodies, alive = [], []
        for coils, pose in ((target_coils, target_pose), (source_coils, source_pose)):
            rows, sizes = self.coils(coils)
            alive += [rows, sizes]
            pointers = rows.ctypes.data, sizes.ctypes.data if sections else 0
            fields = (
                len(rows),
                *pointers,
                *map(np.asarray, (pose.position, pose.rotation)),
            )
            bodies.append(np.array(fields, self.Body))
        matrix = self._spoilt(self.Matrix)
        return self.call("cgl_interaction_matrix", *bodies, matrix), matrix

    def matrix_of(self, G, target_count, source_count):
        matrix = np.zeros((), self.Matrix)
        matrix["counts"] = target_count, source_count
        matrix["column"][: G.shape[1]] = np.transpose(G)
        return matrix

    def wrench_bound(self, matrix, target, source):
        bound, both = np.full(2, np.nan, self.real), map(self._padded, (target, source))
        return self.call("cgl_wrench_bound", matrix, *both, bound), bound

    def allocate(
        self, matrix, wrench, given, side=0, limit=np.inf, damping=0, length=0
    ):
        settings = np.array((side, (limit, damping, length)), self.Settings)
        inputs = np.array(wrench, self.real), self._padded(given), settings
        result = self._spoilt(self.Allocation)
        return self.call("cgl_allocate", matrix, *inputs, result), result

    def couple(self, *poses):
        rows = (
            np.r_[x.position, np.ravel(x.rotation)].astype(self.real) for x in poses
        )
        coupling = self._spoilt(self.Coupling)
        return self.call("cgl_couple", *rows, coupling), coupling

    def coupling_of(self, matrix):
        coupling = self._spoilt(self.Coupling)
        assert self.call("cgl_coupling_of", matrix, coupling) == "CGL_OK"
        return coupling

    def allocate_pair(self, coupling, wrench, limits):
        spare = self.most_coils - np.shape(limits)[1]
        settings = np.append(np.pad(limits, ((0, 0), (0, spare))), (0, 0))
        inputs = (np.array(x, self.real) for x in (wrench, settings))
        result = self._spoilt(self.PairAllocation)
        return self.call("cgl_allocate_pair", coupling, *inputs, None, result), result

    def _padded(self, amplitudes):
        """A `cgl_amplitudes`, from rows of sines and cosines."""
        spare = MAX_COILS - np.shape(amplitudes)[1]
        return np.pad(np.array(amplitudes, self.real), ((0, 0), (0, spare)))

    def _spoilt(self, struct):
        return np.full(struct.itemsize, 0xFF, np.uint8).view(struct).reshape(())
