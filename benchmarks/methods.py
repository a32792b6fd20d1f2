"""The papers' experiments on linear problems, and each of triqr's methods beside the others."""

import warnings
from argparse import Namespace
from functools import partial

import numpy as np

import triqr
from benchmarks import problems
from benchmarks.common import header, panels, row, run, save, timed
from triqr.solver.simplex.process import trace


def least_squares(options: Namespace) -> None:
    """Koenker's monologue: median against least squares regression, with p covariates."""
    cases = [(n, p) for p in (4, 8, 16) for n in (20_000, 40_000, 80_000, 120_000)]
    header("n", "p", "Median, s", "Objective", "Least squares, s", "Ratio")
    times = {}
    for n, p in cases[:2] if options.quick else [*cases, (113_547, 6)]:
        X, y = problems.linear(n, p + 1)
        (ours, found), theirs = (
            timed(partial(triqr.solve, X, y)),
            timed(partial(np.linalg.lstsq, X, y)),
        )
        row(n, p, ours, f"{found.objective:.8g}", theirs.seconds, ours / theirs.seconds)
        times[n, p] = ours, theirs.seconds
    axes = panels(3)
    for ax, width in zip(axes, (4, 8, 16), strict=True):
        sizes = [n for n, p in times if p == width]
        seconds = np.reshape([times[n, width] for n in sizes], (-1, 2))
        ax.plot(np.divide(sizes, 1000), seconds, "o-", label=["median", "least squares"])
        ax.set(title=f"p = {width}", xlabel="n, thousands", ylabel="seconds", ylim=0)
    axes[0].legend()
    save(axes, options.out, "least-squares.png")


def correctors(options: Namespace) -> None:
    """Zhao and Yu: none against two centrality corrections, p = 5, n = 1,000 to 5,000."""
    generator = np.random.default_rng(0)
    laws = {
        "Gaussian": generator.standard_normal,
        "t(3)": partial(generator.standard_t, 3),
        "chi-square(3)": partial(generator.chisquare, 3),
    }
    sizes = range(1000, 1201 if options.quick else 5001, 200)
    header(
        "Data",
        "tau",
        "Iterations: 0",
        "2",
        "Milliseconds: 0",
        "2",
        "Largest difference of objectives",
    )
    axes = panels(3)
    for ax, (name, draw) in zip(axes, laws.items(), strict=True):
        for tau in (0.1, 0.25, 0.5, 0.75, 0.9):
            results = []
            for n in sizes:
                X = np.column_stack([np.ones(n), draw((n, 4))])
                solve = partial(triqr.solve, X, X.sum(axis=1) + draw(n), tau=tau, method="interior")
                pair = [timed(partial(solve, correctors=count), 3) for count in (0, 2)]
                results.append([(found.iterations, 1000 * s, found.objective) for s, found in pair])
            iterations, times, objectives = np.transpose(results, (2, 1, 0))
            row(
                name,
                tau,
                *iterations.mean(axis=1),
                *times.mean(axis=1),
                np.abs(objectives[0] / objectives[1] - 1).max(),
            )
            ax.plot(sizes, times[1] / times[0], ".-", linewidth=0.8, label=f"tau = {tau}")
        ax.axhline(1, color="0.3")
        ax.set(title=name, xlabel="n", ylabel="time with / without corrections")
    axes[0].legend(fontsize="small")
    save(axes, options.out, "correctors.png")
    n = 300 if options.quick else 16_384
    for count in (0, 3):
        seconds, found = timed(
            partial(triqr.solve, *problems.pseudo_design(n), correctors=count), 3
        )
        print(f"Triogram, n = {n}, {count} corrections: {seconds:.3g} s, {found}")


def admm(options: Namespace) -> None:
    """Koenker's accuracy against time for ADMM, n = 10,000. Digits are of the coefficients."""
    n, widths = (500, [5]) if options.quick else (10_000, [100, 200, 300])
    header("p", "Method", "tol", "Seconds", "Objective", "Gap reported", "Digits")
    axes = np.ravel(panels(len(widths)))
    for ax, p in zip(axes, widths, strict=True):
        X, y = problems.linear(n, p)
        exact, points = triqr.solve(X, y, tol=1e-11).coef, []
        for method, tol in [("interior", 1e-7), *(("admm", 10.0**-k) for k in range(1, 6))]:
            seconds, found = timed(partial(triqr.solve, X, y, method=method, tol=tol), 1)
            points.append((-np.log10(np.sqrt(np.mean((found.coef - exact) ** 2))), seconds))
            row(p, method, tol, seconds, f"{found.objective:.8g}", found.gap, points[-1][0])
        ax.semilogy(*np.transpose(points[1:]), "o-", label="ADMM")
        ax.axhline(points[0][1], color="C3", label=f"interior point, {points[0][0]:.1f} digits")
        ax.set(title=f"p = {p}", xlabel="correct digits", ylabel="seconds")
        ax.legend(fontsize="small")
    save(axes, options.out, "admm.png")


def choice(options: Namespace) -> None:
    """Milliseconds of each method on dense problems, and of the whole quantile process."""
    methods = [("simplex", 1e-7), ("interior", 1e-7), ("preprocess", 1e-7), ("admm", 1e-2)]
    header(
        "n x p",
        *(f"{name}, tol {tol:g}" for name, tol in methods),
        "Objectives",
        "Process",
        "Breakpoints",
    )
    sizes = [(100, 3), (1000, 5), (10_000, 10), (100_000, 10), (5000, 100)]
    for n, p in sizes[: 1 if options.quick else None]:
        X, y = problems.linear(n, p)
        with warnings.catch_warnings(action="error"):
            found = [
                timed(partial(triqr.solve, X, y, method=name, tol=tol), 3) for name, tol in methods
            ]
        process = timed(partial(trace, X, y), 1) if n * p <= 100_000 else None
        whole = (1000 * process.seconds, len(process.value.taus)) if process else ("", "")
        objectives = ", ".join(f"{timing.value.objective:.7g}" for timing in found)
        row(f"{n:,} x {p}", *(1000 * timing.seconds for timing in found), objectives, *whole)


if __name__ == "__main__":
    run(__doc__, [least_squares, correctors, admm, choice])
