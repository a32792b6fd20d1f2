"""Describe fits as plain values and arrays. docs/saved-models.md gives the layout."""

from collections.abc import Sequence
from typing import Any

from ..estimation.estimate import Estimate
from ..estimation.model import Block
from ..estimation.selection import Trial
from ..fits.fit import Fit
from ..reading import PointReader, Study
from ..solver import Solution
from ..terms import Curve, Linear, Surface
from .columns import encode_column, encode_constant

SETTINGS = ("method", "tol", "max_iter", "correctors")
ESTIMATE = (
    *("tau", "lams", "coefs", "flat", "binding", "variations", "fitted", "fidelity", "objective"),
    *("interpolated", "redundant", "undetermined", "overlap"),
)
SOLUTION = ("dual", "gap", "iterations", "status", "method", "multipliers", "basis")
TRIAL = ("lams", "edf", "fidelity", "objective", "score", "converged")


def encode(fits: Sequence[Any]) -> dict[str, Any]:
    """The document for fits that share a model."""
    if not isinstance(fits[0], Fit):
        raise ValueError(
            "A nonlinear fit cannot be saved: its model is a function, and a model file holds no "
            "code. Keep fit.params instead."
        )
    study, censoring = fits[0]._study, getattr(fits[0], "_censoring", None)
    model = study.model
    constraints = model.constraints and [model.constraints[0].toarray(), model.constraints[1]]
    return {
        "data": _data(study),
        "used": study.used,
        "weights": model.weights,
        "weight_type": model.weight_type,
        "streamed": study.streamed and study.streamed._asdict(),
        "censoring": censoring and censoring._asdict(),
        "constraints": constraints,
        "settings": _pick(model.settings, SETTINGS),
        "blocks": [_block(block) for block in model.blocks],
        "fits": [_fit(fit) for fit in fits],
    }


def _pick(source: object, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _data(study: Study) -> dict[str, Any]:
    reader: Any = study.reader
    if isinstance(reader, PointReader):
        return {"labels": reader.labels, "points": study.model.blocks[1].values, "z": study.model.y}
    from .allowed import check_formula

    try:
        check_formula(reader.parsed, [*reader.columns, *reader.context])
    except ValueError as error:
        raise ValueError(f"This fit cannot be saved: {error}. Make it a column first.") from None
    return {
        "formula": reader.formula,
        "names": reader.parsed.columns,
        "arithmetic": "integer" if reader.parsed.wraps else "float",
        "steps": [smooth.steps for smooth in reader.parsed.smooths],
        "columns": [[name, encode_column(column)] for name, column in reader.table.items()],
        "constants": [[name, encode_constant(name, v)] for name, v in reader.context.items()],
    }


def _block(block: Block) -> dict[str, Any]:
    term = block.term
    if isinstance(term, Linear):
        return {"type": "linear", "names": term.names, "penalized": term.penalized}
    if isinstance(term, Curve):
        options = {"order": term.order, "shape": term.shape, "generated": bool(block.candidates)}
        return {"type": "curve", "knots": term.knots, **options}
    assert isinstance(term, Surface)
    domain = None if term.domain is None else term.domain.wkb_hex
    mesh = _pick(term.mesh, ("vertices", "triangles"))
    return {"type": "surface", **mesh, "scale": term.scale, "domain": domain, "shape": term.shape}


def _fit(fit: Fit) -> dict[str, Any]:
    path = [_trial(trial) for trial in fit._trials]
    return {"estimate": _estimate(fit._estimate), "criterion": fit._criterion, "path": path}


def _trial(trial: Trial) -> dict[str, Any]:
    return {**_pick(trial, TRIAL), "estimate": trial.estimate and _estimate(trial.estimate)}


def _estimate(estimate: Estimate) -> dict[str, Any]:
    solution: Solution = estimate.solution
    knots = [term.knots if isinstance(term, Curve) else None for term in estimate.terms]
    return {**_pick(estimate, ESTIMATE), "knots": knots, "solution": _pick(solution, SOLUTION)}
