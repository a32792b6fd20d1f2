"""Bring a document of an earlier format up to the current one."""

import ast

from triqr.formula.coordinates import COLUMNS, FORMULA
from triqr.formula.dialect import CURRENT
from triqr.formula.expression import Expression
from triqr.storage.record import Node


def migrate(document: Node) -> Node:
    """The document in the current format, with the parts that a file may leave out."""
    if document["format"] == 1:
        document |= {"weight_type": None, "through": None}
        document["data"] |= {"arithmetic": "integer", "qualifiers": None, "varying": None}
        document["data"] |= {"geometry": [], "system": None}
        for fit in document["fits"]:
            fit["searched"] = []
        for estimate in _estimates(document):
            estimate["edf"] = None
            pairs = zip(document["blocks"], estimate.pop("knots"), strict=True)
            estimate["terms"] = [None if at is None else b | {"knots": at} for b, at in pairs]
    if document["format"] <= 2:
        document["grouping"] = {"clusters": None, "time": None}
        scale = {"function": "identity", "origin": 0.0, "unit": 1.0, "low": None, "high": None}
        document |= {"scale": scale, "asked": None}
    if document["format"] <= 3:
        document |= {"smoothness": None, "populations": []}
        data = document["data"]
        document["data"] = {"labels": [], "gaps": None} | (
            _as_formula(data) if "points" in data else data
        )
        document["scale"] |= {"masses": [], "reach": 0.0}
        for estimate in _estimates(document):
            estimate["estimator"] = "smoothed" if estimate["edf"] else "exact"
            estimate["widens"] = False  # Their coefficients hold what widening they have.
    document = dict.fromkeys(("laws", "recipe", "memory", "rowless", "unseen", "drawn")) | document
    document.setdefault("seen", [None, None])
    document["scale"] = {"is_jittered": False, "hurdle": None} | document["scale"]
    if document["format"] == 3 and document["asked"]:
        data = document["data"]
        data["formula"] = _without_foreign_code(data["formula"], document["asked"], data["names"])
    return document


def _as_formula(data: Node) -> Node:
    """Convert a triogram's data, which formats up to 3 stored as points, to those of a formula."""
    values = zip(COLUMNS, (*data["points"].T, data["z"]), strict=True)
    return {
        "labels": data["labels"],
        "formula": FORMULA,
        "columns": [[name, {"type": "array", "values": column}] for name, column in values],
        "arithmetic": CURRENT.name,
        **{key: [] for key in ("names", "constants", "geometry")},
        **dict.fromkeys(("qualifiers", "varying", "system")),
    }


def _estimates(document: Node) -> list[Node]:
    nodes = (entry["estimate"] for fit in document["fits"] for entry in (fit, *fit["path"]))
    return list(filter(None, nodes))


def readings(document: Node) -> list[Node]:
    """The documents that this one may stand for, one per library of time zones.

    Formats up to 3 do not say which library a time zone came from. The caller tries each reading
    until one reproduces the fitted values.
    """
    columns = document["data"].get("columns", ())
    if not any(node["type"] == "instant" and "library" not in node for _, node in columns):
        return [document]
    return [
        document
        | {
            "data": document["data"]
            | {"columns": [[k, v | {"library": library}] for k, v in columns]}
        }
        for library in ("zoneinfo", "pytz", "dateutil")
    ]


def _without_foreign_code(chosen: str, asked: str, names: list[str]) -> str:
    """The formula that ``auto(...)`` chose, without the options that nobody asked for.

    In 0.3.0 a column's name could add code to the options of ``qss``. Loading does not evaluate
    options, but fitting `chosen_formula` again would. The search itself writes only constants.
    """
    from triqr.formula import syntax
    from triqr.formula.auto_call import find_auto

    response, terms = syntax.read(chosen, names)
    if not any(_computed_options(factor) for term in terms for factor in term):
        return chosen
    call = find_auto(asked, names, {})
    written = [factor for term in call.others for factor in term] if call else []
    users = {code for factor in written for code in _computed_options(factor).values()}

    def cleaned(factor: Expression) -> Expression:
        foreign = [name for name, code in _computed_options(factor).items() if code not in users]
        return factor.with_options(**dict.fromkeys(foreign)) if foreign else factor

    kept = [tuple(map(cleaned, term)) for term in terms]
    if kept == terms:
        return chosen
    return f"{syntax.written([(response,)])} ~ 0 + {syntax.written(kept)}"


def _computed_options(factor: Expression) -> dict[str, str]:
    """The code of a smooth term's options that are no constants. ``by=`` is a covariate."""
    if not (isinstance(factor.node, ast.Call) and factor.function in ("qss", "re")):
        return {}
    options = {str(keyword.arg): Expression(keyword.value) for keyword in factor.node.keywords}
    return {k: v.text for k, v in options.items() if k != "by" and not v.is_constant}
