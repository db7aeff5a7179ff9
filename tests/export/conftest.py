import numpy as np
import pytest
from export.harness import Library
from helpers import DATA

import jaxcgl as cgl


@pytest.fixture(scope="session")
def shipped(tmp_path_factory):
    """The folder of an export of the shipped model and certificate."""
    folder = tmp_path_factory.mktemp("shipped")
    cgl.export_c(folder, cgl.pretrained(), cgl.pretrained_certificate())
    return folder


@pytest.fixture(scope="session")
def learned_board(tmp_path_factory):
    """The folder of an export of a model of two boards with rods."""
    folder = tmp_path_factory.mktemp("board")
    cgl.export_c(folder, cgl.load(DATA / "format_3.cgl"))
    return folder


@pytest.fixture(scope="session", params=[np.float32, np.float64])
def library(request, shipped):
    return Library(shipped, request.param)
