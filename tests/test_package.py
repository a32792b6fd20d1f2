"""The layers, the public names and the cost of importing."""

import ast
import re
import subprocess
import sys
from collections import Counter
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import triqr
import triqr.sklearn
from triqr.terms.term import KINDS

PACKAGE = Path(triqr.__file__).parent
LAYERS = [
    ["_core"],
    ["linalg"],
    ["geometry"],
    ["solver", "geo"],
    ["terms"],
    ["model"],
    ["unseen"],
    ["engine"],
    ["estimators", "censoring"],
    ["selection"],
    ["nonlinear", "inference", "predictive"],
    ["formula", "plotting"],
    ["storage", "streaming", "discovery"],
    ["results"],
    ["api"],
    ["sklearn", "cli"],
    ["__init__", "__main__"],
]
FILES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
}


@cache
def syntax(module):
    return list(ast.walk(ast.parse(FILES[module].read_text("utf-8"))))


def nodes(module, kind):
    return [node for node in syntax(module) if isinstance(node, kind)]


def imported(module):
    """The modules of triqr that a module imports, at any depth."""
    names = [alias.name for node in nodes(module, ast.Import) for alias in node.names]
    for node in nodes(module, ast.ImportFrom):
        assert not node.level, f"{module} has a relative import"
        names += [f"{node.module}.{alias.name}" for alias in node.names]
    for name in (name.removeprefix("triqr.") for name in names if name.startswith("triqr.")):
        owner = name.rpartition(".")[0]
        choices = name, f"{name}.__init__", owner, f"{owner}.__init__", "__init__"
        yield next(choice for choice in choices if choice in FILES)


def test_modules_import_only_from_the_layers_below():
    depth = {package: k for k, layer in enumerate(LAYERS) for package in layer}
    for module in FILES:
        own = module.split(".")[0]
        others = {other.split(".")[0] for other in imported(module)} - {own}
        assert [other for other in others if depth[other] >= depth[own]] == [], module


def test_imports_form_no_circle():
    order = TopologicalSorter({module: set(imported(module)) for module in FILES}).static_order()
    assert set(order) == set(FILES)


def test_no_name_is_used_for_two_classes():
    names = Counter(node.name.strip("_") for m in FILES for node in nodes(m, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_nothing_outside_terms_asks_for_the_kind_of_a_term():
    kinds = {kind.__name__ for kind in KINDS.values()}
    for module in (module for module in FILES if not module.startswith("terms.")):
        calls = [c for c in nodes(module, ast.Call) if ast.unparse(c.func) == "isinstance"]
        asked = {n.id for c in calls for n in ast.walk(c.args[1]) if isinstance(n, ast.Name)}
        tests = [ast.unparse(node) for node in nodes(module, ast.Compare)]
        assert not asked & kinds, module
        assert not [text for text in tests if re.search(r"term\.kind|type\(\S*term\)", text)]


@pytest.mark.parametrize("module", [triqr, triqr.sklearn])
def test_public_names_have_examples(module):
    names = set(module.__all__) - {"ConvergenceWarning"}
    assert [name for name in names if ">>>" not in getattr(module, name).__doc__] == []


@pytest.mark.slow
def test_heavy_libraries_load_only_when_used():
    script = """
import sys, triqr
assert "numpy" not in sys.modules
from triqr.geometry import data_mesh
data_mesh([[0, 0], [1, 0], [0, 1]])
assert "shapely" not in sys.modules
triqr.triogram([0, 1, 0, 1], [0, 0, 1, 2], [1, 2, 3, 0], lam=1, mesh="data").predict([[0, 0]])
assert not {"matplotlib", "sklearn", "dask"} & set(sys.modules)
import triqr.cli.fit, triqr.cli.predict
triqr.rq("y ~ x", {"x": [0, 1, 2, 3, 4], "y": [1, 3, 5, 7, 100]})
assert not {"geopandas", "pyogrio", "pyproj", "rasterio"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
