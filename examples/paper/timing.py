"""The paper's Figure 6 and Tables 1 and 4. Each time is the best of a few runs on one thread."""

import itertools
import math
import time
from dataclasses import replace

import numpy as np
import printed
from accuracy import bias, exact_calls, significant
from printed import ALPHAS, BP, MONTH, MS, WEEK
from scipy.optimize import brentq

import ql_additive as qla
from ql_additive import paper

EXPIRIES = {"1 day": 1 / 365, "1 week": WEEK, "1 month": MONTH, "6 months": 0.5, "2 years": 2.0}
TARGETS = 0.1, 0.001
"""Biases in bp. The paper takes any from 0.1 to 1, and the least of those suits it best."""

_nudges = itertools.count(1)


def best(function, *arguments, runs):
    def once():
        start = time.perf_counter()
        function(*arguments)
        return time.perf_counter() - start

    return min(once() for _ in range(runs))


def seconds(kind, model, t, settings, draws, runs):
    """Time building a sampler and drawing from it, with compilation left out."""

    def run(size):
        # A model never seen before, so that no cache spares the sampler its set-up.
        fresh = replace(model, sigma=model.sigma * (1 + 1e-12 * next(_nudges)))
        kind(fresh, 0, t, *settings).rvs(size, random_state=1)

    run(1)
    return best(run, draws, runs=runs)


def threshold(model, t, target):
    """Return the ε at which the Gaussian approximation's greatest bias is ``target`` bp."""
    exact = exact_calls(model, t)

    def excess(log_epsilon):
        law = paper.JumpSampler(model, 0, t, math.exp(log_epsilon)).law()
        error = np.abs(paper.option_prices(law, 1, printed.strikes(t)) - exact).max()
        return math.log(error / BP / target)

    return math.exp(brentq(excess, math.log(0.002 * t**0.5), math.log(0.15 * t**0.5), xtol=0.005))


def coarsest(model, t, target):
    """Return the least M whose greatest bias is under ``target`` bp."""
    samplers = ((M, paper.FixedGrid(model, 0, t, M)) for M in range(6, 21))
    return next(M for M, sampler in samplers if np.abs(bias(sampler, model, t)).max() < target)


def against_jumps(report, draws, runs):
    model, times, rows = printed.model(), list(EXPIRIES.values()), []
    default = [seconds(qla.LewisFFTSampler, model, t, [], draws, runs) for t in times]
    title = f"Time to set up and make {draws:,} draws, α = 2/3"
    with report.figure("6-time", title, len(TARGETS), sharey=True) as panels:
        for target, axes in zip(TARGETS, panels, strict=True):
            jumps, fixed = [], []
            for (name, t), nested in zip(EXPIRIES.items(), default, strict=True):
                epsilon, M = threshold(model, t, target), coarsest(model, t, target)
                jumps.append(seconds(paper.JumpSampler, model, t, [epsilon], draws, runs))
                fixed.append(seconds(paper.FixedGrid, model, t, [M], draws, runs))
                count = paper.JumpSampler(model, 0, t, epsilon).jumps
                settings = [target, name, significant(epsilon), significant(count), M]
                costs = (f"{1e3 * cost:.0f}" for cost in (jumps[-1], fixed[-1], nested))
                ratios = (f"{jumps[-1] / cost:.1f}" for cost in (fixed[-1], nested))
                rows.append([*settings, *costs, *ratios])
            axes.loglog(times, jumps, "C0s-", label="jumps with Gaussian approximation")
            axes.loglog(times, fixed, "C3o-", label="fixed grid with spline")
            axes.loglog(times, default, "kx--", label="default sampler")
            axes.set(title=f"greatest bias {target} bp", xlabel="years to expiry")
        panels[0].set(ylabel="seconds")
    header = ["bias, bp", "expiry", "ε", "jumps a draw", "M", "jumps, ms", "fixed grid, ms"]
    header += ["default, ms", "ratio to fixed grid", "ratio to default"]
    report.table("speed", f"Figure 6: {title}", header, rows)


def by_grid(report, draws, runs):
    normal = best(lambda: np.random.default_rng(1).normal(0, 0.06, draws), runs=runs)
    rows = []
    for label, alpha in ALPHAS.items():
        here = [seconds(paper.FixedGrid, printed.model(alpha), MONTH, [M], draws, runs) for M in MS]
        theirs = [cost / printed.BROWNIAN_SECONDS for cost in printed.SECONDS[label]]
        rows.append([label, "paper", *(f"{ratio:.1f}" for ratio in theirs)])
        rows.append([label, "here", *(f"{cost / normal:.1f}" for cost in here)])
    title = f"Table 4: time for {draws:,} draws from the fixed grid, over that for normal draws"
    report.table("brownian", title, ["α", "", *(f"M = {M}" for M in MS)], rows)


def interpolation(report, runs):
    linear, spline = (
        paper.FixedGrid(printed.model(1 / 3), 0, MONTH, 17, kind) for kind in ("linear", "spline")
    )
    u = np.random.default_rng(1).random(100_000)
    costs = [
        best(f, u, runs=5 * runs) for f in (spline.levels.searchsorted, linear.ppf, spline.ppf)
    ]
    rows = [
        [step, theirs, f"{1e3 * cost:.2f}"]
        for (step, theirs), cost in zip(printed.INTERPOLATION_MS.items(), costs, strict=True)
    ]
    title = f"Table 1: milliseconds for 100,000 quantiles from {spline.nodes.size:,} nodes"
    report.table("interpolation", title, ["", "paper", "here"], rows)
