"""Our engines beside QuantLib's analytic ones, on the same instruments under Black-Scholes.

It prints a Markdown table, and exits with an error if any price misses: by 1e-8 for Lewis's
formula, by its own error estimate for the convolution engine, or by four standard errors for
Monte Carlo.
"""

import sys

import QuantLib as ql

import ql_additive as qla

today = ql.Date(15, ql.January, 2025)
ql.Settings.instance().evaluationDate = today
days = ql.Actual365Fixed()
process = ql.BlackScholesMertonProcess(
    ql.QuoteHandle(ql.SimpleQuote(100)),
    ql.YieldTermStructureHandle(ql.FlatForward(today, 0.02, days)),
    ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, days)),
    ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days)),
)

dates = [today + 73 * i for i in range(1, 6)]
exercise = ql.EuropeanExercise(dates[-1])
call, put = (ql.PlainVanillaPayoff(kind, 100) for kind in (ql.Option.Call, ql.Option.Put))
digital = ql.CashOrNothingPayoff(ql.Option.Call, 105, 10)
percentage = ql.PercentageStrikePayoff(ql.Option.Call, 1.05)

settings = {"requiredSamples": 1_000_000, "seed": 42}
continuous = {"timeSteps": 1, **settings}  # steps without isBiased mean continuous monitoring
lewis, convolution = qla.AnalyticLewisEngine(process), qla.ConvolutionEngine(process)

# Each case is a name, an instrument, QuantLib's engine, and ours.
CASES = [
    (
        name,
        ql.VanillaOption(payoff, exercise),
        ql.AnalyticEuropeanEngine(process),
        [lewis, qla.MCEuropeanEngine(process, **settings)],
    )
    for name, payoff in [("European call", call), ("European put", put), ("Digital call", digital)]
]
CASES += [
    (
        "Forward-start call",
        ql.ForwardVanillaOption(1.05, dates[1], call, exercise),
        ql.ForwardEuropeanEngine(process),
        [lewis],
    ),
    (
        "Cliquet",
        ql.CliquetOption(percentage, exercise, dates[:-1]),
        ql.AnalyticCliquetEngine(process),
        [lewis],
    ),
    (
        "Geometric Asian call",
        ql.DiscreteAveragingAsianOption(ql.Average.Geometric, 1, 0, dates, call, exercise),
        ql.AnalyticDiscreteGeometricAveragePriceAsianEngine(process),
        [lewis, qla.MCDiscreteGeometricAPEngine(process, **settings)],
    ),
    (
        "Down-and-out call, 90",
        ql.BarrierOption(ql.Barrier.DownOut, 90, 0, call, exercise),
        ql.AnalyticBarrierEngine(process),
        [convolution, qla.MCBarrierEngine(process, **continuous)],
    ),
    (
        "Up-and-in put, 110, rebate 3",
        ql.BarrierOption(ql.Barrier.UpIn, 110, 3, put, exercise),
        ql.AnalyticBarrierEngine(process),
        [convolution, qla.MCBarrierEngine(process, **continuous)],
    ),
    (
        "Double knock-out call, 80 to 130",
        ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, 80, 130, 0, call, exercise),
        ql.AnalyticDoubleBarrierEngine(process),
        [convolution, qla.MCDoubleBarrierEngine(process, **continuous)],
    ),
]
american, at_expiry = (ql.AmericanExercise(today, dates[-1], flag) for flag in (False, True))
floating = ql.FloatingTypePayoff(ql.Option.Call)
CASES += [
    (name, option, native, [convolution])
    for name, option, native in [
        (
            "American put",
            ql.VanillaOption(put, american),
            ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()),
        ),
        (
            "One-touch 105, paid at the hit",
            ql.VanillaOption(digital, american),
            ql.AnalyticDigitalAmericanEngine(process),
        ),
        (
            "One-touch 105, paid at expiry",
            ql.VanillaOption(digital, at_expiry),
            ql.AnalyticDigitalAmericanEngine(process),
        ),
        (
            "Binary down-and-out, 90",
            ql.BarrierOption(ql.Barrier.DownOut, 90, 0, digital, at_expiry),
            ql.AnalyticBinaryBarrierEngine(process),
        ),
        (
            "Fixed lookback put",
            ql.ContinuousFixedLookbackOption(100, put, exercise),
            ql.AnalyticContinuousFixedLookbackEngine(process),
        ),
        (
            "Floating lookback call",
            ql.ContinuousFloatingLookbackOption(100, floating, exercise),
            ql.AnalyticContinuousFloatingLookbackEngine(process),
        ),
        (
            "Partial fixed lookback call",
            ql.ContinuousPartialFixedLookbackOption(dates[1], call, exercise),
            ql.AnalyticContinuousPartialFixedLookbackEngine(process),
        ),
        (
            "Partial floating lookback call",
            ql.ContinuousPartialFloatingLookbackOption(100, 1.1, dates[2], floating, exercise),
            ql.AnalyticContinuousPartialFloatingLookbackEngine(process),
        ),
        (
            "Continuous geometric Asian call",
            ql.ContinuousAveragingAsianOption(ql.Average.Geometric, call, exercise),
            ql.AnalyticContinuousGeometricAveragePriceAsianEngine(process),
        ),
    ]
]
if hasattr(ql, "ChoiAsianEngine"):  # older versions of QuantLib lack it
    CASES.append(
        (
            "Arithmetic Asian call",
            ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0, 0, dates, call, exercise),
            ql.ChoiAsianEngine(process),
            [convolution, qla.MCDiscreteArithmeticAPEngine(process, **settings)],
        )
    )

print("| contract | our engine | QuantLib | ours | difference | error estimate | agrees |")
print("|---|---|--:|--:|--:|--:|---|")
misses = 0
for name, option, native, engines in CASES:
    option.setPricingEngine(native)
    exact = option.NPV()
    for engine in engines:
        option.setPricingEngine(engine)
        price, error = option.NPV(), 0 if engine is lewis else option.errorEstimate()
        agrees = abs(price - exact) <= max(error if engine is convolution else 4 * error, 1e-8)
        misses += not agrees
        print(
            f"| {name} | `{type(engine).__name__}` | {exact:.6f} | {price:.6f} "
            f"| {price - exact:+.1e} | {f'{error:.1e}' if error else ''} "
            f"| {'yes' if agrees else '**no**'} |"
        )
if misses:
    sys.exit(f"{misses} of the prices missed")
