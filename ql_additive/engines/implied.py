"""``impliedVolatility`` on an `AdditiveProcess`, and on the terms of this package's engines."""

import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import QuantLib as ql

from ..bridge.link import Link
from ..bridge.terms import Terms, VanillaTerms
from ..errors import AdditiveError, real, whole
from ..market.dividends import parse_dividends
from ..market.process import AdditiveProcess, check_date, check_process
from ..market.snapshot import dated_nodes, snapshot
from ..models.levy import Brownian
from .convolution import ConvolutionEngine
from .lewis import AnalyticLewisEngine
from .namesakes.engine import has_lewis_formula
from .readers.common import ExtraTerms
from .vega import black_volatility

_RATIO = 1.3
"""The ratio of one trial volatility to the next, while the root is not yet bracketed."""


def implied_volatility(
    option: Any, read_terms: Callable[[], Terms], engine: Any, args: Any, keywords: Any
) -> float | None:
    """Answer ``option.impliedVolatility(*args, **keywords)``, or return None if QuantLib can.

    ``engine`` is the option's Python engine, or None. Its monitoring dates, ``touched``, dividends
    and discount curve are part of the contract, so its own price inverts to its own volatility.
    """
    process = args[1] if len(args) > 1 else keywords.get("process")
    if not isinstance(process, AdditiveProcess) and (
        engine is None or not isinstance(process, ql.GeneralizedBlackScholesProcess)
    ):
        return None
    terms, extra = read_terms(), getattr(engine, "_extra", ExtraTerms())
    is_european = isinstance(terms, VanillaTerms) and terms.exercise.style == "European"
    if is_european:  # the time steps of a simulation are no part of the contract
        extra = replace(extra, monitoring=None)
        if not isinstance(process, AdditiveProcess) and extra == ExtraTerms():
            return None
    if len(args) > 2 and not isinstance(args[2], int | float):
        args, keywords = (*args[:2], *args[3:]), {"dividends": args[2], **keywords}
    try:
        inspect.signature(_solve).bind(option, terms, extra, *args, **keywords)
    except TypeError as error:
        raise TypeError(
            "impliedVolatility takes (targetValue, process), dividends if there are any, and then "
            f"(accuracy, maxEvaluations, minVol, maxVol): {error}"
        ) from None
    return _solve(option, terms, extra, *args, **keywords)


def _solve(
    option: Any,
    terms: Terms,
    extra: ExtraTerms,
    /,
    targetValue: float,
    process: Any,
    accuracy: float = 1e-4,
    maxEvaluations: int = 100,
    minVol: float = 1e-4,
    maxVol: float = 4.0,
    *,
    dividends: Any = None,
) -> float:
    from scipy.optimize import brentq  # slow to import

    check_process(process)
    check_date(process)
    if option.isExpired():
        raise AdditiveError("option expired; it has no implied volatility")
    target, accuracy = real("targetValue", targetValue), real("accuracy", accuracy, above=0)
    low, budget = real("minVol", minVol, least=0), whole("maxEvaluations", maxEvaluations)
    low, high = max(low, 1e-7), real("maxVol", maxVol, above=low)
    is_european = isinstance(terms, VanillaTerms) and terms.exercise.style == "European"
    if dividends is not None:  # QuantLib escrows them for a European, unless the engine differs
        escrowed = is_european if extra.dividends is None else extra.dividends.escrowed
        model = "escrowed" if escrowed else "spot"
        extra = replace(extra, dividends=parse_dividends(dividends, model))
    method = AnalyticLewisEngine if has_lewis_formula(terms, extra) else ConvolutionEngine

    @cache
    def excess(volatility: float) -> float:
        if excess.cache_info().currsize >= budget:
            raise AdditiveError(
                f"maximum number of function evaluations ({budget}) exceeded; raise maxEvaluations"
            )
        engine = method(_black_scholes(process, volatility))
        engine._extra = extra
        return engine._calculate(terms)["NPV"]() - target

    guess = min(max(_guess(process, terms), low), high)
    bracket = _bracket(excess, guess, low, high)
    if bracket is None:
        raise AdditiveError(
            f"root not bracketed: no volatility from {low:g} to {high:g} gives the price "
            f"{target:g}, and {guess:.4g} gives {target + excess(guess):.6g}; check the price and "
            "the market, or widen minVol and maxVol"
        )
    return float(brentq(excess, *bracket, xtol=accuracy / 100))


def _black_scholes(process: Any, volatility: float) -> Any:
    """Return the process with a constant volatility, on the clock that it had."""
    if isinstance(process, AdditiveProcess):
        return AdditiveProcess.fromProcess(process, Brownian(volatility))
    old = process.blackVolatility()
    flat = ql.BlackConstantVol(old.referenceDate(), ql.NullCalendar(), volatility, old.dayCounter())
    market = process.stateVariable(), process.dividendYield(), process.riskFreeRate()
    return ql.BlackScholesMertonProcess(*market, ql.BlackVolTermStructureHandle(flat))


def _guess(process: Any, terms: Terms) -> float:
    """Return the process's own volatility at the forward, or 20% if it has none."""
    try:
        volatility = black_volatility(snapshot(process, dated_nodes(process, terms.expiry)))
    except (RuntimeError, ZeroDivisionError):  # scripts often pass a placeholder, such as 0
        return 0.2
    return volatility if 0.01 < volatility < math.inf else 0.2


def _bracket(
    excess: Callable[[float], float], guess: float, low: float, high: float
) -> tuple[float, float] | None:
    """Return two volatilities around a root near the guess, or None if there is no root.

    A barrier's or a digital's price may rise and then fall with volatility. So the search first
    follows the slope at the guess, looks inside each turn that it passes, and then goes back.
    """
    from scipy.optimize import minimize_scalar

    side, beside = math.copysign(1, excess(guess)), guess * (1.01 if guess < high else 0.99)
    rising = (side * (excess(beside) - excess(guess)) < 0) == (beside > guess)
    for ratio in (_RATIO, 1 / _RATIO) if rising else (1 / _RATIO, _RATIO):
        before = last = guess
        while (trial := min(max(last * ratio, low), high)) != last:
            if side * excess(trial) <= 0:
                return last, trial
            falling = side * excess(last) < side * excess(before) or last == guess
            if falling and side * excess(trial) > side * excess(last) and (ratio > 1) == rising:
                bounds, options = sorted((before, trial)), {"xatol": 1e-3 * last}
                turn = minimize_scalar(
                    lambda v: side * excess(v), bounds=bounds, method="bounded", options=options
                )
                if turn.fun <= 0:
                    return before, turn.x
            before, last = last, trial
            ratio *= ratio ** (0.5 if abs(math.log(last / guess)) > 1 else 0)  # hasten far out
    return None


Link.implied_volatility = staticmethod(implied_volatility)
