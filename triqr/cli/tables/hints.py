"""What a user can say about a file that does not speak for itself."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Hints:
    """The reading options of the command line. Rows are numbered as in the file."""

    sheet: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_format: str | None = None
    missing: Sequence[str] = ()
    columns: Sequence[str] | None = None
    skip_rows: Sequence[range] = ()
    keep_rows: Sequence[range] = ()
    wanted: Collection[str] = ()
    """Names that the caller may ask for. They tell the header from other rows of words."""

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be '.' or ',', not {self.decimal!r}")

    def skips(self, row: int) -> bool:
        """Whether the row is to be left out."""
        return any(row in span for span in self.skip_rows)

    def keeps(self, row: int) -> bool:
        """Whether the row is data, whatever it looks like."""
        return any(row in span for span in self.keep_rows)
