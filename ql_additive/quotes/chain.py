"""The quotes that have been read so far, with a record of those left out."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..errors import AdditiveError

UNREADABLE, EXPIRED, NO_BID = "unreadable", "expired", "no bid, price or volatility"
_REMEDIES = {
    UNREADABLE: "Mend the unreadable rows.",
    EXPIRED: "If the date is wrong, pass date=.",
    NO_BID: "If the market was closed, pass use='price' to read last prices.",
}


class Row(NamedTuple):
    """One quote as the source gave it. A single price or volatility is both bid and ask."""

    expiry: datetime.date | str
    """A date, or a tenor such as 3M."""
    strike: float
    sign: int
    """1 for a call, -1 for a put, 0 for a volatility that stands for both."""
    bid: float
    ask: float
    is_vol: bool
    root: str = ""
    date: datetime.date | None = None
    spot: float = math.nan
    place: str = ""


@dataclass
class Chain:
    """The quotes read so far, and the record of those that were left out."""

    rows: list[Row] = field(default_factory=list)
    left_out: dict[str, list[str]] = field(default_factory=dict)
    """For each reason, the file and line of each quote."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """The notes that also deserve a warning."""
    last_trade: datetime.date | None = None

    def leave_out(self, reason: str, place: str) -> None:
        """Record one quote that will not be used."""
        self.left_out.setdefault(reason, []).append(place)

    def keep(self, mask: Sequence[bool], reason: str) -> None:
        """Leave out, for one reason, each row for which the mask is false."""
        for row, kept in zip(self.rows, mask, strict=True):
            if not kept:
                self.leave_out(reason, row.place)
        self.rows = [row for row, kept in zip(self.rows, mask, strict=True) if kept]


def left_out_lines(left_out: Mapping[str, Sequence[str]]) -> list[str]:
    """Return a line for each reason to leave quotes out, with the first case of it."""
    lines = [f"{len(at):7d}  {why} (first: {at[0]})" for why, at in left_out.items()]
    total = sum(map(len, left_out.values()))
    return [f"Left out on reading: {total}", *lines] if lines else []


def check_any(chain: Chain, name: str) -> None:
    """Refuse a chain with nothing left in it."""
    if not chain.rows:
        lines = left_out_lines(chain.left_out) or ["It has no rows."]
        lines += [_REMEDIES[reason] for reason in chain.left_out if reason in _REMEDIES]
        raise AdditiveError("\n".join([f"{name} has no usable quotes.", *lines]))
