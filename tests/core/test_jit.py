import runpy
from pathlib import Path

import pytest

from triqr._core.jit import kernel


def test_a_kernel_compiles_when_there_is_nowhere_to_cache_it():
    without_source_file = eval("lambda x: x + 1")
    assert kernel(without_source_file)(1) == 2


@pytest.mark.parametrize("damage", ["index", "code", "folder"])
def test_a_damaged_cache_only_costs_a_compilation(damage, tmp_path):
    def compiled():
        namespace = runpy.run_path(str(tmp_path / "loop.py"))
        return kernel(namespace["increment"])

    (tmp_path / "loop.py").write_text("def increment(x):\n    return x + 1\n")
    first = compiled()
    assert first(1) == 2
    (file,) = Path(first.stats.cache_path).glob("loop.*.nbc" if damage == "code" else "loop.*.nbi")
    if damage == "folder":  # It can be neither read nor replaced, even by the superuser.
        file.unlink()
        file.mkdir()
    else:
        file.write_bytes(file.read_bytes()[:20])
    assert compiled()(2) == 3
