"""Koenker and Park's table of nonlinear median regressions, beside triqr's two methods.

Run ``python -m benchmarks.nonlinear [--quick]``.
"""

import argparse
from typing import get_args

from benchmarks.nonlinear_problems import PROBLEMS, NonlinearProblem, Published
from triqr._core.choices import NonlinearMethod
from triqr.nonlinear.smooth import minimize

_RIVALS = ("interior point", "Osborne-Watson", "Busovaca")
_QUICK = 4


def _published(entry: Published) -> str:
    return entry if isinstance(entry, str) else f"{entry[0]:.7g} ({entry[1]})"


def _measured(problem: NonlinearProblem, method: str) -> str:
    solution = minimize(problem.function, problem.y, problem.start, method=method).solution
    return f"{2 * solution.objective:.7g} ({solution.iterations}), {solution.status}"


def _print_row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |")


def main() -> None:
    """Print the comparison as a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help=f"only the first {_QUICK} problems")
    problems = PROBLEMS[:_QUICK] if parser.parse_args().quick else PROBLEMS
    header = ["Problem", "Best known", *(f"Paper: {name}" for name in _RIVALS)]
    header += [f"triqr: {method}" for method in get_args(NonlinearMethod)]
    print("Sum of absolute residuals (iterations), from the paper's starting points.\n")
    _print_row(*header)
    _print_row(*["---"] * len(header))
    for problem in problems:
        ours = [_measured(problem, method) for method in get_args(NonlinearMethod)]
        _print_row(problem.name, f"{problem.best:.7g}", *map(_published, problem.published), *ours)


if __name__ == "__main__":
    main()
