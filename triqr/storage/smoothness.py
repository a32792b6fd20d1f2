"""The engine's result as plain values and arrays, and back."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from triqr._core.caching import Deferred
from triqr.engine.empirical_bayes import BlockPrior
from triqr.engine.median import median_loss
from triqr.engine.overlooked import Overlooked
from triqr.engine.posterior import Leverages, posterior_given
from triqr.engine.settings import EngineSettings
from triqr.engine.smoothness import Smoothness, without_anchors
from triqr.engine.working import WorkingModel
from triqr.model.correlation import Component, Correlation
from triqr.model.model import Model
from triqr.storage import validation
from triqr.storage.record import LOSS, Memory, Node
from triqr.terms.kinds import restored, saved
from triqr.terms.term import Sample


def encode_smoothness(found: Smoothness) -> Node:
    """The parts of the engine's result that could only be recovered by fitting again."""
    median, correlation = found.median, found.dependence.correlation
    working, weighting = median.working, median.loss.weighting
    pairs = zip(working.terms, working.blocks, strict=True)
    node = {
        "terms": [None if term is block.term else saved(term) for term, block in pairs],
        "coefs": working.by_block(median.coef),
        "penalties": median.penalties,
        "penalty_weights": working.penalty_weights,
        "leverages": median.known_leverages.rows,
        "leverages_edf": median.known_leverages.edf,
        "loss": {name: getattr(median.loss, name) for name in LOSS},
        "scales": weighting.scales,
        "robustness": weighting.robustness * np.ones(working.count),
        "scale_changes": found.scale_changes,
        "scale_priors": _listed(found.scale_priors),
        "has_anchors": not np.array_equal(found.dependence.weights, working.model.weights),
        "correlation": [[k, *v] for k, v in correlation.components.items()] if correlation else [],
        "overlooked": found.overlooked,
    }
    working.release()
    return node


def decode_smoothness(node: Node, model: Model, samples: list[Sample]) -> Deferred[Smoothness]:
    """The inverse of `encode_smoothness`. It is checked now, and unpacked when first needed."""
    parts = zip(node["terms"], model.blocks, samples, strict=True)
    terms = [restored(state, sample) if state else block.term for state, block, sample in parts]
    working = WorkingModel(model, terms, EngineSettings())
    validation.check_smoothness(node, working)
    working.penalty_weights = node["penalty_weights"]
    return Deferred(partial(_unpacked, node, working), is_at_hand=True)


def _unpacked(node: Node, working: WorkingModel) -> Smoothness:
    model, components = (
        working.model,
        {name: Component(*rest) for name, *rest in node["correlation"]},
    )
    correlation = Correlation(model.grouping, components) if components else None
    dependence = without_anchors(model) if node["has_anchors"] else model.dependence
    loss = median_loss(model, dependence, working.settings).correlated(correlation)
    weighting = replace(loss.weighting, scales=node["scales"], robustness=node["robustness"])
    loss = replace(loss, weighting=weighting, **{name: node["loss"][name] for name in LOSS})
    coef = working.from_blocks(node["coefs"])
    median = posterior_given(working, loss, node["penalties"], coef, most_steps=0)
    median = replace(median, known_leverages=Leverages(node["leverages"], node["leverages_edf"]))
    return Smoothness(
        median,
        _priors(node["scale_priors"]),
        node["scale_changes"],
        dependence.linked(model.grouping, correlation),
        node["overlooked"] and Overlooked(*node["overlooked"]),
    )


def encode_memory(memory: Memory) -> Node:
    """The priors from which a distribution's update starts."""
    return {
        "rows": memory.rows,
        "priors": _listed(memory.priors),
        "odds": _listed(memory.odds_priors),
    }


def decode_memory(node: Node, model: Model) -> Memory:
    """The inverse of `encode_memory`."""
    validation.check_memory(node, model)
    return Memory(node["rows"], _priors(node["priors"]), _priors(node["odds"]))


def _listed(priors: Mapping[str, BlockPrior]) -> list[list[Any]]:
    return [[label, *prior] for label, prior in priors.items()]


def _priors(nodes: list[list[Any]]) -> dict[str, BlockPrior]:
    return {label: BlockPrior(*prior) for label, *prior in nodes}
