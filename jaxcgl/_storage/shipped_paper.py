"""The paper's network, as it ships with the package."""

from .._paper.network import Network
from .model_file import on_device
from .shipped import shipped


def pretrained() -> Network:
    """The paper's network, trained: equal filaments, from r/2a = 1.0005 to 4.

    It has the paper's reduction and architecture, and departs from its recipe in
    sampling, loss and optimiser: see the manual's page on the paper. It serves any
    radius, and has no certificate.
    """
    return on_device(shipped("paper.cgl")[0])
