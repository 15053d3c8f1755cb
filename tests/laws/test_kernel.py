import numpy as np
import pytest
from scipy import stats
from support import MODELS

from ql_additive.sampling import kernel, sobol
from ql_additive.sampling.constants import AVERAGE, LANES, PATH
from ql_additive.sampling.steps import Steps


def test_xoshiro256_plus_plus_gives_its_known_answers():
    # From the state (1, 2, 3, 4), by Blackman and Vigna's reference code.
    known = [
        41943041,
        58720359,
        3588806011781223,
        3591011842654386,
        9228616714210784205,
        9973669472204895162,
        14011001112246962877,
        12406186145184390807,
        15849039046786891736,
        10450023813501588000,
    ]
    state, z = np.repeat(np.arange(1, 5, dtype=np.uint64), LANES), np.empty(LANES)
    for word in known:
        kernel.draw_uniforms(state, z)
        assert (z == ((word >> 12) + 0.5) / 2**52 - 0.5).all()


@pytest.mark.parametrize("name", MODELS)
def test_the_kernel_reads_the_tables_as_numpy_does(name):
    generator, steps = np.random.default_rng(1), Steps.of(MODELS[name], [0.003, 0.003, 1, 1.003])
    z = np.concatenate([generator.random((5000, 4)), 2 ** -generator.uniform(0, 52, (999, 4))]) / 2
    z[:2] = [[2.0**-53], [0.5 - 2.0**-53]]
    for state, sign in zip(steps.walk(z, len(z), PATH, mirror=True), (1, -1), strict=True):
        moves = [table.at(sign * z[:, i]) for i, table in enumerate(steps.tables)]
        np.testing.assert_allclose(state.path, np.cumsum(moves, axis=0), rtol=0, atol=1e-13)


def test_the_kernel_s_exponential():
    steps = Steps.of(MODELS["Brownian"], [900.0])
    (state,) = steps.walk(np.random.SeedSequence(1), 10**5, AVERAGE, np.ones((1, 3)))
    np.testing.assert_allclose(state.exponential_sum, np.exp(state.end), rtol=3e-14)


def test_bridged_sobol_points_are_still_independent_uniforms():
    u = sobol.SobolStream(7, np.random.SeedSequence(1), bridge=True).draw(2**14) % 1
    assert np.corrcoef(stats.norm.ppf(u.T)) == pytest.approx(np.eye(7), abs=4 / 2**7)
    assert max(stats.kstest(column, "uniform").statistic for column in u.T) < 2 / 2**7
