"""Compare a fit with a smaller one, which it must contain."""

from typing import Any

import numpy as np

from triqr._core.arrays import densify
from triqr.inference.hypotheses import ScoreTest, TestResult, group_basis
from triqr.results.state import FittedModel

_NOT_NESTED = (
    "The null fit must be this one less some terms, or with a line for a curve, or with one curve "
    "for a curve per group. Call wald_test on the larger fit."
)


def linear_difference(fit: FittedModel, null: Any) -> Any:
    """The linear terms or columns that `null` names or lacks. None if smooth ones differ too."""
    if not isinstance(null, FittedModel):
        names = [null] if isinstance(null, str) else list(null)
        return None if set(names) & set(fit.data.reader.axes) else names
    if null.estimate.tau != fit.estimate.tau or not np.array_equal(fit.model.y, null.model.y):
        raise ValueError("Nested fits need the same tau, response and rows. Refit one of them.")
    if set(fit.data.reader.axes) != set(null.data.reader.axes):
        return None
    if not set(null.data.names) < set(fit.data.names):
        raise ValueError(_NOT_NESTED)
    return [name for name in fit.data.names if name not in null.data.names]


def smooth_test(fit: FittedModel, null: Any) -> TestResult:
    """The score test, as an F test, of a smaller fit or of the absence of named terms."""
    fit.data.require_rows("Inference")
    model, smooth_axes = fit.model, fit.data.reader.axes
    larger = fit.fitter.posterior(fit.estimate.tau).own
    if isinstance(null, FittedModel):
        added = [name for name in smooth_axes if name not in null.data.reader.axes]
        replaced = [name for name in null.data.reader.axes if name not in smooth_axes]
        _require_contained(fit, null, added, replaced)
        smaller = null.fitter.posterior(null.estimate.tau).own
        test = ScoreTest(larger, smaller.working, smaller)
        columns = [k for k, name in enumerate(fit.data.names) if name not in null.data.names]
    else:
        added, replaced, columns = [null] if isinstance(null, str) else list(null), [], []
        if set(added) - set(smooth_axes):
            raise ValueError(
                "To test linear and smooth terms together, pass a fit that lacks them."
            )
        test = ScoreTest.without(larger, added, keeps_levels=False)
    bases = [group_basis(model, name) for name in added]
    basis = np.hstack([densify(model.blocks[0].values[:, columns]), *bases])
    known = np.hstack([group_basis(null.model, name) for name in replaced]) if replaced else None
    square, df, p_value = test.test(basis, known=known)
    return TestResult(square / max(df, 1), df, p_value)


def _require_contained(
    fit: FittedModel, null: FittedModel, added: list[str], replaced: list[str]
) -> None:
    """Raise unless each term that only `null` has reads covariates of an `added` smooth term."""
    reader, other = fit.data.reader, null.data.reader
    covered = [{axis.label for axis in reader.axes[name]} for name in added]
    lacking = [{axis.label for axis in other.axes[name]} for name in replaced]
    read = {name for smooth in added for name in reader.columns_of(smooth)}
    lines = [name for name in other.linear_terms if name not in reader.linear_terms]
    is_read = all(other.columns_of(name) & set(other.needed) <= read for name in lines)
    if not added or not is_read or not all(any(a <= b for b in covered) for a in lacking):
        raise ValueError(_NOT_NESTED)
