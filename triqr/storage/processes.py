"""The processes that continue a model's terms beyond its data, as plain values, and back."""

from dataclasses import asdict

import numpy as np

from triqr.model.model import Model
from triqr.storage import validation
from triqr.storage.record import Node
from triqr.unseen.field import Field
from triqr.unseen.lattice import KEY_BASE, Lattice
from triqr.unseen.outlook import Processes
from triqr.unseen.partial import Noise
from triqr.unseen.structural import Components
from triqr.unseen.trend import Blank, Trend
from triqr.unseen.variogram import Variogram


def encode_processes(processes: Processes) -> Node:
    """The noise, the linear slopes' covariance, and each trend and field."""
    trends = [[k, trend and _trend_node(trend)] for k, trend in processes.trends.items()]
    fields = [[k, field and _field_node(field)] for k, field in processes.fields.items()]
    return processes._asdict() | {"trends": trends, "fields": fields}


def decode_processes(node: Node, model: Model) -> Processes:
    """The inverse of `encode_processes`."""
    validation.check_processes(node, model)
    trends = {number: trend and _trend(trend) for number, trend in node["trends"]}
    fields = {number: field and _field(field) for number, field in node["fields"]}
    return Processes(Noise(*node["noise"]), node["slopes"], trends, node["in_time"], fields)


def _trend_node(trend: Trend) -> Node:
    """A trend as a node. Each field of its `Blank`s is one array, with a row per blank."""
    parts = (np.array(part) for part in zip(*trend.blanks, strict=True))
    plain = {"variances": trend.variances, "margin": trend.margin, "known": trend.known}
    return plain | asdict(trend.components) | dict(zip(Blank._fields, parts, strict=True))


def _trend(node: Node) -> Trend:
    validation.check_trend(node)
    components = Components(node["slopes"], node["swings"], node["frequencies"])
    blanks = list(map(Blank, *(node[name] for name in Blank._fields)))
    return Trend(components, node["variances"], blanks, node["margin"], node["known"])


def _field_node(field: Field) -> Node:
    """A field as a node. Its cells are stored as differences of their keys, which compress well."""
    origin, step, cells = field.lattice
    steps = np.diff(KEY_BASE * cells.real + cells.imag, prepend=0).astype(np.int32)
    lattice = {"origin": origin, "step": step, "cells": steps}
    return asdict(field.variogram) | lattice | {"marks": field.marks, "unit": field.unit}


def _field(node: Node) -> Field:
    validation.check_field(node)
    columns, rows = np.divmod(np.cumsum(node["cells"]), KEY_BASE)
    lattice = Lattice(node["origin"], node["step"], columns + 1j * rows)
    variogram = Variogram(node["ranges"], node["sills"], node["nugget"])
    return Field(variogram, lattice, node["marks"], node["unit"])
