"""Options, clocks, tables and pictures for all benchmarks."""

import argparse
import multiprocessing
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_LONG = 8.0

Part = Callable[[argparse.Namespace], None]


class Timing(NamedTuple):
    """The median seconds of a call, and what it returned."""

    seconds: float
    value: Any


def options(
    description: str | None, parts: Sequence[str] = (), on_request: Sequence[str] = ()
) -> argparse.Namespace:
    """Parse the command line. `parts` are the experiments that can be run alone."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes, to check that it runs")
    parser.add_argument("--out", type=Path, default=Path("benchmarks/output"), help="for pictures")
    parser.add_argument(
        "--cases", type=Path, help="a folder of other sets, for the benchmarks on held-out rows"
    )
    if parts:
        parser.add_argument("--only", nargs="+", choices=[*parts, *on_request], default=parts)
    return parser.parse_args()


def run(description: str | None, parts: Sequence[Part], on_request: Sequence[Part] = ()) -> None:
    """Run the experiments that the command line selects. Some run only `on_request`."""
    chosen = options(description, *([part.__name__ for part in own] for own in (parts, on_request)))
    for part in (*parts, *on_request):
        if part.__name__ in chosen.only:
            print(f"\n{part.__doc__}\n", flush=True)
            part(chosen)


def timed(call: Callable[[], Any], repeats: int = 5) -> Timing:
    """Time `call` after a warm-up. One that takes long is warm enough, and is timed once."""
    seconds = []
    for _ in range(1 + repeats):
        began = time.perf_counter()
        value = call()
        seconds.append(time.perf_counter() - began)
        if seconds[-1] > _LONG:
            return Timing(seconds[-1], value)
    return Timing(float(np.median(seconds[1:])), value)


def replicate(function: Callable[[int], Any], count: int) -> np.ndarray:
    """``function(seed)`` for the first `count` seeds, on all cores. Warnings are counted."""
    from joblib import Parallel, delayed

    results = Parallel(-1)(delayed(_noting_warnings)(function, seed) for seed in range(count))
    if warned := [messages[0] for _, messages in results if messages]:
        print(f"{len(warned)} of {count} replications warned: {warned[0]}", file=sys.stderr)
    return np.array([value for value, _ in results], float)


def _noting_warnings(function: Callable[[int], Any], seed: int) -> tuple[Any, list[str]]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        return function(seed), [str(warning.message) for warning in caught or []]


def in_new_process(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Call `function` in a process of its own. Return its result and that process's peak GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    return function(*arguments), peak_gb()


def peak_gb(reset: bool = False) -> float:
    """The most memory that this process has held since the start or the last reset, on Linux."""
    if reset:
        Path("/proc/self/clear_refs").write_text("5")
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def header(*names: str) -> None:
    """Begin a Markdown table."""
    row(*names)
    row(*["---"] * len(names))


def row(*cells: Any) -> None:
    """Print a row of a Markdown table, with floats to three digits."""
    texts = (
        f"{float(f'{cell:.3g}'):g}" if isinstance(cell, float) else str(cell) for cell in cells
    )
    print("| " + " | ".join(texts) + " |", flush=True)


def spread(values: Iterable[float]) -> str:
    """The median of some runs, and their range."""
    low, middle, high = np.quantile(list(values), [0, 0.5, 1])
    return f"{middle:.3g} ({low:.3g} to {high:.3g})"


def geometric(values: Any, axis: int | None = None) -> Any:
    """The geometric mean."""
    return np.exp(np.log(np.asarray(values)).mean(axis=axis))


def slope(sizes: Iterable[float], values: Iterable[float]) -> float:
    """The least squares slope on log-log axes."""
    return float(np.polyfit(np.log(list(sizes)), np.log(list(values)), 1)[0])


def panels(columns: int, rows: int = 1) -> Any:
    """New axes in a grid."""
    from matplotlib.figure import Figure

    return Figure((4.3 * columns, 3.5 * rows), layout="constrained").subplots(rows, columns)


def dots(ratios: dict[str, Any], names: Sequence[str], peer: str, folder: Path) -> None:
    """Draw each set's loss over a peer's: by label, an array of shape (sets, 3) over the taus."""
    axes = panels(2)
    for ax, title, taus in zip(axes, ("tau 0.05 and 0.95", "Median"), ([0, 2], [1]), strict=True):
        ax.axvline(1, color="0.3", linewidth=1)
        for (label, values), marker in zip(ratios.items(), "osD^v", strict=False):
            ax.plot(geometric(np.asarray(values)[:, taus], 1), names, marker, label=label)
        ax.set(title=title, xlabel=f"held-out loss over {peer}'s (less is better)")
        ax.grid(axis="y", color="0.9")
    axes[1].tick_params(labelleft=False)
    axes[0].figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    save(axes, folder, f"{peer.lower()}.png")


def save(axes: Any, folder: Path, name: str) -> None:
    """Write the figure of `axes`."""
    folder.mkdir(parents=True, exist_ok=True)
    np.ravel(axes)[0].figure.savefig(folder / name, dpi=100)
    print(f"\nWrote {folder / name}")
