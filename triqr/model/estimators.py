"""The two estimators, behind one pair of functions."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

from triqr._core.choices import Estimator
from triqr.model.estimate import Estimate
from triqr.model.exact import fit, fit_jointly
from triqr.model.model import Block, Model
from triqr.model.smoothing.estimator import fit_smoothed, fit_smoothed_jointly
from triqr.model.smoothing.median import block_leverages
from triqr.model.smoothing.pilot import pilot

Fitter: TypeAlias = Callable[[Model, float, Mapping[str, float], Estimate | None], Estimate]
"""From a tau, lambdas and a similar fit to the estimate."""
FITTERS: dict[Estimator, Fitter] = {"exact": fit, "smoothed": fit_smoothed}
JOINT_FITTERS = {"exact": fit_jointly, "smoothed": fit_smoothed_jointly}


def for_estimator(model: Model, estimator: Estimator) -> Model:
    """The smoothed one refines meshes as it goes. The exact one needs them settled beforehand."""
    if estimator == "smoothed":
        return model.with_terms(block.term.adaptive() for block in model.blocks)
    if not any(block.term.adapts for block in model.blocks):
        return model
    pairs = zip(model.blocks, pilot(model).median.working.columns.terms, strict=True)
    return model.with_terms(term.settled() if term.adapts else block.term for block, term in pairs)


def crowded_blocks(model: Model) -> list[Block]:
    """The blocks whose default mesh is too coarse for the data, and so limits an exact fit."""
    if all(block.term.adaptive() is block.term for block in model.blocks):
        return []
    pairs = zip(model.blocks, block_leverages(pilot(model).median), strict=True)
    return [b for b, leverages in pairs if b.term.is_crowded(b.values, b.own(leverages))]
