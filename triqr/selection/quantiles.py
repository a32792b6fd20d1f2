"""Fit one model at each tau, by whichever rule chooses its lambdas."""

from collections.abc import Sequence
from functools import partial

from triqr._core.team import team
from triqr._core.workers import runner
from triqr.estimators.fitter import Fitter
from triqr.model.estimate import Estimate
from triqr.selection.auto import select_auto
from triqr.selection.options import Request, Selection, SelectionOptions
from triqr.selection.search import select_by_search

_CHAIN = 4
"""Taus are fitted in runs of this many, each starting from its neighbour. Runs are independent."""


def select_all(
    fitter: Fitter, taus: Sequence[float], request: Request, rule: SelectionOptions, joint: bool
) -> list[Selection]:
    """Fit increasing taus. If `joint`, refit them together at the lambdas each chose alone."""
    if len(taus) == 1:
        return [select(fitter, taus[0], request, rule)]
    is_given = all(isinstance(lam, float) for lam in request.values())
    if fitter.estimator == "smoothed" or not is_given:
        fitter.smoothness.value  # noqa: B018  Workers get it with the fitter, and do not repeat it.
    # Without a search a smoothed fit is quicker than handing it to a worker.
    searches = rule.criterion != "auto" and not is_given
    length = 1 if searches else len(taus) if fitter.estimator == "smoothed" else _CHAIN
    chains = [taus[start : start + length] for start in range(0, len(taus), length)]
    with runner("Fitting taus", rule.n_jobs, len(chains)) as run:
        results = run.map(partial(_chain, fitter, request, rule), chains)
    selections = [selection for chain in results for selection in chain]
    if not joint:
        return selections
    alone = [selection.estimate for selection in selections]
    together = fitter.fit_jointly(taus, [estimate.lams for estimate in alone], alone)
    return [old._replace(estimate=new) for old, new in zip(selections, together, strict=True)]


def select(
    fitter: Fitter,
    tau: float,
    request: Request,
    rule: SelectionOptions,
    start: Estimate | None = None,
) -> Selection:
    """Fit one tau at the best of the requested lambdas."""
    fixed = {name: value for name, value in request.items() if isinstance(value, float)}
    if len(fixed) == len(request):
        return Selection(fitter.fit(tau, fixed, start), rule.criterion)
    if rule.criterion != "auto":
        return select_by_search(fitter, tau, request, rule)
    with team(len(fitter.model.blocks) > 1):
        return select_auto(fitter, tau, request)


def _chain(
    fitter: Fitter, request: Request, rule: SelectionOptions, taus: Sequence[float]
) -> list[Selection]:
    selections: list[Selection] = []
    for tau in taus:
        start = selections[-1].estimate if selections else None
        selections.append(select(fitter, tau, request, rule, start))
    return selections
