import dataclasses
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gamma, loggamma
from support import MODELS, PILLARS

import ql_additive as qla
from ql_additive.models.ats import Shape

U = np.array([0.3, -2.0, 7 - 0.5j, 40 + 0.2j, 900.0])
BUILT_IN = {name: model for name, model in MODELS.items() if name != "user"}


def ats(alpha, t, sigma, k, eta, u):
    """Azzone and Baviera's formula, as printed."""

    def laplace(w):
        if alpha == 0:
            return -t / k * np.log(1 + w * k)
        return t / k * (1 - alpha) / alpha * (1 - (1 + w * k / (1 - alpha)) ** alpha)

    argument = 1j * u * (0.5 + eta) * sigma**2 + u**2 * sigma**2 / 2
    return laplace(argument) - 1j * u * laplace(eta * sigma**2)


@pytest.mark.parametrize("alpha", [0, 1 / 3, 0.9])
@pytest.mark.parametrize("t", [0.01, 3])
def test_the_power_law_ats_is_the_paper_s(alpha, t):
    model = qla.PowerLawATS(alpha, 0.2, 1.5, 0.8, 1, -0.5)
    assert model.log_cf(t, U) == pytest.approx(ats(alpha, t, 0.2, 1.5 * t, 0.8 * t**-0.5, U))


@pytest.mark.parametrize("alpha", [0, 0.5])
@pytest.mark.parametrize(("t", "pillar"), [(0.01, 0), (0.1, 0), (1, 1), (3, 2), (20, 2)])
def test_the_ats_has_its_pillars_and_keeps_them_beyond_the_ends(alpha, t, pillar):
    sigma, k, eta = (PILLARS[name][pillar] for name in ("sigma", "k", "eta"))
    assert qla.ATS(alpha, **PILLARS).log_cf(t, U) == pytest.approx(ats(alpha, t, sigma, k, eta, U))


@given(st.floats(0, 0.99), st.floats(0.01, 2), st.floats(0.01, 10), st.floats(0, 50))
def test_a_shape_gives_back_its_parameters(alpha, sigma, k, eta):
    back = Shape.of(alpha, 2.0, sigma, k, eta).parameters(alpha, 2.0)
    assert back == pytest.approx((sigma, k, eta), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("Y", [-0.5, 0, 0.5, 0.75, 1, 1.5])
def test_cgmy_is_the_textbook_s_through_its_poles(Y):
    def textbook(Y):
        def psi(u):
            return 0.7 * gamma(-Y) * ((9 - 1j * u) ** Y - 9**Y + (4 + 1j * u) ** Y - 4**Y)

        return psi(U) - 1j * U * psi(-1j)

    expected = (textbook(Y - 1e-5) + textbook(Y + 1e-5)) / 2
    assert qla.CGMY(0.7, 4, 9, Y).log_cf(1, U) == pytest.approx(expected, rel=1e-7)


def test_kou_cpda_and_sato_are_the_textbook_s():
    def kou(u):
        return -0.01125 * u**2 + 3 * (0.2 * 25 / (25 - 1j * u) + 0.8 * 10 / (10 + 1j * u) - 1)

    def nig(u):
        return 0.5 * (math.sqrt(200) - np.sqrt(225 - (-5 + 1j * u * 2**0.55) ** 2))

    b = math.sqrt(1 - math.exp(-2 * 0.12**2))
    cpda = loggamma(1 - b + 1j * b * U) + loggamma(1 - 1j * b * U) - loggamma(1 - b)
    assert MODELS["Kou"].log_cf(2, U) == pytest.approx(2 * (kou(U) - 1j * U * kou(-1j)))
    assert MODELS["Sato NIG"].log_cf(2, U) == pytest.approx(nig(U) - 1j * U * nig(-1j))
    assert MODELS["CPDA"].log_cf(2, U) == pytest.approx(cpda, rel=1e-12)


@pytest.mark.parametrize("name", BUILT_IN)
def test_models_are_immutable_picklable_martingales(name):
    model = BUILT_IN[name]
    assert pickle.loads(pickle.dumps(model)) == model
    assert {model: 1}[dataclasses.replace(model)] == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(model, dataclasses.fields(model)[0].name, 1.0)
    assert model.log_cf(0, U) == pytest.approx(0 * U)
    assert model.log_cf(2, 0) == pytest.approx(0, abs=1e-14)
    drift = model.log_cf(2, 1e-6).imag if name == "SLA" else model.log_cf(2, -1j)
    assert drift == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("name", [n for n in MODELS if n not in ("Brownian", "Merton")])
def test_the_strip_ends_at_singularities(name):
    model = MODELS[name]
    for edge in model.strip(2):
        tilts = edge * (1 - np.array([1e-6, 2e-6, 3e-6, 0.5, 0.5 + 1e-3, 0.5 + 2e-3]))
        moments = model.log_cf(2, -1j * tilts)
        assert np.abs(moments.imag).max() < 1e-9
        near, far = np.diff(moments.real.reshape(2, 3), 2).ravel() / [1e-12, 1e-6]
        assert near > 1e3 * far > 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: qla.PowerLawATS(2 / 3, 0.2, 1, 1, 2, -0.5), "beta=2 is above 1.5, the most"),
        (lambda: qla.PowerLawATS(2 / 3, 0.2, 1, 1, 1, -1), "delta=-1 .* above -1"),
        (lambda: qla.PowerLawATS(0.5, 0.2, 1, 1, 1.2, -0.9), "delta=-0.9 .* above -0.8"),
        (lambda: qla.PowerLawATS(0.5, 0.2, 1, 1, 0, -0.1), "it must be 0"),
        (lambda: qla.PowerLawATS(0.5, 0.2, 1, 1, 1, 0.1), "delta=0.1 .* at most 0"),
        (lambda: qla.PowerLawATS(1, 0.2, 1, 1, 1, 0), "alpha=1 .* below 1"),
        (lambda: qla.PowerLawATS(0.5, math.nan, 1, 1, 1, 0), "sigma=nan"),
        (
            lambda: qla.ATS(0.5, [1, 2], [0.2, 0.2], [1, 0.5], [1, 1]),
            "g1 decreases from t=1 to t=2",
        ),
        (lambda: qla.ATS(0.5, [1, 2], [0.2, 0.2], [1, 1], [1, 2]), "g2 decreases"),
        (lambda: qla.ATS(0.5, [1, 2], [0.2, 0.2], [1, 9], [1, 1]), "g3 decreases"),
        (lambda: qla.ATS(0.5, [2, 1], [0.2, 0.2], [1, 1], [1, 1]), "do not increase"),
        (lambda: qla.ATS(0.5, [1, 2], [0.2], [1, 1], [1, 1]), "one value per pillar"),
        (lambda: qla.Brownian(-0.2), "sigma=-0.2 .* positive"),
        (lambda: qla.NIG(5, 4.5, 1), "beta=4.5 is outside"),
        (lambda: qla.VarianceGamma(0.2, 2, 0.6), "forward infinite"),
        (lambda: qla.CGMY(1, 5, 1, 0.5), "M=1 .* above 1"),
        (lambda: qla.CGMY(1, 5, 5, 2), "Y=2"),
        (lambda: qla.Kou(0.2, 1, 1.2, 10, 10), "p=1.2"),
        (lambda: qla.Merton(0.2, -1, 0, 0.1), "intensity=-1"),
        (lambda: qla.SLA(0.2, 0), "H=0"),
        (lambda: qla.Sato(MODELS["Merton"], 0.5), "not self-decomposable"),
        (lambda: qla.Sato(qla.NIG(5, 1, 1), 0.5).strip(16), "t=16 is past 16, the last time"),
    ],
)
def test_parameters_outside_the_region_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_parameter_must_be_a_number():
    with pytest.raises(TypeError, match=r"sigma='0\.2' is not a number"):
        qla.Brownian("0.2")
