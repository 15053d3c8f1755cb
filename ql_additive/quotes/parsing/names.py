"""The names that vendors give to the columns of an option chain."""

import re
from collections.abc import Mapping, Sequence

from ...errors import AdditiveError

DAYS = "dte days daystoexpiry daystoexpiration daystomaturity"
_SYNONYMS = {
    "expiry": "expiry expiration expirationdate expirydate expiredate expdate exp exdate expirydt "
    "expirationdt expdt xprydt expires maturity maturitydate expirationtimestamp expirytimestamp "
    f"expirdate lasttradedateorcontractmonth expireunix expiryunix tenor {DAYS}",
    "strike": "strike strikeprice k exerciseprice strikepr strikepx strkpric strikes implstrike",
    "type": "callput putcall callorput putorcall cp cpflag pc optiontype opttype optiontyp type "
    "contracttype right optionright optntp callputflag iscall isput kind side flag",
    "bid": "bid bidprice bestbid bestbidprice bidpx pxbid bideod bid1545",
    "ask": "ask askprice bestask bestaskprice offer bestoffer askpx pxask askeod ask1545",
    "price": "price mid midprice midpoint mark markprice premium optionprice settle settlement "
    "settleprice settlepr sttlmpric close clspric last lastprice lastsale latest ltp "
    "settlementprice",
    "vol": "impliedvolatility impliedvol implvol implvolatility iv ivol midiv ivmid markiv "
    "volatility sigma vol",
    "bid vol": "bidiv ivbid bidimpliedvol bidimpliedvolatility",
    "ask vol": "askiv ivask askimpliedvol askimpliedvolatility",
    "symbol": "contractsymbol optionsymbol contractname instrumentname contract contractid symbol "
    "root ticker tckrsymb instrument",
    "ticker": "ticker underlyingsymbol secid",
    "underlying": "underlying",
    "series": "amsettlement settlementtype",
    "exercise": "exercisestyle exercisetype exercise style",
    # Where a file has both, the index is the spot and the "underlying" is a future.
    "spot": "spot spotprice indexprice indexspot estimateddeliveryprice underlyingprice "
    "underlyinglast underlyingclose underlyingvalue undrlygpric undprice stockprice stkpx price~",
    "date": "quotedate quotedatetime valuationdate evaluationdate pricingdate datadate asof "
    "asofdate tradedate traddt date",
    "timestamp": "timestamp creationtimestamp",
    "traded": "lasttradedate",
}
"""The names of each field, best first, as `key_of` spells them."""
_AFFIXES = ("", "call", "put", "c", "p")

Columns = dict[str, int]
"""The position of the column that holds each field of a quote."""


def key_of(name: str) -> str:
    """Return a column's name without its case, punctuation and bracketed unit."""
    bare = re.sub(r"\(.*?\)|\[.*?\]|[^a-z0-9~]", "", name.lower())
    return bare or re.sub(r"[^a-z0-9]", "", name.lower())  # the brackets hold the whole name


def without_repeat_mark(name: str) -> str:
    """Return a name without the suffix by which pandas or polars marks its second use."""
    return re.sub(r"(\.1|_duplicated_0)$", "", name)


def is_name_of(field: str, name: str) -> bool:
    """Whether a label is one of the names for a field, such as Quote Date for the date."""
    return key_of(name) in _SYNONYMS[field].split()


def find_columns(header: Sequence[str], affix: str = "") -> Columns:
    """Return the column of each field. The earlier of two synonyms wins."""
    keys = [key_of(name) for name in header]
    return {
        field: keys.index(key)
        for field, names in _SYNONYMS.items()
        for name in reversed(names.split())
        for key in (name + affix, affix + name)
        if key in keys
    }


def field_of(name: str) -> tuple[str, str] | None:
    """Return the field that a name stands for, and "c" or "p" if it is the call's or the put's."""
    if key_of(name) in ("call", "put"):
        return "price", key_of(name)[0]
    fields = ((field, affix[:1]) for affix in _AFFIXES for field in find_columns([name], affix))
    return next(fields, None)


def checked_mapping(columns: object) -> dict[str, str]:
    """Return the argument ``columns=`` of `readQuotes`, or say what is wrong with it."""
    example = "columns={'dte': 'period'} reads the column period as days to expiry"
    if not isinstance(columns, Mapping | None):
        raise TypeError(f"columns is a {type(columns).__name__}; pass a dict: {example}")
    mapping = {str(ours): str(theirs) for ours, theirs in (columns or {}).items()}
    for ours in mapping:
        if field_of(ours) is None:
            raise AdditiveError(
                f"columns= has the key {ours!r}; use expiry, dte, strike, type, bid, ask, price, "
                f"iv, symbol, spot, date, call_bid and so on: {example}"
            )
    if len({*map(field_of, mapping)}) < len(mapping) or len({*mapping.values()}) < len(mapping):
        raise AdditiveError(f"columns={mapping} names a field or a column twice; name each once")
    return mapping


def position_of(name: str, header: Sequence[str]) -> int | None:
    """Return where a header has a name: as it is written, or else but for case and punctuation."""
    if name in header:
        return header.index(name)
    return next((i for i, cell in enumerate(header) if key_of(cell) == key_of(name) != ""), None)


def renamed(header: Sequence[str], mapping: Mapping[str, str]) -> list[str]:
    """Return the header with the user's names, and with their rivals for a field blanked."""
    ours = {position_of(theirs, header): name for name, theirs in mapping.items()}
    taken = set(map(field_of, mapping))
    return [
        ours.get(index, "" if taken and field_of(name) in taken else name)
        for index, name in enumerate(header)
    ]
