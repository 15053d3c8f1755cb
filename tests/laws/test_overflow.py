"""A user's log_cf that overflows at a high frequency is continued, or the overflow is named."""

import cmath
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, special
from support import TODAY, additive, npv, plain, vanilla

import ql_additive as qla
from ql_additive.models.law import increment

A, B, D = 0.4, -1.5, 0.35
SPELLINGS = {
    "log cosh": lambda z, power: power * (math.log(math.cos(B / 2)) - np.log(np.cosh(z))),
    "log of a power": lambda z, power: np.log((math.cos(B / 2) / np.cosh(z)) ** power),
    "cmath": lambda z, power: [power * cmath.log(math.cos(B / 2) / cmath.cosh(w)) for w in z],
}


@dataclass(frozen=True)
class Meixner(qla.AdditiveModel):
    spelling: str = "log cosh"

    def log_cf(self, t, u):
        return SPELLINGS[self.spelling]((A * u - 1j * B) / 2, 2 * D * t)

    def strip(self, t):
        return -(math.pi + B) / A, (math.pi - B) / A


def meixner_drift(t):
    return -2 * D * t * math.log(math.cos(B / 2) / math.cos((A + B) / 2))


def meixner_density(y, t):
    """In closed form, about the drift."""
    d = D * t
    scale = 2 * d * math.log(2 * math.cos(B / 2)) - math.log(2 * A * math.pi) - math.lgamma(2 * d)
    return math.exp(scale + B * y / A + 2 * special.loggamma(d + 1j * y / A).real)


@pytest.mark.parametrize(
    ("spelling", "start", "days"),
    [("log cosh", s, days) for s in (0, 1) for days in (1, 5, 30)]
    + [("log of a power", 0, 1), ("cmath", 1, 2)],
)
def test_meixner_steps_against_the_closed_form_density(spelling, start, days):
    t, u = days / 365, np.linspace(0.01, 0.99, 15)
    y = qla.LewisFFTSampler(Meixner(spelling), start, start + t).ppf(u) - meixner_drift(t)
    masses = [integrate.quad(meixner_density, *ends, t, epsabs=1e-12)[0] for ends in pairwise(y)]
    assert np.cumsum(masses) == pytest.approx(u[1:] - u[0], abs=1e-8)


@pytest.mark.parametrize("days", [1, 5])
def test_meixner_calls_against_the_closed_form_density(days):
    t, drift = days / 365, meixner_drift(days / 365)
    edges = -drift + np.append(0, np.geomspace(1e-4, 5, 12))
    exact = sum(
        integrate.quad(lambda y: math.expm1(y + drift) * meixner_density(y, t), *ends)[0]
        for ends in pairwise(edges)
    )
    engine = qla.AnalyticLewisEngine(additive(Meixner(), r=0.0, q=0.0))
    assert npv(vanilla(plain(), TODAY + days), engine) == pytest.approx(100 * exact, abs=1e-9)


@pytest.mark.parametrize("t", [1 / 365, 1])
def test_the_exponent_is_right_at_any_frequency_of_either_sign(t):
    u = np.outer([1, -1], np.geomspace(1, 1e12, 60)) - 0.5j
    z = np.sign(u.real) * (A * u - 1j * B) / 2
    exact = 2 * D * t * (math.log(2 * math.cos(B / 2)) - z - np.log1p(np.exp(-2 * z)))
    found = increment(Meixner(), 2, 2 + t).exponent(u)
    assert np.exp(found) == pytest.approx(np.exp(exact), abs=1e-12)


class SquaredTwice(qla.AdditiveModel):
    """A gamma difference, whose formula overflows while log φ falls like a logarithm."""

    def log_cf(self, t, u):
        return -t / 100 * np.log(np.abs(1 + u * u / 100) ** 100) - 1j * t * np.angle(100 + u * u)

    def strip(self, t):
        return -10, 10


def test_an_overflow_that_cannot_be_continued_is_named():
    message = r"SquaredTwice from t=0 .* overflows.* at u=3\d\d"
    with pytest.raises(qla.AdditiveError, match=message):
        qla.LewisFFTSampler(SquaredTwice(), 0, 1)
    with pytest.raises(qla.AdditiveError, match=message):
        npv(vanilla(), qla.AnalyticLewisEngine(additive(SquaredTwice())))
