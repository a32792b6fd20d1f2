"""What a user asks for, and how that becomes a model on some rows."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from triqr._core.arrays import Flags, Floats
from triqr._core.checks import as_weights, check_choice
from triqr._core.choices import Estimator, Missing, Transform, WeightType
from triqr._core.quoting import spelt
from triqr._core.scales import Rescaling
from triqr.formula.circles import warn_if_circular
from triqr.formula.links import read_links, with_assumed
from triqr.formula.model_data import ModelData
from triqr.formula.readers import Reader
from triqr.model.grouping import Grouping
from triqr.model.model import LASSO, Block, Input, Model, Pins
from triqr.model.ranges import Ranges
from triqr.selection.anisotropy import anisotropies
from triqr.selection.options import Request, as_lambda
from triqr.solver.settings import Settings
from triqr.terms.gap import GapEffect
from triqr.terms.kinds import options_of
from triqr.terms.linear import Linear
from triqr.terms.product.margin import MarginCall
from triqr.terms.product.term import lambdas_along
from triqr.terms.surface.term import Surface
from triqr.terms.term import Sample, Term
from triqr.terms.varying import Varying


class ModelOptions(NamedTuple):
    """The arguments of `triqr.rqss` that shape the model, beside its formula and data."""

    weights: Any = None
    weight_type: WeightType = None
    constraints: Any = None
    lasso: Any = None
    lasso_terms: Any = None
    settings: Settings = Settings()
    through: Any = None
    clusters: Any = None
    time: Any = None
    transform: Transform = None
    limits: Any = None
    missing: Missing = None
    scale: Rescaling | None = None
    """An earlier fit's response scale. It is reused, and none is chosen, if the responses fit
    it."""
    is_distribution: bool = False
    """Whether whole numbers are jittered, and a hurdle is set apart."""


class TermCall(NamedTuple):
    """A smooth term with its options evaluated. An option that is None takes its default."""

    kind: type[Term]
    options: Mapping[str, Any]
    margins: Mapping[str, "TermCall"] = {}
    """The calls of a product's margins, by their labels."""

    def lambdas(self, name: str) -> Request:
        """The value, the grid or None (to be chosen) for each lambda of the term `name`."""
        names = lambdas_along(name, list(self.margins)) or (name,)
        pairs = zip(names, self.margins.values() or [self], strict=True)
        return {
            lambda_name: as_lambda("lam", call.options.get("lam")) for lambda_name, call in pairs
        }

    def seeks_anisotropy(self, default: str | None) -> bool:
        """Whether it is a surface whose anisotropy is to be found."""
        option = default if (given := self.options.get("anisotropy")) is None else given
        return self.kind is Surface and isinstance(option, str)

    def keywords(self, label: str) -> dict[str, Any]:
        """The keyword arguments for its kind's `place`."""
        if self.margins:
            margins = self.margins.items()
            return {
                "margins": [MarginCall(k, call.kind, call.keywords(label)) for k, call in margins]
            }
        options = {k: v for k, v in self.options.items() if v is not None and k != "lam"}
        for name in options.keys() - options_of(self.kind):
            raise ValueError(
                f"{label} is a {self.kind.kind}, which has no option {name}=. Remove it."
            )
        return options


class Specification(ABC):
    """A model that can be placed on a table: all of one in memory, or a sample of a large one."""

    def __init__(self, options: ModelOptions, calls: Mapping[str, TermCall]) -> None:
        check_choice("missing", options.missing, Missing)
        self.options, self._calls = options, dict(calls)
        self.columns = ["x", "y", "z"]
        """The columns that the model reads, apart from the weights."""
        self.required = self.columns
        """The columns in which a missing value causes the row to be left out."""
        self.is_censored = False
        """Whether its response is a ``Surv(...)``."""
        self.asked: str | None = None
        """The user's formula with ``auto(...)``, if this specification was chosen for one."""
        self.factors: set[str] = set()
        """The columns that the formula declares to be factors."""
        lasso = {} if options.lasso is None else {LASSO: as_lambda("lasso", options.lasso)}
        lams = {k: lam for name, call in calls.items() for k, lam in call.lambdas(name).items()}
        self.request: Request = lasso | lams

    @abstractmethod
    def build(self, data: Any) -> ModelData:
        """The model on the complete rows of `data`."""

    def oriented(self, built: ModelData, estimator: Estimator) -> ModelData:
        """The model, with a new mesh for each surface whose anisotropy is sought and found."""
        model, default = built.model, "auto" if estimator == "smoothed" else None
        sought = [
            k
            for k, block in enumerate(model.blocks)
            if k and self._calls[block.group].seeks_anisotropy(default)
        ]
        blocks, inputs = list(model.blocks), built.own_reading().inputs
        for k, anisotropy in anisotropies(model, sought).items():
            call = self._calls[blocks[k].group]
            # With rescale= settled, the warnings about the axes are not given twice.
            settled = {"anisotropy": anisotropy, "rescale": bool(call.options.get("rescale"))}
            sample = samples_of(built.reader, inputs, model.user_weights, model.pins)[k]
            blocks[k] = _place(
                call._replace(options={**call.options, **settled}), inputs[k], sample
            )
        is_same = blocks == list(model.blocks)
        return built if is_same else replace(built, model=replace(model, blocks=blocks))

    def _read_links(self, data: Any, count: int) -> tuple[Grouping, Flags]:
        return read_links(
            {"clusters": self.options.clusters, "time": self.options.time}, data, count
        )

    def _require_rows(self, used: Flags) -> None:
        if not used.any():
            raise ValueError(
                f"No row has a value in each of {self.required}. Check for empty columns."
            )

    def _assemble(
        self,
        reader: Reader,
        linear: Linear,
        y: Floats,
        inputs: list[Input],
        weights: Any,
        named: Grouping,
        used: Flags,
    ) -> ModelData:
        weights = as_weights(None if weights is None else np.where(used, weights, 0.0), len(used))[
            used
        ]
        if ranges := reader.ranges():
            _require_information(ranges.take(weights > 0))
        elif self.options.limits is None:
            name = reader.response
            warn_if_circular(spelt(name) if name in reader.columns else name, y[weights > 0])
        for name in reader.gap_counts():
            self._calls[name], self.request = TermCall(GapEffect, {}), {**self.request, name: None}
        pins = reader.learn_pins(self.options.through)
        pairs = list(zip(inputs, samples_of(reader, inputs, weights, pins), strict=True))[1:]
        blocks = [Block.linear(linear, inputs[0].values)]
        blocks += [_place(self._calls[item.group], item, sample) for item, sample in pairs]
        model = Model(blocks, y, weights, self.options.settings, self.options.weight_type, pins)
        surface = next((k for k, call in self._calls.items() if call.kind.arguments == 2), None)
        places = (surface, model.covariates(surface)) if surface else None
        # Rows with filled coordinates are not at one site, so each gets a place of its own.
        if places and np.any(is_filled := reader.has_gap(places[0])):
            places[1][is_filled, 0] = places[1][:, 0].max() + 1 + np.flatnonzero(is_filled)
        grouping = with_assumed(named.take(used), reader.dates(), places)
        model = replace(model, grouping=grouping, offsets=reader.offsets(), ranges=ranges)
        built = ModelData(reader, model, used, asked=self.asked)
        return replace(built, seen=ranges.take(weights > 0).seen) if ranges else built


def _require_information(ranges: Ranges) -> None:
    if abs(ranges.sides.mean()) == 1:
        raise ValueError(
            "Every response is censored on one side, so the data say nothing of any quantile. "
            "Check that the event is 1, or True, where the response was seen."
        )


def samples_of(
    reader: Reader, inputs: list[Input], weights: Floats, pins: Pins | None
) -> list[Sample]:
    """The rows on which each block is placed. Smooth terms also get the ``through=`` points."""
    samples = []
    for k, item in enumerate(inputs):
        values, block_weights = item.values, weights if item.rows is None else weights[item.rows]
        if pins and k:
            values = np.vstack([values, pins.inputs[k].values])
            block_weights = np.append(
                block_weights, np.full(len(values) - len(block_weights), weights.mean())
            )
        axes, pin_count = reader.axes.get(item.group, ()), values.shape[0] - item.values.shape[0]
        samples.append(
            Sample(item.label, values, block_weights, axes, item.rows is not None, pin_count)
        )
    return samples


def _place(call: TermCall, item: Input, sample: Sample) -> Block:
    """Lay out a smooth term's knots or mesh on its sample, and make its block."""
    options = call.keywords(item.label)
    if not sample.weights.any():
        raise ValueError(f"All rows of {item.label} have the weight zero. Drop those rows.")
    # A covariate beyond the kind's own is a numeric by=.
    varies = len(sample.axes) > call.kind.arguments and not call.margins
    try:
        term, basis = (partial(Varying.place, inner=call.kind) if varies else call.kind.place)(
            sample, **options
        )
    except (ValueError, TypeError) as error:
        if item.label in str(error) and isinstance(error, ValueError):
            raise
        raise ValueError(f"In {item.label}: {error}") from None
    basis = (
        basis
        if basis is None or len(sample.values) == len(item.values)
        else basis[: len(item.values)]
    )
    return Block(item.label, item.group, term, item.values, item.rows, basis)
