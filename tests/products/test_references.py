"""Every row of the reference tables, whose sources are named in tests/reference."""

import math

import numpy as np
import pytest
import QuantLib as ql
from support import (
    CALL,
    PAPER,
    PUT,
    THIRTY,
    TODAY,
    additive,
    asian,
    assert_prices,
    barrier,
    double_barrier,
    fixed_lookback,
    floating_lookback,
    npv,
    plain,
    reference,
    simulated,
    vanilla,
)

import ql_additive as qla

PAPER_SETS = reference("paper")["sets"]
PUBLISHED = {table["id"]: table for table in reference("published")["sets"]}
QUARTERS = [TODAY + ql.Period(3 * i, ql.Months) for i in range(1, 21)]


def rows(*prefixes):
    return [
        pytest.param(table, row, id=f"{name}-{i}")
        for name, table in PUBLISHED.items()
        for i, row in enumerate(table["rows"])
        if name.startswith(prefixes)
    ]


@pytest.mark.parametrize("row", PAPER_SETS[0]["rows"], ids=lambda row: f"{row['strike']:.2f}")
def test_paper_european(row):
    process = additive(PAPER, r=0.0, q=0.0, days=THIRTY)
    option = vanilla(plain(CALL, row["strike"]), TODAY + ql.Period("1M"))
    assert npv(option, qla.AnalyticLewisEngine(process)) == pytest.approx(row["exact"], abs=1e-8)
    assert_prices(option, simulated(qla.MCEuropeanEngine, process, 2**20), row["exact"], 0, 0.003)


@pytest.mark.parametrize("controls", [True, False])
@pytest.mark.parametrize("row", range(5))
@pytest.mark.parametrize("table", range(1, 5))
def test_paper_exotics(table, row, controls):
    strike, exact = (PAPER_SETS[table]["rows"][row][key] for key in ("strike", "exact"))
    process, expiry = additive(PAPER, r=0.0, q=0.0, days=THIRTY), QUARTERS[-1]
    keywords = {"controlVariate": controls, "monitoring": QUARTERS}
    if table == 1:
        option, engine = asian(QUARTERS, plain(CALL, strike)), qla.MCDiscreteArithmeticAPEngine
        del keywords["monitoring"]
    elif table == 2:
        option, engine = fixed_lookback(1e6, plain(PUT, strike), expiry), qla.MCLookbackEngine
    else:
        level = 100 * math.exp(-0.75) if table == 3 else 60
        option = barrier(ql.Barrier.DownIn, level, 0, plain(PUT, strike), expiry)
        engine = qla.MCBarrierEngine
    assert_prices(option, simulated(engine, process, 2**20, **keywords), exact, 2e-5)


@pytest.mark.parametrize(
    "row", reference("hard-cases")["rows"], ids=lambda r: f"{r['model']['name']}-{r['product']}"
)
def test_hard_cases(row):
    parameters = dict(row["model"])
    process = additive(getattr(qla, parameters.pop("name"))(**parameters), r=0.03, q=0.01)
    dates = [TODAY + row["every"] * i for i in range(1, row["count"] + 1)]
    payoff, expiry = plain(CALL if row["type"] == "call" else PUT, row["strike"]), dates[-1]
    keywords = {"monitoring": dates}
    if row["product"] == "european":
        value = npv(vanilla(payoff, expiry), qla.AnalyticLewisEngine(process))
        assert value == pytest.approx(row["value"], abs=row["accuracy"])
        return
    if row["product"] == "asian":
        option, engine, keywords = asian(dates, payoff), qla.MCDiscreteArithmeticAPEngine, {}
    elif row["product"] == "barrier":
        option = barrier(getattr(ql.Barrier, row["barrierType"]), row["barrier"], 0, payoff, expiry)
        engine = qla.MCBarrierEngine
    elif row["product"] == "double barrier":
        kind = getattr(ql.DoubleBarrier, row["barrierType"])
        option = double_barrier(kind, row["low"], row["high"], 0, payoff, expiry)
        engine = qla.MCDoubleBarrierEngine
    else:
        option, engine = fixed_lookback(row["minmax"], payoff, expiry), qla.MCLookbackEngine
    engine = simulated(engine, process, 2**20, **keywords)
    assert_prices(option, engine, row["value"], row["accuracy"], 0.01)


@pytest.mark.parametrize(("table", "row"), rows("fusai_meucci", "cerny"))
def test_published_asians(table, row):
    # Equal steps seldom fall on days, so take one day a step and speed up the clock.
    p, speed = table["params"], 365 * table["T"] / row["n"]
    if table["model"] == "BS":
        model = qla.Brownian(p["sigma"] * speed**0.5)
    elif table["model"] == "NIG":
        model = qla.NIG(p["alpha"], p["beta"], p["delta"] * speed)
    else:
        model = qla.Merton(p["sigma"] * speed**0.5, p["lam"] * speed, p["muj"], p["sigj"])
    option = asian([TODAY + i for i in range(row["n"] + 1)], plain(CALL, row["K"]))
    process = additive(model, r=table["r"] * speed, q=0.0)
    engine = simulated(qla.MCDiscreteArithmeticAPEngine, process)
    assert_prices(option, engine, row["recomputed"], resolution=0.003)


def test_published_lookback():
    table = PUBLISHED["feng_linetsky_2009_NIG"]
    (row,), process = table["rows"], additive(qla.NIG(**table["params"]))
    engine = simulated(qla.MCLookbackEngine, process, 2**20, timeSteps=row["n"])
    assert_prices(floating_lookback(100, PUT), engine, row["recomputed"], resolution=0.01)


@pytest.mark.parametrize(("table", "row"), rows("bgk97", "fusai_abrahams"))
def test_published_barriers(table, row):
    process = additive(qla.Brownian(row["sigma"]), r=table["r"], q=0.0)
    expiry = TODAY + round(365 * row["T"])
    option = barrier(ql.Barrier.DownOut, row["H"], 0, plain(CALL, row["K"]), expiry)
    steps = {"timeSteps": row["n"], "isBiased": True}
    assert_prices(
        option, simulated(qla.MCBarrierEngine, process, **steps), row["recomputed"], 0, 0.06
    )
    if "delta" in row:
        deltas = []
        for seed in range(1, 17):
            option.setPricingEngine(
                simulated(qla.MCBarrierEngine, process, 2**16, seed=seed, **steps)
            )
            deltas.append(option.delta())
        error = np.std(deltas, ddof=1) / 4
        assert error < 0.008
        assert abs(np.mean(deltas) - row["delta"]) <= 4 * error + 5e-4  # printed to three places


@pytest.mark.parametrize(("table", "row"), rows("fang"))
def test_published_europeans(table, row):
    if table["model"] == "VG":
        model, years = qla.VarianceGamma(**table["params"]), row["T"]
    else:
        model, years = qla.CGMY(**table["params"], Y=row["Y"]), table["T"]
    process = additive(model, r=table["r"], q=0.0, days=ql.Actual360())
    option = vanilla(plain(CALL, table["K"]), TODAY + round(360 * years))
    assert npv(option, qla.AnalyticLewisEngine(process)) == pytest.approx(row["price"], abs=1e-8)
    # At Y = 1.98 the call's variance is astronomical: only parity makes the simulation right.
    engine = simulated(qla.MCEuropeanEngine, process, 2**24, controlVariate=False)
    assert_prices(option, engine, row["price"], resolution=0.08)
