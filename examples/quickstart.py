"""Price four ordinary QuantLib options under an additive jump process."""

import time

import QuantLib as ql

import ql_additive as qla

today = ql.Date(15, ql.January, 2025)
ql.Settings.instance().evaluationDate = today

spot = ql.QuoteHandle(ql.SimpleQuote(100))
rates = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
dividends = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.01, ql.Actual365Fixed()))
model = qla.PowerLawATS(alpha=2 / 3, sigma=0.2, k=1, eta=1, beta=1, delta=-0.5)
process = qla.AdditiveProcess(spot, dividends, rates, model)

# Twelve monthly dates, each on a business day.
schedule = ql.MakeSchedule(
    today + ql.Period("1M"), today + ql.Period("1Y"), ql.Period("1M"), calendar=ql.TARGET()
)
exercise = ql.EuropeanExercise(schedule.endDate())
put = ql.PlainVanillaPayoff(ql.Option.Put, 100)
settings = {"requiredSamples": 1_000_000, "seed": 42}

european = ql.VanillaOption(put, exercise)
european.setPricingEngine(qla.MCEuropeanEngine(process, **settings))

asian = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0, 0, list(schedule), put, exercise)
asian.setPricingEngine(qla.MCDiscreteArithmeticAPEngine(process, **settings))

barrier = ql.BarrierOption(ql.Barrier.DownIn, 80, 0, put, exercise)
barrier.setPricingEngine(qla.MCBarrierEngine(process, monitoring=schedule, **settings))

lookback = ql.ContinuousFixedLookbackOption(spot.value(), put, exercise)
lookback.setPricingEngine(qla.MCLookbackEngine(process, monitoring=schedule, **settings))

print(f"One-year puts struck at 100, on a million paths of\n{model}\n")
print("The first time below includes loading the simulation kernel. The first run after")
print("installing also compiles it, which takes some seconds; later runs use the cache.\n")
print(f"{'':<16}{'price':>9}{'std error':>11}{'seconds':>9}", flush=True)
for name, option in [
    ("European", european),
    ("Asian", asian),
    ("Down-and-in 80", barrier),
    ("Lookback", lookback),
]:
    start = time.perf_counter()
    price, error = option.NPV(), option.errorEstimate()
    print(f"{name:<16}{price:9.4f}{error:11.4f}{time.perf_counter() - start:9.3f}")

european.setPricingEngine(qla.AnalyticLewisEngine(process))
print(f"\nThe European's exact price, by Lewis's formula, is {european.NPV():.4f}")
