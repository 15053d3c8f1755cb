"""Files, data frames and records as one kind of table, with its columns recognised."""

import csv
import io
import itertools
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..errors import AdditiveError
from .files import name_of, read_text
from .spelling import is_blank

_DAYS = "dte days daystoexpiry daystoexpiration daystomaturity"
_SYNONYMS = {
    "expiry": "expiry expiration expirationdate expirydate expiredate expdate exp exdate expirydt "
    f"expirationdt expdt expires maturity maturitydate tenor {_DAYS}",
    "strike": "strike strikeprice k exerciseprice strikepr strikepx",
    "type": "callput putcall callorput putorcall cp cpflag pc optiontype opttype optiontyp type "
    "contracttype right optionright kind side flag",
    "bid": "bid bidprice bestbid bidpx pxbid bideod bid1545",
    "ask": "ask askprice bestask offer bestoffer askpx pxask askeod ask1545",
    "price": "price mid midprice mark premium optionprice settle settlement close last lastprice "
    "lastsale",
    "vol": "impliedvolatility impliedvol implvol implvolatility iv ivol midiv ivmid markiv "
    "volatility sigma vol",
    "bid vol": "bidiv ivbid bidimpliedvol bidimpliedvolatility",
    "ask vol": "askiv ivask askimpliedvol askimpliedvolatility",
    "symbol": "contractsymbol optionsymbol contractname contract symbol root ticker",
    "underlying": "underlyingsymbol underlying",
    "spot": "spot spotprice underlyingprice underlyinglast underlyingclose stockprice",
    "date": "quotedate quotedatetime valuationdate evaluationdate pricingdate datadate asof "
    "asofdate tradedate date",
    "traded": "lasttradedate timestamp",
}
LAYOUTS = {
    ("bid", "ask"): "bid/ask",
    ("price", "price"): "price",
    ("bid vol", "ask vol"): "vol",
    ("vol", "vol"): "vol",
}
"""The columns that can give a bid and an ask, best first, and the ``use=`` that selects them."""
_VALUES = {name for names in LAYOUTS for name in names}
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 100

Side = dict[str, int]
"""The column of each field of a quote."""


@dataclass
class Table:
    """Rows of cells, each of which holds one quote, or a call and a put side by side."""

    name: str
    header: list[str]
    rows: list[tuple[int, Sequence[object]]]
    """The cells of each row, with its number as the user would count it."""
    unit: str = "row"
    titles: list[list[str]] = field(default_factory=list)
    """The rows above the header."""
    usual_decimal: str | None = "."
    known: dict[str, object] = field(default_factory=dict)
    """The spot and date, where the source holds them apart from its rows."""

    def __post_init__(self) -> None:
        self.sides = _sides(self.header)
        self.is_cboe = _is_cboe(self.header)
        if not self.sides:
            raise _no_header(self.name, self.header)
        keys = [_key(name.removesuffix(".1")) for name in self.header]
        for side in self.sides.values():
            twice = [side[name] for name in side.keys() & {"bid", "ask", "price", "vol"}]
            twice = [column for column in twice if keys.count(keys[column]) > 1]
            if twice and not self.is_cboe and not side.keys() & {"type", "symbol"}:
                raise AdditiveError(
                    f"{self.name} has two columns named {self.header[min(twice)]!r}; say which is "
                    "whose, as in call_bid and put_bid"
                )
            if (column := side.pop("underlying", None)) is not None:  # its name, or its price
                cells = (row[column] for _, row in self.rows if column < len(row))
                first = next((str(cell) for cell in cells if not is_blank(cell)), "")
                side.setdefault("symbol" if re.search("[A-Za-z]", first) else "spot", column)
        self.counts_days = all(
            "expiry" in side and keys[side["expiry"]] in _DAYS.split()
            for side in self.sides.values()
        )

    def place(self, number: int) -> str:
        """Return how to find a row."""
        return f"{self.name}, {self.unit} {number}"


def tables_of(source: Any) -> Iterator[Table]:
    """Yield the tables in anything that `readQuotes` takes."""
    if isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        yield _parse(read_text(source), name_of(source))
    elif hasattr(source, "columns") and hasattr(source, "itertuples"):
        named = any(name is not None and name not in source.columns for name in source.index.names)
        frame = source.reset_index() if named else source
        yield _in_memory(list(frame.columns), list(frame.itertuples(index=False, name=None)))
    elif hasattr(source, "calls") and hasattr(source, "puts"):
        yield from _yfinance(source)
    elif isinstance(source, Mapping) and source.keys() == {"calls", "puts"}:
        for kind, part in source.items():
            for table in tables_of(part):
                table.name = f"the {kind}"
                table.sides = {
                    s or (1 if kind == "calls" else -1): c for s, c in table.sides.items()
                }
                yield table
    elif names := getattr(getattr(source, "dtype", None), "names", None):  # a NumPy record array
        yield from tables_of({name: source[name] for name in names})
    elif isinstance(source, Mapping):
        lengths = {n: len(c) if hasattr(c, "__len__") else None for n, c in source.items()}
        if len(set(lengths.values())) != 1 or None in lengths.values():
            raise AdditiveError(f"the columns have lengths {lengths}; give each one cell a quote")
        yield _in_memory(list(source), list(zip(*source.values(), strict=True)))
    elif isinstance(source, list | tuple) and source and all(map(_is_record, source)):
        names = list({name: None for record in source for name in record})
        yield _in_memory(names, [[record.get(name) for name in names] for record in source])
    elif isinstance(source, Iterator):
        yield from tables_of(list(source))
    elif isinstance(source, list | tuple):
        for part in source:
            yield from tables_of(part)
    else:
        raise TypeError(
            f"cannot read quotes from a {type(source).__name__}; pass a path, an open file, a "
            "DataFrame, a dict of columns, a yfinance chain, a list of those, or a Black surface"
        )


def _is_record(item: object) -> bool:
    return isinstance(item, Mapping) and all(
        isinstance(cell, str) or not hasattr(cell, "__len__") for cell in item.values()
    )


def _in_memory(names: list[object], rows: Sequence[Sequence[object]]) -> Table:
    header = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in names]
    return Table("the table", header, list(enumerate(rows, 1)))


def _yfinance(chain: Any) -> Iterator[Table]:
    underlying = getattr(chain, "underlying", None) or {}
    known = {"spot": underlying.get("regularMarketPrice")}
    if seconds := underlying.get("regularMarketTime"):
        known["date"] = int(seconds + underlying.get("gmtOffSetMilliseconds", 0) / 1000)
    for name, frame in (("the calls", chain.calls), ("the puts", chain.puts)):
        for table in tables_of(frame) if frame is not None and len(frame) else ():
            table.name, table.known = name, known
            yield table


def _parse(text: str, name: str) -> Table:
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
        if _sides(header):
            titles = [_split(line, delimiter) for number, line in top if number < index]
            rows = list(_records(lines, index + 1, delimiter, name))
            return Table(name, header, rows, "line", titles, "." if delimiter == "," else None)
    raise _no_header(name, max((row for *_, row in tried), key=lambda row: len(_columns(row))))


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


def _key(name: str) -> str:
    """Return a column's name without its case, punctuation and bracketed unit."""
    return re.sub(r"\(.*?\)|\[.*?\]|[^a-z0-9]", "", name.lower())


def is_name_of(meaning: str, name: str) -> bool:
    """Whether a label is one of the names for a field, such as Quote Date for the date."""
    return _key(name) in _SYNONYMS[meaning].split()


def _columns(header: Sequence[str], affix: str = "") -> Side:
    """Return the column of each field. The earlier of two synonyms wins."""
    keys = [_key(name) for name in header]
    return {
        meaning: keys.index(key)
        for meaning, names in _SYNONYMS.items()
        for name in reversed(names.split())
        for key in (name + affix, affix + name)
        if key in keys
    }


def _is_cboe(header: Sequence[str]) -> bool:
    return {"calls", "puts"} <= set(map(_key, header))


def _sides(header: Sequence[str]) -> dict[int, Side]:
    """Return the columns of the call (1) and the put (-1), or of a row's one quote (0)."""
    shared = _columns(header)
    if _is_cboe(header):
        sides = {1: _cboe_side(header, "calls"), -1: _cboe_side(header, "puts")}
        common = {name: shared[name] for name in shared.keys() & {"expiry", "strike"}}
        sides = {sign: common | side for sign, side in sides.items()}
    else:
        common = {name: shared[name] for name in shared.keys() - _VALUES}
        sides = {} if {"type", "bid", "ask"} <= shared.keys() else _side_by_side(header)
        sides = {sign: common | side for sign, side in sides.items()} or {0: shared}
    complete = all(
        _is_priced(side) and ("symbol" in side or {"expiry", "strike"} <= side.keys())
        for side in sides.values()
    )
    return sides if complete else {}


def _side_by_side(header: Sequence[str]) -> dict[int, Side]:
    """Return the columns that are named for the call or the put, such as call_bid or P_ASK."""
    for call, put in (("call", "put"), ("c", "p")):
        sides = {1: _columns(header, call), -1: _columns(header, put)}
        sides = {sign: side for sign, side in sides.items() if _is_priced(side)}
        if len(sides) == 2 or (sides and call == "call"):  # one letter alone may mean anything
            return sides
    keys = [_key(name) for name in header]
    if {"call", "put"} <= set(keys) and not _is_priced(_columns(header)):
        return {1: {"price": keys.index("call")}, -1: {"price": keys.index("put")}}
    return {}


def _cboe_side(header: Sequence[str], title: str) -> Side:
    """Return one of the two blocks of like-named columns, each headed by its contract symbols."""
    keys = [_key(name.removesuffix(".1")) for name in header]  # pandas marks a repeat so
    start = keys.index(title)
    block = itertools.takewhile(lambda key: key not in ("calls", "puts"), keys[start + 1 :])
    own = _columns(["volume" if key == "vol" else key for key in block])
    return {name: start + 1 + own[name] for name in own.keys() & _VALUES} | {"symbol": start}


def _is_priced(side: Side) -> bool:
    return any(side.keys() >= set(names) for names in LAYOUTS)


def _no_header(name: str, header: Sequence[str]) -> AdditiveError:
    if _is_cboe(header):
        return AdditiveError(
            f"{name} needs Bid and Ask to the right of Calls, and again to the right of Puts, to "
            "tell the two apart; keep CBOE's order of columns"
        )
    found = _columns(header)
    missing = [column for column in ("expiry", "strike") if column not in found]
    missing += [] if _is_priced(found) else ["bid and ask (or price, or implied volatility)"]
    shown = ", ".join(header)
    return AdditiveError(
        f"{name} has no column for {' or '.join(missing) or 'the prices'}: the likeliest header is "
        f"{shown[:200]!r}; name the columns expiry, strike, type, and bid and ask, price or iv"
    )
