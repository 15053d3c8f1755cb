"""The jump measures, the ziggurat, and the Gaussian approximation."""

import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ql_additive as qla
from ql_additive import paper
from ql_additive.paper.ziggurat import add_jumps, ziggurat

ATS = qla.PowerLawATS(2 / 3, 0.2, 1, 1, 1, -0.5)
MODELS = [
    ATS,
    qla.PowerLawATS(0, 0.2, 1, 1, 1, -0.5),
    qla.ATS(1 / 3, [0.5, 2], [0.2, 0.2], [0.5, 2], [1.4, 0.7]),
    qla.CPDA(0.4),
    qla.SLA(0.2),
]
every_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
STRIKES = np.array([0.7, 0.9, 1.0, 1.1, 1.3])


def levy_khintchine(density, u):
    """Return ∫ (exp(iux) - 1 - iux) ν(x) dx, by the trapezoidal rule in log |x|."""
    sizes = np.exp(np.arange(-50, 4, 0.01))
    x = np.append(-sizes, sizes)
    z = u * x
    return 0.01 * np.sum((-2 * np.sin(z / 2) ** 2 + 1j * (np.sin(z) - z)) * density(x) * np.abs(x))


def curvature(function):
    """Return a combination of an exponent's values from which any drift cancels."""
    return function(4.0) - 4 * function(1.0)


@every_model
@pytest.mark.parametrize("s", [0, 0.75])
def test_jump_measure_gives_the_characteristic_function(model, s):
    expected = curvature(lambda u: model.log_cf(1, u) - model.log_cf(s, u))
    found = curvature(lambda u: levy_khintchine(lambda x: paper.jump_density(model, s, 1, x), u))
    assert found == pytest.approx(expected, abs=1e-9)


def test_printed_cpda_jump_measure_is_right_and_must_not_be_mirrored():
    b, x = math.sqrt(1 - math.exp(-0.16)), np.array([0.05, 0.5, 2.0])
    up = np.exp(-x / b) / (x * (1 - np.exp(-x / b)))
    down = np.exp(-x / b + x) / (x * (1 - np.exp(-x / b)))
    np.testing.assert_allclose(paper.jump_density(qla.CPDA(0.4), 0, 1, [x, -x]), [up, down])


@given(
    alpha=st.just(0) | st.floats(0.01, 0.95),
    beta=st.floats(0.1, 1),
    fade=st.floats(0, 0.99),
    eta=st.floats(0, 10),
    s=st.just(0) | st.floats(1e-9, 5),
    length=st.floats(1 / 365, 5),
)
def test_increments_have_monotone_jump_densities(alpha, beta, fade, eta, s, length):
    ats = qla.PowerLawATS(alpha, 0.2, 1, eta, beta, -fade * beta)
    for model in (ats, qla.CPDA(0.3, beta / 2 + 0.4), qla.SLA(0.3, beta)):
        for edge in model.strip(s + length):
            density = paper.jump_density(model, s, s + length, np.geomspace(1e-4, 30, 300) / edge)
            assert density[-1] > 0 and (np.diff(density) < 0).all()


def test_a_start_next_to_zero_takes_no_jumps_away():
    late, whole = (paper.jump_density(ATS, s, 1, [-0.5, 0.5]) for s in (1e-30, 0))
    assert late.tolist() == whole.tolist()


def test_ziggurat_draws_a_pareto_law_in_its_layers_and_its_tail():
    x, intensity = np.geomspace(1, 1e6, 8192), 0.05
    draws = np.zeros(8_000_000)
    add_jumps(draws, ziggurat(x, 1.5 * intensity * x**-2.5), 1.0, np.random.default_rng(1))
    # Every jump exceeds 1, so a sum under 2 is one jump. Far out, the largest jump decides.
    edges = np.array([0, 0.5, 1.01, 1.1, 1.3, 1.6, 2])
    single = -np.diff(np.maximum(edges, 1) ** -1.5) * intensity
    chances = math.exp(-intensity) * np.append(1, single[1:])
    counts = np.histogram(draws, edges)[0]
    far = np.array([50.0, 200.0, 1000.0])
    chances = np.append(chances, intensity * far**-1.5)
    counts = np.append(counts, [np.count_nonzero(draws > level) for level in far])
    errors = np.sqrt(draws.size * chances * (1 - chances))
    assert (np.abs(counts - draws.size * chances) < 4 * errors).all()


def test_ziggurat_refuses_a_density_that_rises():
    x = np.geomspace(0.1, 30, 100)
    with pytest.raises(qla.AdditiveError, match="not positive and decreasing"):
        ziggurat(x, x * np.exp(-x))


def assert_calls(draws, law):
    payoffs = np.maximum(np.exp(draws) - STRIKES[:, None], 0)
    errors = payoffs.mean(axis=1) - paper.option_prices(law, 1, STRIKES)
    assert (np.abs(errors) < 4 * payoffs.std(axis=1) / math.sqrt(draws.size)).all()


@every_model
def test_a_small_threshold_gives_the_models_prices(model):
    draws = paper.JumpSampler(model, 0.25, 0.5, 0.005).rvs(1_000_000, random_state=1)
    assert_calls(draws, paper.increment(model, 0.25, 0.5))


def test_a_large_threshold_gives_the_bias_that_its_law_predicts():
    sampler = paper.JumpSampler(ATS, 0, 1, 0.3)
    draws = sampler.rvs(1_000_000, random_state=1)
    assert_calls(draws, sampler.law())
    with pytest.raises(AssertionError):
        assert_calls(draws, paper.increment(ATS, 0, 1))


@pytest.mark.parametrize("model", [*MODELS, qla.PowerLawATS(0.95, 0.2, 1, 1, 1, -0.5)])
def test_the_approximation_keeps_the_variance(model):
    sampler, step = paper.JumpSampler(model, 0, 1, 0.02), 1e-3
    x = np.geomspace(0.02, 40, 20_001)
    weighted = x**3 * (paper.jump_density(model, 0, 1, x) + paper.jump_density(model, 0, 1, -x))
    large = (weighted[1:] + weighted[:-1]).sum() / 2 * math.log(x[1] / x[0])
    variance = -2 * model.log_cf(1, step).real / step**2
    assert sampler.deviation**2 + large == pytest.approx(variance, rel=1e-5)


def test_a_seed_repeats_its_draws():
    sampler = paper.JumpSampler(ATS, 0, 1, 0.05)
    assert sampler.rvs(1500, 7).tolist() == sampler.rvs(1500, np.random.default_rng(7)).tolist()
    assert sampler.rvs(0).size == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((qla.Brownian(0.2), 0, 1, 0.01), "jump measure .* is not known"),
        ((ATS, 0, 1, 0), "epsilon=0"),
        ((ATS, 0, 1, 1e-10), "jumps in each draw; raise it"),
        ((ATS, 0, 1, 1000), "lower epsilon"),
        ((ATS, 2, 1, 0.01), "t=1 .* above 2"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(qla.AdditiveError, match=message):
        paper.JumpSampler(*arguments)


def test_numba_is_not_imported_until_it_is_used():
    script = "import sys, ql_additive.paper; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
