"""``triqr fit``."""

import json
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from triqr._core import team
from triqr._core.atomic import together
from triqr.api.common import fit_specification
from triqr.api.distribution import fit_distribution
from triqr.api.fitted_distribution import Distribution
from triqr.cli import files, layers
from triqr.cli.tables import Table, write_table
from triqr.discovery.search import specify
from triqr.formula.auto_call import find_auto
from triqr.formula.expression import Expression
from triqr.formula.masking import words
from triqr.formula.names import is_predefined
from triqr.formula.parsing import Parsed, parse
from triqr.formula.specification import ModelOptions
from triqr.results.fit import Fit
from triqr.results.several import Fits
from triqr.selection.options import SelectionOptions
from triqr.terms.kinds import options_of

_KEYWORDS = "weights", "weight_type", "clusters", "time", "limits"
"""The flags that pass unchanged to the model's options of the same names."""


def run(options: Namespace) -> bool:
    """Fit, report and write the outputs. Tell whether the fit is certified."""
    outputs = {"--plot": options.plot, "--save": options.save, "--fitted": options.fitted}
    files.check_outputs(outputs, [options.file, options.domain, options.through])
    table = files.open_table(options, words(options.formula))
    _check_flags(options)
    result = _fit(table, options)
    fits = result.fits if isinstance(result, Distribution) else result
    report = _as_json(fits) if options.json else str(result.summary())
    if options.plot:
        files.pyplot()
        figure = np.ravel(result.plot())[0].figure
    with together():
        if options.save:
            result.save(options.save, data=not options.no_data)
        if options.plot:
            files.write_picture(figure, options.plot)
        if options.fitted:
            write_table(table.with_columns(_fitted_columns(result)), options.fitted)
    print(report)
    return result.converged


def _check_flags(options: Namespace) -> None:
    if options.no_data and not options.save:
        raise ValueError("--no-data says how to save the model. Add --save MODEL.")
    given = {"--tau": options.tau, "--noncrossing": options.noncrossing}
    given |= {
        "--estimator": options.estimator == "exact",
        "--criterion": options.criterion != "auto",
    }
    for flag in (flag for flag, value in given.items() if value and options.distribution):
        raise ValueError(
            f"{flag} does not go with --distribution, which fits every quantile in its own way. "
            "Save the model, and ask for any with 'triqr predict --tau'."
        )


def _fit(table: Table, options: Namespace) -> Fit | Fits | Distribution:
    names, domain = table.variables, layers.read_domain(options.domain)
    points = ["geometry"] if isinstance(table, layers.LayerTable) else []
    formula, reserved = options.formula, [options.weights, options.clusters]
    if auto := find_auto(formula, names, {}, reserved):  # Parsed only to list its columns.
        parsed = auto.parsed(
            [(Expression.call("qss", e) if e.column in points else e,) for e in auto.expressions]
        )
    else:
        parsed = parse(formula, [name for name in names if name not in points])
    kinds = [call.kind for call in parsed.located(points).calls]
    if domain is not None and not any("domain" in options_of(kind) for kind in kinds):
        raise ValueError("--domain bounds surfaces, and the formula has none. Add qss(x, y).")
    data = _select(table, parsed, [options.weights, options.time], options.clusters)
    through = options.through and _select(layers.read_rows(options.through), parsed)
    keywords = {name: getattr(options, name) for name in _KEYWORDS} | {"through": through}
    keywords["missing"] = options.gaps
    transform = options.transform or ("auto" if options.distribution else "none")
    keywords["transform"] = None if transform == "none" else transform
    if options.distribution:
        return fit_distribution(
            formula, data, {}, keywords | {"n_jobs": options.jobs}, domain=domain
        )
    taus = [tau for group in options.tau or [[0.5]] for tau in group]
    estimator: Any = options.estimator or "exact"
    model = ModelOptions(**keywords)
    rule = SelectionOptions(options.criterion, n_jobs=options.jobs, estimator=estimator)
    with team.at_most(options.jobs):
        specification = specify(options.formula, data, {}, model, points, domain=domain)
    tau = taus if len(taus) > 1 else taus[0]
    return fit_specification(specification, data, tau, rule, options.noncrossing)


def _select(
    table: Table, parsed: Parsed, others: Sequence[str | None] = (), labels: str | None = None
) -> pd.DataFrame:
    """Read the formula's columns, the columns `others`, and the factor column `labels`."""
    names = [name for name in parsed.variables() if name in table or not is_predefined(name)]
    factors = parsed.categorical() | ({labels} if labels and labels not in names else set())
    names += filter(None, [*others, labels])
    return table.select(list(dict.fromkeys(names)), factors=factors)


def _fitted_columns(result: Fit | Fits | Distribution) -> dict[str, np.ndarray]:
    """Fitted values and residuals on all rows, NaN where a row was left out."""
    several = result.fits if isinstance(result, Distribution) else result
    fits = list(several.values()) if isinstance(several, Fits) else [several]
    values = (
        result.quantile(None, list(result.fits))
        if isinstance(result, Distribution)
        else result.fitted
    )
    used, response = fits[0].used, fits[0].fitted + fits[0].residuals
    fitted, residuals = np.full((2, len(used), len(fits)), np.nan)
    fitted[used] = values.reshape(-1, len(fits))
    residuals[used] = response[:, None] - fitted[used]
    return {
        f"{name}_{fit.tau:.15g}" if len(fits) > 1 else name: values[:, k]
        for name, values in (("fitted", fitted), ("residual", residuals))
        for k, fit in enumerate(fits)
    }


def _as_json(result: Fit | Fits) -> str:
    records = list(map(_record, result.values())) if isinstance(result, Fits) else _record(result)
    return json.dumps(records, indent=2)


def _record(fit: Fit) -> dict[str, Any]:
    rows, missing = fit._data.counts
    return {
        "formula": fit.formula,
        "chosen_formula": fit.chosen_formula,
        "transform": fit.transform,
        "tau": fit.tau,
        "estimator": fit._estimate.estimator,
        "objective": fit.objective,
        "fidelity": fit.fidelity,
        "params": fit.params.to_dict(),
        "lambdas": fit.lambdas.to_dict(),
        "edf": fit.edf,
        "sic": fit.sic,
        "rows": rows,
        "rows_left_out": missing,
        "converged": fit.converged,
        "gap": fit.solution.gap if np.isfinite(fit.solution.gap) else None,
    }
