"""A contract's dates and times, merged with ex-dates and a daily grid into the market's nodes."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Flags, Floats
from .clock import SAME_TIME, Clock, Serials
from .monitoring import MAX_DATES, Observation


@dataclass(frozen=True, eq=False)
class Nodes:
    """Nodes in order of time."""

    times: Floats
    serials: Serials
    """The serial number of each node's date, or 0 if it has only a time."""
    members: list[Flags]
    """For each group of observations, which nodes belong to it."""
    contract_dates: Flags

    def times_on(self, own: Clock, clock: Clock) -> Floats:
        """Return the nodes on a curve's ``own`` clock, which are 0 before the curve starts.

        A node with no date keeps its share of the time from the curve's start to expiry.
        """
        dated = self.serials > 0
        times = np.zeros_like(self.times)
        times[dated] = own.at(self.serials[dated])
        if not dated.all():
            elapsed = self.times - clock(own.start)
            scale = times[-1] / elapsed[-1] if dated[-1] and elapsed[-1] else 1.0
            times[~dated] = elapsed[~dated] * scale
        return np.maximum(times, 0.0)


def merge(
    clock: Clock, groups: Sequence[Sequence[Observation]], ex_dates: Collection[int], daily: bool
) -> Nodes:
    """Return a node for each observation, and for each ex-date from today to the last of them.

    With ``daily`` every calendar day after today is a node, or every few days of a very long life.
    """
    dates = [[d.serialNumber() for _, d in group if d is not None] for group in groups]
    undated = [np.array([t for t, d in group if d is None], float) for group in groups]
    loose = np.unique(np.concatenate(undated))
    today, last = clock.start.serialNumber(), max(max(each, default=0) for each in dates)
    due = np.array([serial for serial in ex_dates if serial >= today], np.int64)
    due = due[(due <= last) | (clock.at(due) <= loose.max(initial=-1.0) + SAME_TIME)]
    named = np.concatenate([due, *(np.array(each, np.int64) for each in dates)])
    stride = 1 + (last - today) // MAX_DATES
    serials = np.union1d(named, np.arange(today + stride, last, stride) if daily else named)
    times = clock.at(serials)
    if loose.size:  # a time that falls on one of the dates is that date's node
        loose = loose[np.append(times, np.inf)[_place(times, loose)] > loose + SAME_TIME]
        order = np.argsort(np.append(times, loose), kind="stable")
        times = np.append(times, loose)[order]
        serials = np.append(serials, np.zeros(loose.size, np.int64))[order]
    members = [_is_among(serials, each) for each in dates]
    for flags, each in zip(members, undated, strict=True):
        flags[_place(times, each)] = True
    return Nodes(times, serials, members, _is_among(serials, named.tolist()))


def _is_among(serials: Serials, chosen: list[int]) -> Flags:
    return np.fromiter(map(set(chosen).__contains__, serials.tolist()), bool, serials.size)


def _place(times: Floats, targets: Floats) -> Serials:
    """Return the index of the first time that is not before each target."""
    return np.searchsorted(times, targets - SAME_TIME)
