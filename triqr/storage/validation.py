"""Check the types, ranges and sizes in a model file, so that no later use of it can stumble."""

import math
from collections.abc import Container, Sequence
from typing import Any, get_args

import numpy as np

from triqr._core.choices import Noncrossing, WeightType
from triqr._core.scales import FUNCTIONS
from triqr.engine.working import WorkingModel
from triqr.model.model import LASSO, Model
from triqr.storage.predicates import (
    Test,
    array,
    each,
    finite,
    is_count,
    is_finite,
    is_flag,
    is_number,
    is_size,
    is_text,
    optional,
    require,
    sizes,
)
from triqr.storage.record import LOSS, Node
from triqr.terms.term import Term
from triqr.unseen.curves import TIME, is_curve
from triqr.unseen.field import FEWEST_SITES
from triqr.unseen.lines import measured_columns
from triqr.unseen.maps import field_numbers


def check_document(document: Node, rows: int) -> None:
    """Check what all the fits of a file share. `rows` is the number of rows in the model."""
    require(
        document,
        used=lambda used: array("b")(used) and used.sum() == rows,
        weights=lambda w: array("fiu", rows)(w) and (w >= 0).all() and w.sum() < math.inf,
        rowless=lambda node: (
            not rows and document["streamed"] if node else document["weights"].any()
        ),
        recipe=optional(lambda node: document["laws"] and isinstance(node["options"], dict | None)),
        weight_type=lambda word: word in (None, *get_args(WeightType)),
        noncrossing=lambda word: word in (None, *get_args(Noncrossing)),
        several=is_flag,
        seen=each(optional(is_finite), 2),
        asked=optional(is_text),
        fits=lambda fits: len(fits) == 1 or (len(fits) > 1 and document["several"]),
        **dict.fromkeys(("streamed", "censoring"), optional(lambda node: isinstance(node, dict))),
    )
    require(
        document["scale"],
        function=lambda name: name in FUNCTIONS,
        origin=is_finite,
        unit=lambda unit: is_size(unit) and unit > 0,
        **dict.fromkeys(("low", "high"), optional(is_finite)),
        masses=each(is_finite),
        reach=is_size,
        is_jittered=is_flag,
        hurdle=optional(is_finite),
    )
    links = dict.fromkeys(
        ("clusters", "time"), optional(lambda node: isinstance(node, dict) and node)
    )
    require(document["grouping"], **links)
    for name, kinds in (("clusters", "i"), ("time", "f")):
        if link := document["grouping"][name]:
            require(link, label=is_text, is_assumed=is_flag, values=array(kinds, rows))
            require(link, values=lambda values: np.isfinite(values).all())
    taus = [fit["estimate"]["tau"] for fit in document["fits"]]
    if any(taus.count(tau) > 1 for tau in taus):
        raise ValueError("it has two fits at one tau")
    for population in document["populations"]:
        require(population, fits=lambda fits: [fit["estimate"]["tau"] for fit in fits] == taus)
    if document["streamed"] is not None:
        sizes = dict.fromkeys(("size", "total_weight"), lambda v: is_size(v) and v > 0)
        require(document["streamed"], rows=is_count, missing=is_count, spread=is_size, **sizes)
    if document["censoring"] is not None:
        require(
            document["censoring"], limit=array("f", rows), side=lambda s: s in ("left", "right")
        )


def check_terms(model: Model, terms: Sequence[Term]) -> None:
    """Check that each smooth term has a basis at its covariates, and a penalty of that width."""
    for block, term in zip(model.blocks[1:], terms[1:], strict=True):
        width = term.evaluate(block.values[:1])[0].shape[1]
        if not width == term.penalty.shape[1] == term.null_space.shape[0]:
            raise ValueError(f"the parts of its term {block.label} do not match")


def check_selection(node: Node, model: Model) -> None:
    """Check how a fit's lambdas were chosen."""
    lams = node["estimate"]["lams"]
    require(node["estimate"], lams=_lambdas(model))
    require(
        node,
        criterion=optional(is_text),
        searched=each(lambda name: is_text(name) and name in lams),
        path=each(lambda trial: isinstance(trial, dict)),
    )
    for trial in node["path"]:
        require(
            trial,
            lams=lambda trial_lams: (
                _lambdas(model)(trial_lams) and trial_lams.keys() == lams.keys()
            ),
            converged=is_flag,
            estimate=optional(lambda estimate: isinstance(estimate, dict) and estimate),
            **dict.fromkeys(("edf", "fidelity", "objective", "score"), is_number),
        )


def check_estimate(node: Node, model: Model, terms: Sequence[Term]) -> None:
    """Check one estimate against its model and its terms."""
    rows, blocks = len(model.y), len(terms)
    require(
        node,
        tau=lambda tau: is_number(tau) and 0 < tau < 1,
        lams=_lambdas(model),
        coefs=each(lambda coef: array("f")(coef) and np.isfinite(coef).all(), blocks),
        variations=each(is_number, blocks),
        fitted=lambda fitted: array("f", rows)(fitted) and np.isfinite(fitted).all(),
        interpolated=array("b", rows if len(node["solution"]["dual"]) else None),
        redundant=each(lambda column: is_count(column) and column < len(model.linear.names)),
        edf=optional(each(is_finite, blocks)),
        widens=is_flag,
        estimator=lambda name: name == ("smoothed" if node["edf"] else "exact"),
        **dict.fromkeys(("flat", "binding"), each(array("b"), blocks)),
        **dict.fromkeys(("fidelity", "objective"), is_size),
        **dict.fromkeys(("undetermined", "overlap"), is_count),
    )
    check_terms(model, terms)
    for term, coef, flat in zip(terms, node["coefs"], node["flat"], strict=True):
        if len(coef) != term.penalty.shape[1] or len(flat) != term.penalty.shape[0]:
            raise ValueError("its coefficients do not match its terms")
    if len(model.linear.names) != len(node["coefs"][0]) or not all(
        map(is_text, model.linear.names)
    ):
        raise ValueError("its coefficients do not match their names")
    require(
        node["solution"],
        gap=is_number,
        iterations=is_count,
        method=is_text,
        basis=optional(array("iu")),
        **dict.fromkeys(("dual", "multipliers"), array("f")),
    )


def check_smoothness(node: Node, working: WorkingModel) -> None:
    """Check the engine's result against the working model on its terms."""
    model, rows, bends = working.model, working.count, working.penalty_weights.shape
    check_function(node, model, working.terms)
    require(
        node,
        penalties=lambda values: sizes(bends)(values) and values.sum(axis=0).all(),
        penalty_weights=sizes(bends),
        scale_priors=_priors(model),
        has_anchors=is_flag,
        overlooked=optional(
            lambda sign: (
                sign[0] in working.kinds
                and sign[1] in model.grouping.links
                and each(is_finite, 2)(sign[2:])
            )
        ),
        correlation=each(lambda part: _is_component(part, model.grouping.chains)),
        **dict.fromkeys(("scales", "scale_changes"), lambda v: sizes((rows,))(v) and v.all()),
        **dict.fromkeys(("robustness", "leverages"), sizes((rows,))),
        leverages_edf=is_size,
    )
    require(node["loss"], **dict.fromkeys(LOSS, lambda value: is_size(value) and value > 0))


def check_rowless(node: Node, document: Node) -> None:
    """Check what stands for the rows of a file that has none."""
    require(
        node,
        centre=is_finite,
        blocks=each(
            lambda block: (
                each(is_text, 2)(block[:2])
                and is_flag(block[2])
                and finite((2, np.shape(block[3])[-1:][0]))(block[3])
            )
        ),
        means=each(lambda means: all(map(is_finite, dict(means).values())), len(document["fits"])),
    )


def check_drawn(node: Node, rows: int) -> None:
    """Check the responses drawn for censored rows, and the chances at their ranges' ends."""
    require(node, responses=finite((rows,)), chances=sizes((2, rows)))


def check_gaps(node: Node, columns: list[str], rows: int) -> None:
    """Check the gaps' counts, levels and positions, for a model with these `columns` and `rows`."""
    require(
        node,
        counts=each(lambda pair: len(pair) == 2 and pair[0] in columns and is_count(pair[1])),
        levels=each(lambda pair: pair[0] in columns),
        rows=lambda positions: each(array("i"), len(node["counts"]) if rows else 0)(positions),
    )


def check_shared(node: Node, document: Node, model: Model) -> None:
    """Check what the laws of new rows share."""
    keys: list[Any] = [[], *(population["without"] for population in document["populations"])]
    require(document, fits=lambda fits: len(fits) > 1)
    require(
        node,
        support=each(optional(is_finite), 2),
        masses=each(is_finite),
        reach=is_size,
        is_whole=is_flag,
        keeps_scale=is_flag,
        steepness=lambda values: sizes((2, len(node["masses"])))(values),
        tails=each(lambda tail: isinstance(tail, dict), 4),
        correlation=lambda parts: [part["without"] for part in parts] == keys,
        odds=lambda odds: (
            isinstance(odds, dict) if model.scale.hurdle is not None else odds is None
        ),
        radii=optional(lambda radii: array("f")(radii) and np.all(np.sort(radii) == radii)),
    )
    for tail in node["tails"]:
        require(
            tail,
            scores=lambda scores: len(scores) and finite((len(scores),))(scores),
            excesses=sizes(np.shape(tail["scores"])),
            scale=lambda scale: is_size(scale) and scale > 0,
            shape=is_finite,
        )
    for correlation in node["correlation"]:
        require(correlation, parts=each(lambda part: _is_component(part, ("clusters", "time"))))


def check_processes(node: Node, model: Model) -> None:
    """Check the processes that continue the terms beyond the data."""
    curves = [k for k, block in enumerate(model.blocks) if is_curve(block.term)]
    allowed = (curves, [TIME, *curves]) if model.grouping.time else (curves,)
    require(
        node,
        noise=lambda noise: each(is_finite, 2)(noise) and noise[1] > 0,
        slopes=finite((len(measured_columns(model.blocks[0])),) * 2),
        trends=lambda trends: (
            [k for k, _ in trends if is_count(k)] in allowed
            and each(len, len(dict(trends)))(trends)
        ),
        in_time=each(is_count),
        fields=lambda fields: [k for k, _ in fields if is_count(k)] == field_numbers(model),
    )


def check_field(node: Node) -> None:
    """Check a variogram, and the cells that hold rows."""
    require(
        node,
        ranges=lambda ranges: len(ranges) and sizes((len(ranges),))(ranges) and ranges.all(),
        sills=lambda sills: sizes(node["ranges"].shape)(sills),
        origin=finite((2,)),
        cells=lambda steps: array("i")(steps) and len(steps) >= FEWEST_SITES and min(steps[1:]) > 0,
        marks=lambda marks: np.shape(marks) == (3, len(node["cells"])) and marks.dtype == np.int8,
        **dict.fromkeys(("nugget", "step", "unit"), lambda value: is_size(value) and value > 0),
    )


def check_trend(node: Node) -> None:
    """Check a structural model, and its states."""
    rates = dict.fromkeys(
        ("slopes", "swings", "frequencies"), lambda v: sizes((len(v),))(v) and v.all()
    )
    require(
        node,
        **rates,
        margin=lambda v: is_size(v) and v > 0,
        known=is_finite,
        ends=lambda v: len(v) > 1,
    )
    count, entries = (
        len(node["ends"]),
        1 + len(node["slopes"]) + len(node["swings"]) + 2 * len(node["frequencies"]),
    )
    require(
        node,
        variances=sizes((entries + 1,)),
        ends=lambda ends: (
            finite((count, 2))(np.nan_to_num(ends, nan=np.nan)) and np.isfinite(ends[:, 0]).all()
        ),
        heights=finite((count, 2)),
        **dict.fromkeys(("mean", "end_mean"), finite((count, entries))),
        **dict.fromkeys(("covariance", "end_covariance"), finite((count, entries, entries))),
    )


def check_function(node: Node, model: Model, terms: Sequence[Term]) -> None:
    """Check that each term has its coefficients."""
    check_terms(model, terms)
    require(
        node,
        coefs=lambda coefs: all(
            finite((term.width,))(coef) for coef, term in zip(coefs, terms, strict=True)
        ),
    )


def check_memory(node: Node, model: Model) -> None:
    """Check the priors from which a distribution's update starts."""
    require(node, rows=is_count, priors=_priors(model), odds=_priors(model))


def _priors(model: Model) -> Test:
    labels = {block.label for block in model.blocks}
    return each(
        lambda prior: (
            len(prior) == 3
            and prior[0] in labels
            and is_count(prior[1])
            and prior[1] > 0
            and np.ndim(prior[2]) == 2
            and sizes(np.shape(prior[2]))(prior[2])
        )
    )


def _is_component(part: Any, links: Container[str]) -> bool:
    return len(part) == 3 and part[0] in links and 0 <= part[1] <= 1 and 0 < part[2] < math.inf


def _lambdas(model: Model) -> Test:
    """A test for a dict with a lambda for each smooth term, and for the lasso if there is one."""
    groups = {name for block in model.blocks[1:] for name in block.lambdas}
    return lambda lams: (
        isinstance(lams, dict)
        and groups <= lams.keys() <= groups | {LASSO}
        and (LASSO in lams or not model.linear.penalty.shape[0])
        and all(map(is_size, lams.values()))
    )
