"""Portnoy-Koenker preprocessing: solve a long problem exactly from a few of its rows.

A fit to a subsample shows which residuals are clearly positive or negative. Their losses are linear
in the coefficients and are summed into one term. If the fit to the remaining rows and that term
leaves every assumed sign intact, it is optimal. If not, the wrong rows join and it is repeated.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from triqr._core.arrays import EPS, Floats
from triqr.linalg.design import Design
from triqr.solver.certificate import Certificate, certify, noise_floor, reach
from triqr.solver.interior.method import interior
from triqr.solver.preprocess import band as passes
from triqr.solver.preprocess.band import Band, Part
from triqr.solver.problem import Problem, concatenate
from triqr.solver.settings import Settings
from triqr.solver.solution import Candidate

_SKETCHES = 12
"""Up to this many columns, the pilot's covariance is factored exactly instead of sampled."""
_MOST_REPAIRS = 8
"""An attempt fails if assumed signs are still wrong after this many solves."""
_WARM = 4
"""The band round a given start is narrower by this factor.

A start that was fitted to all rows errs about this many times less than a subsample's fit.
"""


class Rows(Protocol):
    """Observations in blocks, which may be in this process or on workers."""

    @property
    def count(self) -> int:
        """The number of observations."""

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """``function(block, index, *arguments)`` for each block, in order."""


@dataclass(frozen=True)
class _InMemory:
    block: Problem

    @property
    def count(self) -> int:
        return len(self.block.y)

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        return [function(self.block, 0, *arguments)]


class Outcome(NamedTuple):
    """The optimum of a reduced problem whose assumed signs all held."""

    found: Candidate
    """The solution. Its scores are for the rows of `parts`, then of `rest`, then for the walls."""
    parts: list[Part]
    band: Band
    objective: float
    gap: float


def sizes(count: int, width: int, tau: float) -> tuple[float, float]:
    """The rows to sample, and to keep round the pilot, that roughly minimize the work."""
    variance = 4 * tau * (1 - tau)
    sampled = (2.5 * count * np.sqrt(width)) ** (2 / 3) + 10 * width / variance
    return sampled, 2.6 * count * np.sqrt(variance * width / sampled) + 10 * width


def pays(problem: Problem) -> bool:
    """Whether preprocessing is likely to beat the interior point method on all rows."""
    count, (rows, width) = problem.design.observations, problem.design.shape
    if count < 5000 or not width:
        return False
    sampled, kept = sizes(count, width, _mean_tau(problem))
    return 0.5 * sampled + kept + 2 * (rows - count) < 0.5 * rows


def preprocess(problem: Problem, settings: Settings, start: Floats | None = None) -> Candidate:
    """Solve a problem of full column rank whose rows all have weight."""
    count, total = problem.design.observations, len(problem.y)
    block = problem if count == total else _observations(problem)
    rest = problem.take(np.arange(count, total))
    outcome = solve_rows(_InMemory(block), rest, _mean_tau(problem), settings, start)
    dual = np.empty(total)
    dual[:count] = passes.assumed_scores(block, block.y - block.design.dot(outcome.band.pilot))
    held = np.concatenate([*(part.rows for part in outcome.parts), np.arange(count, total)])
    dual[held] = outcome.found.dual[: len(held)]
    return outcome.found._replace(dual=dual)


def solve_rows(
    rows: Rows, rest: Problem, tau: float, settings: Settings, start: Floats | None = None
) -> Outcome:
    """Solve for observations in blocks, together with the penalties and inequalities in `rest`.

    Each failed attempt doubles the sample and the band, until the band holds every row.
    """
    sampled, kept = sizes(rows.count, rest.design.shape[1], tau)
    attempt = 0
    while True:
        samples = rows.map(passes.sample, sampled * 2**attempt / rows.count, attempt)
        sample = concatenate(samples)
        pilot = concatenate([sample.scaled(rows.count / len(sample.y)), rest])
        band = _band(pilot, kept * 2**attempt / rows.count, settings, start)
        if outcome := _solve_within(rows, rest, pilot, band, settings, 30.0**attempt):
            return outcome
        attempt, start = attempt + 1, None


def _band(pilot: Problem, share: float, settings: Settings, start: Floats | None) -> Band:
    """Fit the subsample unless `start` is near enough, and enclose `share` of the rows."""
    sample = _observations(pilot)
    offset = np.inf
    if start is not None:
        scores = passes.assumed_scores(sample, sample.y - sample.design.dot(start))
        offset = scores.sum() / sample.weights.sum()
    if start is None or abs(offset) > share / 2:
        # The pilot need be no more accurate than its sampling error.
        tol = float(np.clip(8 * pilot.design.shape[1] / len(sample.y), 1e-3, 0.05))
        loose = replace(settings, tol=tol, max_iter=40)
        start, offset = interior(pilot, loose, start).coef, 0.0
    elif share < 1:
        share /= _WARM
    band = Band(start, _spread(pilot, settings.backend))
    distances = band.distances(sample.design.matrix, sample.y)
    below, half = np.mean(distances <= 0), share / 2
    levels = np.array([below - half + 2 * min(offset, 0), below + half + 2 * max(offset, 0)])
    low, high = np.sort(distances)[(levels.clip(0, 1) * (len(distances) - 1)).round().astype(int)]
    low, high = (-np.inf if levels[0] <= 0 else low), (np.inf if levels[1] >= 1 else high)
    if share >= 1:
        low, high = -np.inf, np.inf
    return replace(band, low=min(low, 0.0), high=max(high, 0.0))


def _spread(pilot: Problem, backend: str) -> Floats:
    """A matrix S such that ``|x'S|`` is proportional to the pilot's standard error at x.

    S is huge along any column that is zero throughout the sample.
    """
    design = pilot.design.by_columns()
    normal, width = design.normal(backend), design.shape[1]
    generator = np.random.default_rng(0)
    q = pilot.weights / design.row_norms
    floor = 1e-12 * q[: design.observations].sum() * design.column_scales**2
    normal.factorize(q, 1e-12)
    if width <= _SKETCHES:
        values, vectors = np.linalg.eigh(_scaled(normal.solve(np.eye(width)), normal.diagonal))
        draws = vectors * np.sqrt(np.abs(values)) / np.sqrt(normal.diagonal)[:, None]
    else:
        noise = design.matrix.T @ (np.sqrt(q)[:, None] * generator.choice([-1.0, 1.0], (len(q), 8)))
        noise += np.sqrt(1e-12 * normal.diagonal)[:, None] * generator.normal(size=(width, 8))
        draws = normal.solve(noise)
    missed = design.magnitudes().tdot(q) == 0
    draws[missed] = generator.normal(size=draws[missed].shape) / np.sqrt(floor[missed, None])
    return draws


def _scaled(inverse: Floats, diagonal: Floats) -> Floats:
    return inverse * np.sqrt(np.outer(diagonal, diagonal))


def _solve_within(
    rows: Rows, rest: Problem, pilot: Problem, band: Band, settings: Settings, freedom: float
) -> Outcome | None:
    """Solve on the band's rows, and again with any rows whose assumed sign proves wrong.

    Return None if too many are wrong, or if the fit ends at a wall (see `_linear_term`). `freedom`
    multiplies the distance to the walls.
    """
    parts: list[Part] = rows.map(passes.split, band)
    most_wrong = sum(len(part.rows) for part in parts) + 100
    estimate = pilot.losses(pilot.y - pilot.design.dot(band.pilot)).sum()
    room = 5 * freedom * reach(pilot, band.pilot, estimate)
    fits: list[Floats] = []
    iterations = 0
    for _ in range(_MOST_REPAIRS):
        pull = np.sum([part.pull for part in parts], axis=0)
        walls = _linear_term(pull, band.pilot, room, pilot.design.is_sparse)
        reduced = concatenate([*(part.problem for part in parts), rest, walls])
        # The walls add a constant to the objective, which must not loosen the tolerance.
        real_share = estimate / (estimate + np.abs(pull) @ room) if estimate else 0.0
        tighter = replace(settings, tol=max(settings.tol * real_share / 4, EPS**2))
        candidate = interior(reduced, tighter, fits[-1] if fits else band.pilot)
        iterations += candidate.iterations
        fits.append(candidate.coef)
        objectives, counts, wrong = zip(
            *rows.map(passes.verify, band, fits, most_wrong), strict=True
        )
        at_wall = np.any(walls.y - walls.design.dot(candidate.coef) < 0.01 * room[pull != 0])
        if sum(counts) > most_wrong or (at_wall and not sum(counts)):
            return None
        if not sum(counts):
            objective = (
                sum(objectives) + rest.losses(rest.y - rest.design.dot(candidate.coef)).sum()
            )
            verdict = certify(reduced, candidate.coef, candidate.dual, tighter.tol)
            gap = _gap_on_all_rows(verdict, objective, noise_floor(pilot))
            return Outcome(candidate._replace(iterations=iterations), parts, band, objective, gap)
        parts += wrong
    return None


def _gap_on_all_rows(reduced: Certificate, objective: float, rounding: float) -> float:
    """The relative gap of the full problem, given the certificate of the reduced one.

    Their objectives differ by a constant, so the excess over the optimum is the same. `rounding` is
    the part of it that rounding in the omitted rows can explain.
    """
    excess = max(reduced.excess - rounding, 0.0) if objective > rounding else 0.0
    return reduced._replace(objective=objective, excess=excess).gap


def _linear_term(pull: Floats, centre: Floats, room: Floats, is_sparse: bool) -> Problem:
    """Rows whose loss is ``-pull @ b`` plus a constant, up to walls `room` away from `centre`.

    A row per coefficient takes the place of the paper's two dense "globs": the normal matrix
    stays sparse, and the walls keep the problem bounded if the band was too narrow.
    """
    columns = np.flatnonzero(pull)
    signs, sizes = np.sign(pull), np.abs(pull[columns])
    matrix = sparse.diags_array(signs, format="csr") if is_sparse else np.diag(signs)
    return Problem(Design(matrix[columns], 0), (signs * centre + room)[columns], -sizes, sizes)


def _observations(problem: Problem) -> Problem:
    rows = slice(problem.design.observations)
    return Problem(
        problem.design.observed, problem.y[rows], problem.lower[rows], problem.upper[rows]
    )


def _mean_tau(problem: Problem) -> float:
    rows = slice(problem.design.observations)
    return float(problem.upper[rows].sum() / problem.weights[rows].sum())
