"""Recognises the columns of a table of quotes from its header."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...errors import AdditiveError
from .cell_values import is_blank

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
_QUOTE_FIELDS = {name for names in LAYOUTS for name in names}

Columns = dict[str, int]
"""The position of the column that holds each field of a quote."""


@dataclass
class Table:
    """Rows of cells, each of which holds one quote, or a call and a put side by side."""

    name: str
    header: list[str]
    rows: list[tuple[int, Sequence[object]]]
    """The cells of each row, with its number as the user would count it."""
    unit: str = "row"
    preamble: list[list[str]] = field(default_factory=list)
    """The rows above the header."""
    usual_decimal: str | None = "."
    known: dict[str, object] = field(default_factory=dict)
    """The spot and date, where the source holds them apart from its rows."""

    def __post_init__(self) -> None:
        self.sides = columns_by_sign(self.header)
        self.is_cboe = _is_cboe(self.header)
        if not self.sides:
            raise no_header_error(self.name, self.header)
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
        expiries = (side.get("expiry") for side in self.sides.values())
        self.expiry_in_days = all(i is not None and keys[i] in _DAYS.split() for i in expiries)


def _key(name: str) -> str:
    """Return a column's name without its case, punctuation and bracketed unit."""
    return re.sub(r"\(.*?\)|\[.*?\]|[^a-z0-9]", "", name.lower())


def is_name_of(meaning: str, name: str) -> bool:
    """Whether a label is one of the names for a field, such as Quote Date for the date."""
    return _key(name) in _SYNONYMS[meaning].split()


def find_columns(header: Sequence[str], affix: str = "") -> Columns:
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


def columns_by_sign(header: Sequence[str]) -> dict[int, Columns]:
    """Return the columns of the call (1) and the put (-1), or of a row's one quote (0)."""
    shared = find_columns(header)
    if _is_cboe(header):
        sides = {1: _cboe_side(header, "calls"), -1: _cboe_side(header, "puts")}
        common = {name: shared[name] for name in shared.keys() & {"expiry", "strike"}}
        sides = {sign: common | side for sign, side in sides.items()}
    else:
        common = {name: shared[name] for name in shared.keys() - _QUOTE_FIELDS}
        sides = {} if {"type", "bid", "ask"} <= shared.keys() else _side_by_side(header)
        sides = {sign: common | side for sign, side in sides.items()} or {0: shared}
    complete = all(
        _is_priced(side) and ("symbol" in side or {"expiry", "strike"} <= side.keys())
        for side in sides.values()
    )
    return sides if complete else {}


def _side_by_side(header: Sequence[str]) -> dict[int, Columns]:
    """Return the columns that are named for the call or the put, such as call_bid or P_ASK."""
    for call, put in (("call", "put"), ("c", "p")):
        sides = {1: find_columns(header, call), -1: find_columns(header, put)}
        sides = {sign: side for sign, side in sides.items() if _is_priced(side)}
        if len(sides) == 2 or (sides and call == "call"):  # one letter alone may mean anything
            return sides
    keys = [_key(name) for name in header]
    if {"call", "put"} <= set(keys) and not _is_priced(find_columns(header)):
        return {1: {"price": keys.index("call")}, -1: {"price": keys.index("put")}}
    return {}


def _cboe_side(header: Sequence[str], title: str) -> Columns:
    """Return one of the two blocks of like-named columns, each headed by its contract symbols."""
    keys = [_key(name.removesuffix(".1")) for name in header]  # pandas marks a repeat so
    start = keys.index(title)
    block = itertools.takewhile(lambda key: key not in ("calls", "puts"), keys[start + 1 :])
    own = find_columns(["volume" if key == "vol" else key for key in block])
    return {name: start + 1 + own[name] for name in own.keys() & _QUOTE_FIELDS} | {"symbol": start}


def _is_priced(side: Columns) -> bool:
    return any(side.keys() >= set(names) for names in LAYOUTS)


def no_header_error(name: str, header: Sequence[str]) -> AdditiveError:
    if _is_cboe(header):
        return AdditiveError(
            f"{name} needs Bid and Ask to the right of Calls, and again to the right of Puts, to "
            "tell the two apart; keep CBOE's order of columns"
        )
    found = find_columns(header)
    missing = [column for column in ("expiry", "strike") if column not in found]
    missing += [] if _is_priced(found) else ["bid and ask (or price, or implied volatility)"]
    shown = ", ".join(header)
    return AdditiveError(
        f"{name} has no column for {' or '.join(missing) or 'the prices'}: the likeliest header is "
        f"{shown[:200]!r}; name the columns expiry, strike, type, and bid and ask, price or iv"
    )
