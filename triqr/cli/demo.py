"""``triqr demo``."""

import os
from argparse import Namespace
from itertools import count

import numpy as np

from triqr._core.arrays import Floats
from triqr.api.triogram import triogram
from triqr.cli import files


def ridge(x: Floats, y: Floats) -> Floats:
    """The test function of Koenker and Mizera's and Koenker and Ng's papers, on the unit square."""

    def bump(a: float, b: float) -> Floats:
        return np.exp(8 * ((x - a) ** 2 + (y - b) ** 2))

    return 40 * bump(0.5, 0.5) / (bump(0.2, 0.7) + bump(0.7, 0.2))


def run(options: Namespace) -> bool:
    """Fit the median surface, print it and draw it. Tell whether it is certified."""
    names = (f"triqr-demo-{k}.png" if k > 1 else "triqr-demo.png" for k in count(1))
    path = options.plot or next(name for name in names if not os.path.lexists(name))
    files.check_outputs({"--plot": path}, [])
    if options.points < 10:
        raise ValueError(f"--points must be at least 10; got {options.points}.")
    generator = np.random.default_rng(0)
    x, y = generator.random((2, options.points))
    truth = ridge(x, y)
    fit = triogram(x, y, truth + generator.normal(size=len(x)))
    figure = files.pyplot().figure(figsize=(11, 4.4), layout="constrained")
    fit.plot("contour", ax=figure.add_subplot(1, 2, 1))
    fit.plot("surface", ax=figure.add_subplot(1, 2, 2, projection="3d"))
    files.write_picture(figure, path)
    error = np.mean((fit.fitted - truth) ** 2)
    print(f"{fit}\n\nMean squared error {error:.3f}, from noise of variance 1. Picture: {path}")
    return fit.converged
