"""Narrows the rows of a chain to one day, one underlying, and one live quote for each contract."""

import datetime
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, cast

import QuantLib as ql

from ..errors import AdditiveError
from .chain import CONTRADICTS, EXPIRED, NO_BID, Chain, Row

_SECOND_SERIES = "second series of its expiry"


def quote_date(chain: Chain, given: datetime.date | None, curves: Iterable[Any]) -> datetime.date:
    """Return the date of the quotes, and leave out the rows of any other day."""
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


def quoted_spot(chain: Chain) -> float:
    """Return the spot that the rows give."""
    quoted = [row for row in chain.rows if row.spot > 0]
    if not quoted:
        raise AdditiveError("the quotes do not give the price of the underlying; pass spot=")
    if chain.is_crypto:  # the underlying of each expiry may be a future, so take the nearest
        first = min(row.expiry for row in quoted)
        quoted = [row for row in quoted if row.expiry == first]
    spots = [row.spot for row in quoted]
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


def expiry_date(expiry: datetime.date | str, day: datetime.date) -> datetime.date:
    """Return the date of an expiry that may be a tenor from the day of the quotes."""
    if not isinstance(expiry, str):
        return expiry
    try:
        return cast(datetime.date, (ql.Date.from_date(day) + ql.Period(expiry)).to_date())
    except RuntimeError:
        raise AdditiveError(f"the expiry {expiry} is beyond QuantLib's dates; remove it") from None


def screen(chain: Chain, day: datetime.date, root: str | None) -> None:
    """Keep one two-sided quote for each live contract, and leave out the other rows."""
    _keep_one_underlying(chain, root)
    dates = {expiry: expiry_date(expiry, day) for expiry in {row.expiry for row in chain.rows}}
    if any(isinstance(expiry, str) for expiry in dates):
        chain.rows = [row._replace(expiry=dates[row.expiry]) for row in chain.rows]
    oldest = min(dates.values(), default=day)
    if (day - oldest).days > 7:
        chain.warnings.append(
            f"The expiry {oldest} is long before {day}, the date taken for the quotes. Check how "
            "the expiries are spelled, or pass date=."
        )
    chain.keep([expiry_date(row.expiry, day) > day for row in chain.rows], EXPIRED)
    _keep_first_of_unnamed_series(chain)
    chain.offered_only = {row[:3] for row in chain.rows if row.ask > 0 and not row.bid > 0}
    chain.keep([row.bid > 0 for row in chain.rows], NO_BID)
    chain.keep([row.ask > 0 for row in chain.rows], "no ask")
    chain.keep([row.ask >= row.bid for row in chain.rows], "bid above ask")
    _keep_largest_series(chain)

    first: dict[object, int] = {}
    is_first = [first.setdefault(row[:6], index) == index for index, row in enumerate(chain.rows)]
    chain.keep(is_first, "repeats another row")
    counts = Counter(row[:3] for row in chain.rows)
    before = Counter(row.expiry for row in chain.rows)
    chain.keep([counts[row[:3]] == 1 for row in chain.rows], CONTRADICTS)
    after = Counter(row.expiry for row in chain.rows)
    if lost := [str(expiry) for expiry, count in before.items() if after[expiry] < count / 2]:
        chain.warnings.append(
            f"Most contracts of {', '.join(lost)} have several quotes that contradict each other, "
            "and are left out. Keep one underlying and one time of day."
        )


def _keep_one_underlying(chain: Chain, root: str | None) -> None:
    roots = sorted({row.root for row in chain.rows if row.root})
    if root is not None:
        name = str(root).upper()
        tickers = sorted({row.ticker for row in chain.rows if row.ticker} - {*roots})
        if name not in roots + tickers:
            raise AdditiveError(
                f"root={root!r} is not among the quotes, whose roots are {roots + tickers}"
            )
        wanted = [(row.root if name in roots else row.ticker) == name for row in chain.rows]
        chain.keep(wanted, f"not of the root {root}")
        return
    # After a split or a merger, XYZ1 delivers something other than XYZ's shares.
    adjusted = {name for name in roots if name[-1].isdigit() and name[:-1] in roots}
    chain.keep([row.root not in adjusted for row in chain.rows], "an adjusted contract")
    names = sorted({row.ticker or row.root for row in chain.rows} - {""})
    # An index marks its series with a suffix, as in SPXW, SPXPM, SPXQ or NDXP.
    if len({re.sub(r"(?<=...)(W|P|PM|Q)$", "", name.strip("^$.")) for name in names}) > 1:
        raise AdditiveError(f"the quotes are on several underlyings, {names[:8]}; pass root=")


def _keep_largest_series(chain: Chain) -> None:
    """Two series of one date, such as SPX and SPXW, settle hours apart and differ in price."""
    spreads = defaultdict(list)
    for row in chain.rows:
        spreads[row.expiry, (row.root, row.series)].append(row.ask - row.bid)
    best = dict(sorted(spreads, key=lambda key: (len(spreads[key]), -sum(spreads[key]), key[1])))
    chain.keep([(row.root, row.series) == best[row.expiry] for row in chain.rows], _SECOND_SERIES)


def _keep_first_of_unnamed_series(chain: Chain) -> None:
    """Where many contracts of an expiry recur at nearly the same prices, keep their first rows."""
    expiries: dict[Any, dict[Any, list[int]]] = defaultdict(lambda: defaultdict(list))
    rows = chain.rows
    for index, row in enumerate(rows):
        expiries[row.expiry, row.root, row.series][row.strike, row.sign].append(index)
    dropped: set[int] = set()
    days = []
    for (day, *_), contracts in expiries.items():
        repeated = [found for found in contracts.values() if len(found) > 1]
        gaps = [gap for a, b, *_ in repeated if (gap := _relative_gap(rows[a], rows[b])) > 0]
        if len(gaps) < max(3, len(contracts) / 10) or statistics.median(gaps) > 1:
            continue
        days.append(str(day))
        dropped.update(index for found in repeated for index in found[1:])
        # A contract that is listed once is surely of the first series only if the file gives that
        # series as a block, and the contract is in it.
        second = min(found[1] for found in repeated)
        end = second if all(found[0] < second for found in repeated) else 0
        dropped.update(one for one, *more in contracts.values() if not more and one >= end)
    chain.keep([index not in dropped for index in range(len(rows))], _SECOND_SERIES)
    if days:
        chain.warnings.append(
            f"The contracts of {', '.join(dict.fromkeys(days))} are quoted more than once, as if "
            "in two series or at two times, and no column tells those apart. The first is kept."
        )


def _relative_gap(first: Row, second: Row) -> float:
    """Return the difference between two quotes, over the most by which two series would differ."""
    most = 0.1 * first.ask if first.is_vol else min(0.005 * first.strike, 0.5 * first.ask)
    gap = max(abs(first.bid - second.bid), abs(first.ask - second.ask))
    return gap / most if most > 0 else 0
