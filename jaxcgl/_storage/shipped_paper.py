"""The paper's network, as it ships with the package."""

from .._paper.network import Network
from .model_file import on_device
from .shipped import shipped


def pretrained(normalised: bool = False) -> Network:
    """The paper's network, trained: equal filaments, from r/2a = 1.0005 to 4.

    It has the paper's reduction and architecture, and departs from its recipe in
    sampling, loss and optimiser: see the manual's page on the paper. It serves any
    radius, and has no certificate.

    Args:
        normalised: Whether to take the network that was trained with the spectral
            penalty, the paper's "cgl SN". It is smoother, and less accurate.
    """
    if not isinstance(normalised, bool):
        raise TypeError(f"normalised is {normalised!r}: pass True or False.")
    return on_device(shipped("paper_normalised.cgl" if normalised else "paper.cgl")[0])
