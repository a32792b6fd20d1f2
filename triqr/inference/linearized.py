"""The linear model that stands in for a fit when its uncertainty is computed.

To first order, the error of a quantile fit is that of least squares with the weights ``w f``, where
f is the density at the fit. Treating the chosen kinks as fixed would ignore that they were chosen.
So each curve gets a fine grid of knots, and each smooth term a quadratic penalty that leaves it a
little more freedom than the fit used. Read as a prior, that penalty also accounts for bias.
"""

import numpy as np
from scipy import sparse

from triqr._core.arrays import Floats, Indices, stack_rows
from triqr._core.caching import cached_property
from triqr.inference.density import DensityError
from triqr.linalg import rank
from triqr.linalg.design import Design
from triqr.linalg.normal import Normal
from triqr.model.columns import ColumnMap
from triqr.model.estimate import Estimate
from triqr.model.freedom import Freedom
from triqr.model.model import Model

_LATITUDE = {"pointwise": (1.3, 8.0), "uniform": (2.0, 25.0)}
"""A term's freedom is its edf times the first number, plus the second.

A pointwise band allows for the average bias. A uniform one must hold where the bias is worst, so it
smooths less. The numbers come from simulation; benchmarks/coverage.py checks them.
"""
_STIFFEST = 1e10
_PROBE = 1.25


class LinearizedModel:
    """Rows for the observations and for the smooth terms' penalties, of full column rank."""

    def __init__(
        self, model: Model, estimate: Estimate, freedom: Freedom, interval: str = "pointwise"
    ) -> None:
        self.model, self.estimate = model, estimate
        gain, extra = _LATITUDE[interval]
        allowed = [gain * edf + extra for edf in freedom.terms]
        terms = [term.refined(edf) for term, edf in zip(estimate.terms, allowed, strict=True)]
        self.columns = ColumnMap(model, terms, estimate.redundant)
        self._smooths = terms[1:]
        self._targets = [
            min(term.width, edf) if estimate.lams[block.group] else term.width
            for block, term, edf in zip(model.blocks[1:], terms[1:], allowed[1:], strict=True)
        ]
        penalty = self.columns.penalty()[terms[0].penalty.shape[0] :]
        rows = stack_rows(
            [self.columns.data(), penalty] if penalty.shape[0] else [self.columns.data()]
        )
        self.design, self._transform, _ = rank.reduce(
            Design(rows, len(model.y)), model.settings.backend
        )
        columns = self.columns.free
        if self._transform is not None:
            columns = columns[np.ravel(abs(self._transform).argmax(axis=0))]
        self._owners = np.searchsorted(self.columns.ends, columns, side="right")

    @property
    def normal(self) -> Normal:
        """The calling thread's normal equations."""
        return self.design.normal(self.model.settings.backend)

    def lift(self, coef: Floats) -> list[Floats]:
        """Each term's rows of a matrix whose columns are changes of the linearized coefficients."""
        full = np.zeros((self.columns.ends[-1], coef.shape[1]))
        full[self.columns.free] = coef if self._transform is None else self._transform @ coef
        return np.split(self.columns.centre(full), self.columns.ends[:-1])

    def contrasts(self, columns: Indices) -> Floats:
        """Linear coefficients as functions of the linearized ones, in columns."""
        contrasts = self.columns.contrasts(columns)
        return contrasts if self._transform is None else self._transform.T @ contrasts

    def penalty_weights(self, data: Floats) -> Floats:
        """The penalty rows' weights that give each term its freedom, beside the weights `data`."""
        if not self._smooths:
            return np.zeros(0)
        strengths = np.full(len(self._smooths), 100.0)
        floors = np.array([term.null_space.shape[1] for term in self._smooths])
        wanted = np.maximum(self._targets - floors, 0.01)
        for _ in range(15):
            ratios = np.maximum(self._freedoms(data, strengths) - floors, 0.01) / wanted
            if np.allclose(ratios, 1, atol=0.02):
                break
            strengths *= np.clip(ratios**2.5, 1e-2, 1e2)
        strengths[np.equal(self._targets, [term.width for term in self._smooths])] = 1e-6
        return self._weights(data, strengths)

    def local_scale(self) -> Floats:
        """How the size of the residuals varies: a smooth of their square roots, chosen by BIC."""
        counts = self.model.frequencies * ~self.estimate.interpolated
        if counts.sum() < 3:
            raise DensityError
        roots = np.sqrt(np.abs(self.model.y - self.estimate.fitted))
        roots = np.minimum(roots, np.quantile(roots[counts > 0], 0.98))
        mean, size = np.average(roots, weights=counts), counts.sum()
        penalty, right = (
            self.penalty_weights(counts),
            self.design.observed.tdot(counts * (roots - mean)),
        )
        fits = [(np.full(len(roots), mean), 1.0)]
        for stiffening in 10.0 ** np.arange(1, 6):
            weights = np.minimum(stiffening * penalty, self._ceiling(counts))
            edf = self.design.shape[1] - self._shrinkage(counts, weights).sum()
            fits.append((mean + self.design.observed.dot(self.normal.solve(right)), edf))
        with np.errstate(divide="ignore"):
            scores = [
                size * np.log(counts @ (roots - f) ** 2) + edf * np.log(size) / 2 for f, edf in fits
            ]
        return np.maximum(fits[int(np.argmin(scores))][0], 0.4 * mean) ** 2

    def _freedoms(self, data: Floats, strengths: Floats) -> Floats:
        lost = np.bincount(
            self._owners, self._shrinkage(data, self._weights(data, strengths)), len(strengths) + 1
        )
        return np.array([term.width for term in self._smooths]) - lost[1:]

    def _shrinkage(self, data: Floats, penalty: Floats) -> Floats:
        """The freedom that the penalty takes, by column: the slope of the log determinant in it."""
        logs = []
        for factor in (_PROBE, 1.0):
            self.normal.factorize(np.concatenate([data, factor * penalty]))
            logs.append(np.log(self.normal.pivots()))
        return (logs[0] - logs[1]) / np.log(_PROBE)

    def _weights(self, data: Floats, strengths: Floats) -> Floats:
        parts = [
            strength * data.sum() / term.width * precision
            for strength, term, precision in zip(
                strengths, self._smooths, self._precisions, strict=True
            )
        ]
        return np.minimum(np.concatenate(parts), self._ceiling(data))

    def _ceiling(self, data: Floats) -> Floats:
        lengths = self.design.row_norms[len(data) :]
        return _STIFFEST * data.sum() / self.design.shape[1] / lengths**2

    @cached_property
    def _precisions(self) -> list[Floats]:
        """Per term, the relative prior precision of each penalty row: 1 for a typical unit row."""
        result = []
        for term, fitted, coef in zip(
            self._smooths, self.estimate.terms[1:], self.estimate.coefs[1:], strict=True
        ):
            rows: sparse.csr_array = term.penalty
            if not rows.shape[0]:
                result.append(np.zeros(0))
                continue
            precision = 1 / term.prior_variances(fitted, coef)
            result.append(precision / np.median(precision * (rows * rows).sum(axis=1)))
        return result
