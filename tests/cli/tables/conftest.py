import openpyxl
import pytest

from triqr.cli.tables import read_table


@pytest.fixture
def read(tmp_path):
    """Read text or bytes from a file whose name does not give its format away."""

    def read(content, **options):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(str(path), **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    """Return the bytes of a workbook with the given rows on each sheet."""

    def workbook(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return (tmp_path / "book.xlsx").read_bytes()

    return workbook


@pytest.fixture
def column(read):
    """Convert the given cells as the column of a file."""

    def column(cells, *, delimiter="\t", factors=(), **options):
        lines = [f"{i}{delimiter}{cell}" for i, cell in enumerate(cells)]
        table = read("\n".join([f"i{delimiter}y", *lines]), **options)
        return table.select(["y"], factors=factors)["y"]

    return column
