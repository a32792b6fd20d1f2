"""What a nonlinear or censored fit returns."""

from dataclasses import dataclass

from triqr._core.arrays import Flags, Matrix
from triqr.solver.solution import Solution


@dataclass(frozen=True, eq=False)
class NonlinearResult:
    """A local minimum, or the best point found on the way to one.

    Attributes
    ----------
    solution : Solution
        Its `gap` is the share of the objective that the linearized model could still remove
        nearby. Its `redundant` names the columns of `jacobian` that depend on the others.
    jacobian : matrix of shape (n, p)
        The derivatives of the fitted values. Sparse only for a censored fit to a sparse design.
    at_bounds : ndarray of bool, shape (p,)
        Which parameters rest on a bound.
    """

    solution: Solution
    jacobian: Matrix
    at_bounds: Flags

    @property
    def identified(self) -> bool:
        """Whether the Jacobian has full rank, so that the data determine every parameter."""
        return not self.solution.redundant
