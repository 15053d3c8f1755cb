"""Prices with QuantLib alone, and prints every result and error.

The argument ``import`` makes it import ql_additive first, which must change nothing.
"""

import copy
import importlib
import inspect
import pickle
import sys
import weakref

import QuantLib as ql

if sys.argv[1:] == ["import"]:
    importlib.import_module("ql_additive")
    assert hasattr(ql.Instrument.NPV, "__wrapped__")

RESULTS = (
    *("NPV", "errorEstimate", "valuationDate", "isExpired", "delta", "gamma", "theta"),
    *("thetaPerDay", "vega", "rho", "dividendRho", "strikeSensitivity", "itmCashProbability"),
    *("deltaForward", "elasticity", "timeGrid", "qvega", "pricingEngine"),
)


def show(label, function, *args, **kwargs):
    try:
        value = function(*args, **kwargs)
        print(label, repr(value) if isinstance(value, (float, int, ql.Date)) else type(value))
    except Exception as error:
        print(label, type(error), error)


def show_results(label, instrument):
    for name in RESULTS:
        if hasattr(instrument, name):
            show(f"{label}.{name}", getattr(instrument, name))


def flat_volatility(level):
    return ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.TARGET(), level, days))


today, days, settings = ql.Date(15, 1, 2025), ql.Actual365Fixed(), ql.Settings.instance()
settings.evaluationDate = today
expiry, middle, spot = today + 365, today + 182, ql.SimpleQuote(100)
rates = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, days))
dividends = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.02, days))
process = ql.BlackScholesMertonProcess(ql.QuoteHandle(spot), dividends, rates, flat_volatility(0.2))
quanto = process, rates, flat_volatility(0.1), ql.QuoteHandle(ql.SimpleQuote(0.3))
european, american = ql.EuropeanExercise(expiry), ql.AmericanExercise(today, expiry)
plain, floating = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.FloatingTypePayoff(ql.Option.Put)
percentage, fixings = ql.PercentageStrikePayoff(1, 1.1), [today + 73 * n for n in range(1, 6)]
analytic = ql.AnalyticEuropeanEngine(process)
monte_carlo = ql.MCDiscreteArithmeticAPEngine(process, "pr", requiredSamples=200, seed=1)
Asian = ql.DiscreteAveragingAsianOption

payoffs = [
    *(plain, percentage, ql.CashOrNothingPayoff(-1, 100, 10), ql.AssetOrNothingPayoff(1, 100)),
    *(ql.GapPayoff(1, 100, 105), ql.SuperSharePayoff(1, 100, 10), None),
]
contracts = [(ql.VanillaOption, (payoff, european), analytic) for payoff in payoffs] + [
    (ql.EuropeanOption, (plain, european), ql.IntegralEngine(process)),
    (ql.VanillaOption, (plain, american), analytic),
    (ql.VanillaOption, (plain, american), ql.BinomialVanillaEngine(process, "crr", 50)),
    (ql.ForwardVanillaOption, (1.1, middle, plain, european), ql.ForwardEuropeanEngine(process)),
    (ql.CliquetOption, (percentage, european, [middle]), ql.AnalyticCliquetEngine(process)),
    (ql.CliquetOption, (percentage, european, []), ql.AnalyticCliquetEngine(process)),
    (Asian, (0, 185.0, 2, fixings, plain, european), monte_carlo),
    (Asian, (0, ql.DateVector([today - 1, *fixings]), plain, european, (90.0,)), monte_carlo),
    (Asian, (0, [today - 1, *fixings], plain, european), monte_carlo),
    (Asian, (0, [ql.Date(), *fixings], plain, european), monte_carlo),
    (ql.BarrierOption, (2, 90, 3, plain, european), ql.AnalyticBarrierEngine(process)),
    (ql.BarrierOption, (2, 110, 3, plain, european), ql.AnalyticBarrierEngine(process)),
    (ql.BarrierOption, (7, 90, 3, plain, european), analytic),
    (
        ql.DoubleBarrierOption,
        (1, 80, 120, 0, plain, european),
        ql.AnalyticDoubleBarrierEngine(process),
    ),
    (
        ql.ContinuousFloatingLookbackOption,
        (110, floating, european),
        ql.AnalyticContinuousFloatingLookbackEngine(process),
    ),
    (
        ql.ContinuousFixedLookbackOption,
        (110, plain, european),
        ql.AnalyticContinuousFixedLookbackEngine(process),
    ),
    (
        ql.ContinuousPartialFloatingLookbackOption,
        (110, 0.9, middle, floating, european),
        ql.AnalyticContinuousPartialFloatingLookbackEngine(process),
    ),
    (
        ql.ContinuousPartialFixedLookbackOption,
        (middle, plain, european),
        ql.AnalyticContinuousPartialFixedLookbackEngine(process),
    ),
    (ql.QuantoVanillaOption, (plain, european), ql.QuantoEuropeanEngine(*quanto)),
    (ql.QuantoBarrierOption, (2, 90, 0, plain, european), ql.QuantoBarrierEngine(*quanto)),
    (ql.ZeroCouponBond, (0, ql.TARGET(), 100, expiry), ql.DiscountingBondEngine(rates)),
]

# Every instrument: its constructor's errors, then its results without an engine, live and expired.
for kind, arguments, engine in contracts:
    label = kind.__name__
    print(label, kind.__mro__, inspect.signature(kind.__init__), kind.__init__.__doc__)
    show(label, kind)
    show(label, kind, *arguments[:-1], "wrong")
    show(label, kind, *arguments, *[None] * 4)
    show(label, kind, *arguments, unknown=1)
    instrument = kind(*arguments)
    show(label, instrument.NPV)
    instrument.setPricingEngine(engine)
    show_results(label, instrument)
    settings.evaluationDate = expiry + 1
    show_results(label, instrument)
    settings.evaluationDate = today

# Iterators are used up by QuantLib alone.
cliquet = ql.CliquetOption(percentage, european, iter([middle]))
cliquet.setPricingEngine(ql.AnalyticCliquetEngine(process))
show("iterator", cliquet.NPV)


class Position(ql.VanillaOption):
    def NPV(self):
        return 10 * super().NPV()


option, position = ql.VanillaOption(exercise=european, payoff=plain), Position(plain, european)
option.setPricingEngine(analytic)
position.setPricingEngine(arg2=analytic)
inner, outer = ql.CompositeInstrument(), ql.CompositeInstrument()
show_results("empty", inner)
inner.add(option, 2)
inner.subtract(position, multiplier=0.5)
outer.add(inner)
outer.add(instrument=ql.Stock(ql.QuoteHandle(spot)))
watched, observers = {"option": option, "position": position, "inner": inner, "outer": outer}, []
heard = dict.fromkeys(watched, 0)
for name, instrument in watched.items():
    observers.append(ql.Observer(lambda name=name: heard.update({name: heard[name] + 1})))
    observers[-1].registerWith(instrument)

# Results and the number of notifications after each step.
steps = [
    *((option.freeze,), (spot.setValue, 101), (option.recalculate,), (spot.setValue, 102)),
    *((option.unfreeze,), (inner.freeze,), (spot.setValue, 103), (inner.unfreeze,)),
    *((outer.recalculate,), (getattr(outer, "deepUpdate", outer.recalculate),)),
    *((option.setPricingEngine, None), (option.recalculate,), (option.setPricingEngine, analytic)),
    (lambda: [spot.setValue(level) for level in (104, 105, 106)],),
    (option.impliedVolatility, 15.0, process),
    *((option.setPricingEngine, "wrong"), (option.setPricingEngine,), (option.NPV, 1)),
    *((option.delta, 1), (option.freeze, 1), (option.recalculate, 1), (ql.CompositeInstrument, 1)),
    *((inner.add, 5), (inner.add, option, "wrong"), (inner.subtract,), (inner.add, option, 1, 2)),
    *((ql.Instrument.NPV, 5), (ql.LazyObject.freeze, 5), (ql.CompositeInstrument.add, 5, option)),
    *((ql.Instrument.setPricingEngine, 5, analytic), (ql.OneAssetOption.delta, outer)),
    *((pickle.dumps, option), (copy.deepcopy, option), (copy.copy(option).NPV,)),
    (inner.setPricingEngine, analytic),
]
for number, step in enumerate(steps):
    show(f"step {number}", *step)
    for name, instrument in watched.items():
        show(f"{name} heard {heard[name]}", instrument.NPV)
show_results("outer", outer)

# An instrument in a composite is collected as a Python object, and still priced.
temporary = ql.VanillaOption(plain, european)
temporary.setPricingEngine(analytic)
outer.add(temporary)
reference = weakref.ref(temporary)
del temporary
print(reference(), outer.NPV())
print(sorted(dir(ql)))
