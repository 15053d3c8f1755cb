import datetime
import itertools

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import ql_additive as qla
from ql_additive.market.monitoring import MAX_DATES, observations, parse_monitoring

TODAY = ql.Date(15, 1, 2025)  # a Wednesday
THIRTY = ql.Thirty360(ql.Thirty360.European)


def process(days=None, today=TODAY):
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, days or ql.Actual365Fixed()))
    return qla.AdditiveProcess(ql.QuoteHandle(ql.SimpleQuote(100)), curve, curve, qla.Brownian(0.2))


def days_of(monitoring, expiry=None):
    return (365 * qla.monitoringTimes(process(), monitoring, expiry)).round(9).tolist()


def python_date(offset):
    return datetime.date(2025, 1, 15) + datetime.timedelta(offset)


DATE_TYPES = [
    lambda n: TODAY + n,
    python_date,
    lambda n: datetime.datetime.combine(python_date(n), datetime.time(23, 59)),
    lambda n: np.datetime64(python_date(n)),
    lambda n: np.datetime64(f"{python_date(n)}T17:30", "ns"),
    lambda n: n / 365,
]


@pytest.mark.parametrize("point", DATE_TYPES)
@pytest.mark.parametrize("end", DATE_TYPES)
def test_dates_stand_as_given_between_today_and_expiry(point, end):
    dates = [point(n) for n in (30, -1, 10, 0, 61, 10, 60)]
    assert days_of(dates, end(60)) == [0, 10, 30, 60]
    assert days_of(dates, end(59)) == [0, 10, 30]
    assert days_of(np.array(dates)) == [0, 10, 30, 60, 61]


def test_pandas_dates():
    pd = pytest.importorskip("pandas")
    index = pd.date_range("2025-01-16 22:00", periods=3, tz="America/New_York")
    for form in (index, pd.Series(index), list(index), index.date):
        assert days_of(form, pd.Timestamp("2025-01-17")) == [1, 2]
    with pytest.raises(qla.AdditiveError, match="NaT"):
        days_of([pd.NaT])
    with pytest.raises(TypeError, match="has type DataFrame"):
        days_of(pd.DataFrame([[0.1, 0.2]]))


def test_a_schedule_that_starts_today_observes_the_spot():
    schedule = ql.MakeSchedule(TODAY, TODAY + ql.Period("1Y"), ql.Period("3M"))
    times = qla.monitoringTimes(process(THIRTY), schedule)
    assert times.tolist() == [0, 0.25, 0.5, 0.75, 1]


@pytest.mark.parametrize("end", DATE_TYPES)
def test_a_calendar_or_period_starts_after_today_and_includes_expiry(end):
    new_york = ql.UnitedStates(ql.UnitedStates.NYSE)  # closed on Monday the 20th
    assert days_of(new_york, end(7)) == [1, 2, 6, 7]
    assert days_of(new_york, end(4)) == [1, 2, 4]
    assert days_of(ql.Period("1W"), end(21)) == [7, 14, 21]
    assert days_of(ql.Period("10D"), end(21)) == [10, 20, 21]
    assert days_of(ql.Period("1Y"), end(400)) == [365, 400]
    assert days_of(ql.Period("900Y"), end(21)) == [21]
    assert days_of(new_york, end(0)) == [0]
    assert days_of(new_york, end(-1)) == []


def test_an_expiry_between_two_days_ends_a_calendar():
    assert days_of(ql.NullCalendar(), 2.5 / 365) == [1, 2, 2.5]


def test_months_do_not_drift_after_february():
    found = observations(process(today=ql.Date(31, 1, 2025)), ql.Period("1M"), ql.Date(15, 5, 2025))
    assert [date.ISO()[5:] for _, date in found] == ["02-28", "03-31", "04-30", "05-15"]


def test_only_an_explicit_zero_is_a_monitoring_time():
    assert qla.monitoringTimes(process(), ql.TimeGrid(1.0, 4), 0.8).tolist() == [0.25, 0.5, 0.75]
    assert observations(process(), [0.5, 0.0], None) == [(0.0, TODAY), (0.5, None)]


def test_rounding_neither_loses_expiry_nor_makes_a_step():
    expiry = TODAY + 365
    assert observations(process(), [1 - 5e-13, 1 + 5e-13], expiry) == [(1.0, expiry)]
    assert observations(process(), [1 + 1e-11, 2], expiry) == []
    assert observations(process(), [0.1 + 0.2, 0.3], expiry) == [(0.3, None)]


def test_two_dates_with_one_time_both_stay():
    dates = [ql.Date(31, 3, 2025), ql.Date(30, 3, 2025)]
    time = 75 / 360
    assert observations(process(THIRTY), dates, None) == [(time, dates[1]), (time, dates[0])]
    assert observations(process(THIRTY), dates, dates[1]) == [(time, dates[1])]
    assert qla.monitoringTimes(process(THIRTY), dates).tolist() == [time]


def test_a_frozen_copy_outlasts_its_source():
    dates = [TODAY + 1, TODAY + 2]
    copies = parse_monitoring(dates), parse_monitoring(date for date in dates)
    dates.clear()
    for copy in (*copies, *copies, parse_monitoring(copies[0])):
        assert days_of(copy) == [1, 2]


def test_too_many_dates_are_refused():
    assert len(days_of(ql.Period("1D"), TODAY + MAX_DATES)) == MAX_DATES
    for monitoring in (itertools.count(), ql.TimeGrid(1.0, MAX_DATES + 1), ql.Period("1D")):
        with pytest.raises(qla.AdditiveError, match="more than 20,000 dates"):
            days_of(monitoring, TODAY + MAX_DATES + 1)
    assert len(parse_monitoring(ql.TimeGrid(1.0, MAX_DATES)).times) == MAX_DATES


@pytest.mark.parametrize(
    ("monitoring", "error", "message"),
    [
        (12, TypeError, "has type int; pass a ql.Schedule"),
        (None, TypeError, "pass a ql.Schedule"),
        ("1M", TypeError, "has type str"),
        (TODAY, TypeError, "has type Date"),
        (np.ones((2, 2)), TypeError, "has type ndarray"),
        (["2025-02-01"], TypeError, "has '2025-02-01'; pass a date"),
        ([True], TypeError, "not a number"),
        ([np.timedelta64(1, "D")], TypeError, "pass a date or a year fraction"),
        ([TODAY, 0.5], TypeError, "mixes dates and year fractions"),
        ([np.nan], qla.AdditiveError, "not finite"),
        (ql.TimeGrid(1.0, 0), qla.AdditiveError, "not finite"),
        ([ql.Date()], qla.AdditiveError, "null date"),
        ([np.datetime64("NaT", "D")], qla.AdditiveError, "NaT"),
        ([datetime.date(2300, 1, 1)], qla.AdditiveError, "2300-01-01; QuantLib takes"),
        (ql.Period(0, ql.Days), qla.AdditiveError, "not a positive period"),
        (ql.Period(1, ql.Hours), qla.AdditiveError, "shorter than a day"),
    ],
)
def test_a_bad_form_is_refused_at_once(monitoring, error, message):
    with pytest.raises(error, match=message):
        parse_monitoring(monitoring)


def test_a_rule_needs_a_reachable_expiry():
    with pytest.raises(qla.AdditiveError, match="calendar has no end"):
        days_of(ql.TARGET())
    with pytest.raises(qla.AdditiveError, match="beyond QuantLib's last date"):
        days_of(ql.Period("1Y"), 1e4)


@given(st.lists(st.integers(-30, 400)), st.integers(-5, 400))
def test_any_dates_give_the_sorted_set_of_live_ones(offsets, expiry):
    live = sorted({n for n in offsets if 0 <= n <= expiry})
    assert days_of([TODAY + n for n in offsets], TODAY + expiry) == live
    assert days_of([n / 365 for n in offsets], TODAY + expiry) == live
