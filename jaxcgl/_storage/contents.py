"""A model and its certificate as a header and named arrays, in the newest format."""

import functools
import math
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .._arrays.checks import check_type, is_traced
from .._certification.certificate import Certificate
from .._certification.shells import Shells
from .._learning.bodies.charges import LearnedBodies
from .._learning.learned import Learned, fingerprint
from .._learning.network import Network
from .._learning.regions import Separation, as_separation
from .._learning.shapes import Shape, Shapes
from .._paper import network as paper_network
from .bodies import describe_bodies, rebuild_bodies
from .container import Arrays, BadFile, counts

Saveable = Learned | LearnedBodies | paper_network.Network
Header = dict[str, Any]


def describe(model: Saveable, certificate: Certificate | None) -> tuple[Header, Arrays]:
    if is_traced((model, certificate)):
        raise ValueError(
            "model is traced, so it has no weights yet: save it outside jit."
        )
    if certificate is not None:
        check_type("certificate", certificate, Certificate)
        certificate.check(model)  # type: ignore[arg-type]
    if type(model) is LearnedBodies:
        return describe_bodies(model)
    if type(model) is Learned:
        kind, widths = "inductance", np.shape(model._networks[0].bias)
        pairs = list(zip(model._shapes, model._scales, strict=True))
    elif type(model) is paper_network.Network:
        kind, widths, pairs = "paper", model.widths, [(Shapes.of(None, None), ())]
    else:
        raise TypeError(
            f"model is a {type(model).__name__}: call save(path, model) with a model "
            "from jaxcgl.train, jaxcgl.train_bodies or jaxcgl.paper.train."
        )
    header: Header = {
        "architecture": {"kind": kind, "widths": widths},
        "pairs": [
            {"shapes": [shape._asdict() for shape in shapes], "scales": scales}
            for shapes, scales in pairs
        ],
        "separation": _written(model.separation),
    }
    arrays = _named("model", model)
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("model has weights that are not finite: train it again.")
    if certificate is not None:
        header["certificate"] = {
            "separation": _written(certificate.separation),
            "fingerprint": certificate._fingerprint,
        }
        arrays |= _named("certificate", certificate._shells)
    return header, {name: np.asarray(array) for name, array in arrays.items()}


def rebuild(header: Header, arrays: Arrays) -> tuple[Saveable, Certificate | None]:
    """What `describe` was given, with NumPy arrays for leaves."""
    if (kind := header["architecture"]["kind"]) == "bodies":
        return rebuild_bodies(header, arrays), None
    pairs = header["pairs"]
    widths = counts(header["architecture"]["widths"], most=len(arrays))
    if not 0 < len(pairs) <= len(arrays):
        raise ValueError("it does not hold the weights of the pairs that it lists")
    shapes = tuple(read_shapes(pair["shapes"]) for pair in pairs)
    scales = tuple(tuple(map(float, pair["scales"])) for pair in pairs)
    if not all(0 < scale < math.inf for some in scales for scale in some):
        raise ValueError("its scales are not lengths")
    contact = max(pair.contact for pair in shapes)
    separation = read_separation(header["separation"], contact)

    def outline() -> Saveable:
        if kind == "paper":
            return paper_network.Network(jax.random.key(0), separation, widths)
        if kind == "inductance":
            (width,) = widths
            networks = tuple(Network(jax.random.key(0), width, x) for x in shapes)
            return Learned(networks, shapes, separation, scales)
        raise BadFile(f"holds an unknown architecture, {kind!r}. Upgrade jaxcgl")

    model = _filled("model", eqx.filter_eval_shape(outline), arrays)
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(model)):
        raise ValueError("its weights are not finite")
    if "certificate" not in header:
        return model, None

    entry = header["certificate"]
    if kind != "inductance" or fingerprint(model) != entry["fingerprint"]:
        raise BadFile(
            "holds a certificate that was proven for other weights. Certify it again"
        )
    covered = read_separation(entry["separation"], contact)
    shells = _read_shells(arrays, len(pairs))
    return model, Certificate(model, shells, entry["fingerprint"], covered)


def _read_shells(arrays: Arrays, pairs: int) -> tuple[Shells, ...]:
    count = len(arrays["certificate.0.relative"])
    sizes = [(count - 1,), (count, 2), (count, 2)]
    sizes += [(count, 12, 12, 4)] if "certificate.0.table" in arrays else []
    outline: Any = [jax.ShapeDtypeStruct(size, float) for size in sizes]
    shells = _filled("certificate", (Shells(*outline),) * pairs, arrays)
    if not all((leaf >= 0).all() for leaf in jax.tree.leaves(shells)):
        raise ValueError("its certificate has bounds that are negative or NaN")
    if not all((np.diff(some.edges) >= 0).all() for some in shells):
        raise ValueError("its certificate's shells are out of order")
    return shells


def _named(prefix: str, tree: Any) -> dict[str, Any]:
    """The leaves by dotted path, such as `model.network.bias`."""
    dotted = functools.partial(jax.tree_util.keystr, simple=True, separator=".")
    leaves = jax.tree.leaves_with_path(tree)
    return {f"{prefix}.{dotted(path).lstrip('_')}": leaf for path, leaf in leaves}


def _filled(prefix: str, outline: Any, arrays: Arrays) -> Any:
    wanted = _named(prefix, outline)
    for name, leaf in wanted.items():
        if arrays[name].shape != leaf.shape:
            raise ValueError(f"{name} has shape {arrays[name].shape}, not {leaf.shape}")
    return jax.tree.unflatten(jax.tree.structure(outline), [arrays[n] for n in wanted])


def read_shapes(written: Any) -> Shapes:
    shapes = Shapes(*map(_shape, written))
    if abs(shapes.first.radius + shapes.second.radius - 1) > 1e-12:
        raise ValueError("its radii do not add up to one")
    return shapes


def _shape(entry: dict[str, Any]) -> Shape:
    shape = Shape(*(float(entry[name]) for name in Shape._fields))
    if not (0 <= shape.width <= 2 * shape.radius > 0 and 0 <= shape.height < math.inf):
        raise ValueError(f"{shape} is no coil")
    return shape


def _written(separation: Separation) -> list[float | None]:
    """JSON has no infinity: null stands for it."""
    return [None if math.isinf(end) else end for end in separation]


def read_separation(written: Any, contact: float) -> Separation:
    low, high = written
    return as_separation((low, math.inf if high is None else high), contact)
