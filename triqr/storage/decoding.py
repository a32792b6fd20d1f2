"""Rebuild fits from a document, without fitting anything."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..estimation.estimate import Estimate
from ..estimation.knots import Candidates
from ..estimation.model import Block, Model
from ..estimation.selection import Selection, Trial
from ..fits.fit import Fit
from ..fits.prediction import evaluate
from ..fits.several import Fits
from ..geometry import Mesh
from ..reading import Input, PointReader, Reader, Study, Totals
from ..solver import Settings, Solution, Status
from ..solver.arrays import Floats
from ..terms import Curve, Linear, Shape, Surface
from .columns import decode_column
from .encoding import ESTIMATE, SETTINGS, SOLUTION, TRIAL

Node = dict[str, Any]


def decode(document: Node) -> Fit | Fits:
    """The inverse of `encode`."""
    reader, y, inputs = _data(document["data"])
    weights, constraints = document["weights"], document["constraints"]
    blocks = [_block(*pair, weights) for pair in zip(document["blocks"], inputs, strict=True)]
    constraints = constraints and (sparse.csr_array(constraints[0]), constraints[1])
    model = Model(
        blocks,
        y,
        weights,
        constraints,
        Settings(**_pick(document["settings"], SETTINGS)),
        weight_type=document.get("weight_type"),
    )
    streamed = document["streamed"] and Totals(**document["streamed"])
    study = Study(reader, model, document["used"], streamed)
    fits = [_fit(node, study, document["censoring"]) for node in document["fits"]]
    return Fits(fits, document["noncrossing"]) if document["several"] else fits[0]


def _pick(node: Node, names: tuple[str, ...]) -> Node:
    return {name: node[name] for name in names}


def _data(node: Node) -> tuple[Reader, Floats, list[Input]]:
    if "points" in node:
        points = PointReader(tuple(node["labels"]))
        return points, node["z"], points.inputs(node["points"])
    from ..formula.parsing import parse
    from ..formula.reader import FormulaReader
    from .allowed import check_formula

    wraps = {"integer": True, "float": False}[node.get("arithmetic", "integer")]
    parsed, constants = parse(node["formula"], node["names"], wraps), dict(node["constants"])
    columns = {name: decode_column(column) for name, column in node["columns"]}
    check_formula(parsed, [*columns, *constants])
    parsed = parsed.with_steps(node["steps"]) if "steps" in node else parsed
    reader = FormulaReader(parsed, list(columns), constants)
    # A name that the reader did not bind would fall through to Python's built-in functions.
    check_formula(parsed, [*reader.columns, *reader.context])
    return reader, *reader.learn(pd.DataFrame(columns))


def _block(node: Node, item: Input, weights: Floats) -> Block:
    term: Any
    candidates = None
    if node["type"] == "linear":
        term = Linear(tuple(node["names"]), node["penalized"])
    elif node["type"] == "curve":
        term = Curve(node["knots"], node["order"], Shape(*node["shape"]))
        if node["generated"]:
            own = weights if item.rows is None else weights[item.rows]
            candidates = Candidates.of(item.values[:, 0], own)
    else:
        import shapely

        mesh, domain = Mesh(node["vertices"], node["triangles"]), shapely.from_wkb(node["domain"])
        term = Surface(mesh, node["scale"], domain, Shape(*node["shape"]))
    return Block(item.label, item.group, term, item.values, item.rows, None, candidates)


def _fit(node: Node, study: Study, censoring: Node | None) -> Fit:
    estimate = _estimate(node["estimate"], study.model)
    if censoring:
        from ..fits.nonlinear import CensoredFit, Censoring

        return CensoredFit(study, estimate, Censoring(**censoring))
    predicted = np.sum(evaluate(estimate, study.own_reading(), "extend")[0], axis=0)
    if not np.allclose(predicted, estimate.fitted, rtol=1e-6, atol=1e-6 * study.model.spread):
        raise ValueError("its coefficients do not reproduce its fitted values")
    trials = [
        Trial(
            **_pick(trial, TRIAL),
            estimate=trial["estimate"] and _estimate(trial["estimate"], study.model),
        )
        for trial in node["path"]
    ]
    return Fit(study, Selection(estimate, trials), node["criterion"])


def _estimate(node: Node, model: Model) -> Estimate:
    terms = [
        replace(block.term, knots=knots) if isinstance(block.term, Curve) else block.term
        for block, knots in zip(model.blocks, node["knots"], strict=True)
    ]
    fields: Node = _pick(node, ESTIMATE) | {"redundant": tuple(node["redundant"])}
    verdict: Node = _pick(node["solution"], SOLUTION)
    verdict["status"] = Status(verdict["status"])
    solution = Solution(
        coef=np.concatenate(node["coefs"]),
        residuals=model.y - node["fitted"],
        objective=node["objective"],
        redundant=fields["redundant"],
        **verdict,
    )
    return Estimate(terms=terms, solution=solution, **fields)
