"""Reads the rows of a table as option contracts and their quotes."""

import contextlib
import datetime
import itertools
import re
import statistics
import sys
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import AdditiveError
from ..chain import UNREADABLE, Chain, Row
from .cell_values import Ambiguous, DateParser, NumberParser, Unreadable, is_blank, tenor_of
from .columns import LAYOUTS
from .matrix import check_not_prices
from .names import Columns
from .option_types import LEFT, RIGHT, SIGNS, is_type_code, type_label, typed_rows
from .preamble import spot_and_date
from .symbols import Symbol, parse_symbol
from .table import QuoteTable, missing_columns_error, quote_columns


class ParseOptions(NamedTuple):
    """The arguments of `readQuotes` that settle how to read a table."""

    dayfirst: bool | None
    decimal: str | None
    percent: bool | None
    use: str | None
    has_date: bool
    """Whether the user has passed a date, so that the preamble's need not be readable."""
    has_spot: bool
    expiry: datetime.date | str | None = None


def read_rows(chain: Chain, table: QuoteTable, options: ParseOptions) -> None:
    """Add the quotes of a table to the chain."""
    reader = _RowReader(table, options)
    header = [name.lower() for name in table.header]
    width = max(index for index, name in enumerate(header) if name) + 1
    groups: dict[str, list[Row]] = defaultdict(list)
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
                code, row = reader.row(_fields(cells, side), sign, place)
            except Unreadable as error:
                chain.leave_out(UNREADABLE, f"{place}: {error}")
            except Ambiguous as error:
                raise AdditiveError(f"{place}: {error}") from None
            else:
                if options.expiry in (None, row.expiry):
                    groups[code].append(row)
                else:
                    chain.leave_out("of another expiry than expiry=", place)
    rows = groups.pop("", []) + typed_rows(chain, table.name, groups)
    if table.is_matrix and options.use is None:
        check_not_prices(table.name, rows)
    chain.rows += rows
    reader.describe(chain)


def _fields(cells: Sequence[object], side: Columns) -> dict[str, object]:
    """Return the cells of one quote that are not blank, by field."""
    size = len(cells)
    return {name: cells[i] for name, i in side.items() if i < size and not is_blank(cells[i])}


class _RowReader:
    """Reads the rows of one table, with the number and date formats that all of them show."""

    def __init__(self, table: QuoteTable, options: ParseOptions) -> None:
        self._table, self._given_expiry = table, options.expiry
        self._layout = quote_columns(table, options.use)
        known = table.known or spot_and_date(table)
        spot = None if options.has_spot else known.get("spot")
        date = None if options.has_date else known.get("date")

        columns = map(table.column, {"strike", "spot", *self._layout})
        figures = itertools.chain([spot], *columns)
        self._number = NumberParser(figures, options.decimal, table.usual_decimal)
        dates = itertools.chain([date], *map(table.column, ("date", "timestamp", "traded")))
        days = [*self._survey_symbols(), *((cell, None) for cell in set(map(str, dates)))]
        self._day = DateParser(days, options.dayfirst)
        try:
            self._spot = self._number(spot)
            self._date = None if date is None else self._day(date)
        except Unreadable as error:
            raise AdditiveError(f"{table.name}: {error}; pass spot= and date=") from None
        except Ambiguous as error:
            raise AdditiveError(f"{table.name}, outside its rows: {error}") from None
        stamps = self._days("timestamp")
        self._last_trade = max(stamps | self._days("traded"), default=None)
        is_dated = options.has_date or self._date or any(table.column("date"))
        self._is_stamped = len(stamps) == 1 and not is_dated
        if self._is_stamped:
            self._date = min(stamps)
        self._is_vol = LAYOUTS[self._layout] == "vol"
        self._percent = self._is_vol and self._is_percent(options.percent)

    def _survey_symbols(self) -> set[tuple[object, datetime.date | None]]:
        """Learn what the symbols stand for. Return each expiry cell, with its symbol's expiry."""
        table, expiries = self._table, set()
        strikes: dict[str, set[str]] = defaultdict(set)
        self._is_crypto = False
        for side in table.sides.values():
            needed = {name: side[name] for name in side.keys() & {"symbol", "expiry", "strike"}}
            for _, cells in table.rows:
                quote = _fields(cells, needed)
                symbol = parse_symbol(quote.get("symbol"))
                cell = quote.get("expiry")
                expiries.add((cell if isinstance(cell, str) else None, symbol.expiry))
                self._is_crypto |= symbol.is_crypto
                if symbol.root and not symbol.sign:
                    strikes[symbol.root].add(str(quote.get("strike")))
        # A code that is new at each strike, such as SPQ.FA, names a contract and not an underlying.
        counts = [len(found) for found in strikes.values()]
        self._symbols_are_codes = len(counts) > 3 and statistics.median(counts) == 1
        side = next(iter(table.sides.values()))
        has_expiry = bool("expiry" in side or self._given_expiry)
        if not (has_expiry and "strike" in side) and not any(day for _, day in expiries):
            raise missing_columns_error(table.name, table.header, table.mapping, has_expiry)
        return {*expiries}

    def _days(self, name: str) -> set[datetime.date]:
        """Return the readable dates of a column that the quotes do not depend on."""
        days = set()
        for cell in set(map(str, self._table.column(name))):
            with contextlib.suppress(Unreadable, Ambiguous):
                days.add(self._day(cell))
        return days

    def _is_percent(self, percent: bool | None) -> bool:
        """Whether volatilities with no percent sign of their own are in percent."""
        if percent is not None:
            return percent
        name, values = self._layout[0], []
        for cell in self._table.column(name):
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

    def row(self, quote: dict[str, object], sign: int, place: str) -> tuple[str, Row]:
        """Return a quote, after the code of its type if the prices must settle what that means."""
        symbol = parse_symbol(quote.get("symbol"))
        expiry = self._expiry(quote.get("expiry"), symbol)
        written = quote.get("strike", symbol.strike)
        if "%" in str(written):
            raise Ambiguous(f"the strike {written} is relative; give strikes as prices")
        strike = self._number(written)
        if not strike > 0:
            raise Unreadable("the strike is missing or not positive")

        label, code = type_label(quote.get("type")), ""
        if self._table.is_around_the_strike:
            code, sign = LEFT if sign > 0 else RIGHT, 0
        sign = sign or symbol.sign or SIGNS.get(label, 0)
        code = "" if sign else code or (label if is_type_code(label) else "")
        if not (sign or code or self._is_vol):
            raise Unreadable(f"the type {label[:20]!r} is neither call nor put")

        bid, ask = (
            self._number(cell) / (100 if self._percent and "%" not in str(cell) else 1)
            for cell in map(quote.get, self._layout)
        )
        date = self._day(quote["date"]) if "date" in quote else self._date
        spot = self._number(quote["spot"]) if "spot" in quote else self._spot
        ticker = str(quote.get("ticker", ""))  # a name, or a vendor's number for the security
        ticker = sys.intern(ticker) if ticker.isdigit() else ticker and parse_symbol(ticker).root
        root = ticker if self._symbols_are_codes else symbol.root or ticker
        series = sys.intern(str(quote.get("series", "")))
        terms = (expiry, strike, sign, bid, ask, self._is_vol)
        return code, Row(*terms, root, ticker, series, date, spot, place)

    def _expiry(self, cell: object, symbol: Symbol) -> datetime.date | str:
        if symbol.expiry and (cell is None or self._table.expiry_in_days):
            return symbol.expiry
        if cell is None:
            if self._given_expiry is None or "expiry" in next(iter(self._table.sides.values())):
                raise Unreadable("the expiry is missing")
            return self._given_expiry
        if self._table.expiry_in_days and re.fullmatch(r"\s*\d{1,4}([.,]\d*)?\s*", str(cell)):
            return f"{round(self._number(cell))}D"
        return tenor_of(cell) or self._day(cell)

    def describe(self, chain: Chain) -> None:
        """Tell the chain what the table says besides its quotes."""
        table = self._table
        for side in table.sides.values():
            if table.is_matrix:
                unit = ", in percent" * self._percent
                chain.notes.append(f"The quotes are a matrix of volatilities{unit}.")
            elif self._layout[0] != "bid":
                names = (repr(table.header[side[name]]) for name in self._layout)
                columns = " and ".join(dict.fromkeys(names)) + ", in percent" * self._percent
                chain.notes.append(f"The quotes are those of the column {columns}.")
            chain.may_be_on_shares |= {"traded", "symbol"} <= side.keys()
        if self._is_stamped:
            chain.notes.append("The date is that of the timestamps.")
        styles = {str(cell).strip().lower() for cell in table.column("exercise")}
        chain.marked_american |= bool(styles) and styles <= {"a", "american"}
        chain.is_crypto |= self._is_crypto
        chain.last_trade = max(filter(None, [chain.last_trade, self._last_trade]), default=None)
