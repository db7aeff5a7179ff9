"""SOAP: Adam, run in the eigenbases of each weight matrix's gradient covariances.

From Vyas et al., "SOAP: Improving and Stabilizing Shampoo using Adam", arXiv
2409.11321. A close fit is ill-conditioned, and mostly along those bases.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

_ADAM = optax.scale_by_adam(b1=0.95, b2=0.99, eps=1e-12)
_COVARIANCE_DECAY = 0.99
_STEPS_PER_BASIS = 40

# One square matrix for the rows of a weight matrix, and one for its columns.
_Sides = tuple[Float[Array, "rows rows"], Float[Array, "columns columns"]]


class _MatrixState(NamedTuple):
    covariances: _Sides
    bases: _Sides
    moments: Any  # Adam's, in those bases.


def scale_by_soap() -> optax.GradientTransformation:
    """SOAP for the leaves that are matrices, and Adam for the others."""

    def init(weights: Any) -> list:
        return [
            _start(leaf) if leaf.ndim == 2 else _ADAM.init(leaf)
            for leaf in jax.tree.leaves(weights)
        ]

    def update(gradients: Any, states: Any, _: Any = None) -> tuple[Any, list]:
        leaves, structure = jax.tree.flatten(gradients)
        steps = [
            _step(leaf, state) if leaf.ndim == 2 else _ADAM.update(leaf, state)
            for leaf, state in zip(leaves, states, strict=True)
        ]
        directions, states = zip(*steps, strict=True)
        return jax.tree.unflatten(structure, directions), list(states)

    return optax.GradientTransformation(init, update)  # type: ignore[arg-type]


def _start(matrix: Float[Array, "rows columns"]) -> _MatrixState:
    left, right = (jnp.eye(size, dtype=matrix.dtype) for size in matrix.shape)
    return _MatrixState((0 * left, 0 * right), (left, right), _ADAM.init(matrix))


def _step(
    gradient: Float[Array, "rows columns"], state: _MatrixState
) -> tuple[Float[Array, "rows columns"], _MatrixState]:
    latest = gradient @ gradient.T, gradient.T @ gradient
    covariances = optax.tree.add_scale(latest, _COVARIANCE_DECAY, state.covariances)
    state = state._replace(covariances=covariances)
    due = state.moments.count % _STEPS_PER_BASIS == 1
    state = jax.lax.cond(due, _rebase, lambda state: state, state)
    left, right = state.bases
    direction, moments = _ADAM.update(left.T @ gradient @ right, state.moments)
    return left @ direction @ right.T, state._replace(moments=moments)


def _rebase(state: _MatrixState) -> _MatrixState:
    """Find the eigenbases again, and carry Adam's moments over to them."""
    rows, columns = (jnp.linalg.eigh(side)[1] for side in state.covariances)
    left, right = rows.T @ state.bases[0], state.bases[1].T @ columns
    moments = state.moments._replace(
        mu=left @ state.moments.mu @ right, nu=left**2 @ state.moments.nu @ right**2
    )
    return _MatrixState(state.covariances, (rows, columns), moments)
