"""The paper's single grid: its CDF, its sampler, and the bias of its prices."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, ndtr, ndtri

import ql_additive as qla
from ql_additive import paper

MONTH = 1 / 12
STRIKES = np.exp(math.sqrt(MONTH) * np.linspace(-0.2, 0.2, 30))
LEVELS = np.array([1e-7, 1e-4, 0.01, 0.2, 0.5, 0.8, 0.99, 1 - 1e-4, 1 - 1e-7])


def ats(alpha=2 / 3):
    return qla.PowerLawATS(alpha, 0.2, 1, 1, 1, -0.5)


class Fading(qla.AdditiveModel):
    def log_cf(self, t, u):
        return -0.5 * 0.09 * (1 - np.exp(-t)) * u**2

    def strip(self, t):
        return -np.inf, np.inf


class NoLaw(Fading):
    def log_cf(self, t, u):
        return -t * (0.02 * u**2 + 1e-4 * u**4)


class NegativeJumps(qla.AdditiveModel):
    def log_cf(self, t, u):
        return -t * (0.02 * u**2 + 0.001 * np.expm1(1j * u))

    def strip(self, t):
        return -3, 3


MODELS = [
    ats(),
    ats(1 / 3),
    qla.PowerLawATS(0.5, 0.2, 1e-4, 1, 1, -0.5),
    qla.ATS(0.5, [0.5, 2], [0.2, 0.2], [0.5, 2], [1.4, 0.7]),
    qla.CPDA(0.2),
    qla.SLA(0.2),
    qla.Brownian(0.2),
    qla.NIG(15, -5, 0.5),
    qla.VarianceGamma(0.12, 0.2, -0.14),
    qla.CGMY(1, 1.5, 30, 0.5),
    qla.Merton(0.1, 1, -0.1, 0.2),
    qla.Kou(0.15, 3, 0.2, 25, 10),
    qla.Sato(qla.NIG(15, -5, 0.5), 0.5),
    Fading(),
]
every_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)


def greatest_bias(model, M, interpolation):
    sampler = paper.FixedGrid(model, 0, MONTH, M, interpolation)
    exact = paper.option_prices(paper.increment(model, 0, MONTH), 1, STRIKES)
    return sampler.gamma, np.abs(paper.integrated_calls(sampler, STRIKES) - exact).max()


@pytest.mark.parametrize("alpha", [1 / 3, 2 / 3])
@pytest.mark.parametrize("M", [6, 10, 13])
def test_step_and_shifts_are_the_papers(alpha, M):
    k, eta = MONTH, MONTH**-0.5
    root = math.sqrt((0.5 + eta) ** 2 + 2 * (1 - alpha) / (0.04 * k))
    right, left = root + 0.5 + eta, root - 0.5 - eta
    b = (1 - alpha) ** (1 - alpha) / (2**alpha * alpha) * MONTH / k ** (1 - alpha) * 0.04**alpha
    h = (math.pi * right / b / 2 ** (2 * alpha * M)) ** (1 / (2 * alpha + 1))
    grid = paper.FourierGrid(ats(alpha), 0, MONTH, M)
    assert (grid.h, grid.shift(), grid.shift("left")) == pytest.approx((h, right / 2, -left / 2))


def test_the_side_with_the_farther_edge_is_preferred():
    assert paper.FourierGrid(qla.NIG(15, -5, 0.5), 0, 1, 8).side == "right"
    assert paper.FourierGrid(qla.NIG(15, 5, 0.5), 0, 1, 8).side == "left"


def test_every_contour_gives_the_logistic_cdf():
    grid = paper.FourierGrid(qla.SLA(0.2), 0, 1, 9)
    exact = expit(grid.nodes(-2, 2) / 0.2)
    for values in (
        grid.lewis_cdf(-2, 2, "left"),
        grid.lewis_cdf(-2, 2, "right"),
        grid.hilbert_cdf(-2, 2),
        grid.displaced_cdf(-2, 2, grid.shift(), 0.01),
    ):
        np.testing.assert_allclose(values, exact, rtol=0, atol=1e-12)
    # Off centre, the pole adds a constant to the Hilbert sum, in its imaginary part alone.
    residue = grid.displaced_cdf(-2, 2, 0, 0.01) - exact
    np.testing.assert_allclose(residue, -0.5j * math.tan(0.01 * math.pi), atol=1e-12)


@every_model
@pytest.mark.parametrize(("s", "t"), [(0, 0.5), (0.75, 1), (0, 10)])
def test_quantiles_match_quadrature(model, s, t):
    reached = paper.cdf(paper.increment(model, s, t), paper.FixedGrid(model, s, t, 13).ppf(LEVELS))
    np.testing.assert_allclose(reached, LEVELS, rtol=0, atol=2e-6)
    if s == 0:  # A later step's φ decays slowly, and the grid's error can hide so thin a tail.
        np.testing.assert_allclose([reached[0], 1 - reached[-1]], 1e-7, rtol=0.02)


def test_a_users_gaussian_model_has_normal_quantiles():
    variance = 0.09 * (math.exp(-1) - math.exp(-2))
    exact = math.sqrt(variance) * ndtri(LEVELS) - variance / 2
    np.testing.assert_allclose(paper.FixedGrid(Fading(), 1, 2, 10).ppf(LEVELS), exact, atol=1e-6)


@given(
    st.sampled_from([*MODELS, ats(0), qla.Merton(0, 1, -0.1, 0.2)]),
    st.sampled_from([(0, 1 / 365), (0, 1), (1, 1 + 1 / 365), (4.75, 5)]),
    st.integers(4, 12),
    st.sampled_from(["spline", "linear"]),
)
def test_any_grid_is_a_law(model, step, M, interpolation):
    sampler = pickle.loads(pickle.dumps(paper.FixedGrid(model, *step, M, interpolation)))
    u = np.concatenate([[0], expit(np.linspace(-30, 30, 999)), [1]]).reshape(7, -1)
    x = sampler.ppf(u)
    assert x.shape == u.shape and np.isfinite(x).all() and (np.diff(x.ravel()) >= 0).all()
    np.testing.assert_allclose(sampler.cdf(x), u, rtol=0, atol=1e-7)
    assert sampler.cdf(np.array([-np.inf, np.inf])).tolist() == [0, 1]


@pytest.mark.parametrize(("M", "interpolation"), [(5, "spline"), (10, "spline"), (10, "linear")])
def test_compiled_draws_are_quantiles_of_uniforms(M, interpolation):
    sampler = paper.FixedGrid(ats(), 0, MONTH, M, interpolation)
    expected = sampler.ppf(np.random.default_rng(3).random(100_000))
    np.testing.assert_allclose(sampler.rvs(100_000, 3), expected, rtol=0, atol=1e-12)


def test_integrated_calls_match_black_scholes():
    class Normal:
        def cdf(self, x):
            return ndtr((x + 0.02) / 0.2)

        def ppf(self, u):
            return 0.2 * ndtri(np.clip(u, 1e-300, 1 - 1e-16)) - 0.02

    d = -np.log(STRIKES) / 0.2
    exact = ndtr(d + 0.1) - STRIKES * ndtr(d - 0.1)
    np.testing.assert_allclose(paper.integrated_calls(Normal(), STRIKES), exact, rtol=0, atol=1e-13)


@pytest.mark.parametrize("alpha", [1 / 3, 2 / 3])
@pytest.mark.parametrize("M", [10, 11, 12, 13])
def test_bias_is_within_the_papers_three_hundredths_of_a_basis_point(alpha, M):
    assert greatest_bias(ats(alpha), M, "spline")[1] < 0.03e-4


@pytest.mark.parametrize("alpha", [1 / 3, 2 / 3])
@pytest.mark.parametrize(("interpolation", "order"), [("linear", 2), ("spline", 4)])
def test_order_of_the_bias(alpha, interpolation, order):
    coarse, fine = np.log([greatest_bias(ats(alpha), M, interpolation) for M in (11, 14)])
    assert (fine - coarse)[1] / (fine - coarse)[0] == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((ats(), 0, 1, 3), "M=3 .* at least 4"),
        ((ats(), 0, 1, 40), "M=40 .* too much memory"),
        ((ats(), 0, 1, 9.5), "not a whole number"),
        ((ats(), 1, 1, 10), "t=1 .* above 1"),
        ((ats(), -1, 1, 10), "s=-1"),
        ((ats(), 0, 1, 10, "cubic"), "'spline' or 'linear'"),
        ((NoLaw(), 0, 1, 10), "not a probability law: .* not convex"),
        ((NegativeJumps(), 0, 1, 10), "not a probability law: .* falls"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(qla.AdditiveError, match=message):
        paper.FixedGrid(*arguments)


@pytest.mark.parametrize(("alpha", "M"), [(2 / 3, 10), (1 / 3, 14)])
def test_one_grid_cannot_resolve_one_day_a_year_out(alpha, M):
    step = ats(alpha), 1, 1 + 1 / 365
    reached = paper.cdf(paper.increment(*step), paper.FixedGrid(*step, M).ppf(LEVELS))
    assert np.abs(reached - LEVELS).max() > 0.1


def test_bad_points_are_refused():
    sampler = paper.FixedGrid(ats(), 0, 1, 8)
    for method, point in [(sampler.ppf, 1.5), (sampler.ppf, math.nan), (sampler.cdf, math.nan)]:
        with pytest.raises(qla.AdditiveError, match=r"not a probability|NaN"):
            method(np.array([0.5, point]))


@pytest.mark.parametrize(("eta", "M", "lewis_wins"), [(1, 6, False), (5, 8, True)])
def test_lewis_beats_hilbert_only_with_unequal_tails(eta, M, lewis_wins):
    grid = paper.FourierGrid(qla.PowerLawATS(2 / 3, 0.2, 1, eta, 1, -0.5), 0, MONTH, M)
    exact = paper.cdf(grid.law, grid.nodes(-0.1, 0.1))
    lewis, hilbert = (abs(f(-0.1, 0.1) - exact).max() for f in (grid.lewis_cdf, grid.hilbert_cdf))
    assert (grid.shift("right") > -2 * grid.shift("left")) == lewis_wins
    assert 10 * lewis < hilbert if lewis_wins else 10 * hilbert < lewis
