"""The commands and their options."""

import argparse
import re
import sys
from typing import Any, NoReturn, get_args

from triqr._core.choices import (
    DEFAULT_CRITERION,
    Criterion,
    Estimator,
    Interval,
    Missing,
    Noncrossing,
    Outside,
    Transform,
    WeightType,
)
from triqr._core.version import __version__

_FIT_EXAMPLES = """examples:
  triqr fit engel.csv "foodexp ~ income" --tau 0.1 0.5 0.9
  triqr fit soil.xlsx "log(zinc) ~ qss(x, y) + qss(dist, shape='decreasing') + C(soil)" \\
      --tau 0.9 --plot zinc.png --save zinc.triqr
  triqr fit houses.csv "price ~ auto(. - id)" --transform auto --estimator smoothed

qss(x) is a curve and qss(x, y) a surface; lam= sets the penalty, which is otherwise chosen.
Put a column's name in `back quotes` if it has spaces."""
_PREDICT_EXAMPLES = """examples:
  triqr predict zinc.triqr sites.csv --interval pointwise --output predicted.xlsx
  triqr predict zinc.triqr --grid dist=0.2 soil=clay
  triqr predict load.triqr tomorrow.csv --tau 0.5 0.99 --level 0.9 --above 5000
  triqr predict curve.triqr --grid age=0:80:161"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Abbreviations would stop working when an option is added.
        super().__init__(
            **options, allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        # argparse takes -1e30, -inf and -99,-98 for options.
        self._negative_number_matcher = re.compile(r"(?i)-(\.?\d|inf(inity)?$)")

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See '{self.prog} --help'.")


def parser() -> argparse.ArgumentParser:
    """The parser for all commands."""
    top = _Parser(
        prog="triqr", description="Quantile regression and smoothing with a certified optimum."
    )
    top.add_argument("--version", action="version", version=f"triqr {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, epilog: str | None = None) -> argparse.ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}."
        return commands.add_parser(name, help=summary, description=description, epilog=epilog)

    _add_fit(command("fit", "fit a formula to a table and print the summary", _FIT_EXAMPLES))
    _add_predict(
        command("predict", "evaluate a saved model on a table or a grid", _PREDICT_EXAMPLES)
    )
    _add_demo(command("demo", "fit a surface to a noisy test function and draw it"))
    return top


def _add_fit(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "file",
        metavar="FILE",
        help="text, xlsx, Parquet, Feather, Stata or a GIS layer; - for standard input",
    )
    add("formula", metavar="FORMULA", help='such as "y ~ qss(x) + z"')
    model = command.add_argument_group("the model")
    add = model.add_argument
    add(
        "--tau",
        nargs="+",
        action="extend",
        type=_numbers,
        help="one or more quantiles (default 0.5)",
    )
    add("--distribution", action="store_true", help="fit every quantile, for probabilities too")
    add("--weights", metavar="COLUMN", help="the column of weights")
    add(
        "--weight-type",
        choices=_words(WeightType),
        help="whether a weight repeats its row (default: whole numbers do)",
    )
    for name, meaning in (("clusters", "with the same label"), ("time", "that are near in it")):
        add_exclusive = model.add_mutually_exclusive_group().add_argument
        add_exclusive(f"--{name}", metavar="COLUMN", help=f"rows {meaning} are dependent")
        add_exclusive(
            f"--no-{name}",
            dest=name,
            action="store_false",
            default=None,
            help=f"assume no {name} unasked",
        )
    add(
        "--through", metavar="TABLE", help="rows, with the response, that the fit must pass through"
    )
    add(
        "--domain",
        metavar="FILE",
        help="the surfaces' boundary: .gpkg, .shp, GeoJSON, a table of x and y, or 'concave'",
    )
    add(
        "--criterion",
        choices=_words(Criterion),
        default=DEFAULT_CRITERION,
        help="chooses lambda (default %(default)s)",
    )
    add(
        "--estimator",
        choices=_words(Estimator),
        help="the certified optimum (default), or the smoothed fit, which predicts better",
    )
    add(
        "--gaps",
        choices=_words(Missing),
        help="leave out rows with a gap in a covariate, or model the gaps (default: drop, or model "
        "for auto(...) and --distribution)",
    )
    add(
        "--transform",
        choices=[*_words(Transform), "none"],
        help="fit on this scale of the response (default: none, or auto for --distribution)",
    )
    add(
        "--limits",
        nargs=2,
        type=_limit,
        metavar=("LOW", "HIGH"),
        help="keep every quantile in this range; either may be none",
    )
    add("--noncrossing", choices=_words(Noncrossing), help="keep several quantiles in order")
    add(
        "--jobs", type=int, metavar="N", help="worker processes (default: all cores, for long work)"
    )
    add = command.add_argument_group("output").add_argument
    add("--plot", metavar="PNG", help="draw the terms; .png, .pdf or .svg")
    add("--save", metavar="MODEL", help="save the model, for 'triqr predict' or triqr.load")
    add(
        "--no-data",
        action="store_true",
        help="leave the rows out of that file; it can still predict",
    )
    add("--fitted", metavar="TABLE", help="write the table with fitted values and residuals")
    add("--json", action="store_true", help="print the results as JSON instead of the summary")
    _add_reading(command)


def _add_predict(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("model", metavar="MODEL", help="a file from 'triqr fit --save'")
    add("file", metavar="FILE", nargs="?", help="the table to add columns to; - for standard input")
    add(
        "--grid",
        nargs="*",
        metavar="NAME=SPEC",
        help="evaluate on a grid instead. SPEC is LOW:HIGH:COUNT or values such as 1,2,5. "
        "A column that is not named spans its range or its levels",
    )
    add(
        "--output",
        "-o",
        default="-",
        metavar="TABLE",
        help=".csv, .tsv, .xlsx or .parquet, or a map (default: print CSV)",
    )
    add("--interval", choices=_words(Interval), help="add a confidence band")
    add("--cdf", action="store_true", help="add each response's place among several taus, 0 to 1")
    add("--z-scores", action="store_true", help="add that place as a standard normal score")
    add(
        "--level",
        type=float,
        help="of the band (default 0.95); for a distribution, of an interval for a new response",
    )
    add("--tau", nargs="+", action="extend", type=_numbers, help="the quantiles of a distribution")
    add(
        "--outside",
        choices=_words(Outside),
        help="beyond the data (default: extend, but not beyond a domain)",
    )
    _add_maps(command)
    _add_reading(command)


def _add_maps(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group(
        "maps (--output MAP.tif; for level sets, MAP.gpkg or MAP.geojson)"
    ).add_argument
    add("--resolution", type=float, metavar="SIZE", help="a pixel's side, in the map's units")
    corners = ("LEFT", "BOTTOM", "RIGHT", "TOP")
    add("--bounds", type=float, nargs=4, metavar=corners, help="(default: the whole surface)")
    add("--crs", help="the map's coordinate system, such as EPSG:32633 (default: the model's)")
    add(
        "--covariate",
        action="append",
        metavar="NAME=VALUE",
        help="a value or a GeoTIFF for another column, or dates as in --grid for a band each",
    )
    levels: dict[str, Any] = {"type": float, "nargs": "+", "metavar": "LEVEL"}
    add(
        "--above", **levels, help="regions above each level; for a distribution, the chance of that"
    )
    add("--below", **levels, help="regions below each level")


def _add_demo(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--plot",
        metavar="PNG",
        help="where to draw (default: triqr-demo.png, numbered if that exists)",
    )
    add("--points", type=int, default=2000, metavar="N", help="the sample size (default 2000)")


def _add_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group(
        "reading FILE (needed only where it is ambiguous)"
    ).add_argument
    add("--sheet", help="the sheet of a workbook")
    add("--layer", help="the layer of a GeoPackage")
    add("--delimiter", metavar="MARK", help="what separates the columns")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", help="such as cp1250")
    add(
        "--missing",
        nargs="+",
        action="extend",
        metavar="CODE",
        help="such as -9999 or ND; NAME=99 for one column only",
    )
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y")
    add("--columns", type=_names, metavar="NAMES", help="name all the columns, such as x,y,z")
    rows: dict[str, Any] = {"type": _rows, "action": "extend", "metavar": "ROWS"}
    add("--skip-rows", **rows, help="lines or rows to leave out, such as 2,40-42,90-")
    add(
        "--keep-rows", **rows, help="those that are data, though ragged, or like comments or totals"
    )


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _rows(text: str) -> list[range]:
    if not re.fullmatch(r"\d+(-\d*)?(,\d+(-\d*)?)*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of rows such as 2,40-42,90-")
    spans = [part.split("-") for part in text.split(",")]
    return [range(int(ends[0]), int(ends[-1] or sys.maxsize) + 1) for ends in spans]


def _limit(text: str) -> float | None:
    return None if text.lower() == "none" else _numbers(text)[0]


def _words(choices: Any) -> list[str]:
    return [word for word in get_args(choices) if word]


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.9") from None
