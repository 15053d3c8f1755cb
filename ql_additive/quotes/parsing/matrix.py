"""Unfolds a matrix of volatilities, strikes by expiries or the reverse, into one row for each."""

import re
from collections.abc import Iterable, Sequence

from ...errors import AdditiveError
from ..chain import Row
from .cell_values import is_blank, is_date, is_number, tenor_of
from .names import is_name_of

NumberedRows = list[tuple[int, Sequence[object]]]
"""The cells of each row, with its number as the user would count it."""


def is_axis_label(cell: object) -> bool:
    """Whether a cell could be one of a matrix's strikes or expiries."""
    return is_number(str(cell)) or _is_expiry(cell)


def _is_expiry(cell: object) -> bool:
    return bool(tenor_of(cell)) or (is_date(str(cell)) and not is_number(str(cell)))


def is_matrix(header: Sequence[str], first_row: Sequence[object]) -> bool:
    """Whether the header lists expiries and the first column strikes, or the reverse."""
    labels = [label for label in header[1:] if label]
    if not labels or not first_row or is_axis_label(header[0]):
        return False
    if all(map(_is_expiry, labels)):
        return is_number(str(first_row[0])) and (len(labels) > 1 or is_name_of("strike", header[0]))
    return len(labels) > 1 and all(map(is_number, labels)) and _is_expiry(first_row[0])


def unfolded(
    name: str, header: Sequence[str], rows: NumberedRows
) -> tuple[list[str], NumberedRows]:
    """Return the header and the rows of the plain table that a matrix stands for."""
    if re.search(r"(?i)moneyness|delta|%|\bk ?/ ?[fs]\b", header[0]):
        raise AdditiveError(f"{name} has relative strikes ({header[0]!r}); give strikes as prices")
    across_expiries = _is_expiry(next(filter(None, header[1:])))
    plain: NumberedRows = []
    for number, cells in rows:
        if list(map(str, cells[1:2])) == list(header[1:2]) and not is_axis_label(cells[0]):
            continue  # the header again
        # Cells beyond the header stay on the row, which is then reported as unreadable.
        extra = cells[len(header) :]
        for label, cell in zip(header[1:], cells[1:], strict=False):
            if not is_blank(cell):
                plain.append((number, [label, cells[0], cell, *extra]))
    return [*(("expiry", "strike") if across_expiries else ("strike", "expiry")), "iv"], plain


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
