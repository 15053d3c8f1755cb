"""Lookback options, from one knock-out induction.

The maximum passes a level b exactly when a barrier at b is hit, and the value of a barrier option
depends on the spot and b only through their ratio. So one induction prices every barrier at once,
and a lookback is an integral over b, which in the transform is a division by z - 1:

    fixed strike:     h(max(m, M)) = h(m) + ∫ from m up of 1{M > b} dh(b)
    floating strike:  (λ max(m, M) - S)+ = (λm - S)+ + λ ∫ from m up of 1{M > b, S < λb} db

Here m is the maximum so far and M the one to come. A minimum is the mirror image.
"""

import math

import numpy as np

from .._arrays import Floats
from ..contracts.exercise import Window
from ..contracts.market import Market
from ..contracts.payoff import StrikedPayoff
from ..contracts.products import HitPayment, Lookback
from ..errors import AdditiveError
from .barrier_grids import BarrierGrids, one_sided
from .european import solve_european
from .knock_out import KnockOut
from .reach import NEGLIGIBLE, Reach, log_level
from .refinement import Accuracy, refine, spot_derivatives
from .solution import Solution


def solve_lookback(contract: Lookback, market: Market, accuracy: Accuracy) -> Solution:
    """Return the price of a fixed or floating lookback, over all of its life or a part."""
    if market.cash_dividends is not None:
        raise AdditiveError(
            "ConvolutionEngine does not price lookbacks with cash dividends; MCLookbackEngine "
            "does, on monitoring dates"
        )
    side, payoff, monitored = contract.side, contract.payoff, contract.monitored
    reach = Reach(market)
    bounds = reach.bounds(NEGLIGIBLE)
    # The integral starts at the extreme so far, or at a fixed strike if that is further out.
    start = contract.so_far if payoff is None else contract.extreme_with(payoff.strike)
    unmonitored = not isinstance(monitored, Window) and not monitored.any()
    if unmonitored or side * log_level(start, bounds) == math.inf:
        return _solve_settled(contract, market)
    if not math.isfinite(log_level(start, bounds)):  # every path passes it, so start nearer
        start = math.exp(bounds[side < 0])
    cash, asset, jump = _terms(contract, start)
    barrier = ((side, 0.0, HitPayment()),)
    strike = side * math.inf if payoff else math.log(contract.multiplier)
    distance = math.log(market.spot / start)
    span = abs(distance) + abs(math.log(contract.multiplier))
    option = KnockOut(-side, strike, 1.0, 0.0, barrier)
    grids = BarrierGrids(
        option,
        market,
        reach,
        accuracy,
        monitored,
        span=span,
        clearances={side: -side * distance},
        side=side,
    )
    watched_now = isinstance(monitored, Window) and monitored.first_node is None

    def evaluate(level: int, market: Market) -> Floats:
        grid, spot = grids.grid(level), market.spot
        transform = -grids.values(level, market)[0].parts[side] * (jump + asset / (grid.z - 1))
        shares = 0.0 if payoff else -side * market.discount * float(market.forwards[-1]) / spot

        def at(x: float) -> Floats:
            linear = np.array([cash * market.discount, 0, 0]) + shares * start * math.exp(x)
            return np.asarray(linear + grid.evaluate(transform, x, is_smooth=True))

        if not watched_now:
            return spot_derivatives(at(distance), spot)
        results = spot_derivatives(one_sided(at, distance, 0.0, -side * grids.blur(level)), spot)
        if distance == 0 and jump == 0:  # beyond the extreme the value is linear in the spot
            beyond = side * min(market.return_stdev(), grid.extent / 8)
            value, delta, _ = spot_derivatives(at(beyond), spot * math.exp(beyond))
            results[:2] = value - delta * spot * math.expm1(beyond), delta
        return results

    return refine(grids.scheme(evaluate), market, accuracy)


def _terms(contract: Lookback, start: float) -> tuple[float, float, float]:
    """Return the sure cash, the weight of the integral, and the payoff's jump at its start."""
    payoff = contract.payoff
    if payoff is None:
        strike = contract.side * contract.multiplier * start
        return strike, strike, 0.0
    sure = _paid_so_far(payoff, contract.so_far)
    return sure, payoff.asset * start, payoff.linear(start) - sure


def _paid_so_far(payoff: StrikedPayoff, so_far: float) -> float:
    return float(payoff(np.array([so_far]))[0]) if math.isfinite(so_far) else 0.0


def _solve_settled(contract: Lookback, market: Market) -> Solution:
    """Return the price of a lookback whose extreme can no longer change what it pays."""
    if contract.payoff is None:
        strike = contract.multiplier * contract.so_far
        return solve_european(StrikedPayoff.plain(-contract.side, strike), market)
    paid = _paid_so_far(contract.payoff, contract.so_far)
    return Solution.exact(lambda each: paid * each.discount, market)
