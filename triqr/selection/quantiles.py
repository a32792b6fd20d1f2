"""Fit one model at several taus."""

from collections.abc import Sequence
from functools import partial

from triqr._core.workers import runner
from triqr.model.exact import fit_jointly
from triqr.model.model import Model
from triqr.selection.options import Request, Selection, SelectionOptions
from triqr.selection.search import select

_CHAIN = 4
"""Taus are fitted in runs of this many, each starting from its neighbour. Runs are independent."""


def select_all(
    model: Model, taus: Sequence[float], request: Request, rule: SelectionOptions, joint: bool
) -> list[Selection]:
    """Fit increasing taus. If `joint`, refit them together at the lambdas each chose alone."""
    if len(taus) == 1:
        return [select(model, taus[0], request, rule)]
    length = _CHAIN if all(isinstance(value, float) for value in request.values()) else 1
    chains = [taus[start : start + length] for start in range(0, len(taus), length)]
    with runner("Fitting taus", rule.n_jobs, len(chains)) as run:
        results = run.map(partial(_chain, model, request, rule), chains)
    selections = [selection for chain in results for selection in chain]
    if not joint:
        return selections
    alone = [selection.estimate for selection in selections]
    together = fit_jointly(model, taus, [estimate.lams for estimate in alone], alone)
    return [old._replace(estimate=new) for old, new in zip(selections, together, strict=True)]


def _chain(
    model: Model, request: Request, rule: SelectionOptions, taus: Sequence[float]
) -> list[Selection]:
    selections: list[Selection] = []
    for tau in taus:
        start = selections[-1].estimate if selections else None
        selections.append(select(model, tau, request, rule, start))
    return selections
