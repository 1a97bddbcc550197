import gc
import os
from pathlib import Path

import pytest
from support import RAND, fit

import bayesmaze as bmz

gc.set_threshold(100_000)  # or a tenth of the time goes on scanning graphs that are still in use


@pytest.fixture(scope="session")
def shared_data():
    """The directory of real tables, which are not part of the project."""
    if not os.environ.get("BAYESMAZE_DATA"):
        pytest.skip("set BAYESMAZE_DATA to the directory of real tables")
    return Path(os.environ["BAYESMAZE_DATA"])


@pytest.fixture(scope="session")
def rand_fit():
    return fit(bmz.datasets.load("rand"), **RAND, family="negbin", components=(1, 2))
