"""Where a backward induction stops: at a contract's dates, and within continuous time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Flags, Floats
from ..contracts.exercise import Window
from ..contracts.market import Market
from ..models.levy import LevyModel
from .kinks import curve_kinks, model_kinks

Spacing = Callable[[float, float], Floats]
"""From an interval's ends, as shares of the life, to the shares of it at which its steps end."""

_NOT_A_NODE = -1


def node_times(market: Market) -> Floats:
    """Return the times of today and of the nodes, nudged apart where a day counter merges them."""
    times = np.append(0.0, market.times)
    return np.asarray(times + 1e-11 * np.append(0, np.cumsum(np.diff(times) <= 0)))


@dataclass(frozen=True, eq=False)
class Mesh:
    """Points in time from today on, tied to a market's nodes so that they follow a bump of time."""

    anchors: NDArray[np.intp]
    """The nodes that are kept, counting today as 0, or -1 for a time fixed by the model."""
    fixed_times: Floats
    """The anchors' times before any bump. Those that are not nodes keep them."""
    positions: Floats
    """Each point's place among the anchors: 2.5 is halfway from anchor 2 to anchor 3."""
    continuous: Flags
    """For each step, whether it is one of those that fill a period of continuous time."""

    @classmethod
    def on_dates(cls, market: Market, kept: Flags) -> "Mesh":
        """Return the mesh of today, the nodes to keep, the ex-dates and expiry."""
        kept = kept.copy() if market.cash_dividends is None else kept | (market.cash_dividends != 0)
        kept[-1] = True
        anchors = np.append(0, np.flatnonzero(kept) + 1)
        times, count = node_times(market)[anchors], anchors.size
        return cls(anchors, times, np.arange(float(count)), np.zeros(count - 1, bool))

    @classmethod
    def with_window(cls, market: Market, kept: Flags, window: Window) -> "Mesh":
        """Return the mesh on dates, with a window's edges, and marking its steps as continuous.

        A jump that the model makes at a known time gets a step of its own, which is not one of
        them: the price does not pass through the values between.
        """
        kept = kept | curve_kinks(market)
        kept[[window.last_node, -1 if window.first_node is None else window.first_node]] = True
        anchors = cls.on_dates(market, kept).anchors
        edges = _scheduled_jumps(market)
        taken = np.append(node_times(market)[anchors], edges)
        edges += [t for t in model_kinks(market) if np.abs(taken - t).min() > 1e-8]
        times = np.append(node_times(market)[anchors], edges)
        order = np.argsort(times, kind="stable")
        anchors, times = np.append(anchors, [_NOT_A_NODE] * len(edges))[order], times[order]
        mesh = cls(anchors.astype(np.intp), times, np.arange(float(times.size)), np.empty(0, bool))
        inside = mesh.within(window)
        return replace(mesh, continuous=inside[:-1] & inside[1:] & (np.diff(times) > 1e-9))

    def filled(self, spacing: Spacing) -> "Mesh":
        """Return the mesh with each of its continuous steps divided."""
        if not self.continuous.any():
            return self
        shares = self.fixed_times / self.fixed_times[-1]
        parts = [
            i + (spacing(shares[i], shares[i + 1]) if divided else np.ones(1))
            for i, divided in enumerate(self.continuous.tolist())
        ]
        continuous = np.repeat(self.continuous, [part.size for part in parts])
        return replace(self, positions=np.concatenate([[0.0], *parts]), continuous=continuous)

    def times(self, market: Market) -> Floats:
        """Return the time of each point."""
        times = np.where(self.anchors < 0, self.fixed_times, node_times(market)[self.anchors])
        return np.interp(self.positions, np.arange(times.size), np.maximum.accumulate(times))

    def pick(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return at each point the value of its node, and zero today and between nodes."""
        whole = self.positions.astype(np.intp)
        nodes = np.where(whole == self.positions, np.maximum(self.anchors[whole], 0), 0)
        return np.append(np.zeros(1, values.dtype), values)[nodes]

    def select(self, when: Flags | Window) -> Flags:
        """Return which points are among some nodes, or lie in a window."""
        return self.within(when) if isinstance(when, Window) else self.pick(when)

    def within(self, window: Window) -> Flags:
        """Return which points lie in a window, its edges included."""
        nodes = 0 if window.first_node is None else window.first_node + 1, window.last_node + 1
        first, last = (int(np.argmax(self.anchors == node)) for node in nodes)
        end = self.positions[-1] if window.last_node == -1 else last
        return (first <= self.positions) & (self.positions <= end)


def exercise_spacing(doublings: int) -> Spacing:
    """Return the spacing of the dates that stand in for an American exercise.

    Each doubling doubles their number, as Richardson's extrapolation needs. They crowd toward
    today, for a spot near the exercise boundary, in a few lengths, and equal ones share their φ.
    """
    knots = np.append(0, np.exp2(np.arange(-20.0, 1)))

    def spacing(start: float, stop: float) -> Floats:
        count = math.ceil(4 * (stop - start) - 1e-9) << doublings
        even = np.arange(1, count + 1) / count
        return even if start > 0 else np.interp(even, knots, knots**2)

    return spacing


def monitoring_spacing(level: int, crowding: int) -> Spacing:
    """Return the spacing of the steps over which a barrier is watched continuously.

    Within a step the law and the rates are taken as constant. If they are, the scheme has order
    five, and a few even steps do: that is a ``crowding`` of 1. If not it has order two, and the
    steps end at that power of even shares, because an additive model changes fastest at first.
    """

    def spacing(start: float, stop: float) -> Floats:
        if crowding == 1:
            count = round(max(4 * math.sqrt(stop - start), 2) * 1.6**level)
            return np.arange(1, count + 1) / count
        first, last = start ** (1 / crowding), stop ** (1 / crowding)
        ends = np.linspace(first, last, (math.ceil(4 * (last - first)) << level) + 1) ** crowding
        return np.append((ends[1:-1] - start) / (stop - start), 1.0)

    return spacing


def is_homogeneous(market: Market) -> bool:
    """Whether every period has the same law and rates, in proportion to its length."""
    if not (isinstance(market.model, LevyModel) and market.model._is_built_in()):
        return False
    if market.escrowed and market.cash_dividends is not None:
        return False
    curves = np.array(
        [market.clock, np.log(market.forwards / market.spot), np.log(market.discounts)]
    )
    return bool(np.abs(curves * market.times[-1] - curves[:, -1:] * market.times).max() < 1e-12)


def _scheduled_jumps(market: Market) -> list[float]:
    """Return times just before and just after each jump that a user's model makes on a set day."""
    model, life = market.model, float(market.clock[-1])
    if model._is_built_in() or life == 0:
        return []
    frequency = np.array([1 / market.return_stdev() + 0j])

    def activity(t: float) -> float:
        return -float(np.real(model.log_cf(t, frequency))[0]) if t else 0.0

    times = np.linspace(0, life, 2 * min(math.ceil(365 * life), 256) + 2).tolist()
    totals = np.array([*map(activity, times)])
    gains, negligible = np.diff(totals), 1e-6 * totals[-1]
    usual = np.convolve(np.pad(gains, 1), [0.5, 0, 0.5], "valid")
    edges = []
    for i in np.flatnonzero(gains > 1.001 * usual).tolist():
        start, stop, before, after = times[i], times[i + 1], totals[i], totals[i + 1]
        while stop - start > 1e-10 and after - before > negligible:
            middle = (start + stop) / 2
            reached = activity(middle)
            if reached - before > after - reached:
                stop, after = middle, reached
            else:
                start, before = middle, reached
        if after - before > negligible:
            edges += [t for t in (start - 1e-10, stop + 1e-10) if 0 < t < life]
    return edges
