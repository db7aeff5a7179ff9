"""A kind of part that the library has never seen, written by the manual's recipe."""

import chex
import jax
import numpy as np
import pytest
from helpers import unit, wrench_error

import jaxcgl as cgl
from jaxcgl import plot
from jaxcgl._arrays.host import namespace
from jaxcgl._bodies.numbering import from_numbers, to_numbers
from jaxcgl._bodies.parts.abstract import MU0, AbstractPart, EquivalentCoil
from jaxcgl._bodies.parts.circular_coil import winding_rule
from jaxcgl._bodies.parts.outlines import circle
from jaxcgl._geometry.solids import cylinders

UP, ORIGIN = np.array([0.0, 0, 1]), cgl.Pose((0, 0, 0))


class Ball(AbstractPart):
    """A sphere of 1 T along z. Outside it, its field is that of a tiny loop."""

    _kind = "Ball"
    _has_current = False

    radius: jax.Array
    center: jax.Array

    @property
    def shape(self):
        return np.shape(self.radius)

    @property
    def reach(self):
        return self.radius

    def _is_valid(self):
        return self.radius > 0

    def _solids(self):
        return cylinders(self.center, UP.copy(), 2 * self.radius, 0.0, self.radius)

    def _coarse_gap(self):
        return self.radius

    def _loop(self):
        return 1e-3 * self.radius, 4e6 / 3 * self.radius / MU0

    def _rule(self, gap):
        radius, current = self._loop()
        return winding_rule(self.center, UP.copy(), radius, None, None, current, gap)

    def _traced_counts(self):
        return 8, 8, 8

    def _coils(self):
        radius, current = self._loop()
        return [EquivalentCoil(cgl.Coil(radius, center=self.center), current)]

    def _outlines(self):
        return (circle(self.center, axis, self.radius, 0.0) for axis in np.eye(3))

    def _numbers(self):
        return namespace(self).hstack([self.radius, self.center])

    @classmethod
    def _from_numbers(cls, numbers):
        return cls(numbers[0], numbers[1:])


BALL = Ball(np.array(0.005), np.zeros(3))
MOMENT = 4 / 3 * np.pi * 0.005**3 / MU0


@pytest.mark.parametrize(
    "model", [cgl.PointSources(), cgl.Dipole()], ids=["points", "dipole"]
)
def test_two_balls_act_as_dipoles(model):
    offset = np.array([0.011, 0.004, 0.007])
    r, e = np.linalg.norm(offset), unit(offset)
    force = 3 * (2 * e[2] * UP + (1 - 5 * e[2] ** 2) * e) / r**4
    truth = 1e-7 * MOMENT**2 * np.r_[force, np.cross(UP, 3 * e[2] * e) / r**3]
    pair = cgl.coupling(BALL, cgl.Pose(offset), BALL, ORIGIN, model=model)
    assert wrench_error(pair.wrench([], []), truth, r) < 1e-3


def test_a_ball_has_its_moment_its_place_in_a_model_file_and_its_outline():
    body = cgl.Body([cgl.Coil(0.04, 100), BALL])
    chex.assert_trees_all_close(body.moment([0.0]), MOMENT * UP, atol=1e-9)
    chex.assert_trees_all_close(from_numbers(*to_numbers(body)), body)
    assert len(plot.coils(BALL)) == 3
