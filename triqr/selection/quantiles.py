"""Fit one model at each tau, by whichever rule chooses its lambdas."""

from collections.abc import Sequence
from functools import partial

from triqr._core.team import team
from triqr._core.workers import runner
from triqr.model.estimate import Estimate
from triqr.model.estimators import FITTERS, JOINT_FITTERS
from triqr.model.model import Model
from triqr.selection.auto import select_auto
from triqr.selection.options import Request, Selection, SelectionOptions
from triqr.selection.overlooked import overlooked
from triqr.selection.search import select_by_search

_CHAIN = 4
"""Taus are fitted in runs of this many, each starting from its neighbour. Runs are independent."""


def select_all(
    model: Model, taus: Sequence[float], request: Request, rule: SelectionOptions, joint: bool
) -> list[Selection]:
    """Fit increasing taus. If `joint`, refit them together at the lambdas each chose alone."""
    if len(taus) == 1:
        return [select(model, taus[0], request, rule)]
    # Without a search a fit is quick, and the taus of one run share their median and scale.
    searches = rule.criterion != "auto" and not all(isinstance(v, float) for v in request.values())
    length = (
        len(taus) if rule.estimator == "smoothed" and not searches else 1 if searches else _CHAIN
    )
    chains = [taus[start : start + length] for start in range(0, len(taus), length)]
    with runner("Fitting taus", rule.n_jobs, len(chains)) as run:
        results = run.map(partial(_chain, model, request, rule), chains)
    selections = [selection for chain in results for selection in chain]
    if not joint:
        return selections
    alone = [selection.estimate for selection in selections]
    together = JOINT_FITTERS[rule.estimator](
        model, taus, [estimate.lams for estimate in alone], alone
    )
    return [old._replace(estimate=new) for old, new in zip(selections, together, strict=True)]


def select(
    model: Model,
    tau: float,
    request: Request,
    rule: SelectionOptions,
    start: Estimate | None = None,
) -> Selection:
    """Fit one tau at the best of the requested lambdas."""
    fixed = {name: value for name, value in request.items() if isinstance(value, float)}
    if len(fixed) == len(request):
        return Selection(FITTERS[rule.estimator](model, tau, fixed, start), rule.criterion)
    if rule.criterion == "auto":
        with team(len(model.blocks) > 1):
            found = select_auto(model, tau, request, FITTERS[rule.estimator])
    else:
        found = select_by_search(model, tau, request, rule)
    return found._replace(overlooked=overlooked(model)) if None in request.values() else found


def _chain(
    model: Model, request: Request, rule: SelectionOptions, taus: Sequence[float]
) -> list[Selection]:
    selections: list[Selection] = []
    for tau in taus:
        start = selections[-1].estimate if selections else None
        selections.append(select(model, tau, request, rule, start))
    return selections
