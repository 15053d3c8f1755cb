"""The paper's benchmark: simulate the large jumps, and put a Gaussian in place of the small."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import kve

from .._arrays import Complexes, Floats
from ..errors import AdditiveError, real, whole
from ..models.ats import TemperedStable
from ..models.base import AdditiveModel
from ..models.law import Law, increment
from ..models.logistic import LogisticModel

_POINTS = 8192
"""The number of points in the table of the jump density, on each side."""
_SMALLEST = 1e-9
"""The least jump, over epsilon, that is integrated numerically."""
_MOST_JUMPS = 1e6


def jump_density(model: AdditiveModel, s: float, t: float, x: ArrayLike) -> Floats:
    """Return ν_t(x) - ν_s(x): the expected number of jumps from s to t, per unit of size x ≠ 0.

    For ATS, with g = √((1/2 + η)² + 2 (1 - α) / (k σ²)) and the paper's constant C,

        ν_t(x) = t C exp(-(1/2 + η) x) K_(α + 1/2)(g |x|) / |x|^(1/2 + α).

    For a logistic model of scale b, with c = 1 - b for CPDA's negative jumps and otherwise 1,

        ν_t(x) = exp(-c |x| / b) / (|x| (1 - exp(-|x| / b))).

    Examples
    --------
    >>> from ql_additive import SLA
    >>> jump_density(SLA(0.2), 0, 1, [-0.2, 0.2]).round(4)
    array([2.9099, 2.9099])
    """
    s, x = real("s", s, least=0), np.asarray(x, dtype=float)
    t = real("t", t, above=s)
    if not (isinstance(model, TemperedStable | LogisticModel) and model._is_built_in()):
        raise AdditiveError(
            f"the jump measure of {model!r} is not known; pass PowerLawATS, ATS, CPDA or SLA"
        )
    if not (np.isfinite(x) & (x != 0)).all():
        raise AdditiveError("x holds zero, or a value that is not finite; pass sizes of jumps")
    return np.asarray(_marginal(model, t, x) - (_marginal(model, s, x) if s else 0.0))


def _marginal(model: TemperedStable | LogisticModel, t: float, x: Floats) -> Floats:
    low, high = model.strip(t)
    size = np.abs(x)
    tempered: Floats = np.exp(-np.where(x > 0, high, low) * x) / size
    if isinstance(model, LogisticModel):
        return np.asarray(tempered / -np.expm1(-high * size))
    alpha, g = model.alpha, (high - low) / 2
    constant = (1 - alpha) ** (1 - alpha) / math.gamma(1 - alpha) * math.sqrt(2 / math.pi)
    z = np.minimum(g * size, 1e9)  # √z kve(z) is at its limit here; further on, kve gives NaN.
    bessel = np.sqrt(z) * kve(alpha + 0.5, z) / size**alpha
    return np.asarray(model._shape(t).activity * constant * bessel * tempered)


class JumpSampler:
    """Jump simulation with the Gaussian approximation of Asmussen and Rosiński.

    Jumps larger than ``epsilon`` are drawn by the ziggurat method, on each side. The rest is
    replaced by a normal variate with the same mean and variance.

    Parameters
    ----------
    model : PowerLawATS, ATS, CPDA or SLA
    s, t : float
        The increment is f_t - f_s, for 0 ≤ s < t.
    epsilon : float
        The size of the smallest jump that is simulated.

    Attributes
    ----------
    jumps : float
        The expected number of jumps in one draw.
    mean, deviation : float
        Those of the normal part.

    Examples
    --------
    >>> from ql_additive import CPDA
    >>> sampler = JumpSampler(CPDA(0.2), 0, 1, epsilon=0.01)
    >>> round(sampler.jumps), sampler.rvs(1000, random_state=1).shape
    (36, (1000,))
    """

    def __init__(self, model: AdditiveModel, s: float, t: float, epsilon: float) -> None:
        from .ziggurat import ziggurat

        self.epsilon = epsilon = real("epsilon", epsilon, least=1e-12)
        sizes, weights = _small_jump_rule(epsilon)
        densities = jump_density(model, s, t, [-sizes, sizes])
        self._exact = law = increment(model, s, t)
        self._small_jumps = np.append(-sizes, sizes), (densities * weights).ravel()

        # Below the rule's first panel the density is a power of the size.
        first = epsilon * _SMALLEST
        near, far = jump_density(model, s, t, np.outer([first, 2 * first], [-1, 1])).sum(axis=1)
        rates = -law.strip[0], law.strip[1]
        if not near > 0 or epsilon * max(rates) > 500:
            raise AdditiveError(
                f"{law.name} has no jumps beyond epsilon={epsilon:g} on one side; lower epsilon"
            )
        smallest = first**3 * near / (3 + math.log2(far / near))
        self.deviation = math.sqrt(float(densities.sum(axis=0) @ (weights * sizes**2)) + smallest)

        step = 1e-5 * min(rates)
        self.mean = law.drift + float(law.exponent(np.array([step + 0j]))[0].imag) / step
        self._tables = {}
        for sign, rate in zip((-1.0, 1.0), rates, strict=True):
            x = np.geomspace(epsilon, epsilon + 36 / rate, _POINTS)
            self._tables[sign] = table = ziggurat(x, jump_density(model, s, t, sign * x))
            area = float(np.diff(x) @ (table.tail[:-1] + table.tail[1:])) / 2
            self.mean -= sign * (epsilon * float(table.tail[0]) + area)
        self.jumps = sum(float(table.tail[0]) for table in self._tables.values())
        if self.jumps > _MOST_JUMPS:
            raise AdditiveError(
                f"epsilon={epsilon:g} asks for {self.jumps:.1e} jumps in each draw; raise it"
            )

    def rvs(self, size: int, random_state: int | np.random.Generator | None = None) -> Floats:
        """Return ``size`` independent draws."""
        from .ziggurat import add_jumps, fill_normal

        draws, rng = np.empty(whole("size", size, least=0)), np.random.default_rng(random_state)
        fill_normal(draws, self.mean, self.deviation, rng)
        for sign, table in self._tables.items():
            add_jumps(draws, table, sign, rng)
        return draws

    def law(self) -> Law:
        """Return the law of the approximation, from which its bias follows without sampling.

        Its exponent is the model's, less ∫ (exp(iux) - 1 - iux + u²x²/2) ν(dx) over |x| < ε.
        """
        exact, (sizes, masses) = self._exact, self._small_jumps

        def exponent(u: Complexes) -> Complexes:
            z = 1j * u[..., None] * sizes
            series = z**3 / 6 * (1 + z / 4 * (1 + z / 5 * (1 + z / 6 * (1 + z / 7))))
            excess = np.where(np.abs(z) < 0.01, series, np.expm1(z) - z - z * z / 2)
            values: Complexes = exact.exponent(u) - excess @ masses
            return values

        name = f"the Gaussian approximation to {exact.name}"
        return replace(exact, exponent=exponent, name=name)


def _small_jump_rule(epsilon: float) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre points and weights for sizes up to epsilon, on panels in log size."""
    edges = np.log(epsilon * np.array([_SMALLEST, 1e-6, 1e-4, 1e-2, 0.1, 0.4, 0.7, 1.0]))
    points, weights = np.polynomial.legendre.leggauss(12)
    halves = np.diff(edges)[:, None] / 2
    sizes = np.exp(edges[:-1, None] + halves * (1 + points))
    return sizes.ravel(), (sizes * halves * weights).ravel()
