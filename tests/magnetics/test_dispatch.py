"""One pair from Python is interpreted. Under `jit` it is compiled, to compare with."""

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcgl as cgl

SOURCE = cgl.Coil(1.0, 3)
TARGETS = {
    "apart": cgl.Coil(1.0, 2, (2.1, 0.2, 0.4), (0.3, 0.2, 1)),
    "near contact": cgl.Coil(1.0, 2, (2.001, 0, 0), (0, 1, 1)),
    "coaxial": cgl.Coil(0.7, 2, (0, 0, 0.5)),
    "concentric": cgl.Coil(0.5, 2, axis=(1, 0, 1)),
    "linked": cgl.Coil(1.0, 2, (1, 0, 0.1), (0, 1, 0)),
    "far": cgl.Coil(1.0, 2, (3e6, 1e6, -2e6), (1, 1, 0)),
}


@pytest.fixture
def compiled():
    """The names of the programs that XLA compiles during the test."""
    names = []

    def listen(event, _, **details):
        if event.endswith("backend_compile_duration"):
            names.append(details["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)


def wrench(target, current=1.5, model=cgl.Exact(2e-9)):  # noqa: B008
    return cgl.force_torque(target, SOURCE, current, -2.0, model=model)


def assert_close(got, wanted, rtol):
    scale = max(abs(x).max() for x in jax.tree.leaves(wanted))
    chex.assert_trees_all_equal_shapes_and_dtypes(got, wanted)
    chex.assert_trees_all_close(got, wanted, rtol=0, atol=float(rtol * scale))


@pytest.mark.parametrize(
    "function",
    [wrench, jax.jacrev(wrench), lambda x: cgl.mutual_inductance(x, SOURCE)],
    ids=["wrench", "jacobian", "inductance"],
)
def test_any_pose_is_answered_without_compiling_the_model(function, compiled):
    got = [function(target) for target in TARGETS.values()]
    assert not any("_apply" in name for name in compiled)
    for result, target in zip(got, TARGETS.values(), strict=True):
        assert_close(result, jax.jit(function)(target), 1e-10)


def test_a_loop_over_poses_compiles_nothing_after_its_first_call(compiled):
    def force(x):
        return cgl.force_torque(cgl.Coil(1, center=(x, 0, 0)), cgl.Coil(1), 1, 1)

    force(5.0)
    compiled.clear()
    for x in 2 + np.logspace(-7, 7, 15):
        force(x)
    assert compiled == []
    jax.jit(lambda x: x + 1)(0)
    assert compiled


@pytest.mark.parametrize(
    "transform",
    [
        jax.grad,
        jax.hessian,
        lambda f: jax.grad(lambda x: jax.grad(f)(x).sum()),
        lambda f: lambda x: jax.linearize(f, x)[1](x),
    ],
)
def test_derivatives_compose_without_jit(transform):
    def force(x):
        target = cgl.Coil(1, center=x, axis=x[::-1])
        return wrench(target, x[0], cgl.Dipole())[0][2]

    x = jnp.array([2.1, 0.3, 0.9])
    assert_close(transform(force)(x), jax.jit(transform(force))(x), 1e-12)


def test_float32_stays_float32(float32):
    pair = cgl.Coil(1, center=(2.1, 0.2, 0.4)), cgl.Coil(1)
    for model in (cgl.Exact(), cgl.pretrained()):
        assert_close(model(*pair), jax.jit(model)(*pair), 1e-5)


def test_a_bad_pair_raises_and_its_gradient_is_nan():
    touching = cgl.Coil(1.0, 1, (2, 0, 0))
    with pytest.raises(ValueError, match="touch"):
        wrench(touching)
    assert np.isnan(jax.grad(lambda x: wrench(x)[0][0])(touching).center).all()


class Odd(cgl.AbstractModel):
    """Every operation that unrolls, in a loop, and then `last`."""

    weights: jax.Array
    last: object = eqx.field(static=True, default=jnp.square)

    def evaluate(self, target, source):
        x = jnp.concatenate([target.center, target.axis]) * self.weights
        flag = ((x > 1) ^ ~(x <= -1)) | ((x == 0) & (x != 2) & (x >= 0))
        count = ~(jnp.arange(6) * flag) - 1
        x += jnp.sign(x) * jnp.exp(-abs(x)) + jnp.log(1 + x**2) + jnp.ceil(x) * x**0
        x += jax.lax.rsqrt(jnp.maximum(x, 1)) / jnp.sqrt(jnp.minimum(3 + x * x, 5))
        x += count + jnp.where(jnp.isfinite(x) & flag.any(), (1 + x * x) ** -2, 0)
        return self.last(
            jax.lax.fori_loop(
                0,
                5,
                lambda i, x: jax.lax.cond(x[0] < 20, lambda: x + 9, lambda: x + i),
                x,
            )
        )


@pytest.mark.parametrize(
    ("last", "interpreted"),
    [
        (jnp.square, True),
        (jnp.sin, False),
        (lambda x: x + jax.lax.div(x.astype(int), 7), False),
        (lambda x: jnp.minimum(1 / (x - x), x), False),
        (lambda x: jax.lax.while_loop(lambda x: x[0] < 99, lambda x: x + 1, x), False),
    ],
)
def test_your_own_model_is_interpreted_or_else_compiled(last, interpreted, compiled):
    model, target = Odd(jnp.linspace(-2, 3, 6), last), TARGETS["apart"]
    got = model(target, SOURCE)
    assert any("_apply" in name for name in compiled) != interpreted
    assert_close(got, jax.jit(model.evaluate)(target, SOURCE), 1e-14)


def test_a_model_may_hold_a_key():
    class Noisy(cgl.AbstractModel):
        key: jax.Array

        def evaluate(self, target, source):
            return jax.random.normal(self.key, (6,))

    got = Noisy(jax.random.key(1))(TARGETS["apart"], SOURCE)
    assert_close(got, jax.random.normal(jax.random.key(1), (6,)), 1e-14)


def test_a_model_with_only_a_reverse_rule_has_a_gradient():
    doubled = jax.custom_vjp(lambda x: 2 * x)
    doubled.defvjp(lambda x: (2 * x, None), lambda _, cotangent: (2 * cotangent,))

    class Reverse(cgl.AbstractModel):
        def evaluate(self, target, source):
            return doubled(jnp.concatenate([target.center, target.axis]))

    gradient = jax.grad(lambda target: Reverse()(target, SOURCE).sum())
    np.testing.assert_array_equal(gradient(TARGETS["apart"]).center, 2)
