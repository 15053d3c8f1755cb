"""Finds the spot and the date in the lines above a table's header or below its rows."""

import re
from itertools import pairwise

from .cell_values import is_date
from .names import is_name_of
from .table import QuoteTable

_FIGURE = re.compile(r"\W*\d[\d\W]*")
_AS_OF = re.compile(r"\bas o[fn] (.+)", re.IGNORECASE)
_LABELLED = re.compile(r"([a-z _]+)[:=]\s*(.+)", re.IGNORECASE)


def spot_and_date(table: QuoteTable) -> dict[str, object]:
    """Return the cells that those lines give, under the keys spot and date."""
    lines = [row for row in table.preamble if any(row)]
    if table.is_cboe:
        return _cboe(lines)
    stamps = (_AS_OF.search(" ".join(row)) for row in (*lines, *table.footer))
    dates = [stamp[1] for stamp in stamps if stamp and is_date(stamp[1])]
    found: dict[str, object] = {"date": dates[0]} if dates else {}
    return found | _labelled([*lines, *table.footer])


def _cboe(lines: list[list[str]]) -> dict[str, object]:
    """Read a line with the name and the spot, and then one that starts with the date."""
    for first, second in reversed(list(pairwise(lines))):
        start = next((i for i, cell in enumerate(first) if re.match(r"(?i)last:", cell)), 1)
        spot = _spot([re.sub(r"(?i)^last:?\s*", "", cell) for cell in first[start:]])
        if spot:
            date = _date([re.sub(r"(?i)^date:?\s*", "", cell) for cell in second])
            return {"spot": spot, "date": date}
    return {}


def _labelled(lines: list[list[str]]) -> dict[str, object]:
    """Read lines such as ``Spot: 100`` and ``Date,2026-03-20``."""
    found: dict[str, object] = {}
    for row in lines:
        cells: list[str] = []
        for cell in filter(None, row):
            cells += match.groups() if (match := _LABELLED.fullmatch(cell)) else [cell]
        for start, label in enumerate(cells[:-1], 1):
            if is_name_of("spot", label) and (spot := _spot(cells[start:])):
                found["spot"] = spot
            elif is_name_of("date", label) and re.search(r"\d", cells[start]):
                found["date"] = _date(cells[start:])
    return found


def _spot(cells: list[str]) -> str | None:
    """Return the figure that the cells start with, which an unquoted comma may have split."""
    first, second = [*cells, "", ""][:2]
    if first.isdigit() and re.fullmatch(r"\d{3}(\.\d+)?", second):
        return first + second
    return first if _FIGURE.fullmatch(first) else None


def _date(cells: list[str]) -> str:
    """Return the date that the cells start with, which an unquoted comma may have split."""
    return next(filter(is_date, (" ".join(cells[:count]) for count in (1, 2))), cells[0])
