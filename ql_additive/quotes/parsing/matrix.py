"""Unfolds a matrix of volatilities, strikes by expiries or the reverse, into one row for each."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...errors import AdditiveError
from ..chain import Row
from .cell_values import is_blank, is_date, is_number, tenor_of
from .names import find_columns

NumberedRows = list[tuple[int, Sequence[object]]]
"""The cells of each row, with its number as the user would count it."""


def is_axis_label(cell: object) -> bool:
    """Whether a cell could be one of a matrix's strikes or expiries."""
    return _is_strike(cell) or _is_expiry(cell)


def _is_strike(cell: object) -> bool:
    return is_number(str(cell))


def _is_expiry(cell: object) -> bool:
    return bool(tenor_of(cell)) or (is_date(str(cell)) and not _is_strike(cell))


class MatrixAxes(NamedTuple):
    """The column that labels a matrix's rows, and the columns of its volatilities."""

    down: int
    across: list[int]
    is_across_expiries: bool


def matrix_axes(header: Sequence[str], first_row: Sequence[object]) -> MatrixAxes | None:
    """Return the axes, if the header lists expiries and a column strikes, or the reverse."""
    named = find_columns(header)
    for field, is_down, is_across in (
        ("strike", _is_strike, _is_expiry),
        ("expiry", _is_expiry, _is_strike),
    ):
        down = named.get(field, 0)
        across = [i for i, label in enumerate(header) if i != down and is_across(label)]
        if field in named:  # other columns, such as the forward, are then ignored
            is_found = len(across) > 1 or (field == "strike" and len(across) == len(header) - 1 > 0)
        else:
            is_found = 1 < len(across) == sum(map(bool, header[1:])) and not is_axis_label(
                header[0]
            )
            is_found = is_found and bool(first_row) and is_down(first_row[0])
        if is_found:
            return MatrixAxes(down, across, field == "strike")
    return None


def unfolded(
    name: str, header: Sequence[str], rows: NumberedRows, axes: MatrixAxes
) -> NumberedRows:
    """Return the rows of expiry, strike and volatility that a matrix stands for."""
    corner = header[axes.down]
    if re.search(r"(?i)moneyness|delta|%|\bk ?/ ?[fs]\b", corner):
        raise AdditiveError(f"{name} has relative strikes ({corner!r}); give strikes as prices")
    plain: NumberedRows = []
    for number, row in rows:
        if [str(cell).strip() for cell in row] == list(header):
            continue
        cells = [*row, *[None] * (len(header) - len(row))]
        for i in axes.across:
            labels = (header[i], cells[axes.down])[:: 1 if axes.is_across_expiries else -1]
            if not is_blank(cells[i]):  # cells beyond the header make the row unreadable
                plain.append((number, [*labels, cells[i], *cells[len(header) :]]))
    return plain


def check_not_prices(name: str, rows: Iterable[Row]) -> None:
    """Refuse a matrix whose cells fall away to one end of the strikes, as only prices do."""
    smiles: dict[object, list[float]] = {}
    for row in sorted((row for row in rows if row.bid > 0), key=lambda row: row.strike):
        smiles.setdefault(row.expiry, []).append(row.bid)
    for expiry, values in smiles.items():
        if min(values[0], values[-1]) == min(values) < max(values) / 3:
            raise AdditiveError(
                f"{name} is a matrix whose cells for {expiry} look like prices; pass use='vol' if "
                "they are volatilities, or else give a table of expiry, strike, type and price"
            )
