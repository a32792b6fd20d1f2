"""The layers, the public names and the cost of importing."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import triqr
import triqr.sklearn

PACKAGE = Path(triqr.__file__).parent
MAY_IMPORT = {
    "geometry": set(),
    "solver": set(),
    "terms": {"geometry"},
    "estimation": {"terms", "solver", "geometry"},
    "inference": {"estimation", "terms", "solver"},
    "plotting": {"geometry"},
    "tables": {"atomic"},
}


def imported(path):
    """The parts of triqr that a module imports."""
    package = path.relative_to(PACKAGE.parent).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            names = [".".join([*base, *filter(None, [node.module]), a.name]) for a in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("triqr."))


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_layers_import_only_those_below(layer):
    found = {name for path in (PACKAGE / layer).rglob("*.py") for name in imported(path)}
    assert found - {layer, "locks"} == MAY_IMPORT[layer]


@pytest.mark.parametrize("module", [triqr, triqr.sklearn])
def test_public_names_have_examples(module):
    names = set(module.__all__) - {"ConvergenceWarning"}
    assert [name for name in names if ">>>" not in getattr(module, name).__doc__] == []


def test_heavy_libraries_load_only_when_used():
    script = """
import sys, triqr
assert "numpy" not in sys.modules
triqr.triogram([0, 1, 0, 1], [0, 0, 1, 2], [1, 2, 3, 0], lam=1, mesh="data").predict([[0, 0]])
assert not {"pandas", "matplotlib", "formulaic", "sklearn", "dask"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
