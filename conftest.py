"""Set-up shared by the tests and the docstrings' examples."""

import gc
import os
import sys
from collections.abc import Iterator

import matplotlib
import pytest

gc.disable()  # Until the tests are collected: imports make many objects, and no garbage.
matplotlib.use("Agg")
matplotlib.rcParams["figure.dpi"] = 60


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(specs: list[object]) -> None:
    """Divide the cores among the workers. Idle BLAS threads spin, and would starve the others."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", str(max((os.cpu_count() or 1) // len(specs), 1)))


def pytest_collection_finish() -> None:
    """Spare the garbage collector its passes over the libraries, which are all imported by now."""
    gc.freeze()
    gc.set_threshold(20_000)
    gc.enable()


@pytest.fixture(autouse=True)
def _close_figures() -> Iterator[None]:
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
