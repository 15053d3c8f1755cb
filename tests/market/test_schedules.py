"""Prices where a schedule overshoots expiry, or time passes under a monitoring period."""

import pytest
import QuantLib as ql
from support import (
    CALL,
    MODELS,
    PAPER,
    PUT,
    TODAY,
    YEAR,
    additive,
    assert_prices,
    barrier,
    fixed_lookback,
    npv,
    plain,
    simulated,
)

import ql_additive as qla

QUARTERS = [TODAY + ql.Period(n, ql.Months) for n in (3, 6, 9, 12)]
SUNDAY = TODAY + ql.Period("5M")


def days_of(monitoring, expiry):
    return (365 * qla.monitoringTimes(additive(PAPER), monitoring, expiry)).round(9).tolist()


@pytest.mark.parametrize("form", [lambda n: TODAY + n, lambda n: n / 365])
@pytest.mark.parametrize("expiry", [TODAY + 30, 30 / 365])
def test_only_a_last_point_within_five_days_stands_for_expiry(form, expiry):
    for days, expected in [
        ([10, 31], [10, 30]),
        ([10, 35], [10, 30]),
        ([10, 30, 31], [10, 30]),
        ([10, 36], [10]),
        ([10, 31, 32], [10]),
        ([10, 29], [10, 29]),
    ]:
        assert days_of([form(n) for n in days], expiry) == expected


@pytest.mark.parametrize(
    ("expiry", "monitoring", "expected"),
    [  # By lattice convolution. Without the last point they are 1.522 and 1.107.
        (TODAY + 181, ql.TimeGrid(0.5, 6), 1.914),
        (SUNDAY, ql.MakeSchedule(TODAY, SUNDAY, ql.Period("1M"), calendar=ql.TARGET()), 1.525),
    ],
)
def test_a_schedule_that_overshoots_observes_expiry(expiry, monitoring, expected):
    engine = simulated(qla.MCBarrierEngine, additive(PAPER, r=0.03, q=0.01), monitoring=monitoring)
    assert_prices(
        barrier(ql.Barrier.DownIn, 80, 0, plain(PUT), expiry), engine, expected, 5e-4, 0.01
    )


def test_a_period_keeps_the_dates_of_the_first_pricing():
    process = additive(MODELS["NIG"], r=0.03, q=0.01)
    engine = simulated(qla.MCBarrierEngine, process, 2**19, monitoring=ql.Period("3M"))
    old, new = (barrier(ql.Barrier.DownOut, 97) for _ in range(2))
    npv(old, engine)
    ql.Settings.instance().evaluationDate = TODAY + 80
    assert_prices(old, engine, 6.378, 5e-4, 0.01)  # by lattice convolution, as is the next
    assert_prices(new, engine, 6.600, 5e-4, 0.01)
    assert days_of(ql.Period("3M"), YEAR)[0] == 91


@pytest.mark.parametrize(
    ("engine", "make"),
    [
        (qla.MCBarrierEngine, lambda: barrier(ql.Barrier.DownOut, 97)),
        (qla.MCLookbackEngine, lambda: fixed_lookback(99, plain(CALL, 90))),
    ],
)
def test_a_period_is_its_first_dates_on_every_later_day(engine, make):
    def price(option, monitoring):
        return npv(
            option, simulated(engine, additive(qla.Brownian(0.2)), 500, monitoring=monitoring)
        )

    option = make()
    for days in (0, -1, 89, 90, 91, 300):
        ql.Settings.instance().evaluationDate = TODAY + days
        assert price(option, ql.Period("3M")) == price(make(), QUARTERS)
    ql.Settings.instance().evaluationDate = TODAY - 200
    assert price(option, ql.Period("3M")) == price(make(), ql.Period("3M"))
