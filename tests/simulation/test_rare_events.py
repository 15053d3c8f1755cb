"""Error estimates where most samples miss the event that matters."""

import math

import numpy as np
import pytest
import QuantLib as ql
from scipy.special import ndtr, ndtri
from support import CALL, PAPER, PUT, THIRTY, TODAY, additive, asian, barrier, npv, plain, vanilla

import ql_additive as qla
from ql_additive.montecarlo.tail_paths import tail_paths

B = ql.Barrier
CRASH = qla.Merton(0.1765, 0.089, -0.8898, 0.4505)
RALLY = qla.Kou(0.16, 1, 0.4, 3, 5)
MONTHS = [TODAY + 30 * i for i in range(1, 13)]


def days(count):
    return [TODAY + i for i in range(1, count + 1)]


def engine(kind, model, option, **keywords):
    def price(seed, traits):
        process, priced = additive(model, r=0.03, q=0.01), option()
        value = npv(priced, kind(process, traits, seed=seed, threads=1, **keywords))
        return value, priced.errorEstimate()

    return price


def black_box(model, dates, payoff):
    def price(seed, traits):
        process = additive(model, r=0.03, q=0.01)
        result = qla.priceOnPaths(process, dates, payoff, traits, requiredSamples=8192, seed=seed)
        return result.value, result.error

    return price


# The path-dependent values are from lattice convolution, and the Europeans from quadrature.
CASES = {
    "hit, then crash": (
        0.0246,
        engine(
            qla.MCBarrierEngine,
            CRASH,
            lambda: barrier(B.UpIn, 107, 0, plain(PUT), TODAY + 30),
            monitoring=days(30),
            requiredTolerance=0.01,
        ),
    ),
    "knocked out before a crash": (
        0.99671,
        engine(
            qla.MCBarrierEngine,
            CRASH,
            lambda: barrier(B.UpOut, 103, 0, plain(PUT), TODAY + 7),
            monitoring=days(7),
            requiredSamples=10**4,
        ),
    ),
    "two-day put": (
        0.057726,
        engine(
            qla.MCEuropeanEngine,
            CRASH,
            lambda: vanilla(plain(PUT, 98), TODAY + 2),
            requiredTolerance=0.002,
        ),
    ),
    "far call": (
        0.096068,
        engine(
            qla.MCEuropeanEngine,
            RALLY,
            lambda: vanilla(plain(CALL, 200), TODAY + 7),
            requiredTolerance=0.01,
        ),
    ),
    "asian": (
        0.64598,
        engine(
            qla.MCDiscreteArithmeticAPEngine,
            qla.Kou(0.16, 1, 0.4, 10, 5),
            lambda: asian(days(7)),
            requiredSamples=10**4,
        ),
    ),
    "comeback with a rebate": (
        0.009211,
        engine(
            qla.MCBarrierEngine,
            qla.Brownian(0.2),
            lambda: barrier(B.DownIn, 75, 0.01, plain(CALL, 110), MONTHS[-1]),
            monitoring=MONTHS,
            requiredSamples=10**4,
        ),
    ),
    "heavy call": (16.245, engine(qla.MCEuropeanEngine, RALLY, vanilla, requiredSamples=8192)),
    "comeback in a black box": (
        0.009211,
        black_box(
            qla.Brownian(0.2),
            MONTHS,
            lambda s: np.where(s.min(axis=1) <= 75, np.maximum(s[:, -1] - 110, 0), 0.01),
        ),
    ),
}


@pytest.mark.parametrize(
    ("case", "traits"),
    [(case, "pr") for case in CASES if case != "heavy call"]
    + [(case, "ld") for case in ("heavy call", "asian", "comeback in a black box")],
)
def test_errors_hold_and_are_not_idle(case, traits):
    exact, price = CASES[case]
    values, errors = np.transpose([price(seed, traits) for seed in range(1, 101)])
    misses = np.abs(values - exact) / errors
    assert np.sum(misses > 3) <= 2
    assert misses.max() < 6
    assert np.median(errors) < 5 * math.sqrt(np.mean((values - exact) ** 2))


def test_scrambles_that_agree_on_a_digital_do_not_claim_to_be_exact():
    # Of each scramble's 128 points 64.02 are expected to pay, so as a rule exactly 64 do.
    chance, process = 64.02 / 128, additive(qla.Brownian(0.2), r=0.0, q=0.0)
    option = vanilla(ql.CashOrNothingPayoff(PUT, 100 * math.exp(0.2 * ndtri(chance) - 0.02), 1))
    for seed in range(1, 9):
        keywords = {"requiredSamples": 4096, "seed": seed, "controlVariate": False}
        value = npv(option, qla.MCEuropeanEngine(process, "ld", **keywords))
        assert abs(value - chance) < 3 * option.errorEstimate()
        assert option.errorEstimate() < 2 / 4096


def test_the_tail_paths_leave_an_ordinary_error_as_the_sample_shows_it():
    process = additive(PAPER, r=0.0, q=0.0, days=THIRTY)
    dates = [TODAY + ql.Period(3 * i, ql.Months) for i in range(1, 21)]
    paths = qla.PathGenerator(process, dates, seed=2).paths(2**16)
    spread = np.maximum(100 - paths[:, 1:].mean(axis=1), 0).std()
    option, keywords = asian(dates, plain(PUT)), {"controlVariate": False, "seed": 1}
    npv(option, qla.MCDiscreteArithmeticAPEngine(process, requiredSamples=2**14, **keywords))
    assert option.errorEstimate() == pytest.approx(spread / 2**7, rel=0.03)


def test_the_tail_paths_weights_give_known_probabilities():
    ratios = []
    for steps in (1, 2, 3, 5, 7, 12, 20, 30, 45, 100, 252):
        uniforms, probabilities = tail_paths(steps)
        drift = ndtri(uniforms % 1).sum(axis=1) / math.sqrt(steps)
        jumped = np.abs(uniforms).min(axis=1) < 1e-6 / steps
        assert min(np.sum(drift < -4), np.sum(jumped)) > 30
        events = np.array([np.isfinite(drift), jumped, drift < -3])
        ratios.append(events @ probabilities / [1, 2e-6, ndtr(-3)])
    errors = np.std(ratios, axis=0, ddof=1) / math.sqrt(len(ratios))
    assert (errors < 0.08).all()
    assert (np.abs(np.mean(ratios, axis=0) - 1) < 4 * errors).all()


def test_a_payoff_that_fails_only_on_extreme_paths_is_still_priced():
    def price(payoff):
        return qla.priceOnPaths(process, [1.0], payoff, requiredSamples=1000, seed=1)

    process, coupons = additive(qla.Brownian(0.2)), np.arange(30.0)
    expected = price(lambda s: s[:, 1] // 10)
    with pytest.warns(UserWarning, match="raised IndexError.* on extreme paths"):
        assert price(lambda s: coupons[(s[:, 1] // 10).astype(int)]).value == expected.value
    patchy = price(lambda s: np.where(s[:, 1] < 300, s[:, 1] // 10, np.nan))
    assert (patchy.value, patchy.error) == pytest.approx((expected.value, expected.error))
