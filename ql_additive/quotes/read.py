"""Reads a file, a table or a volatility surface into checked quotes."""

import datetime
import math
import re
import statistics
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
import QuantLib as ql

from ..errors import AdditiveError, real
from .chain import EXPIRED, NO_BID, UNREADABLE, Chain, Row, check_any, left_out_lines
from .curves import complete_curves, curve_handle, curve_on_date, discount_at
from .parsing.cell_values import Ambiguous, DateParser, Unreadable
from .parsing.columns import LAYOUTS
from .parsing.rows import ParseOptions, read_rows
from .parsing.sources import tables_of
from .quotes import Quotes, assemble

_TENORS = ("1M", "2M", "3M", "6M", "1Y", "2Y")


def readQuotes(
    source: Any,
    *,
    spot: float | ql.Quote | ql.QuoteHandle | None = None,
    date: ql.Date | datetime.date | str | None = None,
    riskFreeTS: ql.YieldTermStructureHandle | float | None = None,
    dividendTS: ql.YieldTermStructureHandle | float | None = None,
    root: str | None = None,
    use: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    percent: bool | None = None,
    expiries: Iterable[Any] | None = None,
    strikes: Iterable[float] | None = None,
) -> Quotes:
    """Read European option quotes, and find their forwards and discount factors.

    Parameters
    ----------
    source
        A path or an open file of at most 32 MB: a CBOE download, a saved yfinance chain, or a
        table of expiry, strike, type, and bid and ask, price or implied volatility. Or the same
        as a DataFrame, a dict of columns or a list of dicts. Or what yfinance's ``option_chain``
        returns. Or a list of any of those. Or a QuantLib Black volatility surface, or a
        Black-Scholes process, which brings its own spot and curves.
    spot, date : optional
        They replace the source's own. A date that the source lacks is the reference date of the
        curves, or else QuantLib's evaluation date.
    riskFreeTS, dividendTS : curve, handle or float, optional
        A float is a flat continuous rate. Put-call parity supplies a curve that is not given.
    root : str, optional
        The series to keep, such as ``"SPXW"``. By default each expiry keeps its largest series.
    use : {"bid/ask", "price", "vol"}, optional
        The columns to read. The default is the first of these that the table has.
    dayfirst, decimal, percent : optional
        Whether 03/04/2026 is in April, whether the decimal mark is ``"."`` or ``","``, and whether
        a volatility of 5 is 5%. Needed only where the source leaves it open.
    expiries, strikes : sequence, optional
        Where to read a surface: dates or periods, and strikes. The default is one month to two
        years, from 2.5 standard deviations below the forward to 2 above.

    Returns
    -------
    Quotes
        Printing it says how many quotes were left out, and why.

    Examples
    --------
    >>> from ql_additive import readQuotes
    >>> table = {"expiry": ["2026-06-19"] * 3, "strike": [90, 100, 110], "iv": [0.24, 0.2, None]}
    >>> readQuotes(table, spot=100, date="2026-03-20", riskFreeTS=0.03, dividendTS=0.01)
    2 quotes on 1 expiries, of 2026-03-20, with the spot at 100.
    The quotes are those of the column 'iv'.
    Both curves are the ones passed in.
    Left out on reading: 1
          1  no bid, price or volatility (first: the table, row 3)
    """
    options = _parse_options(dayfirst, decimal, percent, use)
    if isinstance(source, ql.GeneralizedBlackScholesProcess):
        spot = source.x0() if spot is None else spot
        riskFreeTS = source.riskFreeRate() if riskFreeTS is None else riskFreeTS
        dividendTS = source.dividendYield() if dividendTS is None else dividendTS
        source = source.blackVolatility()
    if isinstance(spot, ql.Quote | ql.QuoteHandle):
        spot = spot.value()
    spot = None if spot is None else real("spot", spot, above=0)
    day = None if date is None else _day("date", date, dayfirst)
    curves = {"dividendTS": dividendTS, "riskFreeTS": riskFreeTS}
    curves = {name: curve_handle(name, curve) for name, curve in curves.items()}

    chain = Chain()
    if isinstance(source, ql.BlackVolTermStructure | ql.BlackVolTermStructureHandle):
        day = _read_surface(chain, source, spot, day, curves, expiries, strikes)
    elif expiries is not None or strikes is not None:
        raise AdditiveError("expiries= and strikes= are for a surface; filter a table beforehand")
    else:
        for table in tables_of(source):
            read_rows(chain, table, options, has_date=day is not None, has_spot=spot is not None)
    check_any(chain, "the source")
    day = _quote_date(chain, day, curves.values())
    _screen(chain, day, root)
    check_any(chain, f"the source, read as of {day},")
    spot = _quoted_spot(chain) if spot is None else spot
    given = [curve_on_date(name, curve, day) for name, curve in curves.items()]
    try:
        dividend, risk_free = complete_curves(chain, spot, day, *given)
    except AdditiveError as error:  # the cause may be among the rows that were left out
        raise AdditiveError("\n".join([str(error), *left_out_lines(chain.left_out)])) from None
    quotes = assemble(chain, spot, day, dividend, risk_free)
    for warning in chain.warnings:
        warnings.warn(warning, stacklevel=2)
    if damaged := chain.left_out.get(UNREADABLE):
        warnings.warn(f"unreadable quotes left out: {len(damaged)}; {damaged[0]}", stacklevel=2)
    return quotes


def _parse_options(dayfirst: Any, decimal: Any, percent: Any, use: Any) -> ParseOptions:
    options = ParseOptions(dayfirst, decimal, percent, use)
    choices = ((True, False), (".", ","), (True, False), tuple(dict.fromkeys(LAYOUTS.values())))
    for name, value, allowed in zip(ParseOptions._fields, options, choices, strict=True):
        if value is not None and value not in allowed:
            raise AdditiveError(f"{name}={value!r} is unknown; pass one of {allowed}")
    return options


def _day(name: str, value: object, dayfirst: bool | None = None) -> datetime.date:
    try:
        return DateParser([], dayfirst)(value)
    except Ambiguous:
        raise AdditiveError(f"{name}={value!r} is ambiguous; write it as 2026-03-20") from None
    except Unreadable as error:
        raise AdditiveError(f"{name}: {error}; pass a ql.Date or a datetime.date") from None


def _quote_date(chain: Chain, given: datetime.date | None, curves: Iterable[Any]) -> datetime.date:
    days = sorted({row.date for row in chain.rows if row.date})
    if len(days) > 1:
        if given not in days:
            raise AdditiveError(
                f"the quotes are of {len(days)} days, from {days[0]} to {days[-1]}; pass date= to "
                "choose one of them"
            )
        chain.keep([row.date in (given, None) for row in chain.rows], "of another day")
    elif given and days and given != days[0]:
        chain.notes.append(f"The source is dated {days[0]}, and date= replaces that.")
    if given or days:
        return given or days[0]
    starts = [c.referenceDate() for c in curves if isinstance(c, ql.YieldTermStructureHandle)]
    origin = "the curves' reference date" if starts else "QuantLib's evaluation date"
    day: datetime.date = (starts[-1] if starts else ql.Settings.instance().evaluationDate).to_date()
    if chain.last_trade and not -1 <= (day - chain.last_trade).days <= 4:
        raise AdditiveError(
            f"the quotes carry no date, and their last trade, on {chain.last_trade}, is far from "
            f"{origin}, {day}; pass date="
        )
    chain.notes.append(f"The quotes carry no date, so they take {origin}.")
    return day


def _quoted_spot(chain: Chain) -> float:
    spots = [row.spot for row in chain.rows if row.spot > 0]
    if not spots:
        raise AdditiveError("the quotes do not give the price of the underlying; pass spot=")
    if max(spots) > 1.05 * min(spots):
        raise AdditiveError(
            f"the quotes give spots from {min(spots):g} to {max(spots):g}; keep one underlying, or "
            "pass spot="
        )
    if max(spots) > 1.005 * min(spots):
        chain.warnings.append(
            f"The quotes give spots from {min(spots):g} to {max(spots):g}, so they are not of one "
            "moment. The median is used; pass spot= to choose."
        )
    return statistics.median(spots)


def _screen(chain: Chain, day: datetime.date, root: str | None) -> None:
    """Keep one two-sided quote for each live contract, and leave out the other rows."""
    roots = sorted({row.root for row in chain.rows if row.root})
    if root is not None:
        if str(root).upper() not in roots:
            raise AdditiveError(f"root={root!r} is not among the quotes, whose roots are {roots}")
        chain.keep([row.root == root.upper() for row in chain.rows], f"not of the root {root}")
    else:
        # After a split or a merger, XYZ1 delivers something other than XYZ's shares.
        adjusted = {name for name in roots if name[-1].isdigit() and name[:-1] in roots}
        chain.keep([row.root not in adjusted for row in chain.rows], "an adjusted contract")
        if len({_underlying(name) for name in roots if name not in adjusted}) > 1:
            raise AdditiveError(f"the quotes are on several underlyings, {roots[:8]}; pass root=")

    chain.rows = [row._replace(expiry=_expiry(row.expiry, day)) for row in chain.rows]
    oldest = min((_expiry(row.expiry, day) for row in chain.rows), default=day)
    if (day - oldest).days > 7:
        chain.warnings.append(
            f"The expiry {oldest} is long before {day}, the date taken for the quotes. Check how "
            "the expiries are spelled, or pass date=."
        )
    chain.keep([_expiry(row.expiry, day) > day for row in chain.rows], EXPIRED)
    chain.keep([row.bid > 0 for row in chain.rows], NO_BID)
    chain.keep([row.ask > 0 for row in chain.rows], "no ask")
    chain.keep([row.ask >= row.bid for row in chain.rows], "bid above ask")

    # Two series of one date, such as SPX and SPXW, settle hours apart and have different prices.
    spreads = defaultdict(list)
    for row in chain.rows:
        spreads[row.expiry, row.root].append(row.ask - row.bid)
    ranked = sorted(spreads, key=lambda key: (len(spreads[key]), -sum(spreads[key]), key[1]))
    best = dict(ranked)
    chain.keep([row.root == best[row.expiry] for row in chain.rows], "second series of its expiry")

    first: dict[object, int] = {}
    is_first = [first.setdefault(row[:6], index) == index for index, row in enumerate(chain.rows)]
    chain.keep(is_first, "repeats another row")
    counts = Counter(row[:3] for row in chain.rows)
    chain.keep([counts[row[:3]] == 1 for row in chain.rows], "contradicts another row")


def _underlying(root: str) -> str:
    """Return a root without the mark of an index's series, as in SPXW, SPXPM, SPXQ or NDXP."""
    return re.sub(r"(?<=...)(W|P|PM|Q)$", "", root.lstrip("^$."))


def _expiry(expiry: datetime.date | str, day: datetime.date) -> datetime.date:
    if not isinstance(expiry, str):
        return expiry
    try:
        return cast(datetime.date, (ql.Date.from_date(day) + ql.Period(expiry)).to_date())
    except RuntimeError:
        raise AdditiveError(f"the expiry {expiry} is beyond QuantLib's dates; remove it") from None


def _read_surface(
    chain: Chain,
    surface: Any,
    spot: float | None,
    day: datetime.date | None,
    curves: dict[str, Any],
    expiries: Iterable[Any] | None,
    strikes: Iterable[float] | None,
) -> datetime.date:
    """Fill the chain with volatilities from a surface, and return their date."""
    if spot is None or any(curve is None for curve in curves.values()):
        raise AdditiveError("a surface needs spot=, riskFreeTS= and dividendTS=; pass all three")
    day = day or surface.referenceDate().to_date()
    curve_on_date("the surface", surface, day)
    dividend, risk_free = (curve_on_date(name, curve, day) for name, curve in curves.items())
    levels = None if strikes is None else [real("strike", strike, above=0) for strike in strikes]
    low, high = surface.minStrike(), surface.maxStrike()
    if expiries is None:
        last = min(surface.maxDate().to_date(), _expiry(_TENORS[-1], day))
        expiries = sorted({min(_expiry(tenor, day), last) for tenor in _TENORS})
    for item in expiries:
        is_tenor = isinstance(item, ql.Period) or (isinstance(item, str) and item[-1:].isalpha())
        expiry = _expiry(str(item), day) if is_tenor else _day("expiries", item)
        date = ql.Date.from_date(expiry)
        if expiry <= day:
            raise AdditiveError(f"the expiry {expiry} is not after the surface's date; remove it")
        try:
            chosen = levels
            if chosen is None:
                forward = spot * discount_at("dividendTS", dividend, expiry)
                forward /= discount_at("riskFreeTS", risk_free, expiry)
                deviation = math.sqrt(surface.blackVariance(date, min(max(forward, low), high)))
                ends = np.clip(forward * np.exp(deviation * np.array([-2.5, 2])), low, high)
                chosen = np.unique(np.linspace(ends[0], ends[1], 13)).tolist()
            # By variance, since the surface may count days differently from the model's clock.
            time = risk_free.timeFromReference(date)
            for strike in chosen:
                vol = math.sqrt(surface.blackVariance(date, strike) / time)
                place = f"{expiry}, strike {strike:g}"
                chain.rows.append(Row(expiry, strike, 0, vol, vol, is_vol=True, place=place))
        except RuntimeError as error:
            raise AdditiveError(
                f"the surface cannot be read at {expiry}: {error}; change expiries= or strikes="
            ) from None
    return day
