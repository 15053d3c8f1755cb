"""Options on a discrete arithmetic average, from the law of the sum.

The price and its derivatives in the spot are all combinations of C(k) = E min(Z, k) and its first
three derivatives in k. Each is taken on grids of doubling size until two of them agree.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._arrays import Complexes, Floats
from ..contracts.market import Market
from ..contracts.payoff import StrikedPayoff
from ..contracts.products import Asian
from .asian_accuracy import Approximation, Valuation
from .asian_recursion import SHARE_ROUNDING, Domain, PriceSum, cached_spectra, spectra

_MAX_SIZE = 2**19
_MAX_WORK = 2**25
"""The most nodes times fixings on one grid, which takes some seconds."""

_FIRST_TAIL = 1e-8
_NEGLIGIBLE = 1e-14
_BUMP_DELTA_TOLERANCE = 1e-3
_DAMPINGS = 0.0, 25.0
"""A smooth law is best left undamped. Damping makes a peak's ripples die in half the distance."""

_SAFETY = 3
"""A grid's error is its distance from the coarser one times this, at any order above 0.42."""


@dataclass(frozen=True, eq=False)
class _Option:
    """A payoff on known + level Z, of whose mean only ``past`` does not move with the spot.

    With the share as numeraire, an average-strike call is a put, struck at the forward F_T, on
    F_T average / S_T. The past fixings are then the last term of Z, at the clock's 0.
    """

    payoff: StrikedPayoff
    known: float
    level: float
    past: float
    prices: PriceSum | None
    average_strike: bool

    @classmethod
    def of(cls, contract: Asian, market: Market) -> "_Option":
        clock, where = np.unique(np.append(0.0, market.clock), return_inverse=True)
        means = np.append(contract.past, contract.weights * market.forwards)
        amounts = np.asarray(np.bincount(where, means), dtype=float)
        payoff = contract.payoff
        if contract.average_strike:
            payoff = StrikedPayoff.plain(-payoff.sign, float(market.forwards[-1]))
            clock, amounts = clock[::-1], amounts[::-1]
        random = np.flatnonzero(amounts[1:]) + 1
        known, level, prices = float(amounts[0]), float(amounts[1:].sum()), None
        if random.size:
            prices = PriceSum(market.model, clock[np.append(0, random)], amounts[random] / level)
        return cls(payoff, known, level, contract.past, prices, contract.average_strike)

    @property
    def strike(self) -> float:
        """The k at which Z reaches the strike."""
        return (self.payoff.strike - self.known) / self.level

    def combination(self, order: int) -> tuple[float, Floats]:
        """Return S^order times a derivative of the payoff's mean, as a constant and coefficients.

        Row n, column m multiplies the m-th derivative of C in k, on row n of the `spectra`.
        """
        payoff, call = self.payoff, self.payoff.sign > 0
        capped, digital = -payoff.sign * payoff.asset * self.level, payoff.sign * payoff.jump
        constant = payoff.asset * self.level if call else payoff.linear(self.known)
        if order == 0:
            return constant, np.array([[capped, digital, 0, 0]])
        if not self.average_strike:
            k = (payoff.strike - self.past) / self.level
            if order == 2:
                return 0.0, np.array([[0, 0, k * (k * capped + 2 * digital), k * k * digital]])
            constant = payoff.asset * (self.level if call else self.known - self.past)
            return constant, np.array([[capped, -k * capped, -k * digital, 0]])
        # The value is homogeneous in the spot and the past sum, so Euler's theorem gives both.
        assert self.prices is not None
        part = self.past / (self.level * float(self.prices.shares[-1]))
        coefficients = np.zeros((3 if self.past else 1, 4))
        rows = [capped, -part * capped, 0] if order == 1 else [0, 0, part * part * capped]
        coefficients[:, 0] = rows[: len(coefficients)]
        return (constant - call * payoff.asset * self.past) * (order == 1), coefficients


class _Resolution(NamedTuple):
    """The grid that gave a number."""

    domain: Domain
    size: int
    damping: float


def value_arithmetic(contract: Asian, market: Market, tolerance: float) -> Valuation:
    """Return the valuation of an arithmetic Asian option, to the tolerance if it can be met."""
    option = _Option.of(contract, market)
    payoff, prices = option.payoff, option.prices
    if prices is None or prices.chernoff_bound(option.strike) < _NEGLIGIBLE:
        value, mean = _certain(contract, market), option.known + option.level
        magnitude = market.discount * (abs(payoff.asset) * mean + abs(payoff.jump)) + abs(value)
        price = Approximation(value, 2 * _NEGLIGIBLE * magnitude)
        return Valuation(
            price, lambda n, _: Approximation(_certain(contract, market, n), 0.0), _certain
        )

    price, grid = _refine(option, 0, market.discount, tolerance, _FIRST_TAIL)
    price = price._replace(value=_not_below_zero(payoff, price.value))

    def refine(order: int, tolerance: float) -> tuple[Approximation, _Resolution]:
        scale = market.discount / market.spot**order
        return _refine(option, order, scale, tolerance, grid.domain.tail)

    @cache
    def grid_for_bumps() -> tuple[_Resolution, float]:
        # A bump moves the strike against the law's peak, so the grid must resolve delta too.
        units = abs(payoff.asset) + abs(payoff.jump) / market.spot
        for_delta = refine(1, _BUMP_DELTA_TOLERANCE * units)[1]
        finer = for_delta if for_delta.size > grid.size else grid
        return finer, price.value - _value_on(finer, contract, market)

    def reprice(contract: Asian, market: Market) -> float:
        finer, offset = grid_for_bumps()
        return _value_on(finer, contract, market) + offset

    return Valuation(price, lambda order, tolerance: refine(order, tolerance)[0], reprice)


def _value_on(grid: _Resolution, contract: Asian, market: Market) -> float:
    """Return the price on one grid, without the cache or the rounding that it needs."""
    option = _Option.of(contract, market)
    if option.prices is None or option.strike <= 0:
        return _certain(contract, market)
    constant, coefficients = option.combination(0)
    (spectrum,) = spectra(option.prices, grid.domain, (grid.size,))
    terms = _damped(_terms(spectrum, grid.domain, option.strike, coefficients), grid.damping)
    return market.discount * (constant + float(terms.sum().real))


def _certain(contract: Asian, market: Market, order: int = 0) -> float:
    """Return the price, or a derivative of it in the spot, if exercise is not in doubt."""
    option = _Option.of(contract, market)
    payoff, mean = option.payoff, option.known + option.level
    if not payoff.pays(np.array(mean)):
        return 0.0
    value = payoff.linear(mean)
    moving = (value if option.average_strike else payoff.asset * mean) - payoff.asset * option.past
    return market.discount * (value, moving / market.spot, 0.0)[order]


def _not_below_zero(payoff: StrikedPayoff, value: float) -> float:
    """Keep rounding from giving a negative value to a payoff that is never negative."""
    never_negative = payoff.jump >= 0 and (payoff.asset * payoff.sign >= 0 or payoff.cash >= 0)
    return max(value, 0.0) if never_negative else value


def _refine(
    option: _Option, order: int, scale: float, tolerance: float, tail: float
) -> tuple[Approximation, _Resolution]:
    """Return ``scale`` times the option's `combination`, on a domain with this tail or less."""
    assert option.prices is not None
    prices, strike = option.prices.rounded(), option.strike
    constant, coefficients = option.combination(order)
    sizes = scale * np.abs(coefficients).sum(axis=0)
    while True:
        domain = prices.domain(tail)
        floor = 4 * tail * float(sizes @ strike ** (1 - domain.tilt - np.arange(4)))
        if floor <= tolerance / 4 or tail < 2 * _NEGLIGIBLE:
            break
        tail /= 100
    # The shares' rounding stretches Z a little, which a digital feels through Z's density.
    floor += 2 * SHARE_ROUNDING * float(sizes[0] + sizes[1] * 100 / domain.width)
    floor += _NEGLIGIBLE * scale * abs(constant)
    levels = _doubling_grids(prices, domain, len(coefficients) - 1)
    for coarse, fine in pairwise(_terms(level, domain, strike, coefficients) for level in levels):
        gap, damping = min((_gap(_damped(coarse, d), _damped(fine, d)), d) for d in _DAMPINGS)
        error = scale * _SAFETY * gap + floor
        if error <= (tolerance if floor < tolerance else 2 * floor):
            break
    value = scale * (constant + float(_damped(fine, damping).sum().real))
    return Approximation(value, error), _Resolution(domain, 2 * (fine.size - 1), damping)


def _damped(terms: Complexes, damping: float) -> Complexes:
    return terms * np.exp(-damping * (np.arange(terms.size) / (terms.size - 1)) ** 6)


def _gap(coarse: Complexes, fine: Complexes) -> float:
    """Return how far the sums of two grids' terms are apart, around the strike.

    Near a sharp peak the error oscillates with the strike, so two grids could agree by chance.
    The modulus of the complex sum is that oscillation's envelope, and it is also taken one coarse
    node to either side.
    """
    change = fine.copy()
    change[: coarse.size] -= coarse
    shift = np.exp(1j * math.tau / (fine.size - 1) * np.arange(fine.size))
    return float(max(abs(change.sum()), abs(change @ shift), abs(change @ shift.conj())))


def _doubling_grids(prices: PriceSum, domain: Domain, derivatives: int) -> Iterator[Complexes]:
    """Yield the spectra on grids of doubling size. The first two share their steps' transforms."""
    size = 2 * prices.first_size(domain)
    yield from cached_spectra(prices, domain, (size // 2, size), derivatives)
    most = min(_MAX_SIZE, max(_MAX_WORK / prices.shares.size / (derivatives + 1), 2 * size))
    while (size := 2 * size) <= most:
        yield from cached_spectra(prices, domain, (size,), derivatives)


def _terms(spectrum: Complexes, domain: Domain, strike: float, coefficients: Floats) -> Complexes:
    """Return a term for each frequency. Their real parts add up to the combination of C.

    Each wave of the density is integrated exactly against the payoff, over the domain alone.
    """
    z, tilt = domain.powers(2 * (spectrum.shape[1] - 1)), domain.tilt
    high = domain.low + domain.width
    y = min(max(math.log(strike), domain.low), high)
    wave = np.exp((tilt - z) * (y - domain.low) - tilt * y)
    above = (wave - math.exp(-tilt * high)) / z
    below = (math.exp(y) * wave - math.exp((1 - tilt) * domain.low)) / (1 - z)
    density = wave * ((domain.low < y < high) / strike)
    kernels = np.array([below + strike * above, above, -density, (z + 1) / strike * density])
    terms: Complexes = ((coefficients @ kernels) * spectrum).sum(axis=0) * (2 / domain.width)
    terms[0] /= 2
    return terms
