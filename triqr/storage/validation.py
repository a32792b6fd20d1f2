"""Check the types, ranges and sizes in a model file, so that no later use of it can stumble."""

import math
from collections.abc import Callable, Container, Sequence
from typing import Any, get_args

import numpy as np

from triqr._core.choices import Noncrossing, WeightType
from triqr._core.scales import FUNCTIONS
from triqr.engine.working import WorkingModel
from triqr.model.model import LASSO, Model
from triqr.storage.record import LOSS, Node
from triqr.terms.term import Term
from triqr.unseen.curves import TIME, is_curve
from triqr.unseen.field import FEWEST_SITES
from triqr.unseen.lines import measured_columns
from triqr.unseen.maps import field_numbers

Test = Callable[[Any], Any]


def check_document(document: Node, rows: int) -> None:
    """Check what all the fits of a file share. The model has that many `rows`."""
    _require(
        document,
        used=lambda used: _array("b")(used) and used.sum() == rows,
        weights=lambda w: _array("fiu", rows)(w) and (w >= 0).all() and w.sum() < math.inf,
        rowless=lambda node: (
            not rows and document["streamed"] if node else document["weights"].any()
        ),
        recipe=_optional(
            lambda node: document["laws"] and isinstance(node["options"], dict | None)
        ),
        weight_type=lambda word: word in (None, *get_args(WeightType)),
        noncrossing=lambda word: word in (None, *get_args(Noncrossing)),
        several=_is_flag,
        seen=_each(_optional(_is_finite), 2),
        asked=_optional(_is_text),
        fits=lambda fits: len(fits) == 1 or (len(fits) > 1 and document["several"]),
        **dict.fromkeys(("streamed", "censoring"), _optional(lambda node: isinstance(node, dict))),
    )
    _require(
        document["scale"],
        function=lambda name: name in FUNCTIONS,
        origin=_is_finite,
        unit=lambda unit: _is_size(unit) and unit > 0,
        **dict.fromkeys(("low", "high"), _optional(_is_finite)),
        masses=_each(_is_finite),
        reach=_is_size,
        is_jittered=_is_flag,
        hurdle=_optional(_is_finite),
    )
    links = dict.fromkeys(
        ("clusters", "time"), _optional(lambda node: isinstance(node, dict) and node)
    )
    _require(document["grouping"], **links)
    for name, kinds in (("clusters", "i"), ("time", "f")):
        if link := document["grouping"][name]:
            _require(link, label=_is_text, is_assumed=_is_flag, values=_array(kinds, rows))
            _require(link, values=lambda values: np.isfinite(values).all())
    taus = [fit["estimate"]["tau"] for fit in document["fits"]]
    if any(taus.count(tau) > 1 for tau in taus):
        raise ValueError("it has two fits at one tau")
    for population in document["populations"]:
        _require(population, fits=lambda fits: [fit["estimate"]["tau"] for fit in fits] == taus)
    if document["streamed"] is not None:
        sizes = dict.fromkeys(("size", "total_weight"), lambda v: _is_size(v) and v > 0)
        _require(document["streamed"], rows=_is_count, missing=_is_count, spread=_is_size, **sizes)
    if document["censoring"] is not None:
        _require(
            document["censoring"], limit=_array("f", rows), side=lambda s: s in ("left", "right")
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
    _require(node["estimate"], lams=_lambdas(model))
    _require(
        node,
        criterion=_optional(_is_text),
        searched=_each(lambda name: _is_text(name) and name in lams),
        path=_each(lambda trial: isinstance(trial, dict)),
    )
    for trial in node["path"]:
        _require(
            trial,
            lams=lambda own: _lambdas(model)(own) and own.keys() == lams.keys(),
            converged=_is_flag,
            estimate=_optional(lambda estimate: isinstance(estimate, dict) and estimate),
            **dict.fromkeys(("edf", "fidelity", "objective", "score"), _is_number),
        )


def check_estimate(node: Node, model: Model, terms: Sequence[Term]) -> None:
    """Check one estimate against its model and its terms."""
    rows, blocks = len(model.y), len(terms)
    _require(
        node,
        tau=lambda tau: _is_number(tau) and 0 < tau < 1,
        lams=_lambdas(model),
        coefs=_each(lambda coef: _array("f")(coef) and np.isfinite(coef).all(), blocks),
        variations=_each(_is_number, blocks),
        fitted=lambda fitted: _array("f", rows)(fitted) and np.isfinite(fitted).all(),
        interpolated=_array("b", rows if len(node["solution"]["dual"]) else None),
        redundant=_each(lambda column: _is_count(column) and column < len(model.linear.names)),
        edf=_optional(_each(_is_finite, blocks)),
        widens=_is_flag,
        estimator=lambda name: name == ("smoothed" if node["edf"] else "exact"),
        **dict.fromkeys(("flat", "binding"), _each(_array("b"), blocks)),
        **dict.fromkeys(("fidelity", "objective"), _is_size),
        **dict.fromkeys(("undetermined", "overlap"), _is_count),
    )
    check_terms(model, terms)
    for term, coef, flat in zip(terms, node["coefs"], node["flat"], strict=True):
        if len(coef) != term.penalty.shape[1] or len(flat) != term.penalty.shape[0]:
            raise ValueError("its coefficients do not match its terms")
    if len(model.linear.names) != len(node["coefs"][0]) or not all(
        map(_is_text, model.linear.names)
    ):
        raise ValueError("its coefficients do not match their names")
    _require(
        node["solution"],
        gap=_is_number,
        iterations=_is_count,
        method=_is_text,
        basis=_optional(_array("iu")),
        **dict.fromkeys(("dual", "multipliers"), _array("f")),
    )


def check_smoothness(node: Node, working: WorkingModel) -> None:
    """Check the engine's result against the working model on its terms."""
    model, rows, bends = working.model, working.count, working.penalty_weights.shape
    check_function(node, model, working.terms)
    _require(
        node,
        penalties=lambda values: _sizes(bends)(values) and values.sum(axis=0).all(),
        penalty_weights=_sizes(bends),
        scale_priors=_priors(model),
        has_anchors=_is_flag,
        overlooked=_optional(
            lambda found: (
                found[0] in working.kinds
                and found[1] in model.grouping.links
                and _each(_is_finite, 2)(found[2:])
            )
        ),
        correlation=_each(lambda part: _is_component(part, model.grouping.chains)),
        **dict.fromkeys(("scales", "scale_changes"), lambda v: _sizes((rows,))(v) and v.all()),
        **dict.fromkeys(("robustness", "leverages"), _sizes((rows,))),
        leverages_edf=_is_size,
    )
    _require(node["loss"], **dict.fromkeys(LOSS, lambda value: _is_size(value) and value > 0))


def check_rowless(node: Node, document: Node) -> None:
    """Check what stands for the rows of a file that has none."""
    _require(
        node,
        centre=_is_finite,
        blocks=_each(
            lambda block: (
                _each(_is_text, 2)(block[:2])
                and _is_flag(block[2])
                and _finite((2, np.shape(block[3])[-1:][0]))(block[3])
            )
        ),
        means=_each(
            lambda means: all(map(_is_finite, dict(means).values())), len(document["fits"])
        ),
    )


def check_drawn(node: Node, rows: int) -> None:
    """Check what the censored rows were given."""
    _require(node, responses=_finite((rows,)), chances=_sizes((2, rows)))


def check_gaps(node: Node, columns: list[str], rows: int) -> None:
    """Check which of the `columns` had gaps, and in which of that many `rows`."""
    _require(
        node,
        counts=_each(lambda pair: len(pair) == 2 and pair[0] in columns and _is_count(pair[1])),
        levels=_each(lambda pair: pair[0] in columns),
        rows=lambda found: _each(_array("i"), len(node["counts"]) if rows else 0)(found),
    )


def check_shared(node: Node, document: Node, model: Model) -> None:
    """Check what the laws of new rows share."""
    keys: list[Any] = [[], *(population["without"] for population in document["populations"])]
    _require(document, fits=lambda fits: len(fits) > 1)
    _require(
        node,
        support=_each(_optional(_is_finite), 2),
        masses=_each(_is_finite),
        reach=_is_size,
        is_whole=_is_flag,
        keeps_scale=_is_flag,
        steepness=lambda values: _sizes((2, len(node["masses"])))(values),
        tails=_each(lambda tail: isinstance(tail, dict), 4),
        correlation=lambda parts: [part["without"] for part in parts] == keys,
        odds=lambda odds: (
            isinstance(odds, dict) if model.scale.hurdle is not None else odds is None
        ),
        radii=_optional(lambda radii: _array("f")(radii) and np.all(np.sort(radii) == radii)),
    )
    for tail in node["tails"]:
        _require(
            tail,
            scores=lambda scores: len(scores) and _finite((len(scores),))(scores),
            excesses=_sizes(np.shape(tail["scores"])),
            scale=lambda scale: _is_size(scale) and scale > 0,
            shape=_is_finite,
        )
    for correlation in node["correlation"]:
        _require(correlation, parts=_each(lambda part: _is_component(part, ("clusters", "time"))))


def check_processes(node: Node, model: Model) -> None:
    """Check what stands for the unseen parts of the terms."""
    curves = [k for k, block in enumerate(model.blocks) if is_curve(block.term)]
    allowed = (curves, [TIME, *curves]) if model.grouping.time else (curves,)
    _require(
        node,
        noise=lambda noise: _each(_is_finite, 2)(noise) and noise[1] > 0,
        slopes=_finite((len(measured_columns(model.blocks[0])),) * 2),
        trends=lambda trends: (
            [k for k, _ in trends if _is_count(k)] in allowed
            and _each(len, len(dict(trends)))(trends)
        ),
        in_time=_each(_is_count),
        fields=lambda fields: [k for k, _ in fields if _is_count(k)] == field_numbers(model),
    )


def check_field(node: Node) -> None:
    """Check a variogram, and the cells that hold rows."""
    _require(
        node,
        ranges=lambda ranges: len(ranges) and _sizes((len(ranges),))(ranges) and ranges.all(),
        sills=lambda sills: _sizes(node["ranges"].shape)(sills),
        origin=_finite((2,)),
        cells=lambda steps: (
            _array("i")(steps) and len(steps) >= FEWEST_SITES and min(steps[1:]) > 0
        ),
        marks=lambda marks: np.shape(marks) == (3, len(node["cells"])) and marks.dtype == np.int8,
        **dict.fromkeys(("nugget", "step", "unit"), lambda value: _is_size(value) and value > 0),
    )


def check_trend(node: Node) -> None:
    """Check a structural model, and its states."""
    rates = dict.fromkeys(
        ("slopes", "swings", "frequencies"), lambda v: _sizes((len(v),))(v) and v.all()
    )
    _require(
        node,
        **rates,
        margin=lambda v: _is_size(v) and v > 0,
        known=_is_finite,
        ends=lambda v: len(v) > 1,
    )
    count, entries = (
        len(node["ends"]),
        1 + len(node["slopes"]) + len(node["swings"]) + 2 * len(node["frequencies"]),
    )
    _require(
        node,
        variances=_sizes((entries + 1,)),
        ends=lambda ends: (
            _finite((count, 2))(np.nan_to_num(ends, nan=np.nan)) and np.isfinite(ends[:, 0]).all()
        ),
        heights=_finite((count, 2)),
        **dict.fromkeys(("mean", "end_mean"), _finite((count, entries))),
        **dict.fromkeys(("covariance", "end_covariance"), _finite((count, entries, entries))),
    )


def check_function(node: Node, model: Model, terms: Sequence[Term]) -> None:
    """Check that each term has its coefficients."""
    check_terms(model, terms)
    _require(
        node,
        coefs=lambda coefs: all(
            _finite((term.width,))(coef) for coef, term in zip(coefs, terms, strict=True)
        ),
    )


def check_memory(node: Node, model: Model) -> None:
    """Check the priors from which a distribution's update starts."""
    _require(node, rows=_is_count, priors=_priors(model), odds=_priors(model))


def _priors(model: Model) -> Test:
    labels = {block.label for block in model.blocks}
    return _each(
        lambda prior: (
            len(prior) == 3
            and prior[0] in labels
            and _is_count(prior[1])
            and prior[1] > 0
            and np.ndim(prior[2]) == 2
            and _sizes(np.shape(prior[2]))(prior[2])
        )
    )


def _is_component(part: Any, links: Container[str]) -> bool:
    return len(part) == 3 and part[0] in links and 0 <= part[1] <= 1 and 0 < part[2] < math.inf


def _finite(shape: tuple[int, ...]) -> Test:
    return lambda value: (
        isinstance(value, np.ndarray)
        and (value.shape, value.dtype.kind) == (shape, "f")
        and np.isfinite(value).all()
    )


def _sizes(shape: tuple[int, ...]) -> Test:
    return lambda value: _finite(shape)(value) and (value >= 0).all()


def _require(node: Node, **tests: Test) -> None:
    for key, test in tests.items():
        try:
            passed = bool(test(node[key]))
        except (TypeError, ValueError, OverflowError):
            passed = False
        if not passed:
            shown = " ".join(repr(node[key]).split())
            raise ValueError(f"its {key} cannot be {shown[:60]}")


def _lambdas(model: Model) -> Test:
    """A lambda for each smooth term, and perhaps one for the lasso."""
    groups = {name for block in model.blocks[1:] for name in block.lambdas}
    return lambda lams: (
        isinstance(lams, dict)
        and groups <= lams.keys() <= groups | {LASSO}
        and (LASSO in lams or not model.linear.penalty.shape[0])
        and all(map(_is_size, lams.values()))
    )


def _array(kinds: str, length: int | None = None) -> Test:
    return lambda value: (
        isinstance(value, np.ndarray)
        and value.ndim == 1
        and value.dtype.kind in kinds
        and length in (None, len(value))
    )


def _each(test: Test, length: int | None = None) -> Test:
    return lambda items: (
        isinstance(items, list | np.ndarray)
        and length in (None, len(items))
        and all(map(test, items))
    )


def _optional(test: Test) -> Test:
    return lambda value: value is None or test(value)


def _is_flag(value: Any) -> bool:
    return isinstance(value, bool)


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_number(value: Any) -> bool:
    return isinstance(value, float) or (type(value) is int and abs(value) < 2**63)


def _is_finite(value: Any) -> bool:
    return _is_number(value) and math.isfinite(value)


def _is_size(value: Any) -> bool:
    return _is_finite(value) and value >= 0


def _is_count(value: Any) -> bool:
    return type(value) is int and _is_size(value)
