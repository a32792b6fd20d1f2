"""The protocol between a kind of term and everything else."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from triqr._core.arrays import Flags, Floats, Indices, Matrix, no_rows
from triqr.linalg import rank
from triqr.linalg.design import Design
from triqr.terms.adaptive_mesh import AdaptiveMesh
from triqr.terms.axis import Axis
from triqr.terms.frame import Frame
from triqr.terms.hats import differences, hats
from triqr.terms.view import FittedParts, FittedTerm

KINDS: dict[str, type["Term"]] = {}
"""Every kind that has been defined, by its name in model files."""

_THRESHOLD = 2.75
"""The default `Term.threshold`: the best for curves in `benchmarks.accuracy`."""

State: TypeAlias = dict[str, Any]
Function: TypeAlias = Callable[[Any], tuple[Floats, Flags]]
"""From m points to values of shape (m, k), and which points lie within a term's range."""


class Sample(NamedTuple):
    """The rows that a term is placed on."""

    label: str
    values: Floats
    """The covariates, shape (n, arguments)."""
    weights: Floats
    axes: tuple[Axis, ...] = ()
    is_level: bool = False
    """Whether these are the rows of one level of ``by=``, which may be few."""
    pins: int = 0
    """The number of final rows that are not observations, but points the fit must pass through."""


class Restrictions(NamedTuple):
    """Which of a fitted term's rows hold at zero."""

    flat: Flags
    """One flag per row of the penalty."""
    binding: Flags
    """One flag per constraint."""


class Prior(NamedTuple):
    """The normal prior that stands in for a term's penalty. Each row has an independent value."""

    rows: sparse.csr_array
    """The rows of the term's penalty, then any others."""
    weights: Floats
    """The weight of each row under each penalty, shape (penalties, rows). Each penalty has a
    precision of its own."""
    rank: int
    """The rank of the prior's precision matrix."""
    pins: Indices | None = None
    """Needed if there are several penalties and more rows than `rank`: the coefficients that, held
    at zero, leave no function unpenalized."""
    powers: tuple[float, ...] = ()
    """To keep the same smoothness on more nodes, each penalty's precisions grow as this power of
    their number. It is 1 unless given."""


class WantedKnots(NamedTuple):
    """What a curve's residuals ask for."""

    cells: int
    """The number of equally filled cells at which the residuals show a pattern most clearly, or
    0."""
    places: Floats
    """Knots round a narrow peak in the residuals, if there is one."""


class Space(NamedTuple):
    """What a term is a function on, which decides how it goes on where it has no data."""

    name: Literal["line", "circle", "plane"]
    period: float = 0.0
    stays_level: bool = False
    """Whether it is held level beyond the ends of a line."""
    multipliers: Callable[[Floats], Floats] | None = None
    """For a varying coefficient, a function from the covariates to the term's multiplier."""
    frame: Frame | None = None
    """For a plane, the one in which distances are measured."""


class Term(ABC):
    """A family of functions ``evaluate(values) @ coef``. It holds no coefficients.

    A kind defines the abstract members, and overrides a default only where that is wrong for it.
    """

    kind: ClassVar[str]
    """Its name in model files and messages. Setting it registers the class."""
    function: ClassVar[str] = ""
    """Its name in formulas."""
    arguments: ClassVar[int] = 1
    has_constant: ClassVar[bool] = True
    """Whether the first column of `null_space` is the function 1."""
    takes_factor: ClassVar[bool] = False
    """Whether its argument is a factor, which it gets as codes from 0, and -1 for a new level."""
    selects: ClassVar[bool] = False
    """Whether each penalty row is an effect of its own, which every estimator may set to zero."""

    @property
    def is_random(self) -> bool:
        """Whether its coefficients are a sample of a population, from which new ones may come."""
        return False

    @property
    def level_column(self) -> int:
        """If it is random, the covariate that holds the levels."""
        return 0

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    # From a formula or a file.

    @classmethod
    def claims(cls, options: Mapping[str, Any]) -> bool:
        """Whether a call with these options means this kind. Later kinds are asked first."""
        return True

    @classmethod
    def qualifiers(cls, options: Mapping[str, Any]) -> list[str]:
        """The options that belong in the term's name, since they do more than tune it."""
        return []

    @classmethod
    @abstractmethod
    def place(cls, sample: Sample) -> tuple["Term", Matrix | None]:
        """Build the term on a sample. Also return its basis there if that costs nothing, or None.

        A kind's keyword parameters are its options in a formula.
        """

    @abstractmethod
    def state(self) -> State:
        """Plain values and arrays from which `restore` rebuilds it."""

    @classmethod
    @abstractmethod
    def restore(cls, state: State, sample: Sample) -> "Term":
        """The inverse of `state`."""

    # Its rows of the pseudo-design.

    @property
    def width(self) -> int:
        """The number of coefficients."""
        return self.penalty.shape[1]

    @abstractmethod
    def evaluate(self, values: Any) -> tuple[Any, Flags]:
        """The basis at m points, shape (m, width), and which points lie within the term's range."""

    def function_of(self, coefs: Floats) -> Function:
        """``evaluate(values) @ coefs`` for coefficients of shape (width, k), as a function.

        A kind may override it to spare a few rows the cost of a sparse matrix.
        """

        def function(values: Any) -> tuple[Floats, Flags]:
            basis, inside = self.evaluate(values)
            return basis @ coefs, inside

        return function

    @property
    @abstractmethod
    def penalty(self) -> sparse.csr_array:
        """Rows D such that the total variation is ``sum(abs(D @ coef))``."""

    @property
    @abstractmethod
    def null_space(self) -> sparse.csr_array:
        """The coefficients of the unpenalized functions, in columns."""

    @property
    def constraints(self) -> sparse.csr_array:
        """Rows R such that the term has its shape when ``R @ coef >= bounds``."""
        return no_rows(self.width)

    @property
    def bounds(self) -> Floats:
        """The right side of the constraints."""
        return np.zeros(self.constraints.shape[0])

    @property
    def constrained_null_space(self) -> Flags:
        """Flags for the columns of `null_space` that the constraints act on.

        These may not be traded with the same function in another term, which could break the shape.
        """
        return np.zeros(self.null_space.shape[1], bool)

    @property
    def order_rows(self) -> sparse.csr_array | None:
        """Rows M such that ``M @ a >= M @ b`` puts the function a above b everywhere.

        None if the two can be compared only at the data.
        """
        return None

    @property
    def has_redundant_penalty(self) -> bool:
        """Whether many penalty rows are combinations of others."""
        return False

    # As a margin of a product.

    @classmethod
    def place_margin(cls, sample: Sample, count: int, **options: Any) -> "Term":
        """The term on about `count` fixed nodes, unless the options give others."""
        return cls.place(sample, **options)[0].working(count - 2)

    def margin_rows(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Two sets of rows for use in a product: the term's bends, and its first differences.

        The differences are scaled so that their sizes sum to about 1 for a rise of 1 across the
        term.
        """
        return self.penalty, differences(self.width)

    # Its lambdas, and their scale.

    def lambda_names(self, group: str) -> tuple[str, ...]:
        """The names of the lambdas of a term that is named `group`."""
        return (group,)

    @property
    def lambda_codes(self) -> Indices:
        """For each row of the penalty, the number of the lambda that multiplies it."""
        return np.zeros(self.penalty.shape[0], np.intp)

    def row_lambdas(self, group: str, lams: Mapping[str, float]) -> Floats:
        """The lambda of each row of the penalty. One that `lams` lacks is zero."""
        return np.array([lams.get(name, 0.0) for name in self.lambda_names(group)])[
            self.lambda_codes
        ]

    @property
    def threshold(self) -> float:
        """The chosen ``lam / 2`` in standard deviations of the noise."""
        return _THRESHOLD

    @property
    def poincare_constant(self) -> float:
        """About how far a function of total variation 1 can be from an unpenalized one."""
        return np.inf

    # Knots that are generated while it is fitted.

    @property
    def generates_knots(self) -> bool:
        """Whether `review` can ask for other knots."""
        return False

    @property
    def follows_rows(self) -> bool:
        """Whether it may bend at every observation, and so depends on all of them."""
        return self.generates_knots

    def prepared(self, lam: float, previous: "Term | None") -> "Term":
        """The term to start knot generation from.

        `lam` is per unit of weight, and `previous` is the term of a similar fit, if there is one.
        """
        return self

    def complete(self) -> "Term":
        """The term on every knot that `review` could ask for."""
        return self

    def review(
        self, scores: Floats, lam: float, zero: Restrictions, may_drop: bool
    ) -> tuple[float, "Term"]:
        """Check a fit's dual `scores` against all possible knots.

        Returns the share by which they violate dual feasibility, and the term to try next. That may
        lack some unused knots if `may_drop`.
        """
        return 0.0, self

    def carried(self, other: "Term", coef: Floats) -> Floats:
        """This term's coefficients that approximate `coef` of `other`, which has other knots."""
        return coef

    # A fit of it.

    def bends(self, zero: Restrictions) -> Flags:
        """The penalty rows that are in use."""
        return ~zero.flat

    def dimension(self, zero: Restrictions, backend: str) -> int:
        """The dimension of the functions whose penalty and constraint rows in `zero` are zero."""
        rows = Design(sparse.vstack([self.penalty, self.constraints]))
        return rank.nullity(rows, np.concatenate(zero), backend)

    def view(self, fitted: FittedParts) -> FittedTerm:
        """What the user gets in `Fit.terms`, and what is drawn."""
        return FittedTerm(self, fitted)

    @property
    def is_bounded(self) -> bool:
        """Whether a point outside its range has no prediction, unless the user asks for one."""
        return False

    @property
    def space(self) -> Space | None:
        """What the term is a function on. None if it needs no allowance away from the data."""
        return None

    def test_basis(self, values: Floats, used: Flags) -> Floats:
        """A few functions, at `values`, against which to test that the term has no effect.

        By default they are products of hat functions with knots at quantiles of the `used` rows.
        Their number grows as n^(1/5), the usual rate for one covariate.
        """
        count = int(np.clip(2 * used.sum() ** 0.2, 2, 12))
        count = max(2, round(count**0.65)) if values.shape[1] > 1 else count
        basis = np.ones((len(used), 1))
        for x in values.T:
            knots = np.unique(np.quantile(np.unique(x[used]), np.linspace(0, 1, count)))
            if len(knots) > 1:
                basis = (basis[:, :, None] * hats(knots, x).toarray()[:, None]).reshape(len(x), -1)
        return basis

    # Under the smoothed loss.

    @property
    def prior(self) -> Prior:
        """By default, one penalty on the rows of `penalty`."""
        return self.plain_prior()

    def plain_prior(self, weights: Floats | None = None) -> Prior:
        """A prior on the rows of `penalty` alone. By default they have equal `weights`."""
        weights = np.ones((1, self.penalty.shape[0])) if weights is None else weights
        return Prior(self.penalty, weights, self.width - self.null_space.shape[1])

    def working(self, count: int, extra: Floats | None = None) -> "Term":
        """If it would generate its knots, the term on about `count` fixed ones and any `extra`."""
        return self

    def continuing(self, earlier: Any) -> "Term":
        """The `working` term that keeps what it can of an `earlier` one, placed on fewer rows."""
        return self.working(earlier.width)

    def wanted_knots(self, scores: Floats, variances: Floats) -> WantedKnots | None:
        """The knots that would catch what its rows' scores show. None if its knots were given."""
        return None

    def finer(self, values: Floats, weights: Floats, edf: float) -> "Term":
        """The term on more nodes, if it chose its own and they limit a fit with this edf."""
        return self

    @property
    def adaptive_mesh(self) -> AdaptiveMesh | None:
        """If it lies on a mesh that the engine may refine, all that the engine needs for that."""
        return None
