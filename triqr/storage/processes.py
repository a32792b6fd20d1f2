"""What a model's rows cannot see of its terms, as plain values and arrays, and back."""

from dataclasses import asdict

import numpy as np

from triqr.model.model import Model
from triqr.storage import validation
from triqr.storage.record import Node
from triqr.unseen.outlook import Processes
from triqr.unseen.partial import Noise
from triqr.unseen.structural import Components
from triqr.unseen.trend import Blank, Trend


def encode_processes(processes: Processes) -> Node:
    """The noise, the linear slopes' covariance, and each trend."""
    trends = [[k, trend and _trend_node(trend)] for k, trend in processes.trends.items()]
    return processes._asdict() | {"trends": trends}


def decode_processes(node: Node, model: Model) -> Processes:
    """The inverse of `encode_processes`."""
    validation.check_processes(node, model)
    trends = {number: trend and _trend(trend) for number, trend in node["trends"]}
    return Processes(Noise(*node["noise"]), node["slopes"], trends, node["in_time"])


def _trend_node(trend: Trend) -> Node:
    """Each part of the blanks is one array, with a row for each."""
    parts = (np.array(part) for part in zip(*trend.blanks, strict=True))
    plain = {"variances": trend.variances, "margin": trend.margin, "known": trend.known}
    return plain | asdict(trend.components) | dict(zip(Blank._fields, parts, strict=True))


def _trend(node: Node) -> Trend:
    validation.check_trend(node)
    components = Components(node["slopes"], node["swings"], node["frequencies"])
    blanks = list(map(Blank, *(node[name] for name in Blank._fields)))
    return Trend(components, node["variances"], blanks, node["margin"], node["known"])
