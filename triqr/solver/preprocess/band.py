"""The passes of Portnoy-Koenker preprocessing over one block of observations.

They keep no state, so a block may live in this process or on a worker that can be replaced.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from triqr._core import team
from triqr._core.arrays import Floats, Indices, Matrix, row_span
from triqr.solver.problem import Problem

_CHUNK = 2**15
"""The rows whose distances are computed at once."""


@dataclass(frozen=True)
class Band:
    """The observations too close to a pilot fit for the sign of their residual to be trusted.

    Distance is the residual over ``|x' spread|``, which is proportional to the pilot's standard
    error at x.
    """

    pilot: Floats
    spread: Floats
    low: float = 0.0
    high: float = 0.0

    def distances(self, matrix: Matrix, y: Floats) -> Floats:
        """The signed distance of each row from the pilot."""
        directions = np.vstack([self.pilot, self.spread.T])
        result = np.empty(len(y))

        def measure(start: int) -> None:
            rows = slice(start, start + _CHUNK)
            images = directions @ row_span(matrix, start, rows.stop).T
            errors = np.sqrt(np.einsum("ij,ij->j", images[1:], images[1:]))
            result[rows] = (y[rows] - images[0]) / (errors + 1e-150)

        team.each(measure, range(0, len(y), _CHUNK), len(y))
        return result


class Part(NamedTuple):
    """Rows of a block that the reduced problem must hold."""

    rows: Indices
    problem: Problem
    pull: Floats
    """What this part adds to ``X'a``, summed over the rows whose sign is assumed."""


def sample(block: Problem, index: int, share: float, seed: int) -> Problem:
    """A random share of the rows, the same on every call."""
    count = len(block.y)
    generator = np.random.default_rng([seed, index])
    size = min(count, int(np.ceil(share * count)))
    return block.take(np.sort(generator.choice(count, size, replace=False, shuffle=False)))


def split(block: Problem, index: int, band: Band) -> Part:
    """Keep the rows within the band, and sum the scores of the others."""
    distances = band.distances(block.design.matrix, block.y)
    rows = np.flatnonzero((distances >= band.low) & (distances <= band.high))
    scores = assumed_scores(block, distances)
    scores[rows] = 0.0
    return Part(rows, block.take(rows), block.design.tdot(scores))


def verify(
    block: Problem, index: int, band: Band, fits: list[Floats], most: int
) -> tuple[float, int, Part]:
    """Check the assumed signs against the last of `fits`.

    Return the block's objective there, the number of rows whose sign is wrong, and the first `most`
    of them. Rows that an earlier fit proved wrong are left out: the reduced problem has them.
    """
    matrix = block.design.matrix
    before, after = block.y - np.stack([band.pilot, fits[-1]]) @ matrix.T
    rows = np.flatnonzero((before > 0) != (after > 0))
    changed, y = matrix[rows], block.y[rows]
    distances = band.distances(changed, y)
    wrong = (distances < band.low) | (distances > band.high)
    for fit in fits[:-1]:
        wrong &= (y - changed @ fit > 0) == (distances > 0)
    rows, distances = rows[wrong][:most], distances[wrong][:most]
    problem = block.take(rows)
    pull = -problem.design.tdot(assumed_scores(problem, distances))
    objective = block.lower @ after + block.weights @ np.maximum(after, 0.0)
    return float(objective), int(wrong.sum()), Part(rows, problem, pull)


def assumed_scores(problem: Problem, residuals: Floats) -> Floats:
    """The score of each row if its residual keeps its sign."""
    return problem.lower + (problem.upper - problem.lower) * (residuals > 0)
