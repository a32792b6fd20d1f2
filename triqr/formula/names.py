"""What each name in a formula stands for: a column, a variable of the caller's, or a function."""

import builtins
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from triqr._core.advice import either
from triqr.formula import columns
from triqr.formula.evaluation import PREDEFINED
from triqr.formula.expression import Expression

_OURS = {
    "s": "qss(x) for s(x), qss(x, y) for s(x, y), qss(x, period=12) for bs='cc', and re(g) for "
    "bs='re'; by= carries over, and k= is not needed",
    "te": "qss(x) * qss(y)",
    "ti": "qss(x):qss(y)",
    "auto": "auto(...) in the formula of rqss, as a term of its own",
    "factor": "C(...)",
    "ln": "log(...)",
    "ns": "cr(x, df=4, constraints='center') for R's ns(x, 4), or qss(x) for a penalized curve",
}
"""What to write in place of a function that a formula cannot call, mostly those of R and mgcv."""


def resolve(
    expressions: Iterable[Expression], names: Sequence[str], context: Mapping[str, Any]
) -> tuple[list[str], dict[str, Any]]:
    """The columns that the expressions read, and what their other names are in `context`."""
    read, variables = [], {}
    for expression in expressions:
        for name, called in expression.names():
            if columns.has(name, names) and not called:
                read.append(name)
            elif expression.column is not None:
                raise columns.no_such_column(name, names)
            elif name in context and _usable(name, context[name], called):
                variables[name] = context[name]
            elif not is_predefined(name):
                raise _undefined(name) if called else columns.no_such_column(name, names)
    return list(dict.fromkeys(read)), variables


def is_predefined(name: str) -> bool:
    """Whether a name means something in every formula."""
    return name in PREDEFINED or hasattr(builtins, name)


def _undefined(function: str) -> ValueError:
    usual = either(
        python="Define or import it.", command_line="Compute it as a column of the file."
    )
    hint = f"Write {_OURS[function]}." if function in _OURS else usual
    return ValueError(f"The formula calls {function}(), which is not defined. {hint}")


def _usable(name: str, value: Any, called: bool) -> bool:
    """Whether the formula can mean the caller's variable, which may only share the name."""
    if value is TRANSFORMS.get(name) or isinstance(value, pd.Series | pd.DataFrame):
        return False
    return callable(value) and not is_predefined(name) if called else np.size(value) <= 1000
