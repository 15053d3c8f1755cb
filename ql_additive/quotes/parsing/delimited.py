"""Splits delimited text into a preamble, a header and rows."""

import csv
import itertools
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

from ...errors import AdditiveError
from .columns import columns_by_sign
from .matrix import matrix_axes
from .names import find_columns, renamed
from .table import QuoteTable, missing_columns_error

_DELIMITERS = ",;\t|"
_FILLER = _DELIMITERS + " "
_HEADER_WITHIN = 100


def parse_table(text: str, name: str, mapping: Mapping[str, str]) -> QuoteTable:
    """Split the text at whichever delimiter reveals a header."""
    lines = unicodedata.normalize("NFKC", text).split("\n")
    filled = ((index, line[:10_000]) for index, line in enumerate(lines) if line.strip(_FILLER))
    top = list(itertools.islice(filled, _HEADER_WITHIN))
    if not top:
        raise AdditiveError(f"{name} is empty; save the quotes again")
    index, delimiter, header = _find_header(top, name, mapping)
    preamble = [_split(line, delimiter) for number, line in top if number < index]
    rows = list(_records(lines, index + 1, delimiter, name))
    return QuoteTable(
        name, header, rows, mapping, "line", preamble, "." if delimiter == "," else None
    )


def _find_header(
    top: list[tuple[int, str]], name: str, mapping: Mapping[str, str]
) -> tuple[int, str, list[str]]:
    """Return the first line that names all a quote needs, or failing that all but its expiry."""
    partial, tried = [], []
    for (index, line), (_, following) in itertools.pairwise([*top, (0, "")]):
        for delimiter in _DELIMITERS:
            header = _split(line, delimiter)
            sides = columns_by_sign(renamed(header, mapping)).values()
            if any(side.keys() & {"expiry", "symbol"} for side in sides):
                return index, delimiter, header
            if sides or matrix_axes(header, _split(following, delimiter)):
                partial.append((index, delimiter, header))
            tried.append(header)
    if partial:
        return partial[0]
    likeliest = max(tried, key=lambda row: len(find_columns(renamed(row, mapping))))
    raise missing_columns_error(name, likeliest, mapping)


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.replace("\0", "")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _records(
    lines: list[str], skip: int, delimiter: str, name: str
) -> Iterator[tuple[int, Sequence[object]]]:
    body = (line + "\n" for line in itertools.islice(lines, skip, None))
    seen: dict[str, str] = {}  # most cells recur, so one copy of each saves most of the memory
    reader, start = csv.reader(body, delimiter=delimiter, skipinitialspace=True), skip + 1
    try:
        for cells in reader:
            if any("\n" in cell and cell.count(delimiter) > 2 for cell in cells):
                raise csv.Error("a quotation mark is never closed")
            yield start, tuple(map(seen.setdefault, cells, cells))
            start = skip + reader.line_num + 1
    except csv.Error as error:
        raise AdditiveError(f"{name}, line {start}: {error}; mend that line") from None
