"""The market at a contract's dates, as plain numbers, and the bumps that Greeks make to it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Flags, Floats
from ..errors import AdditiveError
from ..models.base import AdditiveModel
from ..models.law import increment


@dataclass(frozen=True, eq=False)
class Market:
    """One value per node. Nodes are in order of time, may share a time, and end with expiry.

    A Black-Scholes process is the model ``Brownian(1)`` with its variance for a clock.
    """

    model: AdditiveModel
    spot: float
    times: Floats
    """Years on the risk-free curve's day counter."""
    clock: Floats
    """The model's time."""
    forwards: Floats
    discounts: Floats
    dividend_times: Floats
    volatility_times: Floats | None = None
    """Years on the volatility's day counter, for a Black-Scholes process."""

    @property
    def arithmetic(self) -> bool:
        """Whether a price is its forward times 1 + f, and not times exp(f)."""
        return self.model._arithmetic

    @property
    def discount(self) -> float:
        """The discount factor at expiry."""
        return float(self.discounts[-1])

    @property
    def is_today(self) -> Flags:
        """Which nodes observe the spot itself."""
        return np.asarray((self.times == 0) & (self.clock == 0))

    def return_stdev(self, node: int = -1) -> float:
        """Return roughly the standard deviation of the return to a node, within [0.001, 0.5]."""
        if self.clock[node] == 0:
            return 1e-3
        exponent = increment(self.model, 0.0, float(self.clock[node])).exponent
        return float(np.sqrt(np.clip(-2 * exponent(np.ones(1, complex))[0].real, 1e-6, 0.25)))

    def peak_width(self, node: int) -> float:
        """Return `return_stdev`, or as little as a hundredth of it if the law is sharply peaked."""
        stdev = self.return_stdev(node)
        if self.clock[node] == 0:
            return stdev
        widths = stdev * np.geomspace(1, 0.01, 14)
        sizes = increment(self.model, 0.0, float(self.clock[node])).exponent(1 / widths + 0j).real
        return float(widths[np.argmax(np.append(sizes[:-1] < -0.4, True))])

    def at(self, nodes: list[int]) -> "Market":
        """Return the market at some of its nodes."""
        arrays = ((name, v) for name, v in vars(self).items() if isinstance(v, np.ndarray))
        chosen: dict[str, Any] = {name: values[nodes] for name, values in arrays}
        return replace(self, **chosen)

    def bump_spot(self, shift: float) -> "Market":
        spot = self.spot + shift
        return replace(self, spot=spot, forwards=self.forwards * (spot / self.spot))

    def bump_rate(self, shift: float) -> "Market":
        factors = np.exp(shift * self.times)
        return replace(self, forwards=self.forwards * factors, discounts=self.discounts / factors)

    def bump_dividend(self, shift: float) -> "Market":
        return replace(self, forwards=self.forwards * np.exp(-shift * self.dividend_times))

    def least_sigma(self) -> float | None:
        """Return the scale for a bump of sigma, or None if the model has no sigma."""
        if self.volatility_times is None:
            return self.model._least_sigma()
        live = self.clock > 0
        return float(np.sqrt(self.clock[live] / self.volatility_times[live]).min(initial=1.0))

    def bump_sigma(self, shift: float) -> "Market":
        if self.volatility_times is None:
            return replace(self, model=self.model._shift_sigma(shift))
        clock = (np.sqrt(self.clock) + shift * np.sqrt(self.volatility_times)) ** 2
        if (np.diff(clock) < 0).any():
            raise AdditiveError(
                f"a shift of {shift:.2g} in volatility makes a forward variance negative, so vega "
                "is not defined on this curve; give the total variance some slope"
            )
        return replace(self, clock=clock)

    def bump_time(self, shift: float, grid_scales_with_expiry: bool = False) -> "Market":
        """Bring every future node ``shift`` nearer, each keeping its zero rates and volatility.

        If the grid scales with expiry, every node moves in proportion to its time instead.
        """
        future = np.where(self.times > 0, self.times, np.inf)
        spans = self.times[-1] if grid_scales_with_expiry else future
        ratios = 1 - shift / spans
        return replace(
            self,
            times=self.times * ratios,
            clock=np.maximum.accumulate(self.clock * ratios),
            forwards=self.spot * (self.forwards / self.spot) ** ratios,
            discounts=self.discounts**ratios,
        )
