"""The additive logistic models of Carr and Torricelli."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import loggamma

from .._arrays import Complexes
from ..errors import AdditiveError, real
from .base import BuiltInModel, Exponent
from .special import log1p


@dataclass(frozen=True)
class LogisticModel(BuiltInModel):
    """A model with φ_t(u) = Γ(c + ibu) Γ(1 - ibu) / Γ(c), for a growing scale b."""

    sigma: float
    H: float = 0.5

    def __post_init__(self) -> None:
        self._check("sigma", above=0)
        self._check("H", above=0)

    @abstractmethod
    def _shape(self, t: float) -> tuple[float, float]:
        """Return b and c at t > 0."""

    def _exponent(self, t: float) -> Exponent:
        return self._increment(0.0, t)

    def _increment(self, s: float, t: float) -> Exponent:
        late = self._shape(t)
        early = self._shape(s) if s else (0.0, 1.0)

        def exponent(u: Complexes) -> Complexes:
            # The term -πb|u| dwarfs the rest, so take its difference first.
            decay = math.pi * (late[0] - early[0]) * np.where(u.real < 0, -u, u)
            values: Complexes = _undamped(*late, u) - _undamped(*early, u) - decay
            return values

        return exponent

    def strip(self, t: float) -> tuple[float, float]:
        if real("t", t, least=0) == 0:
            return -math.inf, math.inf
        b, c = self._shape(t)
        return -c / b, 1 / b


def _undamped(b: float, c: float, u: Complexes) -> Complexes:
    """Return log φ(u) + πb|u|, where |u| is ±u with the sign of its real part."""
    values = np.zeros_like(u)
    if b == 0:
        return values
    z, damping = 1j * b * u, math.pi * b * np.where(u.real < 0, -u, u)
    far = np.abs(z) > 25
    near = ~far
    values[near] = loggamma(c + z[near]) + loggamma(1 - z[near]) + damping[near]
    # Far out, Γ(1 + z) Γ(1 - z) = 2πb|u| exp(-πb|u|), and Stirling's series gives the rest.
    w, d = np.asarray(1 + z[far], dtype=complex), c - 1
    ratio = (w + d - 0.5) * log1p(d / w) + d * (np.log(w) - 1) + _stirling(w + d) - _stirling(w)
    values[far] = np.log(2 * damping[far]) + ratio
    return values - math.lgamma(c)


def _stirling(w: Complexes) -> Complexes:
    r = 1 / (w * w)
    series: Complexes = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r / 1680))) / w
    return series


@dataclass(frozen=True)
class CPDA(LogisticModel):
    """Conjugate-power Dagum additive: the undiscounted call is (F^(1/b) + K^(1/b))^b - K.

    Here b = (1 - exp(-t σ^(1/H)))^H, and φ_t(u) = B(1 - b + ibu, 1 - ibu) / B(1 - b, 1). The n-th
    moment of the price is infinite once b ≥ 1/n.
    """

    def _shape(self, t: float) -> tuple[float, float]:
        log_clock = math.log(t) + math.log(self.sigma) / self.H
        clock = math.exp(min(log_clock, 10))
        if clock > 30:
            raise AdditiveError(
                f"t={t:g} is too late for {self}: b is 1 to rounding, so the price is almost "
                "surely zero; lower sigma or raise H"
            )
        if clock > 1:
            log_b = self.H * math.log1p(-math.exp(-clock))
        else:
            log_b = self.H * (math.log(-math.expm1(-clock)) if clock > 1e-20 else log_clock)
        return math.exp(log_b), -math.expm1(log_b)


@dataclass(frozen=True)
class SLA(LogisticModel):
    """Self-similar logistic additive: S_t = F (1 + f_t), with f_t logistic of scale s = σ t^H.

    So φ_t(u) = πsu / sinh(πsu), and the undiscounted call is F s log(1 + exp((1 - K/F)/s)). The
    model is arithmetic, so prices can be negative and have no geometric average.
    """

    _arithmetic: ClassVar[bool] = True

    def _shape(self, t: float) -> tuple[float, float]:
        return self.sigma * t**self.H, 1.0
