"""How a distribution was fitted, in a form that can fit it again to more rows."""

import ast
from collections.abc import Mapping
from importlib import import_module
from inspect import ismodule
from typing import Any, NamedTuple

import numpy as np

from triqr.api.common import as_settings
from triqr.formula.building import FormulaSpecification
from triqr.formula.columns import column_names
from triqr.formula.model_data import ModelData
from triqr.formula.parsing import Parsed
from triqr.formula.specification import ModelOptions
from triqr.geo.points import geometry_columns
from triqr.results.state import FittedModel
from triqr.storage.record import PER_ROW, Node

_LINKS = "weights", "clusters", "time"
"""The options that may be arrays with a value per row, which a recipe does not keep."""


class _Import(NamedTuple):
    """Stands for a module in a pickle, which cannot hold one."""

    name: str

    def __reduce__(self) -> tuple[Any, ...]:
        return import_module, (self.name,)


class Recipe(NamedTuple):
    """The options of a fit, and the variables that its formula names."""

    options: Mapping[str, Any]
    """The keywords of `triqr.distribution`. An array with a value per row is replaced by
    `PER_ROW`."""
    context: Mapping[str, Any]
    defaults: Mapping[str, Any] = {}
    """Options for each term that takes them."""

    def __reduce__(self) -> tuple[Any, ...]:
        modules = {k: _Import(v.__name__) for k, v in self.context.items() if ismodule(v)}
        return Recipe, (self.options, {**self.context, **modules}, self.defaults)

    @classmethod
    def of(
        cls,
        specification: FormulaSpecification,
        options: Mapping[str, Any],
        context: Mapping[str, Any],
        **defaults: Any,
    ) -> "Recipe":
        """The recipe of a specification. It keeps only the variables that the formula names."""
        parsed = specification.parsed
        parts = [parsed.response, *parsed.covariates(), *_term_options(parsed)]
        named = {name for part in parts if part.column is None for name, _ in part.names()}
        named |= {part.column for part in _term_options(parsed) if part.column}
        kept = {k: context[k] for k in named - set(specification.columns) if k in context}
        per_row = {k: PER_ROW for k in _LINKS if np.ndim(options.get(k, 0))}
        given = {k: v for k, v in defaults.items() if v is not None}
        return cls({**options, **per_row}, kept, given)

    @classmethod
    def loaded(cls, node: Node, data: ModelData) -> "Recipe | None":
        """The inverse of `saved`. None if fitting again would run code from the file."""
        reader: Any = data.reader
        is_plain = node["options"] is not None and is_literal(reader.parsed)
        return cls(node["options"], reader.context) if is_plain else None

    def saved(self, parsed: Parsed) -> Node:
        """Its options, if they and those of the terms are plain values. A file holds no code."""
        options = {k: _plain(v) for k, v in self.options.items() if v is not None and k != "n_jobs"}
        is_plain = None not in options.values() and not self.defaults and is_literal(parsed)
        return {"options": options if is_plain else None}

    def specification(self, data: Any, given: Mapping[str, Any], earlier: FittedModel) -> Any:
        """The specification for new rows, with the `earlier` fit's terms and, if valid, scale."""
        options = {**self.options, **{k: v for k, v in given.items() if v is not None}}
        for name in (name for name in _LINKS if isinstance(options.get(name), dict)):
            raise ValueError(
                f"The fit was given {name}= as an array. Give update that of all the rows now, or "
                "name a column in the first fit."
            )
        model = model_options(options)._replace(scale=earlier.model.scale)
        names, points = column_names(data), geometry_columns(data)
        parsed = earlier.data.reader.parsed  # type: ignore[attr-defined]
        specification = FormulaSpecification(
            parsed, names, self.context, model, points, **self.defaults
        )
        specification.asked = earlier.data.asked
        return specification


def model_options(options: Mapping[str, Any]) -> ModelOptions:
    """The options of a distribution's model, from its keywords."""
    fields = {k: v for k, v in options.items() if k in ModelOptions._fields}
    others = {k: v for k, v in options.items() if k not in fields and k != "n_jobs"}
    fields["missing"] = fields.get("missing") or "model"
    return ModelOptions(**fields, settings=as_settings(others), is_distribution=True)


def is_literal(parsed: Parsed) -> bool:
    """Whether the options of all terms are written out, so that evaluating them runs nothing."""
    nodes = (node for option in _term_options(parsed) for node in ast.walk(option.node))
    plain = ast.Constant, ast.List, ast.Tuple, ast.UnaryOp, ast.USub, ast.Load
    return all(isinstance(node, plain) for node in nodes)


def _term_options(parsed: Parsed) -> list[Any]:
    return [option for call in parsed.calls for option in call.options.values()]


def _plain(value: Any) -> Any:
    """A value as JSON holds it, or None if it cannot."""
    if isinstance(value, list | tuple):
        is_flat = all(item is None or isinstance(item, str | int | float) for item in value)
        return list(value) if is_flat else None
    is_marker = isinstance(value, dict) and value.keys() == PER_ROW.keys()
    return value if is_marker or isinstance(value, str | int | float) else None
