"""Bring a document of an earlier format up to the current one."""

from triqr.storage.record import Node


def migrate(document: Node) -> Node:
    """The document in the current format. It is changed in place."""
    if document["format"] == 1:
        document |= {"weight_type": None, "through": None}
        document["data"] |= {"arithmetic": "integer", "qualifiers": None, "varying": None}
        document["data"] |= {"geometry": [], "system": None}
        for fit in document["fits"]:
            fit["searched"] = []
            for estimate in filter(None, (one["estimate"] for one in (fit, *fit["path"]))):
                estimate["edf"] = None
                pairs = zip(document["blocks"], estimate.pop("knots"), strict=True)
                estimate["terms"] = [None if at is None else b | {"knots": at} for b, at in pairs]
    if document["format"] <= 2:
        document["grouping"] = {"clusters": None, "time": None}
        scale = {"function": "identity", "origin": 0.0, "unit": 1.0, "low": None, "high": None}
        document |= {"scale": scale, "asked": None}
    return document
