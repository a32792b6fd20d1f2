"""``Surv(...)``, the response of a formula whose rows may be censored."""

import ast
from typing import Any

import numpy as np
import pandas as pd
from formulaic.utils.stateful_transforms import stateful_transform

from triqr._core.arrays import Floats
from triqr.formula.columns import is_present
from triqr.formula.expression import Expression

_TYPES = "right", "left", "interval"


@stateful_transform
def surv(first: Any, second: Any, type: str = "right", _state: Any = None) -> Floats:
    """The ends of each response's range, shape (n, 2).

    The first table that is read settles whether events are coded as 0 and 1, or as 1 and 2.
    """
    if type not in _TYPES:
        raise ValueError(f"type must be one of {_TYPES}; got {type!r}")
    values, others = _numbers(first), _numbers(second)
    if type == "interval":
        low, high = (
            np.where(np.isnan(values), -np.inf, values),
            np.where(np.isnan(others), np.inf, others),
        )
        if len(wrong := np.flatnonzero(low > high)):
            raise ValueError(
                f"a range runs from {low[wrong[0]]:g} down to {high[wrong[0]]:g}. Give the lower "
                "end first"
            )
        return np.column_stack([low, high])
    if np.isin(others, (0, 2)).any():
        _state.setdefault("event", 2 if others.max() == 2 and others.min() >= 1 else 1)
    event = _state.get("event", 1)
    if len(wrong := others[(others != event) & (others != event - 1)]):
        raise ValueError(
            f"an event is 1 among 0s, True among Falses, or 2 among 1s; got {wrong[0]:g}. Write a "
            "comparison, such as status == 2, or for two limits, type='interval'"
        )
    far = np.where(others == event, values, np.inf if type == "right" else -np.inf)
    return np.column_stack([values, far] if type == "right" else [far, values])


def _numbers(values: Any) -> Floats:
    if getattr(getattr(values, "dtype", None), "kind", "") in "Mm":
        raise ValueError("it takes columns of numbers. For times, give days since the start")
    try:
        return np.asarray(values, np.float64)
    except (TypeError, ValueError):
        raise ValueError(
            "it takes columns of numbers. For an event in words, write status == 'dead'"
        ) from None


def is_censored(response: Expression) -> bool:
    """Whether a response is a call of ``Surv``."""
    return response.function == "Surv"


def _arguments(response: Expression) -> tuple[list[Expression], bool]:
    """The arguments of ``Surv``, and whether they are the ends of an interval."""
    call = response.node
    if not (is_censored(response) and isinstance(call, ast.Call)):
        return [], False
    parts = [*call.args, *(keyword.value for keyword in call.keywords)]
    is_interval = any(isinstance(p, ast.Constant) and p.value == "interval" for p in parts)
    return list(map(Expression, call.args)), is_interval


def response_label(response: Expression) -> str:
    """What the response is called. A censored one goes by the name of its values."""
    arguments, is_interval = _arguments(response)
    return arguments[0].label if arguments and not is_interval else response.label


def with_open_ends(response: Expression, table: pd.DataFrame) -> pd.DataFrame:
    """The table, with a missing end of an interval made infinite if the other end is known."""
    arguments, is_interval = _arguments(response)
    names = [name for part in arguments[:2] for name in part.variables() if name in table]
    if not (is_interval and len(names) == 2):
        return table
    low, high = (table[name].astype(np.float64) for name in names)
    is_answered = (is_present(low) & (low > -np.inf)) | (is_present(high) & (high < np.inf))
    ends = low.fillna(-np.inf).where(is_answered), high.fillna(np.inf).where(is_answered)
    return table.assign(**dict(zip(names, ends, strict=True)))
