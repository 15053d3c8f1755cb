"""Speed and memory through NPV(), each as a ratio to a peer measured in the same run.

Run it on an idle machine: python examples/benchmarks/speed.py [NAME ...]
It prints a Markdown table. Names choose measures; with none, all run.
"""

import importlib.util
import itertools
import math
import os
import platform
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

import numba
import numpy as np
import QuantLib as ql
import scipy
from contracts import (
    ATS,
    PRODUCTS,
    TODAY,
    additive,
    contract,
    engine,
    numpy_black_scholes,
    quantlib_engine,
)
from scipy.stats.sampling import NumericalInversePolynomial

import ql_additive as qla
from ql_additive.sampling.steps import Steps
from ql_additive.sampling.table import cache

PATHS = {20: 2**22, 252: 2**19}


def timed(*runs, repeats=9):
    """Return each function's time. They take turns, and ratios are medians over the turns."""
    times = []
    for _ in range(repeats):
        for run in runs:
            start = time.perf_counter()
            run()
            times.append(time.perf_counter() - start)
    turns = np.reshape(times, (repeats, -1))
    return np.median(turns[:, 0]) * np.median(turns / turns[:, :1], axis=0)


def pricing(option, pricing_engine):
    def run():
        option.setPricingEngine(pricing_engine)
        return option.NPV()

    return run


def ours(product, count, paths=None, **keywords):
    settings = {"threads": 1, "controlVariate": False, "requiredSamples": paths or PATHS[count]}
    run = pricing(contract(product, count), engine(product, count, **settings | keywords))
    run()  # builds the tables
    return run


def row(measure, figures, ratio):
    print(f"| {measure} | {figures} | {ratio} |", flush=True)


def path_steps():
    for count in PATHS:
        few, some = 2**20 // count, 2**23 // count
        for product in PRODUCTS:
            peer = "asian" if product == "asian" else "barrier"
            native = pricing(
                contract(peer, count), quantlib_engine(peer, count, requiredSamples=few)
            )
            times = timed(
                ours(product, count), native, partial(numpy_black_scholes, product, count, some)
            )
            a, b, c = 1e9 * times / count / [PATHS[count], few, some]
            name = f"{product}, {count} dates"
            row(f"{name}, against QuantLib", f"{a:.2f} ns, {b:.0f} ns", f"{b / a:.0f}× faster")
            row(f"{name}, against NumPy", f"{a:.2f} ns, {c:.1f} ns", f"{a / c:.2f} of the time")


def threads():
    # What the machine can give in the same turns: two compiled walks, with no Python in them.
    steps = Steps(Steps.of(ATS, [0.25]).tables * 1500)
    walk = partial(steps.walk, np.random.SeedSequence(1), 2**15)
    with ThreadPoolExecutor(2) as pool:
        bare = lambda: [walk(), walk()], lambda: wait([pool.submit(walk), pool.submit(walk)])
        for count, product in itertools.product(PATHS, PRODUCTS):
            runs = (ours(product, count, 2 * PATHS[count], threads=n) for n in (1, 2))
            one, two, bare_one, bare_two = timed(*runs, *bare, repeats=15)
            row(
                f"{product}, {count} dates, two threads against one",
                f"{1e3 * two:.0f} ms, {1e3 * one:.0f} ms",
                f"{one / two:.2f}× faster (bare kernel {bare_one / bare_two:.2f}×)",
            )


def controls():
    for count in PATHS:
        for product in PRODUCTS:
            on, off = timed(*(ours(product, count, controlVariate=c) for c in (True, False)))
            row(
                f"{product}, {count} dates, controls on against off",
                f"{1e3 * on:.0f} ms, {1e3 * off:.0f} ms",
                f"{on / off:.2f}× the time",
            )


def sampler():
    model, scale, size = qla.NIG(15, -5, 0.5), 0.5 / 12, 2**22

    class Density:
        """In closed form, which SciPy sets up from much sooner than from its own norminvgauss."""

        def pdf(self, x):
            radius = math.hypot(scale, x)
            return scipy.special.k1e(15 * radius) * math.exp(-5 * x - 15 * radius) / radius

    def build():
        cache.clear()
        return qla.LewisFFTSampler(model, 0, 1 / 12)

    peer = partial(
        NumericalInversePolynomial,
        Density(),
        center=0,
        u_resolution=1e-8,
        random_state=np.random.default_rng(1),
    )
    draws = partial(build().rvs, size, 1), partial(peer().rvs, size)
    a, b = timed(*draws) * 1e9 / size
    row(
        "`rvs`, monthly NIG, against SciPy's PINV",
        f"{a:.2f} ns, {b:.1f} ns",
        f"{b / a:.1f}× faster",
    )
    a, b = timed(build, peer, repeats=15) * 1e3
    row("its set-up", f"{a:.2f} ms, {b:.1f} ms", f"{b / a:.1f}× faster")


def basis_point():
    option = contract("asian", 20)
    run = pricing(option, engine("asian", 20, requiredTolerance=0.01))

    def cold():
        cache.clear()
        run()

    def native(traits="pr", **keywords):
        return pricing(option, quantlib_engine("asian", 20, traits, **keywords))

    # The plain engine is too slow to repeat, so ours is timed on both sides of it.
    before, (b,) = timed(cold, repeats=50), timed(native(requiredTolerance=0.01), repeats=1)
    (a,) = (before + timed(cold, repeats=50)) / 2
    name = "Asian to 1 bp, tables included, against QuantLib"
    row(f"{name}'s plain engine", f"{1e3 * a:.0f} ms, {b:.1f} s", f"{b / a:.0f}× faster")
    a, b = timed(cold, native(requiredTolerance=0.01, controlVariate=True))
    row(f"{name} with its control", f"{1e3 * a:.0f} ms, {1e3 * b:.0f} ms", f"{b / a:.1f}× faster")
    # QuantLib's Sobol gives no error: take the size from which it stays within 1 bp of its limit.
    sobol = partial(native, "ld", controlVariate=True, brownianBridge=True)
    limit = sobol(requiredSamples=2**18 - 1)()
    missed = [n for n in range(5, 17) if abs(sobol(requiredSamples=2**n - 1)() - limit) > 0.01]
    size = 2 ** (max(missed, default=4) + 1) - 1
    a, b = timed(cold, sobol(requiredSamples=size))
    row(
        f"{name} with control, bridge and {size} Sobol paths",
        f"{1e3 * a:.0f} ms, {1e3 * b:.1f} ms",
        f"{a / b:.1f}× the time",
    )


def strikes():
    if importlib.util.find_spec("pyfeng") is None:
        print("30 strikes: skipped, since PyFENG is not installed", file=sys.stderr)
        return
    import pyfeng

    levels = np.linspace(80, 120, 30)
    # The same NIG law, as a Brownian motion with drift theta on an inverse Gaussian clock.
    sigma, nu, theta = 0.2, 0.2, -0.15
    beta, delta = theta / sigma**2, sigma / math.sqrt(nu)
    lewis = qla.AnalyticLewisEngine(
        additive(qla.NIG(math.hypot(beta, delta / sigma**2), beta, delta))
    )
    for months in (1, 12):
        expiry, peer = (
            TODAY + ql.Period(months, ql.Months),
            pyfeng.NigCos(sigma, nu=nu, theta=theta),
        )
        ends = [
            ql.VanillaOption(ql.PlainVanillaPayoff(1, k), ql.EuropeanExercise(expiry))
            for k in levels
        ]
        exact = np.array([pricing(option, lewis)() for option in ends])
        run = partial(lewis.prices, ql.Option.Call, levels, expiry)
        theirs = partial(peer.price, levels, 100, months / 12)
        assert np.abs(run() - exact).max() < 1e-9
        plain = np.abs(theirs() - exact).max()
        a, b = timed(run, theirs, repeats=300) * 1e6
        row(
            f"30 strikes, {months}M, against `NigCos` as it comes (error {plain:.0e})",
            f"{a:.0f} µs, {b:.0f} µs",
            f"{b / a:.1f}× faster",
        )


def tables():
    run = pricing(
        contract("asian", 252),
        engine(
            "asian",
            252,
            qla.PowerLawATS(1 / 3, 0.2, 1, 1, 1, -0.5),
            requiredSamples=256,
            controlVariate=False,
        ),
    )

    def cold():
        cache.clear()
        run()

    a, b = timed(cold, run, repeats=3)
    row("252 daily ATS tables, α = 1/3; a second pricing", f"{a:.2f} s, {1e3 * b:.0f} ms", "")


def scaling():
    for name, small, large in [
        ("dates", ours("asian", 25, 2**20), ours("asian", 250, 2**20)),
        ("paths", ours("asian", 20, 10**6), ours("asian", 20, 10**7)),
    ]:
        few, many = timed(lambda run=small: [run() for _ in range(10)], large) / [10, 1]
        figures = f"{1e3 * many:.0f} ms, {1e3 * few:.0f} ms"
        row(f"ten times the {name}", figures, f"{many / few:.1f}× the time")


def new_process(paths, **environment):
    """Return the seconds and the peak megabytes of a process that prices the Asian once."""
    script = os.path.join(os.path.dirname(__file__), "contracts.py")
    start = time.perf_counter()
    peak = subprocess.check_output(
        [sys.executable, script, str(paths)], env=os.environ | environment
    )
    return time.perf_counter() - start, float(peak)


def memory():
    new_process(1000)
    few, many = (new_process(paths)[1] for paths in (10**6, 10**8))
    row("peak memory, 1e8 paths against 1e6", f"{many:.0f} MB, {few:.0f} MB", f"{many / few:.2f}×")


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        cold, *warm = (new_process(10**5, NUMBA_CACHE_DIR=folder)[0] for _ in range(4))
    row("new process to first price, compiling", f"{cold:.1f} s", "")
    row("the same, with the compile cache", f"{min(warm):.2f} s", "")


MEASURES = [
    path_steps,
    threads,
    controls,
    sampler,
    basis_point,
    strikes,
    tables,
    scaling,
    memory,
    start_up,
]

if __name__ == "__main__":
    libraries = ", ".join(f"{m.__name__} {m.__version__}" for m in (ql, np, scipy, numba))
    machine = f"{platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}, {libraries}\n")
    print("| measure | ours, peer | ratio |\n|---|---|---|")
    for measure in MEASURES:
        if measure.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            measure()
