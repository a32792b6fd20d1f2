"""Read tables as people save them, and write results back."""

from triqr.cli.tables.reading import read_table
from triqr.cli.tables.table import Table
from triqr.cli.tables.writing import check_destination, write_table

__all__ = ["Table", "check_destination", "read_table", "write_table"]
