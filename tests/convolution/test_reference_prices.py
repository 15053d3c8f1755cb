"""The convolution engine on the reference tables, whose sources are named in tests/reference."""

import math

import pytest
import QuantLib as ql
from support import (
    CALL,
    MODELS,
    PAPER,
    PUT,
    THIRTY,
    TODAY,
    additive,
    american,
    assert_convolves,
    barrier,
    bermudan,
    black_scholes,
    cash_dividends,
    double_barrier,
    fixed_lookback,
    floating_lookback,
    model_of,
    plain,
    reference,
    vanilla,
)

import ql_additive as qla

PUBLISHED = {table["id"]: table for table in reference("published")["sets"]}


def name_of(row):
    return f"{row['model']['name']}-{row['product']}-{row['type']}"


@pytest.mark.parametrize("row", reference("grid-cases")["rows"], ids=name_of)
def test_grid_cases(row):
    product, expiry = row["product"], TODAY + row["days"]
    payoff, keywords = plain(CALL if row["type"] == "call" else PUT, row["strike"]), {}
    if "low" in row and "high" in row:
        option = double_barrier(
            ql.DoubleBarrier.KnockOut, row["low"], row["high"], 0, payoff, expiry
        )
    elif "low" in row:
        option = barrier(ql.Barrier.DownOut, row["low"], 0, payoff, expiry)
    elif "high" in row:
        option = barrier(ql.Barrier.UpOut, row["high"], 0, payoff, expiry)
    elif "minmax" in row:
        option = fixed_lookback(row["minmax"], payoff, expiry)
    elif product == "bermudan":
        option = bermudan(payoff, [expiry - days for days in range(0, row["days"], row["every"])])
    else:
        option = (american if product == "american" else vanilla)(payoff, expiry)
    if product.startswith("daily"):
        keywords["monitoring"] = ql.Period("1D")
    if "dividends" in row:
        keywords["dividends"] = cash_dividends(*row["dividends"])
    tolerance = 1e-3 if product.startswith(("continuous", "american")) else 1e-4
    process = additive(model_of(row), q=row["q"])
    assert_convolves(option, process, row["value"], row["accuracy"], tolerance, **keywords)
    if "delta" in row:
        assert option.delta() == pytest.approx(row["delta"], abs=3e-5)
        assert option.gamma() == pytest.approx(row["gamma"], abs=3e-5)


@pytest.mark.parametrize(
    "row",
    [row for row in reference("hard-cases")["rows"] if row["product"] != "asian"],
    ids=name_of,
)
def test_hard_cases(row):
    dates = [TODAY + row["every"] * i for i in range(1, row["count"] + 1)]
    payoff, expiry = plain(CALL if row["type"] == "call" else PUT, row["strike"]), dates[-1]
    if row["product"] == "european":
        option = vanilla(payoff, expiry)
    elif row["product"] == "barrier":
        option = barrier(getattr(ql.Barrier, row["barrierType"]), row["barrier"], 0, payoff, expiry)
    elif row["product"] == "double barrier":
        kind = getattr(ql.DoubleBarrier, row["barrierType"])
        option = double_barrier(kind, row["low"], row["high"], 0, payoff, expiry)
    else:
        option = fixed_lookback(row["minmax"], payoff, expiry)
    process = additive(model_of(row), r=0.03, q=0.01)
    assert_convolves(option, process, row["value"], row["accuracy"], monitoring=dates)


def test_the_paper():
    europeans, _, lookbacks, far, near = (table["rows"] for table in reference("paper")["sets"])
    process = additive(PAPER, r=0.0, q=0.0, days=THIRTY)
    for row in europeans:
        option = vanilla(plain(CALL, row["strike"]), TODAY + ql.Period("1M"))
        assert_convolves(option, process, row["exact"], 1e-9)
    quarters = [TODAY + ql.Period(3 * i, ql.Months) for i in range(1, 21)]
    for level, rows in (None, lookbacks), (100 * math.exp(-0.75), far), (60, near):
        for row in rows:
            terms = plain(PUT, row["strike"]), quarters[-1]
            option = (
                barrier(ql.Barrier.DownIn, level, 0, *terms)
                if level
                else fixed_lookback(1e6, *terms)
            )
            assert_convolves(option, process, row["exact"], 2e-5, monitoring=quarters)


@pytest.mark.parametrize(
    "name", [name for name in PUBLISHED if name.startswith(("bgk", "fusai_ab"))]
)
def test_published_barriers(name):
    for row in PUBLISHED[name]["rows"]:
        process = additive(qla.Brownian(row["sigma"]), r=PUBLISHED[name]["r"], q=0.0)
        expiry, steps = TODAY + round(365 * row["T"]), ql.TimeGrid(row["T"], row["n"])
        option = barrier(ql.Barrier.DownOut, row["H"], 0, plain(CALL, row["K"]), expiry)
        assert_convolves(option, process, row["recomputed"], 1e-7, monitoring=steps)
        if "delta" in row:
            assert option.delta() == pytest.approx(
                row["delta"], abs=1e-3
            )  # printed to three places


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6])
def test_daily_nig_options_to_eight_digits(tolerance):
    keywords = {"monitoring": ql.TimeGrid(1.0, 252), "requiredTolerance": tolerance}
    (lookback,), process = PUBLISHED["feng_linetsky_2009_NIG"]["rows"], additive(MODELS["NIG"])
    assert_convolves(floating_lookback(100, PUT), process, lookback["recomputed"], 1e-8, **keywords)
    # The limit of fypy's ProjBarrierPricer as its grid is refined.
    assert_convolves(barrier(ql.Barrier.DownOut, 80), process, 8.96705248, 1e-8, **keywords)


def test_surkovs_american_put_under_merton():
    # Surkov (2009), table C.5, gives 3.2412435. Refining a lattice gives 3.241253.
    process = additive(qla.Merton(0.15, 0.1, -0.9, 0.45), q=0.0, days=ql.Actual360())
    assert_convolves(american(plain(PUT), TODAY + 90), process, 3.2412435, 1e-5, 1e-3)


def test_kou_and_wangs_continuous_up_and_in_call():
    # The contract is from Kou and Wang (2004), and the value was recomputed.
    process = additive(qla.Kou(0.2, 3, 0.3, 50, 25), q=0.0)
    assert_convolves(barrier(ql.Barrier.UpIn, 120), process, 10.05307, 5e-6, 1e-3)


@pytest.mark.parametrize(
    ("model", "strike", "value"),
    [
        (qla.Brownian(0.2), 110, 10.479520),
        (qla.CGMY(1, 5, 5, 1.5), 80, 28.829782),
        (qla.VarianceGamma(0.12, 0.2, -0.14), 110, 9.040646),
    ],
)
def test_bermudan_puts_on_ten_dates(model, strike, value):
    # The contracts are from Fang and Oosterlee (2009) and from Lord, Fang, Bervoets and Oosterlee
    # (2008), and the values were recomputed.
    option = bermudan(plain(PUT, strike), [TODAY + 36 * i for i in range(1, 11)])
    process = additive(model, r=0.1, q=0.0, days=ql.Actual360())
    assert_convolves(option, process, value, 1e-6)
    assert_convolves(option, process, value, 1e-6, requiredTolerance=1e-6)


def test_a_put_under_a_negative_rate_is_its_european():
    assert_convolves(american(plain(PUT, 40)), black_scholes(0.2, 36, -0.012, 0.0), 5.795075, 1e-6)


def test_a_one_touch_paid_at_the_hit():
    option = american(ql.CashOrNothingPayoff(CALL, 110, 1))
    assert_convolves(option, black_scholes(), 0.638832, 5e-7, 1e-3)
