"""An Asian option, repriced as the spot moves.

quantlib_script.py is plain QuantLib, under Black-Scholes. converted_script.py is the same file
under a jump model: it adds an import, and changes the process line and the engine line.
"""

import QuantLib as ql

today = ql.Date(15, ql.January, 2025)
ql.Settings.instance().evaluationDate = today
days = ql.Actual365Fixed()

quote = ql.SimpleQuote(100)
spot = ql.QuoteHandle(quote)
rates = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, days))
dividends = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.01, days))
volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.TARGET(), 0.2, days))
process = ql.BlackScholesMertonProcess(spot, dividends, rates, volatility)

fixings = [ql.TARGET().advance(today, month, ql.Months) for month in range(1, 13)]
payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(fixings[-1])
option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0, 0, fixings, payoff, exercise)

engine = ql.MCDiscreteArithmeticAPEngine(process, "pr", requiredSamples=100_000, seed=42)
option.setPricingEngine(engine)

for level in (95, 100, 105):
    quote.setValue(level)
    print(f"spot {level:3}: {option.NPV():.4f} +/- {option.errorEstimate():.4f}")
