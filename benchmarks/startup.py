"""The seconds from starting Python to a result: with no compiled kernels, then with them cached."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.common import header, options, row

_DATA = "import numpy, triqr; x, y, z = numpy.random.default_rng(0).random((3, 1000)); "
_SCRIPTS = {
    "import triqr": "import triqr",
    "triogram": _DATA + "triqr.triogram(x, y, z)",
    "triqr demo": "import triqr.cli; triqr.cli.main(['demo', '--plot', 'demo.png'])",
    "rqss": _DATA + "triqr.rqss('y ~ qss(x)', {'x': x, 'y': y})",
}


def _seconds(script: str, cache: str) -> float:
    began = time.perf_counter()
    own = os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run(
        [sys.executable, "-c", script], cwd=cache, env=own, check=True, stdout=subprocess.DEVNULL
    )
    return time.perf_counter() - began


def main() -> None:
    """Print the table."""
    scripts = list(_SCRIPTS.items())[: 1 if options(__doc__).quick else None]
    header("Work", "First run", "Later runs")
    for name, script in scripts:
        with tempfile.TemporaryDirectory() as cache:
            row(name, _seconds(script, cache), _seconds(script, cache))


if __name__ == "__main__":
    main()
