"""Corners of the simulation: sloped curves, cash dividends and the error estimate's own cost.

Run it on an idle machine: python examples/benchmarks/corners.py [NAME ...]
It prints a Markdown table. Names choose measures; with none, all run.
"""

import sys
from functools import partial
from unittest.mock import patch

import numpy as np
import QuantLib as ql
from contracts import SPOT, TODAY, contract, engine
from speed import row, timed

import ql_additive as qla
from ql_additive.montecarlo.tail_paths import TailPaths

DAYS = ql.Actual365Fixed()


def price(option, method):
    option.setPricingEngine(method)
    return option.NPV()


def sloped_barrier():
    expiry, payoff = TODAY + 365, ql.PlainVanillaPayoff(ql.Option.Call, 100)
    options, runs = [], []
    for first_rate in (0.03, 0.05):
        rates = ql.YieldTermStructureHandle(ql.ZeroCurve([TODAY, expiry], [first_rate, 0.05], DAYS))
        process = qla.AdditiveProcess(SPOT, None, rates, qla.Brownian(0.2))
        method = qla.MCBarrierEngine(process, timeSteps=1, requiredSamples=2**20, seed=1, threads=1)
        options.append(
            ql.BarrierOption(ql.Barrier.DownOut, 90, 2, payoff, ql.EuropeanExercise(expiry))
        )
        runs.append(partial(price, options[-1], method))
    times, errors = timed(*runs, repeats=5), np.array([each.errorEstimate() for each in options])
    sloped, flat = times * (errors / 1e-3) ** 2
    row(
        "continuous down-and-out call to 0.001, zero rates from 3% to 5% against flat",
        f"{1e3 * sloped:.0f} ms, {1e3 * flat:.0f} ms",
        f"{sloped / flat:.1f}× the time",
    )


def dividends():
    option, cash = contract("barrier", 252), [ql.FixedDividend(1, TODAY + day) for day in (60, 150)]
    method = partial(engine, "barrier", 252, requiredSamples=2**16, threads=1)
    runs = (partial(price, option, each) for each in (method(dividends=cash), method()))
    a, b = timed(*runs, repeats=5)
    row(
        "barrier on 252 dates, two cash dividends against none",
        f"{1e3 * a:.0f} ms, {1e3 * b:.0f} ms",
        f"{a / b:.1f}× the time",
    )


def tail_paths():
    for count, samples in ((20, 10**4), (20, 10**6), (252, 10**5)):
        option = contract("asian", count)
        run = partial(price, option, engine("asian", count, requiredSamples=samples, threads=1))
        single = TailPaths(np.full((1, count), 0.25), np.zeros(1))

        def without(run=run, single=single):
            with patch("ql_additive.montecarlo.batches.tail_paths", lambda steps: single):
                run()

        a, b = timed(run, without, repeats=15)
        row(
            f"Asian on {count} dates, {samples:,} samples, with its tail paths against with one",
            f"{1e3 * a:.1f} ms, {1e3 * b:.1f} ms",
            f"{a / b:.2f}× the time",
        )


if __name__ == "__main__":
    print("| measure | times | ratio |\n|---|---|---|")
    for measure in (sloped_barrier, dividends, tail_paths):
        if measure.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            measure()
