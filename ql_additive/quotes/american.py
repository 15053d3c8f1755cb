"""Takes the early-exercise premium out of American quotes.

The premium of a quote is the American price less the European one, both under Black-Scholes at the
volatility that matches the quote. It depends on the curves, and the curves that put-call parity
gives depend on the premiums, so the two are iterated to a fixed point.
"""

import datetime
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Floats
from ..errors import AdditiveError
from . import parity
from .black import black_price, implied_deviation
from .chain import Chain, ChainPrices, ExpiryPrices, check_any
from .curves import complete_curves, discount_at

_RATE_ERROR_FACTOR = 2.0
"""About how much less an American chain says of the rate than a European one of equal spreads."""
_STEPS, _HALF_WIDTH, _VOLATILITIES = 128, 56, 16
"""The tree's time steps, its nodes each side of the strike (six deviations), and its copies."""
_MAX_ITERATIONS = 40


def make_european(
    chain: Chain, spot: float, date: datetime.date, dividendTS: Any, riskFreeTS: Any
) -> tuple[Any, Any]:
    """Take the premiums out of the chain's prices, and return the dividend and risk-free curves.

    A curve that is None comes from put-call parity.
    """
    _remove_premiums(chain, spot, date, dividendTS, riskFreeTS)
    pairs = parity.pairs_of(chain.prices(date), spot)
    curves = complete_curves(chain, pairs, spot, date, dividendTS, riskFreeTS, _RATE_ERROR_FACTOR)
    if dividendTS is None:
        _note_spread_dividends(chain, pairs, *curves)
    return curves


def _note_spread_dividends(
    chain: Chain, pairs: dict[datetime.date, parity.Pairs], dividendTS: Any, riskFreeTS: Any
) -> None:
    """Say that the dates of dividends are unknown, with a warning if that seems to matter."""
    last = max(pairs)
    if -math.log(discount_at("dividendTS", dividendTS, last)) < 0.005 * pairs[last].time:
        return
    indices, factors, error = parity.discounts(list(pairs.values()))
    times = np.array([expiry.time for expiry in pairs.values()])[indices.astype(int)]
    rate = -math.log(discount_at("riskFreeTS", riskFreeTS, last)) / pairs[last].time
    gap = np.abs(-np.log(factors) / times - rate)[times > 0.1].max(initial=0)
    note = "The premiums assume that dividends are paid evenly between expiries"
    remedy = "For cash dividends, pass a dividendTS= that steps down on their dates."
    if gap > 0.01 + 2 * _RATE_ERROR_FACTOR * error:
        chain.warnings.append(f"{note}, but then parity gives rates {gap:.1%} apart. {remedy}")
    else:
        chain.notes.append(f"{note}. {remedy}")


def _remove_premiums(
    chain: Chain, spot: float, date: datetime.date, dividendTS: Any, riskFreeTS: Any
) -> None:
    if any(row.is_vol for row in chain.rows):
        chain.notes.append("Volatilities are taken to be free of the early-exercise premium.")
    # Such a price is the same under any volatility and any rate, so it says nothing of either.
    exercise_spot = _exercise_spots(chain.prices(date), spot)
    chain.keep(
        [r.is_vol or r.bid > r.sign * (exercise_spot[r.sign] - r.strike) for r in chain.rows],
        "bid no more than its value if exercised now",
    )
    check_any(chain, "the source, read as American,")
    prices = chain.prices(date)
    if not prices:
        return
    starts = np.cumsum([expiry.strike.size for expiry in prices.values()])[:-1]
    days = [date + datetime.timedelta(n) for n in range((max(prices) - date).days + 1)]

    def less(premiums: Floats) -> ChainPrices:
        return {
            day: expiry._replace(bid=expiry.bid - part, ask=expiry.ask - part)
            for (day, expiry), part in zip(prices.items(), np.split(premiums, starts), strict=True)
        }

    def update(premiums: Floats) -> Floats:
        pairs = parity.pairs_of(less(premiums), spot)
        curves = complete_curves(Chain(), pairs, spot, date, dividendTS, riskFreeTS)
        logs = np.log([[discount_at("a curve", curve, day) for day in days] for curve in curves])
        parts = (_premiums(e, spot, logs[:, : (day - date).days + 1]) for day, e in prices.items())
        return np.concatenate(list(parts))

    premiums = update(np.zeros(sum(expiry.strike.size for expiry in prices.values())))
    if dividendTS is None or riskFreeTS is None:
        premiums = _fixed_point(update, premiums, spot)
    usable = np.ones(len(chain.rows), dtype=bool)
    for quoted, european in zip(prices.values(), less(premiums).values(), strict=True):
        chain.reprice(european.rows, european.bid, european.ask)
        # Close to exercise, only the opposite option can give the volatility behind a premium.
        above_exercise = quoted.mid - quoted.sign * (spot - quoted.strike)
        is_determined = (quoted.opposite() >= 0) | (
            above_exercise > (quoted.bid - european.bid) / 5
        )
        usable[quoted.rows] = is_determined & (european.bid > 0)
    chain.keep(usable.tolist(), "too near early exercise to give a European price")
    chain.notes.append(
        f"Early-exercise premiums of up to {premiums.max():.3g} are taken out of the prices."
    )


def _exercise_spots(prices: ChainPrices, spot: float) -> dict[int, float]:
    """Return the highest spot that may be true for the calls (1), and the lowest for the puts."""
    spots = [spot, *parity.implied_spots(parity.pairs_of(prices, spot))]
    return {1: max(spots) * (1 + 1e-5), -1: min(spots) * (1 - 1e-5)}


def _fixed_point(update: Callable[[Floats], Floats], x: Floats, spot: float) -> Floats:
    """Iterate with Anderson's acceleration, which combines the last few steps by least squares.

    SciPy's version returns nothing unless it converges. Here a pair that turns stale and back may
    keep the iterates in a small cycle, and then the best of them serves.
    """
    images, residuals = [], []
    for remaining in reversed(range(_MAX_ITERATIONS)):
        images.append(update(x))
        residuals.append(images[-1] - x)
        sizes = np.abs(residuals).max(axis=1) / spot
        has_stalled = sizes.argmin() < sizes.size - 5 or not remaining
        if sizes[-1] < 2e-6 or (has_stalled and sizes.min() < 2e-4):
            return images[int(sizes.argmin())]
        weights = np.linalg.lstsq(np.diff(residuals[-4:], axis=0).T, residuals[-1], rcond=1e-3)[0]
        leap = -weights @ np.diff(images[-4:], axis=0)
        # Far from the answer the map is not linear, so a leap is limited to a few plain steps.
        limit = 4 * np.abs(residuals[-1]).max()
        x = images[-1] + leap * limit / max(np.abs(leap).max(), limit)
    raise AdditiveError(
        "the early-exercise premiums and put-call parity do not agree on the curves; check the "
        "spot and that the options are American, or pass riskFreeTS= and dividendTS="
    )


def _premiums(expiry: ExpiryPrices, spot: float, log_discounts: Floats) -> Floats:
    """Return the premium of each quote, given each day's log discount factor on both curves."""
    dividend, discount = np.exp(log_discounts[:, -1])
    forward = spot * dividend / discount
    moneyness, sign = expiry.strike / forward, expiry.sign
    intrinsic = np.maximum(sign * (1 - moneyness), 0)
    time_value = expiry.mid / (discount * forward) - intrinsic

    # Out of the money, the European volatility of a price is a little above its American one.
    implied = implied_deviation(moneyness, time_value)
    valid = (implied > 0) & (implied < 5)
    usual = (
        implied[valid & (intrinsic == 0)] if np.any(valid & (intrinsic == 0)) else implied[valid]
    )
    centre = float(np.median(usual)) if usual.size else 0.2 * math.sqrt(expiry.time)
    low = max(usual.min(initial=centre) / 2, centre / 5)
    deviations = np.geomspace(low, min(usual.max(initial=centre), 4 * centre) * 1.1, _VOLATILITIES)

    european = black_price(moneyness, deviations[:, None])
    table = _premium_table(moneyness, sign, deviations, log_discounts)
    exercised_now = sign * (spot - expiry.strike) / (discount * forward)
    table = np.maximum(table, np.maximum(exercised_now - intrinsic - european, 0))
    premium = _interpolate(time_value, european + table, table)
    # Near exercise a price hardly moves with the volatility, so take the opposite option's.
    opposite = expiry.opposite()
    borrowed = _interpolate((time_value - premium)[opposite], european, table)
    in_money: Floats = np.where((opposite >= 0) & (intrinsic > 0), borrowed, premium)
    return in_money * float(discount * forward)


def _premium_table(
    moneyness: Floats, sign: Floats, deviations: Floats, log_discounts: Floats
) -> Floats:
    """Return the undiscounted premium over the forward, for each σ√t (rows) and option (columns).

    One trinomial tree in log(F/K) prices every strike at once, which QuantLib's engines cannot. The
    European price comes from the same tree, so most of the tree's error cancels.
    """
    days = np.arange(log_discounts.shape[1])
    steps = np.linspace(0, days[-1], _STEPS + 1)
    dividend, discount = (np.exp(np.interp(steps, days, log) - log[-1]) for log in log_discounts)
    spacing = deviations[:, None] * math.sqrt(1.5 / _STEPS)
    up = 2 / 3 / (1 + np.exp(spacing))  # with these, F is a martingale
    down = 2 / 3 - up
    signs = np.array([-1, 1])[:, None, None]
    ratio = signs * np.exp(spacing * np.arange(-_HALF_WIDTH, _HALF_WIDTH + 1))
    values = np.array([np.maximum(ratio - signs, 0)] * 2)  # American and European, over the strike
    for step in reversed(range(_STEPS)):
        values[..., 1:-1] = up * values[..., 2:] + values[..., 1:-1] / 3 + down * values[..., :-2]
        np.maximum(values[0], ratio * dividend[step] - signs * discount[step], out=values[0])

    position = np.clip(_HALF_WIDTH - np.log(moneyness) / spacing, 1, 2 * _HALF_WIDTH - 2)
    node, rows = position.astype(int), np.arange(deviations.size)[:, None]
    a, b, c, d = (
        (values[0] - values[1])[(sign > 0).astype(int), rows, node + n] for n in (-1, 0, 1, 2)
    )
    u = position - node
    bend = (2 - u) * (a - 2 * b + c) + (1 + u) * (b - 2 * c + d)
    cubic: Floats = b + u * (c - b) - u * (1 - u) * bend / 6
    return cubic * moneyness


def _interpolate(x: Floats, knots: Floats, values: Floats) -> Floats:
    """Interpolate each column linearly at its own x, and flat beyond its ends."""
    columns = np.arange(x.size)
    right = np.clip(np.sum(knots <= x, axis=0), 1, len(knots) - 1)
    start, end = knots[right - 1, columns], knots[right, columns]
    share = np.clip(x - start, 0, np.maximum(end - start, 0)) / np.maximum(end - start, 1e-300)
    result: Floats = (1 - share) * values[right - 1, columns] + share * values[right, columns]
    return result
