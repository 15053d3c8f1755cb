"""The value of a barrier option as a function of the log-price, and what one date does to it."""

import copy
import math

import numpy as np

from .._arrays import Complexes, Floats
from ..contracts.products import HitPayment
from .dividends import before_dividend
from .laguerre import LaguerreGrid, WienerHopfFactor


class ValueFunction:
    """cash + asset exp(x), plus one transform for each barrier, centred on that barrier.

    Each transform holds what is rough at its own barrier. At the other barrier it is smooth, so
    its low frequencies are enough there. Barriers are known by their side: -1 below, 1 above.
    """

    def __init__(self, grid: LaguerreGrid, centres: dict[int, float]) -> None:
        self.grid, self.centres = grid, dict(centres)
        self.parts = {side: np.zeros_like(grid.z) for side in centres}
        self.cash = self.asset = 0.0
        self._translations: dict[float, Complexes] = {}

    def copy(self) -> "ValueFunction":
        other = copy.copy(self)
        other.centres, other.parts = dict(self.centres), dict(self.parts)
        return other

    def at(self, x: float, is_smooth: bool = False) -> Floats:
        """Return the value and its first two derivatives in the log-price."""
        total: Floats = self.asset * math.exp(x) + np.array([self.cash, 0.0, 0.0])
        for side, part in self.parts.items():
            total += self.grid.evaluate(part, x - self.centres[side], is_smooth)
        return total

    def without_aliases(self, distance: float) -> "ValueFunction":
        """Return the function, filtered so as to be evaluated at a distance from its only kink.

        A law with a spike carries a kink along unsmoothed, to where the grid does not resolve it.
        Only the cut at a barrier would remove what that leaves.
        """
        filtered, kept = self.copy(), self.grid.low_pass(min(abs(distance), self.grid.extent) / 2)
        filtered.parts = {side: part * kept for side, part in self.parts.items()}
        return filtered

    def add(self, other: "ValueFunction", weight: float) -> None:
        """Add a multiple of a function with the same centres."""
        self.cash += weight * other.cash
        self.asset += weight * other.asset
        for side, part in other.parts.items():
            self.parts[side] = self.parts[side] + weight * part

    def add_beyond(self, level: float, side: int, cash: float, asset: float) -> None:
        """Add cash + asset exp(x) where x is above (side 1) or below (side -1) a level."""
        if not math.isfinite(level):
            if side * level < 0:
                self.cash, self.asset = self.cash + cash, self.asset + asset
            return
        nearest = min(self.centres, key=lambda each: abs(self.centres[each] - level))
        added = self._one_sided(level, side, cash, asset)
        if level != self.centres[nearest]:  # at the centre itself a jump needs no filter
            added *= self._moved(self.centres[nearest] - level)
        self.parts[nearest] = self.parts[nearest] + added

    def convolve(self, factor: Complexes, for_cash: float, for_asset: float) -> None:
        """Take the discounted expectation over a step, given its factor on the line and at 0, 1."""
        self.cash *= for_cash
        self.asset *= for_asset
        for side, part in self.parts.items():
            self.parts[side] = part * factor

    def recentre(self, side: int, level: float) -> None:
        """Follow a barrier that has moved, as it does against an escrow."""
        if level != self.centres[side]:
            self.parts[side] = self.parts[side] * self._moved(level - self.centres[side])
            self.centres[side] = level

    def knock_out(
        self, side: int, paid: HitPayment, factor: WienerHopfFactor | None = None
    ) -> None:
        """Make the value what is paid at a hit, on the far side of one barrier.

        With a Wiener-Hopf factor the barrier has been watched throughout an exponential time.
        """
        level, whole, other = self.centres[side], self.parts[side], None
        if -side in self.parts:
            other = self.parts[-side] * self._moved(level - self.centres[-side])
            whole = whole + other
        whole = self.grid.cut_off(whole if factor is None else whole * factor.on_line, side)
        cash, asset = paid.cash - self.cash, paid.shares - self.asset
        if cash or asset:
            whole += self._one_sided(level, side, cash, asset, factor)
        if factor is not None:
            whole /= factor.on_line
        self.parts[side] = whole if other is None else whole - other

    def pay_dividend(self, amount: float, lowest: float) -> None:
        """Make it the value just before the price drops, as `before_dividend` describes."""
        grid, floor = self.grid, self.asset
        for side, centre in self.centres.items():
            part, shifted = self.parts[side], math.log1p(amount * math.exp(-centre))
            distances, weights = grid.quadrature(0.0, shifted)

            def after(x: Floats, part: Complexes = part, centre: float = centre) -> Floats:
                return grid.values(part, x - centre, grid.basis(x - centre))

            x = centre + distances
            values = before_dividend(after, x, amount, lowest)
            values += floor * np.maximum(amount - np.exp(x), 0.0)
            self.parts[side] = grid.transform(values * weights, distances, grid.basis(distances))
            floor = 0.0
        self.cash -= self.asset * amount

    def is_undamped(self, side: int) -> tuple[bool, bool]:
        """Return whether the tilt fails to damp cash, and the asset, on one side of a level.

        Such a term is added everywhere instead, and a transform takes it off the other side.
        """
        return side * self.grid.tilt < 0, side * (self.grid.tilt - 1) < 0

    def _one_sided(
        self,
        level: float,
        side: int,
        cash: float,
        asset: float,
        factor: WienerHopfFactor | None = None,
    ) -> Complexes:
        """Return the transform of cash + asset exp(x) on one side of a level, centred there."""
        grid = self.grid
        for_cash, for_asset = self.is_undamped(side)
        self.cash += cash * for_cash
        self.asset += asset * for_asset
        if factor is not None:
            cash, asset = cash * factor.for_cash, asset * factor.for_asset
        transform: Complexes = (side * cash) * grid.cash_pole
        return (
            transform + (side * asset * math.exp(level)) * grid.asset_pole if asset else transform
        )

    def _moved(self, distance: float) -> Complexes:
        if distance not in self._translations:
            if len(self._translations) > 8:
                self._translations.clear()
            self._translations[distance] = self.grid.translation(distance)
        return self._translations[distance]
