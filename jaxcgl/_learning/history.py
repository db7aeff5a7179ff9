"""The record of a training run."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int


class History(eqx.Module):
    """How a training run went, with one entry for each time it was measured.

    Attributes:
        step: The number of optimiser steps taken so far.
        loss: The loss on the training poses, without any penalty on the weights.
        held_out_loss: The same loss on poses that training never saw.
        median_error: The median relative error on those held-out poses.
        worst_error: The largest relative error on them: a sample, and not a bound.
    """

    step: Int[Array, " records"]
    loss: Float[Array, " records"]
    held_out_loss: Float[Array, " records"]
    median_error: Float[Array, " records"]
    worst_error: Float[Array, " records"]

    @staticmethod
    def _of(records: list[tuple]) -> "History":
        """From one tuple of the fields for each measurement."""
        return History(*map(jnp.asarray, zip(*records, strict=True)))

    def __repr__(self) -> str:
        return (
            f"History({self.step[-1]} steps; loss {self.loss[-1]:.3g}, held out "
            f"{self.held_out_loss[-1]:.3g}; held-out relative error: median "
            f"{self.median_error[-1]:.2g}, worst {self.worst_error[-1]:.2g})"
        )
