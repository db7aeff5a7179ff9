"""Saving and loading learned models, with their certificates."""

import functools
import math
import os
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._certification.certificate import BINS, SHELLS, Certificate
from .._geometry.checks import check_type, is_traced
from .._learning.learned import Learned, Part, fingerprint, parts
from .._learning.network import Network
from .._learning.regions import Separation, as_separation
from .._learning.shapes import Shape, Shapes
from .._paper import network as paper_network
from . import container

Saveable = Learned | paper_network.Network

_SHIPPED = Path(__file__).with_name("pretrained.cgl")


def save(
    path: str | os.PathLike, model: Saveable, certificate: Certificate | None = None
) -> None:
    """Write a model, and optionally its certificate, to one self-describing file.

    The file is replaced in one step: a failed save leaves the old one whole.

    Args:
        path: Where to write. The usual suffix is `.cgl`.
        model: A model from `train` or from `paper.train`.
        certificate: The certificate that `certify` gave for this very model.
    """
    header = _describe(model)
    if is_traced((model, certificate)):
        raise ValueError(
            "model is traced, so it has no weights yet: save it outside jit."
        )
    arrays = _named("model", parts(model)[0] if type(model) is Learned else model)
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("model has weights that are not finite: train it again.")
    if certificate is not None:
        check_type("certificate", certificate, Certificate)
        certificate.check(model)
        header["certificate"] = {
            "separation": _written(certificate.separation),
            "fingerprint": certificate._fingerprint,
        }
        arrays |= _named("certificate", certificate)
    container.write(
        _as_path(path), header, {k: np.asarray(v) for k, v in arrays.items()}
    )


def load(path: str | os.PathLike) -> Saveable:
    """Read a model that `save` wrote, in the current precision.

    Loading runs no code from the file, and refuses one that is, or declares itself,
    larger than 64 MiB.

    Raises:
        ValueError: If the file is empty, damaged, from a newer version, or no model.
        OSError: If it cannot be opened.
    """
    return _to_device(_read(_as_path(path))[0])


def load_certificate(path: str | os.PathLike) -> Certificate:
    """Read the certificate saved with a model, and check that it is that model's.

    Raises:
        ValueError: As `load` does, or if the file holds no certificate.
    """
    _, certificate = _read(_as_path(path))
    if certificate is None:
        raise ValueError(
            f"{path} holds no certificate. Get one from jaxcgl.certify, and pass it to "
            "jaxcgl.save with the model."
        )
    return _to_device(certificate)


def pretrained() -> Learned:
    """The shipped model: equal filaments of any radius, from r/2a = 1.0005 outward."""
    return _to_device(_shipped()[0])


def pretrained_certificate() -> Certificate:
    """The certificate of `pretrained()`."""
    return _to_device(_shipped()[1])


@functools.cache
def _shipped() -> tuple[Any, Any]:
    return _read(_SHIPPED)


def _describe(model: Saveable) -> dict[str, Any]:
    if type(model) is Learned:
        (part,) = parts(model)
        kind, widths, shapes = "inductance", part.network.bias.shape, part.shapes
    elif type(model) is paper_network.Network:
        kind, widths, shapes = "paper", model.widths, Shapes.of(None, None)
    else:
        raise TypeError(
            f"model is a {type(model).__name__}: call save(path, model) with a model "
            "from jaxcgl.train or jaxcgl.paper.train."
        )
    return {
        "architecture": {"kind": kind, "widths": widths},
        "shapes": [shape._asdict() for shape in shapes],
        "separation": _written(model.separation),
    }


def _read(path: Path) -> tuple[Saveable, Certificate | None]:
    try:
        return _rebuild(*container.read(path))
    except container.BadFile as error:
        raise ValueError(f"{path} {error}.") from None
    except (
        ArithmeticError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        raise ValueError(
            f"{path} does not describe a model ({type(error).__name__}: {error}). Save "
            "the model again with jaxcgl.save."
        ) from error


def _rebuild(
    header: dict[str, Any], arrays: container.Arrays
) -> tuple[Saveable, Certificate | None]:
    shapes = Shapes(*(_shape(entry) for entry in header["shapes"]))
    if abs(shapes.first.radius + shapes.second.radius - 1) > 1e-12:
        raise ValueError("its radii do not add up to one")
    separation = _separation(header["separation"], shapes)
    kind = header["architecture"]["kind"]
    widths = container.counts(header["architecture"]["widths"])

    def outline() -> Any:
        if kind == "paper":
            return paper_network.Network(jax.random.key(0), separation, widths)
        if kind == "inductance":
            (width,) = widths
            return Part(Network(jax.random.key(0), width, shapes), shapes, separation)
        raise container.BadFile(
            f"holds an unknown architecture, {kind!r}. Upgrade jaxcgl"
        )

    model = _filled("model", eqx.filter_eval_shape(outline), arrays)
    if kind == "inductance":
        model = Learned((model.network,), (shapes,), separation)
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(model)):
        raise ValueError("its weights are not finite")
    if "certificate" not in header:
        return model, None

    entry = header["certificate"]
    tables: Any = [
        jax.ShapeDtypeStruct(x, float) for x in ((SHELLS, BINS, BINS, 4), (SHELLS, 2))
    ]
    covered = _separation(entry["separation"], shapes)
    certificate = Certificate(
        tables[0], tables[1], shapes, entry["fingerprint"], covered
    )
    certificate = _filled("certificate", certificate, arrays)
    if kind != "inductance" or fingerprint(model) != entry["fingerprint"]:
        raise container.BadFile(
            "holds a certificate that was proven for other weights. Certify it again"
        )
    if not all((leaf >= 0).all() for leaf in jax.tree.leaves(certificate)):
        raise ValueError("its certificate has bounds that are negative or NaN")
    return model, certificate


def _named(prefix: str, tree: Any) -> dict[str, Any]:
    """The leaves by dotted path, such as `model.network.bias`."""
    dotted = functools.partial(jax.tree_util.keystr, simple=True, separator=".")
    leaves = jax.tree.leaves_with_path(tree)
    return {f"{prefix}.{dotted(path).lstrip('_')}": leaf for path, leaf in leaves}


def _filled(prefix: str, outline: Any, arrays: container.Arrays) -> Any:
    wanted = _named(prefix, outline)
    for name, leaf in wanted.items():
        if arrays[name].shape != leaf.shape:
            raise ValueError(f"{name} has shape {arrays[name].shape}, not {leaf.shape}")
    return jax.tree.unflatten(jax.tree.structure(outline), [arrays[n] for n in wanted])


def _shape(entry: dict[str, Any]) -> Shape:
    shape = Shape(*(float(entry[name]) for name in Shape._fields))
    if not (0 <= shape.width <= 2 * shape.radius > 0 and 0 <= shape.height < math.inf):
        raise ValueError(f"{shape} is no coil")
    return shape


def _written(separation: Separation) -> list[float | None]:
    """JSON has no infinity: null stands for it."""
    return [None if math.isinf(end) else end for end in separation]


def _separation(written: Any, shapes: Shapes) -> Separation:
    low, high = written
    return as_separation((low, math.inf if high is None else high), shapes.contact)


def _to_device(tree: Any) -> Any:
    with jax.ensure_compile_time_eval():
        return jax.tree.map(
            lambda x: jax.device_put(x.astype(jnp.result_type(float))), tree
        )


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path is a {type(path).__name__}: pass the file's path first.")
    return Path(path)
