"""A linear fit to 50,000,000 rows of Parquet on a local Dask cluster, with the peak memory."""

import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
from dask.distributed import Client, LocalCluster

import triqr
from benchmarks import problems
from benchmarks.common import header, options, peak_gb, row

_COLUMNS = ["a", "b", "c", "d", "e"]


def _write(folder: Path, number: int, rows: int) -> None:
    X, y = problems.linear(rows, 1 + len(_COLUMNS), number)
    pd.DataFrame(X[:, 1:], columns=_COLUMNS).assign(y=y).to_parquet(folder / f"{number}.parquet")


def main() -> None:
    """Write the files to a temporary folder (2.4 GB), and fit them."""
    files, rows = (4, 20_000) if options(__doc__).quick else (50, 1_000_000)
    local = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(**local) as cluster,
        Client(cluster) as client,
    ):
        for number in range(files):
            _write(Path(folder), number, rows)
        began = time.perf_counter()
        fit = triqr.rq(f"y ~ {' + '.join(_COLUMNS)}", dd.read_parquet(folder))
        seconds, workers = time.perf_counter() - began, max(client.run(peak_gb).values())
    header(
        "Rows",
        "Seconds",
        "Objective",
        "Status",
        "Largest error of a slope",
        "Client GB",
        "Worker GB",
    )
    error = (fit.params - 1).abs().max()
    row(
        f"{files * rows:,}",
        seconds,
        f"{fit.objective:.10g}",
        fit.solution.status,
        error,
        peak_gb(),
        workers,
    )


if __name__ == "__main__":
    main()
