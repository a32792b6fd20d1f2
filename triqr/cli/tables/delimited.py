"""Split text into rows and cells."""

import csv
import io
import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from triqr.cli.tables.header import find_header
from triqr.cli.tables.hints import Hints
from triqr.cli.tables.layout import Layout
from triqr.cli.tables.rows import VALUE, Row, leading, nonblank, usual_width
from triqr.cli.tables.table import Table

# The likelier a character is to occur inside a cell, the later it is tried.
_DELIMITERS = "\t;|, "
_SPELLED_OUT = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
# Quotes in the opening comments are prose, and need not be closed.
_PREAMBLE = re.compile(r"\A(?:\s*# [^\r\n]*[\r\n])+")
# The delimiter is detected from this many characters at the start of the file.
_SAMPLE_CHARACTERS = 2**20


def read_delimited(text: str, source: str, hints: Hints) -> Table:
    """Read text whose cells are separated by one character, or by runs of white space."""
    if re.match(r"\s*([\[{]\s*[\[{\"]|<[?!]|<html|<table)", text):
        raise ValueError(f"{source} holds JSON, XML or HTML; export the table as CSV or Parquet")
    delimiter = hints.delimiter
    if declared := _DECLARATION.match(text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    text = _PREAMBLE.sub(lambda comments: comments[0].replace('"', ""), text, count=1)
    text = _without_lines(text, hints) if hints.skip_rows else text
    if not hints.columns:
        _explain_gslib(text, source)
    delimiter = _SPELLED_OUT.get(delimiter, delimiter) if delimiter else _detect(text, source)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(f"--delimiter must be one character, 'tab' or 'space', not {delimiter!r}")
    lines = cache(lambda: re.split(r"\r\n?|\n", text))
    layout = Layout(source, "line", hints, lambda number: lines()[number - 1].lstrip())
    cells = layout.tabulate(nonblank(_split(text, delimiter, source)))

    def is_quoted(position: int, number: int) -> bool:
        marked = re.sub(r'"(\w+)"', '"\0"', lines()[number - 1])
        rows = _sample(marked, delimiter, source)
        return bool(rows) and rows[0].cells[position : position + 1] == ["\0"]

    return Table(cells, source, hints, delimiter=delimiter, is_quoted=is_quoted)


def _explain_gslib(text: str, source: str) -> None:
    """Raise for a GSLIB file, naming the options that read it.

    Such a file has a title, a count, that many lines of names, and then numbers.
    """
    lines = text[:_SAMPLE_CHARACTERS].splitlines()
    if len(lines) < 2 or not (count := re.fullmatch(r"\s*([1-9][0-9]{0,3})(\s[^,;]*)?", lines[1])):
        return
    end = 2 + int(count[1])
    names, row = lines[2:end], "".join(lines[end : end + 1]).split()
    are_names = all(name.strip() and not VALUE.fullmatch(name.split()[0]) for name in names)
    if are_names and len(row) == end - 2 and all(map(VALUE.fullmatch, row)):
        columns = shlex.quote(",".join(" ".join(name.replace(",", " ").split()) for name in names))
        raise ValueError(
            f"{source} has a name on each of the lines 3 to {end}, as GSLIB writes them; pass "
            f"--skip-rows 1-{end} --delimiter space --columns {columns}"
        )


def _without_lines(text: str, hints: Hints) -> str:
    """Blank the lines to be skipped, before they can mislead the search for a delimiter."""
    lines = enumerate(io.StringIO(text, newline=""), 1)
    return "".join("\r\n" if hints.skips(number) else line for number, line in lines)


def _detect(text: str, source: str) -> str:
    """Return the first delimiter that splits both the header and the data."""
    samples = {d: _sample(text[:_SAMPLE_CHARACTERS], d, source) for d in _DELIMITERS}
    splitting = [d for d, sample in samples.items() if usual_width(sample) > 1]
    for delimiter in splitting:
        header = find_header(samples[delimiter])
        if header and len(header.cells) > 1 and not _splits_title(header, samples[delimiter]):
            return delimiter
    headless = splitting and all(row.values for row in samples[splitting[0]] if not row.is_comment)
    if splitting and (headless or text.startswith('"')):  # Or one column beside R's row names.
        return splitting[0]
    first_line = re.split(r"[\r\n]", text.lstrip()[:_SAMPLE_CHARACTERS], maxsplit=1)[0]
    return next((d for d in _DELIMITERS if d != " " and d in first_line), "\t")


def _splits_title(header: Row, sample: list[Row]) -> bool:
    """Tell whether the supposed header is followed by a row that does not split at all."""
    below = next((row.cells for row in sample if row.number > header.number), [])
    return len(below) == 1 and not below[0].startswith("#")


def _sample(text: str, delimiter: str, source: str) -> list[Row]:
    """Return the first rows, up to any that this delimiter cannot parse."""
    rows: list[Row] = []
    with suppress(ValueError):
        rows.extend(leading(nonblank(_split(text, delimiter, source))))
    return rows


def _split(text: str, delimiter: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the cells of each record with the number of its first line."""
    csv.field_size_limit(2**31 - 1)  # Geometry columns exceed the default.
    lines = _lines(text, delimiter)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"{source}, line {line}: a quoted cell does not end at a delimiter; "
            "close the quote, double any quotes inside it, or pass --delimiter"
        ) from None


def _lines(text: str, delimiter: str) -> Iterator[str]:
    """Return the lines in the form that a strict CSV parser accepts."""
    if delimiter != " ":
        unpadded = re.sub(rf'"(?<!"") +(?=[{re.escape(delimiter)}\r\n]|$)', '"', text)
        return io.StringIO(unpadded, newline="")
    # R escapes a quote with a backslash. A comment sign is not a cell of its own.
    lines = io.StringIO(text.replace("\t", " ").replace('\\"', '""'), newline=None)
    return (_attach_comment_sign(line.strip()) + "\n" for line in lines)


def _attach_comment_sign(line: str) -> str:
    return re.sub(r"^(#+ +\S+)", r'"\1"', line.replace('"', "")) if line[:1] == "#" else line
