"""Refines a method until its own results agree, and says how far they can be trusted."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial

import numpy as np

from .._arrays import Floats
from ..contracts.market import Market
from ..errors import AdditiveError, warn
from .solution import Difference, Pricer, Solution

_NAMES = "price", "delta", "gamma"
SPOT_GREEK_TOLERANCE = 3e-5
"""The error aimed for in the delta and the gamma of an option on a spot of 100."""
_QUIET_GREEK_ERROR = 1e-3
"""The relative error up to which a Greek gives no warning."""


@dataclass(frozen=True)
class Accuracy:
    """The errors allowed in the price, the delta and the gamma."""

    price: float
    delta: float
    gamma: float
    size: float
    """The scale of what the contract pays."""

    @property
    def exponent(self) -> float:
        """Paths as rare as exp(-exponent) may be left out. It is a whole number, to suit caches."""
        return float(math.ceil(min(max(math.log(self.size / self.price), 9), 26)) + 2)


@dataclass(frozen=True)
class Scheme:
    """A numerical method on a ladder of grids, each finer and a little wider than the last."""

    evaluate: Callable[[int, Market], Floats]
    """From a level and a market to the price, the delta and the gamma."""
    affords: Callable[[int], bool]
    """Whether a level fits within the limits on time and memory. The first three always run."""
    least_gain: Callable[[int], float]
    """The share of the change before last that a level's error is taken to be, at the least."""
    exact_part: Callable[[int, Market], float] = lambda order, market: 0.0
    """A term known in closed form, by the order of its derivative in the spot."""
    is_quadratic: bool = False
    """Whether the error tends to fall fourfold at each level, so that extrapolation may help."""
    least_share: float = 1 / 50
    """The least error that is reported, over the tolerance, since grids can agree by chance."""


def over_exercise_dates(bermudans: Scheme) -> Scheme:
    """Return the limit of Bermudans whose number of dates n doubles at each level.

    Their errors go as a/n + b/n², so three of them give a level of the American (Richardson).
    """
    at = lru_cache(16)(bermudans.evaluate)
    return replace(
        bermudans,
        evaluate=lambda n, market: (
            (8 * at(n + 2, market) - 6 * at(n + 1, market) + at(n, market)) / 3
        ),
        affords=lambda n: bermudans.affords(n + 2),
        least_gain=lambda n: bermudans.least_gain(n + 2),
        least_share=1 / 8,
    )


def grid_size(rung: int) -> int:
    """Return one of the sizes ..., 64, 96, 128, 192, ..., which is about 2^(rung / 2)."""
    return (2, 3)[rung % 2] << rung // 2 - 1


def spot_derivatives(in_logs: Floats, spot: float) -> Floats:
    """Turn a value and its two derivatives in the log-price into price, delta and gamma."""
    value, slope, curvature = in_logs
    return np.array([value, slope / spot, (curvature - slope) / spot**2])


def refine(scheme: Scheme, market: Market, accuracy: Accuracy) -> Solution:
    """Return the solution at the first level that is accurate enough, or raise."""
    at_level = cache(lambda level: scheme.evaluate(level, market))

    def converge(order: int, allowed: float) -> tuple[int, float, float]:
        """Return the first level that is accurate enough, or the last, with its value and error."""
        for level in itertools.count(2):
            results = [float(at_level(each)[order]) for each in range(level + 1)]
            error, value = _error(results[-3:], scheme.least_gain(level)), results[-1]
            if scheme.is_quadratic and level > 2:
                limits = [(4 * fine - coarse) / 3 for coarse, fine in itertools.pairwise(results)]
                error, value = min((error, value), (_error(limits[-3:], 1 / 4), limits[-1]))
            if error <= allowed or not scheme.affords(level + 1):
                break
        return level, value + scheme.exact_part(order, market), error

    def spot_greek(order: int, allowed: float) -> float:
        _, value, error = converge(order, allowed)
        return _checked(_NAMES[order], value, error, max(allowed, _QUIET_GREEK_ERROR * abs(value)))

    def pricer(level: int) -> Pricer:
        return lambda each: float(scheme.evaluate(level, each)[0]) + scheme.exact_part(0, each)

    def bumped_greek(name: str, difference: Difference, move: float) -> float:
        value = difference(pricer(level - 1))
        for finer in itertools.count(level):
            coarser, value = value, difference(pricer(finer))
            error, allowed = (
                abs(value - coarser),
                _QUIET_GREEK_ERROR * abs(value) + accuracy.price / move,
            )
            if error <= allowed or not scheme.affords(finer + 2):  # a difference takes four prices
                break
        return _checked(name, value, error, allowed)

    level, value, error = converge(0, accuracy.price)
    error = max(error, 1e-11 * accuracy.size)  # rounding
    if not error <= accuracy.price:
        raise AdditiveError(
            f"the price is {value:.10g}, but only to within {error:.2g} on the finest grid, which "
            f"misses the tolerance of {accuracy.price:.2g}; raise requiredTolerance"
        )
    return Solution(
        value,
        max(error, scheme.least_share * accuracy.price),
        partial(spot_greek, 1, accuracy.delta),
        partial(spot_greek, 2, accuracy.gamma),
        pricer(level),
        bumped_greek,
    )


def _checked(name: str, value: float, error: float, allowed: float) -> float:
    """Return a Greek, with a warning if it misses its tolerance. Refuse one that means nothing."""
    if not error <= allowed:
        message = (
            f"{name} is {value:.6g}, but only to within {error:.2g} on the finest grid: the price "
            "bends sharply at this spot, as at a barrier, a running extreme, an exercise boundary "
            "or a spike of the law; reprice at other spots to see how"
        )
        if not error <= abs(value) / 2 + 100 * allowed:
            raise AdditiveError(message)
        warn(message)
    return value


def _error(results: list[float], least_gain: float) -> float:
    """Return a bound on the error of the last of three results.

    One small change proves nothing, since an error can pass through zero. So the change before it
    counts too. And where the changes shrink slowly, those still to come are added up. On random
    contracts the true error has passed that in one case in a hundred, by less than twofold.
    """
    earlier, latest = abs(results[1] - results[0]), abs(results[2] - results[1])
    if not math.isfinite(earlier + latest):
        return math.inf
    ratio = min(latest / earlier, 0.9) if earlier else 0.9
    return 2 * max(latest * max(1.0, ratio / (1 - ratio)), least_gain * earlier)
