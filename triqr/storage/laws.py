"""What the laws of new rows share, as plain values and arrays, and back."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from triqr.model.correlation import Component
from triqr.model.model import Model
from triqr.model.prediction import TermSum
from triqr.predictive.laws import Family, Side
from triqr.predictive.shared import Shared
from triqr.predictive.tails import Tail
from triqr.storage import validation
from triqr.storage.record import Node
from triqr.terms.kinds import saved
from triqr.terms.term import Term


def encode_shared(shared: Shared, model: Model) -> Node:
    """The family, the correlation, the odds of a hurdle, and any conformal radii."""
    family, odds = shared.family, shared.odds
    assert family
    pairs = zip(odds.terms, model.blocks, strict=True) if odds else ()
    return {
        "support": [
            None if end in (-inf, inf) else end for end in (family.scale.low, family.scale.high)
        ],
        "masses": family.scale.masses,
        "reach": family.scale.reach,
        "is_whole": family.is_whole,
        "keeps_scale": family.keeps_scale,
        "steepness": family.steepness,
        "tails": [tail._asdict() for side in family.sides for tail in side],
        "correlation": [
            {"without": names, "parts": [[k, *v] for k, v in parts]}
            for names, parts in shared.components.items()
        ],
        "odds": odds
        and {
            "terms": [None if term is block.term else saved(term) for term, block in pairs],
            "coefs": odds.coefs,
        },
        "radii": shared.radii,
    }


def decode_shared(
    node: Node, document: Node, model: Model, terms_of: Callable[[list[Node | None]], list[Term]]
) -> Shared:
    """The inverse of `encode_shared`, for the fits of a `document`."""
    validation.check_shared(node, document, model)
    low, high = (
        sign * inf if end is None else end
        for sign, end in zip((-1, 1), node["support"], strict=True)
    )
    scale = replace(
        model.scale, low=low, high=high, masses=tuple(node["masses"]), reach=node["reach"]
    )
    tails = [Tail(**tail) for tail in node["tails"]]
    sides, taus = (
        (Side(*tails[:2]), Side(*tails[2:])),
        sorted(f["estimate"]["tau"] for f in document["fits"]),
    )
    components = {
        tuple(entry["without"]): [(name, Component(*rest)) for name, *rest in entry["parts"]]
        for entry in node["correlation"]
    }
    if odds := node["odds"] and TermSum(terms_of(node["odds"]["terms"]), node["odds"]["coefs"]):
        validation.check_function(node["odds"], model, odds.terms)
    family = Family(
        np.array(taus), scale, node["is_whole"], node["keeps_scale"], node["steepness"], sides
    )
    return Shared(family, components, odds, node["radii"])
