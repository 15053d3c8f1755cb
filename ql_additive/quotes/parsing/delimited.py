"""Splits delimited text into a preamble, a header and rows."""

import csv
import io
import unicodedata
from collections.abc import Iterator, Sequence

from ...errors import AdditiveError
from .columns import Table, columns_by_sign, find_columns, no_header_error

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 100


def parse_table(text: str, name: str) -> Table:
    """Split the text at whichever delimiter reveals a header."""
    lines = unicodedata.normalize("NFKC", text).split("\n")
    top = [(index, line[:10_000]) for index, line in enumerate(lines) if line.strip()]
    if not top:
        raise AdditiveError(f"{name} is empty; save the quotes again")
    tried = [
        (index, delimiter, _split(line, delimiter))
        for index, line in top[:_HEADER_WITHIN]
        for delimiter in _DELIMITERS
    ]
    for index, delimiter, header in tried:
        if columns_by_sign(header):
            preamble = [_split(line, delimiter) for number, line in top if number < index]
            rows = list(_records(lines, index + 1, delimiter, name))
            return Table(name, header, rows, "line", preamble, "." if delimiter == "," else None)
    likeliest = max((row for *_, row in tried), key=lambda row: len(find_columns(row)))
    raise no_header_error(name, likeliest)


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.replace("\0", "")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _records(
    lines: list[str], skip: int, delimiter: str, name: str
) -> Iterator[tuple[int, Sequence[object]]]:
    body = io.StringIO("\n".join(lines[skip:]))
    reader, start = csv.reader(body, delimiter=delimiter, skipinitialspace=True), skip + 1
    try:
        for cells in reader:
            if any(cell.count(delimiter) > 2 and "\n" in cell for cell in cells):
                raise csv.Error("a quotation mark is never closed")
            yield start, cells
            start = skip + reader.line_num + 1
    except csv.Error as error:
        raise AdditiveError(f"{name}, line {start}: {error}; mend that line") from None
