"""Set-up shared by the tests and the docstrings' examples."""

import gc
import sys
from collections.abc import Iterator

import matplotlib
import pytest

matplotlib.use("Agg")
matplotlib.rcParams["figure.dpi"] = 60


def pytest_collection_finish() -> None:
    """Spare the garbage collector its passes over the libraries, which are all imported by now."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def _close_figures() -> Iterator[None]:
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
