"""A Black-Scholes engine in Python that records its calls, and a market, for the bridge's tests."""

import math
from collections import Counter

import QuantLib as ql

from ql_additive.bridge.engine import PythonEngine
from ql_additive.bridge.terms import PAYOFF_CLASSES, Terms, VanillaTerms

TODAY = ql.Date(15, 1, 2025)
EXPIRY = TODAY + 365
DAYS = ql.Actual365Fixed()


class Market:
    """Spot 100, r 5%, q 2%, volatility 20%, on fixed dates unless ``start`` says otherwise."""

    def __init__(self, start=(TODAY,)):
        self.spot, self.rate = ql.SimpleQuote(100), ql.SimpleQuote(0.05)
        self.curve = ql.RelinkableYieldTermStructureHandle(
            ql.FlatForward(*start, ql.QuoteHandle(self.rate), DAYS)
        )
        self.dividends = ql.YieldTermStructureHandle(ql.FlatForward(*start, 0.02, DAYS))
        volatility = ql.BlackConstantVol(start[0], ql.NullCalendar(), 0.2, DAYS)
        self.process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(self.spot),
            self.dividends,
            self.curve,
            ql.BlackVolTermStructureHandle(volatility),
        )

    def native(self):
        return ql.AnalyticEuropeanEngine(self.process)

    def price(self, strike=100):
        """Return the price that QuantLib's engine gives now."""
        return call(self.native(), strike).NPV()


class CountingEngine(PythonEngine):
    """Gives NPV and delta. ``during`` runs in each calculation, after the market is read."""

    _prices = (VanillaTerms,)

    def __init__(self, process, during=lambda: None):
        self.process, self.during, self.calls = process, during, Counter()

    def _observables(self):
        return [self.process]

    def _calculate(self, terms):
        self.calls["calculate"] += 1
        process, payoff, expiry = self.process, terms.payoff, terms.expiry
        spot, discount = process.x0(), process.riskFreeRate().discount(expiry)
        black = ql.BlackCalculator(
            ql.PlainVanillaPayoff(payoff.sign, payoff.strike),
            spot * process.dividendYield().discount(expiry) / discount,
            math.sqrt(process.blackVolatility().blackVariance(expiry, payoff.strike)),
            discount,
        )
        self.during()

        def delta():
            self.calls["delta"] += 1
            return black.delta(spot)

        return {"NPV": black.value, "delta": delta}


class FixedEngine(PythonEngine):
    """Takes any contract, keeps its terms, and gives the results it was built with."""

    _prices = (Terms,)
    _payoffs = tuple(PAYOFF_CLASSES)

    def __init__(self, **results):
        self.results = {"NPV": lambda: 1.0, **results}

    def _observables(self):
        return []

    def _calculate(self, terms):
        self.terms = terms
        return self.results


def call(engine=None, strike=100, expiry=EXPIRY, kind=ql.VanillaOption):
    option = kind(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(expiry))
    if engine is not None:
        option.setPricingEngine(engine)
    return option


def listen(observable, callback):
    """Return an observer, which listens for as long as it is kept."""
    observer = ql.Observer(callback)
    observer.registerWith(observable)
    return observer


def raising(error):
    def fail():
        raise error

    return fail
