"""The model that ships with the package, and its certificate."""

import functools
from pathlib import Path
from typing import Any

from .._certification.certificate import Certificate
from .._learning.learned import Learned
from .model_file import on_device, read


def pretrained() -> Learned:
    """The shipped model: equal filaments of any radius, from r/2a = 1.0005 outward."""
    return on_device(shipped("pretrained.cgl")[0])


def pretrained_certificate() -> Certificate:
    """The certificate of `pretrained()`, over its whole range."""
    return on_device(shipped("pretrained.cgl")[1])


@functools.cache
def shipped(name: str) -> tuple[Any, Any]:
    return read(Path(__file__).with_name(name))
