import math

import numpy as np
import pytest
import QuantLib as ql
from support import FIXINGS, MODELS, PUT, TODAY, YEAR, additive, black_scholes, npv, plain, vanilla

import ql_additive as qla


def test_it_reads_as_quantlib_s_generator_does():
    generator = qla.PathGenerator(black_scholes(), ql.TimeGrid(1.0, 4), seed=1)
    median = list(generator.antithetic().value())
    assert median == pytest.approx(100 * np.exp(0.01 * np.arange(5) / 4))
    sample = generator.next()
    path, kept = sample.value(), list(sample.value())
    assert (generator.size(), len(path), sample.weight()) == (4, 5, 1.0)
    assert list(generator.timeGrid()) == [path.time(i) for i in range(5)] == [0, 0.25, 0.5, 0.75, 1]
    assert (path.front(), path.back(), path.value(2)) == (100, path[-1], np.array(path)[2])
    assert np.sqrt(np.array(path) * generator.antithetic().value()) == pytest.approx(median)
    assert list(generator.next().value()) != kept == list(path)
    with pytest.raises(IndexError):
        path[5]


@pytest.mark.parametrize("traits", ["pr", "ld"])
def test_one_stream_however_it_is_drawn(traits):
    whole, parts = (
        qla.PathGenerator(additive(MODELS["NIG"]), FIXINGS, traits, 3) for _ in range(2)
    )
    pieces = [parts.paths(4095), [list(parts.next().value())], parts.paths(0)]
    parts.antithetic()
    assert (np.concatenate([*pieces, parts.paths(904)]) == whole.paths(5000)).all()


@pytest.mark.parametrize("traits", ["pr", "ld"])
@pytest.mark.parametrize("name", ["PowerLawATS 2/3", "SLA"])
def test_paths_reprice_a_european_at_each_date(name, traits):
    process = additive(MODELS[name], r=0.0)
    paths = qla.PathGenerator(process, [TODAY, *FIXINGS], traits, seed=1).paths(2**18)
    assert paths.shape == (2**18, 6)
    for date, cash in zip(FIXINGS, np.maximum(100 - paths[:, 1:].T, 0), strict=True):
        exact = npv(vanilla(plain(PUT), date), qla.AnalyticLewisEngine(process))
        assert abs(cash.mean() - exact) < 4 * cash.std() / 2**9


def test_the_generator_follows_the_market():
    spot = ql.SimpleQuote(100)
    bumped, still = (
        qla.PathGenerator(black_scholes(spot=s), FIXINGS, seed=1) for s in (spot, 100.0)
    )
    assert (bumped.paths(3) == still.paths(3)).all()
    spot.setValue(50)
    assert 2 * bumped.paths(3) == pytest.approx(still.paths(3))
    ql.Settings.instance().evaluationDate = TODAY + 100
    assert bumped.paths(3).shape == (3, 5)


def test_sizes_past_the_limits_are_refused_and_the_generator_lives():
    generator = qla.PathGenerator(black_scholes(), ql.TARGET(), seed=1, expiry=YEAR)
    with pytest.raises(RuntimeError, match="GiB of memory, over the limit"):
        generator.paths(1e8)
    assert generator.paths(2).shape == (2, generator.size() + 1)
    with pytest.raises(RuntimeError, match="Sobol dimensions"):
        qla.PathGenerator(black_scholes(), ql.TimeGrid(1.0, 6000), "ld")
    with pytest.raises(RuntimeError, match="no monitoring date is left"):
        qla.PathGenerator(black_scholes(), [TODAY])


@pytest.mark.parametrize(
    ("payoff", "times"),
    [
        (lambda s: s[:, -1] > 0, [1]),
        (lambda s: s[:, 1:] > 0, np.arange(1, 6) / 5),
        (lambda s: s > 0, np.arange(6) / 5),
    ],
)
def test_each_cash_flow_is_discounted_from_its_date(payoff, times):
    price = qla.priceOnPaths(black_scholes(), FIXINGS, payoff, requiredSamples=100)
    assert (price.value, price.samples) == pytest.approx(
        (np.exp(-0.05 * np.array(times)).sum(), 100)
    )


@pytest.mark.parametrize(
    ("payoff", "message"),
    [
        (lambda s: s.mean(axis=0), r"shape \(6,\) for 100 paths"),
        (lambda s: None, "returned object"),
        (lambda s: s[:, 1] * math.nan, "NaN"),
    ],
)
def test_a_bad_payoff_is_named(payoff, message):
    with pytest.raises(RuntimeError, match=message):
        qla.priceOnPaths(black_scholes(), FIXINGS, payoff, requiredSamples=100)


def test_an_expiry_after_the_dates_is_the_last_date():
    price = qla.priceOnPaths(
        black_scholes(), FIXINGS[:2], lambda s: s[:, 3] > 0, expiry=YEAR, requiredSamples=100
    )
    assert price.value == pytest.approx(math.exp(-0.05))


def test_dates_that_share_a_time_keep_their_columns():
    dates = [ql.Date(31, 1, 2025), ql.Date(1, 2, 2025), YEAR]
    paths = qla.PathGenerator(
        black_scholes(days=ql.Thirty360(ql.Thirty360.BondBasis)), dates
    ).paths(5)
    assert paths.shape == (5, 4)
    assert (paths[:, 1] == paths[:, 2]).all()
