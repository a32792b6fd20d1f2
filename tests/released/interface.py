"""Describe the public interface of the triqr that is imported, as plain values."""

import argparse
import inspect

import numpy as np

import triqr
import triqr.sklearn
from triqr.cli.parser import parser


def arguments(function):
    found = inspect.signature(function).parameters.values()
    return {
        p.name: [p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in found
    }


def members(value):
    names = [name for name in dir(value) if not name.startswith("_")]
    names += ["__call__"] * callable(value)
    attributes = {name: getattr(type(value), name, None) for name in names}
    return {k: arguments(v) if inspect.isfunction(v) else None for k, v in attributes.items()}


def results():
    x, y, z = np.random.default_rng(0).random((3, 60))
    data = {"x": x, "y": y, "z": z}
    fit = triqr.rqss("z ~ qss(x, lam=1) + qss(x, y, lam=1)", data)
    others = "z ~ qss(x, period=1, lam=1) + qss(y, order=3, lam=1) + re(g, lam=1)"
    cycle, spline, effects = triqr.rqss(others, data | {"g": np.arange(60) % 4}).terms.values()
    return {
        "Fit": fit,
        "curve": fit.terms["qss(x)"],
        "surface": fit.terms["qss(x, y)"],
        "cycle": cycle,
        "spline": spline,
        "effects": effects,
        "Mesh": fit.terms["qss(x, y)"].mesh,
        "Solution": fit.solution,
        "summary": fit.summary(),
        "test": triqr.rq("z ~ x", data).wald_test("x"),
        "Fits": triqr.rq("z ~ x", data, tau=[0.3, 0.6]),
        "nlrq": triqr.nlrq(lambda x, a: a * x, x, z, [1]),
        "crq": triqr.crq("z ~ x", data, left=0),
        "quantile_process": triqr.quantile_process("z ~ x", data),
        "lambda_path": triqr.lambda_path("z ~ qss(x)", data),
        "product": [*triqr.rqss("z ~ qss(x, lam=1):qss(y, lam=1)", data).terms.values()][-1],
    }


def estimators():
    """The methods that are ours. The others vary with the version of scikit-learn."""
    classes = {name: getattr(triqr.sklearn, name) for name in triqr.sklearn.__all__}
    return {
        name: {method: arguments(getattr(cls, method)) for method in ("fit", "predict", "score")}
        for name, cls in classes.items()
    }


def flags(command):
    return {
        name: [action.nargs, list(action.choices or [])]
        for action in command._actions
        for name in action.option_strings or [action.dest]
    }


def describe():
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    public = {name: getattr(m, name) for m in (triqr, triqr.sklearn) for name in m.__all__}
    made_by_triqr = ("ConvergenceWarning", "Fit", "Fits", "Solution")
    return {
        "names": {k: None if k in made_by_triqr else arguments(v) for k, v in public.items()},
        "results": {name: members(value) for name, value in results().items()} | estimators(),
        "commands": {name: flags(command) for name, command in commands.choices.items()},
    }


def objectives():
    """The optimum of each kind of term at a given lambda."""
    x, y, w, noise = np.random.default_rng(0).random((4, 150))
    data = {"x": x, "y": y, "w": w, "g": np.arange(150) % 5, "z": np.sin(6 * x) + x * y + noise}
    terms = [
        *(f"qss(x, lam=0.1, order={order})" for order in range(4)),
        *(f"qss(x, y, lam=0.3, mesh={mesh!r})" for mesh in ("auto", "data", 40)),
        "qss(x, lam=0.1, knots=7)",
        "qss(x, lam=0.1, shape='concave')",
        "qss(x, lam=0.1, order=2, shape='decreasing')",
        "qss(x, lam=0.1, period=1)",
        "qss(x, lam=0.1, by=C(g))",
        "qss(x, lam=0.1, by=w)",
        "qss(x, lam=0.1) + re(g, lam=1) + y",
        "qss(x, lam=0.1) * qss(y, lam=0.2)",
        "qss(x, y, lam=0.3) * qss(w, lam=0.1, period=1)",
        "qss(x, lam=0.1) * re(g, lam=1)",
    ]
    return {term: triqr.rqss(f"z ~ {term}", data, tau=0.6).objective for term in terms}
