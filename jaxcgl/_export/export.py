"""Exporting a learned model as C."""

import os
from importlib import resources
from pathlib import Path

import jax
import numpy as np

from .._arrays.checks import check_type
from .._arrays.compilation import outside_any_mesh
from .._certification.certificate import Certificate
from .._learning.learned import Learned, fingerprint
from .folder import write_all
from .self_test import values
from .tables import by_shells_alone, tables

_SOURCES = "cgl.h", "cgl.c", "cgl_self_test.c"


def export_c(
    folder: str | os.PathLike, model: Learned, certificate: Certificate | None = None
) -> None:
    """Write C99 for a flight computer: the model, its bound, the matrix and allocation.

    The interface is in `cgl.h`. Build `cgl.c`, which includes the model's numbers from
    `cgl_tables.h`. `cgl_self_test.c` checks that build against values from Python,
    which are in `cgl_self_test_values.h`. The C is float32, or float64 if `CGL_DOUBLE`
    is defined, whatever JAX's precision is here.

    Args:
        folder: Where to write; it is made if need be. An export that fails leaves the
            files that were there as they were.
        model: A model from `train`, `load` or `pretrained`.
        certificate: The certificate that `certify` gave for this very model. Without
            one, the C's bounds are infinite.

    Raises:
        TypeError: If the model is of another kind.
        ValueError: If the certificate is for other weights.
        OSError: If the files cannot be written.
    """
    if not isinstance(folder, str | os.PathLike):
        raise TypeError(
            f"folder is a {type(folder).__name__}: pass the folder's path first."
        )
    if type(model) is not Learned:
        raise TypeError(
            f"model is a {type(model).__name__}, which the C does not compute: pass a "
            "model from jaxcgl.train or jaxcgl.pretrained."
        )
    digest = fingerprint(model)
    if certificate is not None:
        check_type("certificate", certificate, Certificate)
        certificate.check(model)
        certificate = by_shells_alone(certificate)
    model, certificate = jax.device_get((model, certificate))
    largest = np.finfo(np.float32).max
    if not all((np.abs(leaf) <= largest).all() for leaf in jax.tree.leaves(model)):
        raise ValueError("model has weights that are not finite: train it again.")

    shipped = resources.files(__package__) / "c"
    files = {name: (shipped / name).read_text("ascii") for name in _SOURCES}
    model_id = f"0x{digest[:15]}"
    header = files["cgl.h"].replace("@FINGERPRINT@", digest)
    files["cgl.h"] = header.replace("@MODEL_ID@", model_id)
    preface = (
        f"/* Written by jaxcgl.export_c: do not edit.\n * {model!r}\n * {digest}\n */\n"
    )
    with outside_any_mesh():
        generated = tables(model, certificate), values(model, certificate)
    files["cgl_tables.h"] = (
        f"{preface}#define TABLES_MODEL_ID {model_id}\n{generated[0]}"
    )
    files["cgl_self_test_values.h"] = (
        f"{preface}#define VALUES_MODEL_ID {model_id}\n\n{generated[1]}"
    )
    write_all(Path(folder), files)
