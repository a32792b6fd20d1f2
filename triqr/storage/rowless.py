"""The parts of a model file saved with ``data=False``. None grows with the number of rows."""

from dataclasses import replace

import numpy as np

from triqr.formula.model_data import Totals
from triqr.model.estimate import Estimate
from triqr.model.model import Model
from triqr.selection.options import Selection
from triqr.storage.record import Node, Record

_NONE = np.zeros(0)


def rowless_parts(record: Record) -> Node:
    """What stands in a document for the rows: their totals, and the range of each covariate."""
    data, model = record.data, record.data.model
    totals = data.streamed or Totals(*data.counts, model.size, model.total_weight, model.spread)
    links = model.grouping.links.items()
    return {
        "through": None,
        "used": np.zeros(0, bool),
        "weights": _NONE,
        "grouping": {
            k: link and link._replace(values=link.values[:0])._asdict() for k, link in links
        },
        "streamed": totals._asdict(),
        "censoring": record.censoring and record.censoring._replace(limit=_NONE)._asdict(),
        "rowless": {
            "centre": model.centre,
            "blocks": [
                [b.label, b.group, b.rows is not None, np.array(b.box)] for b in model.blocks
            ],
            "means": [fit.means for fit in record.fits],
        },
    }


def rowless_selection(selection: Selection) -> Selection:
    """The chosen estimate, less its path and its values at the rows."""
    estimate: Estimate = selection.estimate
    # Only the count of interpolated rows is used later, and only up to the number of coefficients.
    count = min(estimate.interpolated.sum(), sum(map(len, estimate.coefs)))
    solution = replace(estimate.solution, dual=_NONE, basis=None)
    estimate = replace(estimate, fitted=_NONE, interpolated=np.ones(count, bool), solution=solution)
    return selection._replace(estimate=estimate, trials=())


def with_summaries(model: Model, node: Node, totals: Totals) -> Model:
    """Give a model without rows the saved summaries that it would compute from rows.

    They are written in place, into the caches of its properties.
    """
    vars(model).update(
        centre=node["centre"], spread=totals.spread, total_weight=totals.total_weight
    )
    for block, (*_, box) in zip(model.blocks, node["blocks"], strict=True):
        vars(block)["box"] = tuple(box)
    return model
