"""Restate the library's advice, which is in Python, for someone at the command line."""

import re

# Keywords that are also flags. Those of a term, such as lam=, are the same in a formula.
_FLAG = re.compile(
    r"\b(weight_type|outside|estimator|criterion|noncrossing|interval|transform)='([\w-]+)'"
)
_PHRASES = {
    r"Convert it \(pandas[^)]*\)": "Write it as numbers or as YYYY-MM-DD",
    r"convert them with pandas\.to_datetime\(column\.astype\(str\), format=('[^']*')\)": (
        r"pass --date-format \1"
    ),
    r"convert them with pandas\.to_datetime\([^)]*\)": "give their form with --date-format",
    r"convert them with pandas\.to_numeric(\(.*\), which drops)?": "name other cells in --missing:",
    r"Pass the data as a Dask collection": "Fit fewer rows or columns",
    r"Define or import it": "Compute it as a column of the file",
    r", such as data\['x1'\] = [^:]*": "",
    r"with domain\.buffer\(distance\)": "in a GIS",
    r"with shapely\.\w+\([^)]*\)": "in a GIS",
    r" or, for coefficients, use method='bootstrap'": "",
    r"Raise max_iter, or use method='auto'": "Rescale the columns, or simplify the model",
    r"Use predict on its partitions, or fit": "Fit",
    r"fit\.save or ": "",
    r"\b(time|clusters)=False": r"--no-\1",
    r"\b(time|clusters|limits)=(?!\()": r"--\1",
}


def for_command_line(message: str) -> str:
    """The message, with flags for keyword arguments and without calls of Python functions."""
    for phrase, plain in _PHRASES.items():
        message = re.sub(phrase, plain, message)
    return _FLAG.sub(lambda found: f"--{found[1].replace('_', '-')} {found[2]}", message)
