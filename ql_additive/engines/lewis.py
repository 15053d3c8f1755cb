"""The analytic engine: whatever is a European payoff on one variable, or a sum of them."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import QuantLib as ql
from numpy.typing import ArrayLike

from .._arrays import Floats
from ..bridge.engine import Results
from ..bridge.terms import STRIKED, AsianTerms, CliquetTerms, ForwardStartTerms, VanillaTerms
from ..contracts.market import Market
from ..contracts.payoff import StrikedPayoff
from ..errors import AdditiveError
from ..fourier.european import Underlying
from ..fourier.strikes import strip_prices
from ..market.snapshot import dated_nodes, snapshot
from ..models.law import weighted_sum
from .base import ProcessEngine
from .greeks import Repricer
from .readers.asian import read_asian
from .readers.vanilla import read_forward_starts, read_vanilla


class AnalyticLewisEngine(ProcessEngine):
    """Prices by Lewis's Fourier formula, to about 1e-12 of the spot.

    It takes European options (plain, cash-or-nothing, asset-or-nothing and gap),
    ``ForwardVanillaOption``, ``CliquetOption`` and discrete geometric average-price Asians.

    Parameters
    ----------
    process : AdditiveProcess or ql.GeneralizedBlackScholesProcess
    """

    _prices = (VanillaTerms, ForwardStartTerms, CliquetTerms, AsianTerms)
    _payoffs = (*STRIKED, "percentage")

    def prices(self, optionType: ArrayLike, strikes: ArrayLike, expiry: ql.Date) -> Floats:
        """Return the prices of plain European options on many strikes of one expiry.

        Parameters
        ----------
        optionType : ql.Option.Call or ql.Option.Put, or an array of them
        strikes : array_like
        expiry : ql.Date

        Examples
        --------
        >>> import QuantLib as ql
        >>> from ql_additive import NIG, AdditiveProcess, AnalyticLewisEngine
        >>> today = ql.Date(15, 1, 2025)
        >>> zero = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
        >>> spot = ql.QuoteHandle(ql.SimpleQuote(100))
        >>> engine = AnalyticLewisEngine(AdditiveProcess(spot, zero, zero, NIG(15, -5, 0.5)))
        >>> engine.prices(ql.Option.Call, [90, 100, 110], today + 365).round(4)
        array([13.5533,  7.6696,  3.8543])
        """
        signs, levels = np.asarray(optionType), np.asarray(strikes, dtype=float)
        if signs.dtype.kind not in "iuf" or not (np.abs(signs) == 1).all():
            raise AdditiveError(f"optionType={optionType!r} is unknown; use ql.Option.Call or Put")
        if not np.isfinite(levels).all():
            raise AdditiveError(f"strikes={strikes!r} are not all finite; pass numbers")
        if signs.ndim and signs.shape != levels.shape:
            raise AdditiveError(
                f"optionType has shape {signs.shape} and strikes {levels.shape}; pass one type, "
                "or one for each strike"
            )
        if not isinstance(expiry, ql.Date):
            raise TypeError(f"expiry={expiry!r} is not a date; pass a ql.Date")
        market = snapshot(self._process, dated_nodes(self._process, expiry))
        return market.discount * strip_prices(Underlying.at_expiry(market), signs, levels)

    def _calculate(self, terms: Any) -> Results:
        if isinstance(terms, AsianTerms):
            return self._geometric(terms)
        if isinstance(terms, ForwardStartTerms | CliquetTerms):
            return self._forward_starts(terms)
        contract, market = read_vanilla(self._process, terms, self._extra)
        return _single(contract.payoff, market, Underlying.at_expiry, 1.0, terms.payoff.kind)

    def _geometric(self, terms: AsianTerms) -> Results:
        if not terms.geometric:
            raise AdditiveError(
                "an arithmetic average has no Lewis formula; use MCDiscreteArithmeticAPEngine"
            )
        contract, market = read_asian(self._process, terms, self._extra)
        average, power = partial(Underlying.geometric_average, contract), contract.weights.sum()
        results = _single(contract.payoff, market, average, float(power), terms.payoff.kind)
        del results["deltaForward"]
        return results

    def _forward_starts(self, terms: ForwardStartTerms | CliquetTerms) -> Results:
        contract, market = read_forward_starts(self._process, terms, self._extra)
        sign, moneyness, resets = contract.sign, contract.moneyness, range(market.times.size - 1)

        def price(market: Market) -> float:
            return sum(_forward_start(sign, moneyness, market, i) for i in resets)

        value = price(market)
        return Repricer(price, market, value, exact=True).results() | {
            "NPV": lambda: value,
            "delta": lambda: value / market.spot,
            "gamma": lambda: 0.0,
        }


def _single(
    payoff: StrikedPayoff,
    market: Market,
    variable: Callable[[Market], Underlying],
    power: float,
    kind: str,
) -> dict[str, Callable[[], float]]:
    """Return the results of a payoff on a variable that is proportional to spot^power."""
    underlying, discount, spot = variable(market), market.discount, market.spot
    value = discount * underlying.value(payoff)
    exposure = cache(lambda: discount * power * underlying.exposure(payoff))

    def gamma() -> float:
        curved = discount * power**2 * underlying.convexity(payoff)
        return (curved + (power - 1) * exposure()) / spot**2

    def strike_sensitivity() -> float:
        if kind == "plain":
            return -payoff.sign * discount * underlying.probability(payoff)
        return -payoff.sign * discount * payoff.jump * underlying.density(payoff)

    repricer = Repricer(lambda m: m.discount * variable(m).value(payoff), market, value, exact=True)
    return repricer.results() | {
        "NPV": lambda: value,
        "delta": lambda: exposure() / spot,
        "gamma": gamma,
        "deltaForward": lambda: exposure() / float(market.forwards[-1]),
        "elasticity": lambda: exposure() / value if value else 0.0,
        "strikeSensitivity": strike_sensitivity,
        "itmCashProbability": lambda: underlying.probability(payoff),
    }


def _forward_start(sign: int, moneyness: float, market: Market, reset: int) -> float:
    """Return the price of (sign (S_t - moneyness S_s))+, paid at t, from one node to the next."""
    start, end = market.forwards[reset : reset + 2].tolist()
    # An exponential model scales: the payoff is S_s times one on the increment, independent of it.
    weights = np.array([-moneyness * start / end if market.arithmetic else -1.0, 1.0])
    law = weighted_sum(market.model, market.clock[reset : reset + 2], weights)
    value = Underlying(law, end, market.arithmetic).value(
        StrikedPayoff.plain(sign, moneyness * start)
    )
    return float(market.discounts[reset + 1]) * value
