"""Market vega: the change in price per unit of Black volatility, under any model.

The log-return is stretched, f → (1 + ε) f with its drift restored. The change in price is divided
by the change in the Black volatility at the forward and at the option's expiry. So a European
option struck at the forward has Black's vega, whatever the model.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from scipy.special import ndtri

from ..contracts.market import Market
from ..contracts.payoff import StrikedPayoff
from ..errors import AdditiveError
from ..fourier.european import Underlying
from ..models.stretched import stretch


def wants_market_vega(vega: object) -> bool:
    """Check an engine's ``vega`` argument."""
    if vega is not None and not (isinstance(vega, str) and vega == "market"):
        raise AdditiveError(
            f'vega={vega!r} is unknown; pass "market", or leave it out to move the model\'s sigma'
        )
    return vega is not None


def black_volatility_bump(market: Market) -> tuple[Callable[[float], Market], float]:
    """Return a bump of the Black volatility at the forward, and the scale for its steps.

    The bump is exact to first order, so a price's derivative in it is the market vega. The scale
    is about that volatility. It is less if a stretch would soon make the forward infinite.
    """
    expiry = float(market.clock[-1])
    if expiry == 0:
        return lambda shift: market, 1.0
    room = math.inf if market.arithmetic else market.model.strip(expiry)[1] - 1
    reach = min(1.0, 2 * room)
    step = 5e-4 * reach
    up, down = (black_volatility(_stretched(market, 1 + change)) for change in (step, -step))
    slope = (up - down) / (2 * step)
    if not 0 < slope < math.inf:
        raise AdditiveError(
            f"vega is not defined: at expiry {type(market.model).__name__} has the Black "
            f"volatility {up:g} at the forward, which a stretch of the return does not move"
        )
    return lambda shift: _stretched(market, 1 + shift / slope), reach * slope


def black_volatility(market: Market) -> float:
    """Return the Black volatility of a European option struck at the forward, at expiry."""
    price = Underlying.at_expiry(market)
    put = price.value(StrikedPayoff.plain(-1, price.level)) / price.level
    times = market.times if market.volatility_times is None else market.volatility_times
    return 2 * float(ndtri((1 + put) / 2)) / math.sqrt(times[-1])


def _stretched(market: Market, factor: float) -> Market:
    if market.volatility_times is not None:  # a Black-Scholes process, whose clock is its variance
        return replace(market, clock=market.clock * factor**2)
    return replace(market, model=stretch(market.model, factor))
