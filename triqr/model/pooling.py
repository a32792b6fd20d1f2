"""A model without some of its random terms, which describes the population of their levels."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import TypeAlias

from triqr.model.grouping import Link
from triqr.model.model import Input, Model, Pins

Pooled: TypeAlias = tuple[str, ...]
"""The names of the random terms that are left out, in the model's order."""

_FEW_FACTORS = 3
"""With up to this many random factors, every subset of them gets a pooled fit: seven fits for
three."""


def poolings(model: Model) -> list[Pooled]:
    """The sets of terms that a new level can call for, the smallest first.

    The terms of one factor go together. Among many factors, a row that is new in two of them gets
    the quantile of the whole population.
    """
    names = list(dict.fromkeys(block.group for block in model.blocks if block.term.is_random))
    factor = {name: model.levels(name).tobytes() for name in names}
    factors = list(dict.fromkeys(factor.values()))
    sizes = range(1, len(factors) + 1) if len(factors) <= _FEW_FACTORS else (1, len(factors))
    sets = (some for size in sizes for some in combinations(factors, size))
    return [tuple(name for name in names if factor[name] in some) for some in sets]


def pooled_model(model: Model, names: Pooled) -> Model:
    """The model without the terms `names`, and with their levels as its clusters."""
    grouping = model.grouping
    if not grouping.has_named_clusters:
        coarsest = min(names, key=lambda name: model.levels(name).max(initial=0))
        grouping = replace(grouping, clusters=Link(coarsest, model.levels(coarsest)))
    blocks = [block for block in model.blocks if block.group not in names]
    pins = model.pins and Pins(model.pins.y, without(model.pins.inputs, names))
    return replace(model, blocks=blocks, pins=pins, grouping=grouping)


def without(inputs: Sequence[Input], names: Pooled) -> list[Input]:
    """The inputs of the terms that are not in `names`."""
    return [item for item in inputs if item.group not in names]
