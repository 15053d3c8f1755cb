"""The corrected bounds hold, and the printed ones fail where docs/validation.md says they do."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ql_additive as qla
from ql_additive import paper

MONTH = 1 / 12
REACH = 5 * math.sqrt(MONTH)
ATS = qla.PowerLawATS(2 / 3, 0.2, 1, 1, 1, -0.5)


def error_over_bound(grid, side, **options):
    """Return the greatest ratio on the nodes, allowing for rounding as exp(-ax) magnifies it."""
    low, high = grid.span(1e-3)
    span = low - grid.gamma, high + grid.gamma
    x, a = grid.nodes(*span), grid.shift(side)
    error = np.abs(grid.lewis_cdf(*span, side) - paper.cdf(grid.law, x))
    rounding = 1e-12 + 1e-14 * np.exp(np.minimum(grid.law.log_moment(a) - a * x, 600))
    return np.max(error / (paper.cdf_error_bound(grid, x, side, **options) + rounding))


def bias(grid, low, high, sign, strike):
    """Return the bias of the paper's method in closed form: uniform cells, and mass at the ends."""
    x, levels = grid.nodes(low, high), grid.lewis_cdf(low, high)
    paid = (np.maximum if sign > 0 else np.minimum)(x, math.log(strike))
    cells = np.diff(sign * (np.exp(paid) - strike * paid)) / grid.gamma
    ends = np.maximum(sign * (np.exp(x[[0, -1]]) - strike), 0)
    price = cells @ np.diff(levels) + ends @ [levels[0], 1 - levels[-1]]
    return abs(price - paper.option_prices(grid.law, sign, strike))


@pytest.mark.parametrize("side", ["left", "right"])
@given(
    alpha=st.floats(0.2, 0.9),
    sigma=st.floats(0.1, 0.4),
    k=st.floats(0.1, 2),
    eta=st.floats(0, 20),
    step=st.sampled_from([(0, MONTH), (0, 1), (0.75, 1), (0, 5)]),
    M=st.integers(5, 8),
)
def test_cdf_bound_holds_for_ats(side, alpha, sigma, k, eta, step, M):
    grid = paper.FourierGrid(qla.PowerLawATS(alpha, sigma, k, eta, 1, -0.5), *step, M)
    assert error_over_bound(grid, side) <= 1


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize(
    ("model", "decay"),
    [
        (qla.NIG(15, -5, 0.5), (0.25, 1)),
        (qla.Sato(qla.NIG(15, -5, 0.5), 0.5), (0.5 * (1 - 0.5**0.5), 1)),
        (qla.Brownian(0.2), (0.01, 2)),
    ],
)
def test_cdf_bound_holds_for_a_given_decay(model, decay, side):
    assert error_over_bound(paper.FourierGrid(model, 0.5, 1, 5), side, decay=decay) <= 1


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("s", [0, 0.5])
@pytest.mark.parametrize("model", [qla.CPDA(0.3), qla.SLA(0.2)], ids=["CPDA", "SLA"])
def test_cdf_bound_holds_and_is_sharp_for_logistic_models(model, s, side):
    assert 0.5 < error_over_bound(paper.FourierGrid(model, s, 1, 6), side) <= 1


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("as_printed", [False, True])
def test_both_cdf_bounds_hold_and_are_sharp_for_the_papers_model(side, as_printed):
    grid = paper.FourierGrid(ATS, 0, MONTH, 6)
    assert 0.9 < error_over_bound(grid, side, as_printed=as_printed) <= 1


def test_printed_cdf_bound_fails_under_a_strong_skew():
    grid = paper.FourierGrid(qla.PowerLawATS(1 / 3, 0.4, 1, 5, 1, -0.5), 0, 1, 6)
    assert error_over_bound(grid, "right", as_printed=True) > 10
    assert error_over_bound(grid, "right") <= 1


@pytest.mark.parametrize("side", ["left", "right"])
def test_half_way_to_the_edge_is_the_best_shift(side):
    grid = paper.FourierGrid(ATS, 0, MONTH, 6)
    exact = paper.cdf(grid.law, grid.nodes(-0.1, 0.1))
    less, optimal, more = (
        np.abs(grid.displaced_cdf(-0.1, 0.1, scale * grid.shift(side), 0) - exact).max()
        for scale in (0.5, 1, 1.8)
    )
    assert optimal < min(less, more) / 10


@pytest.mark.parametrize("model", [ATS, qla.CPDA(0.2)], ids=["ATS", "CPDA"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("M", "reach", "leading"),
    [(6, 0.9, "cdf"), (10, REACH, "interpolation"), (18, 0.1, "truncation")],
)
def test_bias_bound_holds_whichever_term_leads(model, sign, M, reach, leading):
    grid = paper.FourierGrid(model, 0, MONTH, M)
    bound = paper.bias_bound(grid, -reach, reach, sign, 1.02)
    assert max(bound) == getattr(bound, leading)
    assert bias(grid, -reach, reach, sign, 1.02) < sum(bound) < math.inf


def test_interpolation_term_has_its_closed_form_for_a_gaussian():
    grid = paper.FourierGrid(qla.Brownian(0.2), 0, 1, 10)
    x = grid.nodes(-1, 1)
    expected = grid.gamma**2 * (x[-1] - x[0]) * math.exp(x[-1]) / (math.pi * 0.04)
    bound = paper.bias_bound(grid, -1, 1, 1, 1.0, decay=(0.02, 2))
    assert bound.interpolation == pytest.approx(expected, rel=1e-6)


def test_printed_truncation_term_is_infinite_for_a_call_and_too_small_for_a_put():
    grid = paper.FourierGrid(ATS, 0, MONTH, 10)
    assert paper.bias_bound(grid, -REACH, REACH, 1, 1.0, as_printed=True).truncation == math.inf
    # Moving the mass below x_0 up to x_0 costs a put the price of the put struck there.
    error = paper.option_prices(grid.law, -1, math.exp(grid.nodes(-REACH, REACH)[0]))
    printed = paper.bias_bound(grid, -REACH, REACH, -1, 1.0, as_printed=True)
    assert (
        4 * printed.truncation < error < paper.bias_bound(grid, -REACH, REACH, -1, 1.0).truncation
    )


@pytest.mark.parametrize(("s", "t", "mass"), [(0, MONTH, 4.8e-10), (4.75, 5, 1.6e-4)])
def test_five_root_times_leave_out_more_than_the_paper_says(s, t, mass):
    law, reach = paper.increment(ATS, s, t), 5 * math.sqrt(t - s)
    below, up_to = paper.cdf(law, [-reach, reach])
    assert below + 1 - up_to == pytest.approx(mass, rel=0.05)
    below, up_to = paper.cdf(law, paper.FourierGrid(ATS, s, t, 10).span())
    assert max(below, 1 - up_to) < 1e-10


def test_bad_input_is_refused():
    grid, logistic = paper.FourierGrid(ATS, 0, 1, 8), paper.FourierGrid(qla.SLA(0.2), 0, 1, 8)
    for call, message in [
        (lambda: paper.cdf_error_bound(paper.FourierGrid(qla.Brownian(0.2), 0, 1, 8), 0), "decay="),
        (lambda: paper.cdf_error_bound(logistic, 0, as_printed=True), "prints no constant"),
        (lambda: paper.cdf_error_bound(grid, math.nan), "not finite"),
        (lambda: paper.cdf_error_bound(grid, 0, "up"), "'left' or 'right'"),
        (lambda: paper.bias_bound(logistic, -1, 1, 1, 1.0), "arithmetic"),
        (lambda: paper.bias_bound(grid, -1, 1, 0, 1.0), "sign=0"),
        (lambda: paper.bias_bound(grid, 1, -1, 1, 1.0), "fewer than two nodes"),
    ]:
        with pytest.raises(qla.AdditiveError, match=message):
            call()
