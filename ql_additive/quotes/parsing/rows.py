"""Reads the rows of a table as option contracts and their quotes."""

import contextlib
import datetime
import math
import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import AdditiveError
from ..chain import UNREADABLE, Chain, Row
from .cell_values import Ambiguous, DateParser, NumberParser, Unreadable, calendar_day, is_blank
from .columns import LAYOUTS, Columns, Table
from .preamble import spot_and_date

_OCC = re.compile(r"([A-Z][A-Z0-9.]{0,5}?)\s*(\d\d)(\d\d)(\d\d)([CP])(\d{8})")
_OLD_CBOE = re.compile(r"([\d.,]+)\s*\(([A-Z]+\d??)(\d\d)(\d\d)([A-X])[\d.,]+(?:-\w+)?\)")
_TENOR = re.compile(r"\d{1,4}[DWMY]|\d\d?Y\d\d?M")
_TENOR_SUFFIX = re.compile(r"\s|(?<=D)AYS?|(?<=W)(EEK|K)S?|(?<=M)(ONTH|O)S?|(?<=Y)(EAR|R)S?")
"""What to drop from 18 MONTHS to leave 18M."""
_SIGNS = dict.fromkeys(("c", "ce", "call", "calls", "1"), 1)
_SIGNS |= dict.fromkeys(("p", "pe", "put", "puts", "-1"), -1)


class ParseOptions(NamedTuple):
    """The arguments of `readQuotes` that settle how to read a table."""

    dayfirst: bool | None
    decimal: str | None
    percent: bool | None
    use: str | None


def read_rows(
    chain: Chain, table: Table, options: ParseOptions, has_date: bool, has_spot: bool
) -> None:
    """Read a table. The preamble's date or spot is skipped if the user has passed one."""
    reader = _RowReader(table, options, has_date, has_spot)
    chain.notes += reader.notes()
    header = [name.lower() for name in table.header]
    width = max(index for index, name in enumerate(header) if name) + 1
    for number, cells in table.rows:
        place = f"{table.name}, {table.unit} {number}"
        repeats_header = all(
            str(cell).strip().lower() == name for cell, name in zip(cells, header, strict=False)
        )
        if repeats_header or all(map(is_blank, cells)):
            continue
        for sign, side in table.sides.items():
            try:
                if not all(map(is_blank, cells[width:])):
                    raise Unreadable(f"it has {len(cells)} cells under a header of {width}")
                chain.rows.append(reader.row(_Cells(cells, side), sign, place))
            except Unreadable as error:
                chain.leave_out(UNREADABLE, f"{place}: {error}")
            except Ambiguous as error:
                raise AdditiveError(f"{place}: {error}") from None
    chain.last_trade = max(filter(None, [chain.last_trade, reader.last_trade()]), default=None)


class _Cells(NamedTuple):
    cells: Sequence[object]
    side: Columns

    def of(self, name: str) -> object:
        column = self.side.get(name, len(self.cells))
        return self.cells[column] if column < len(self.cells) else None


class _Contract(NamedTuple):
    root: str
    expiry: datetime.date | None = None
    sign: int = 0
    strike: str | float = math.nan


def _contract(cell: object) -> _Contract:
    """Return what a contract symbol says. Any other text is taken for the root alone."""
    text = "" if is_blank(cell) else str(cell)[:100].strip().upper()
    if match := _OCC.search(text):
        root, year, month, day, kind, strike = match.groups()
        sign = _SIGNS[kind.lower()]
        return _Contract(root, calendar_day(year, month, day), sign, int(strike) / 1000)
    if match := _OLD_CBOE.search(text):
        strike, root, year, day, letter = match.groups()
        is_put, index = divmod(ord(letter) - ord("A"), 12)
        return _Contract(root, calendar_day(year, index + 1, day), 1 - 2 * is_put, strike)
    return _Contract(text if re.fullmatch(r"[\^$.A-Z]{1,8}", text) else "")


class _RowReader:
    """Reads the rows of one table, with the number and date formats that all of them show."""

    def __init__(self, table: Table, options: ParseOptions, has_date: bool, has_spot: bool) -> None:
        self._table = table
        self._quotes = [_Cells(row, side) for _, row in table.rows for side in table.sides.values()]
        self._fields = self._layout(options.use)
        known = table.known or spot_and_date(table)
        spot = None if has_spot else known.get("spot")
        date = None if has_date else known.get("date")

        figures = [c for name in {"strike", "spot", *self._fields} for c in self._column(name)]
        self._number = NumberParser([spot, *figures], options.decimal, table.usual_decimal)
        days = [(q.of("expiry"), _contract(q.of("symbol")).expiry) for q in self._quotes]
        days += [(cell, None) for cell in (date, *self._column("date"), *self._column("traded"))]
        self._day = DateParser(days, options.dayfirst)
        try:
            self._spot = self._number(spot)
            self._date = None if date is None else self._day(date)
        except Unreadable as error:
            raise AdditiveError(f"{table.name}: {error}; pass spot= and date=") from None
        except Ambiguous as error:
            raise AdditiveError(f"{table.name}, above the header: {error}") from None
        self._is_vol = LAYOUTS[self._fields] == "vol"
        self._percent = self._is_vol and self._is_percent(options.percent)

    def _column(self, name: str) -> list[object]:
        cells = (quote.of(name) for quote in self._quotes if name in quote.side)
        return [cell for cell in cells if not is_blank(cell)]

    def _layout(self, use: str | None) -> tuple[str, str]:
        """Return the names of the columns that give the bid and the ask."""
        table = self._table
        sides = table.sides.values()
        present = [names for names in LAYOUTS if all({*names} <= side.keys() for side in sides)]
        allowed = [names for names in present if use in (None, LAYOUTS[names])]
        if not allowed:
            uses = [LAYOUTS[names] for names in present]
            raise AdditiveError(f"{table.name} has no columns for use={use!r}; try {uses}")
        side = table.sides.get(0, {})
        if side and not side.keys() & {"type", "symbol"}:
            allowed = [names for names in allowed if LAYOUTS[names] == "vol"]
        names = next((names for names in allowed if self._holds_quotes(names[0])), None)
        names = names or next(iter(allowed), None)
        if names is None:
            raise AdditiveError(
                f"{table.name} does not say which prices are calls and which are puts; add a "
                "column named type"
            )
        guessed = use is None and names[0] == "vol" and side.keys() & {"bid", "ask", "price"}
        if guessed and table.header[side["vol"]].lower().rstrip(".") == "vol":
            raise AdditiveError(
                f"{table.name} has prices that cannot be read, and a column Vol that may be the "
                "volume; give it type, bid and ask, or pass use='vol' if that is the volatility"
            )
        return names

    def _holds_quotes(self, name: str) -> bool:
        """Whether a column has quotes. One price on every row is the underlying's, or a filler."""
        cells = self._column(name)
        return bool(cells) and not (name == "price" and len(set(map(str, cells))) == 1 < len(cells))

    def _is_percent(self, percent: bool | None) -> bool:
        """Whether volatilities with no percent sign of their own are in percent."""
        if percent is not None:
            return percent
        name, values = self._fields[0], []
        for cell in self._column(name):
            if "%" not in str(cell):
                with contextlib.suppress(Unreadable, Ambiguous):  # reported with its row
                    values.append(self._number(cell))
        typical = statistics.median([value for value in values if value > 0] or [0])
        marked = any("%" in self._table.header[side[name]] for side in self._table.sides.values())
        if (0 < typical < 1) if marked else (2 < typical <= 10):
            raise AdditiveError(
                f"{self._table.name} has volatilities near {typical:g}, which is {typical:g}% or "
                f"{100 * typical:g}%; pass percent=True or percent=False"
            )
        return typical >= 1 if marked else typical > 10

    def row(self, quote: _Cells, sign: int, place: str) -> Row:
        contract = _contract(quote.of("symbol"))
        cell = quote.of("expiry")
        expiry: datetime.date | str
        if contract.expiry and (is_blank(cell) or self._table.expiry_in_days):
            expiry = contract.expiry
        else:
            tenor = _TENOR_SUFFIX.sub("", str(cell).upper())
            tenor = tenor.removesuffix(".0") + "D" if self._table.expiry_in_days else tenor
            expiry = tenor if _TENOR.fullmatch(tenor) else self._day(cell)
        if "%" in str(quote.of("strike")):
            raise Ambiguous(f"the strike {quote.of('strike')} is relative; give strikes as prices")
        written = quote.of("strike")
        strike = self._number(contract.strike if is_blank(written) else written)
        if not strike > 0:
            raise Unreadable("the strike is missing or not positive")
        kind = str(quote.of("type")).strip().lower().removesuffix(".0").rstrip(".\0")
        sign = sign or contract.sign or _SIGNS.get(kind, 0)
        if not sign and not self._is_vol:
            raise Unreadable(f"the type {kind[:20]!r} is neither call nor put")
        bid, ask = (
            self._number(cell) / (100 if self._percent and "%" not in str(cell) else 1)
            for cell in map(quote.of, self._fields)
        )
        date = self._date if is_blank(quote.of("date")) else self._day(quote.of("date"))
        spot = self._spot if is_blank(quote.of("spot")) else self._number(quote.of("spot"))
        return Row(expiry, strike, sign, bid, ask, self._is_vol, contract.root, date, spot, place)

    def notes(self) -> list[str]:
        notes = []
        for side in self._table.sides.values():
            if self._fields[0] != "bid":
                names = (repr(self._table.header[side[name]]) for name in self._fields)
                columns = " and ".join(dict.fromkeys(names)) + ", in percent" * self._percent
                notes.append(f"The quotes are those of the column {columns}.")
            if {"traded", "symbol"} <= side.keys():
                notes.append("The options are taken as European, which those on shares seldom are.")
        return notes

    def last_trade(self) -> datetime.date | None:
        days = []
        for cell in set(map(str, self._column("traded"))):
            with contextlib.suppress(Unreadable, Ambiguous):  # only a cross-check of the date
                days.append(self._day(cell))
        return max(days, default=None)
