"""Additive normal tempered stable (ATS) processes, after Azzone and Baviera."""

import copy
import math
from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Complexes, Floats
from ..errors import AdditiveError, real
from .base import AdditiveModel, BuiltInModel, Exponent, Interval
from .special import box_cox, log1p


class Shape(NamedTuple):
    """One marginal law, in the coordinates that decide whether a process exists.

    A family of marginals is an additive process if the tail rates never rise and the activity
    never falls. In the paper's terms ``left`` is -g1, ``right`` is -g2 and ``activity`` is g3^α,
    which unlike g3 has a limit at α = 0.
    """

    left: float
    right: float
    activity: float

    @classmethod
    def of(cls, alpha: float, t: float, sigma: float, k: float, eta: float) -> "Shape":
        """Return the shape of the marginal with parameters (σ, k, η) at time t."""
        product = 2 * (1 - alpha) / (sigma**2 * k)
        middle = math.sqrt((0.5 + eta) ** 2 + product)
        right = middle + 0.5 + eta
        return cls(product / right, right, t / k * (sigma**2 * k * middle) ** alpha)

    def parameters(self, alpha: float, t: float) -> tuple[float, float, float]:
        """Return (σ, k, η): the inverse of `of`."""
        k = t / self._clock(alpha)
        sigma = math.sqrt(2 * (1 - alpha) / (self.left * self.right * k))
        return sigma, k, (self.right - self.left - 1) / 2

    def exponent(self, alpha: float, earlier: "Shape | None" = None) -> Exponent:
        """Return u -> (t/k) (1 - α)/α (1 - ((1 + iu/left) (1 - iu/right))^α), less ``earlier``."""
        shapes = [self, earlier] if earlier else [self]
        return _exponents(alpha, [[shape._coefficients(alpha) for shape in shapes]])

    def _coefficients(self, alpha: float) -> tuple[float, float, float]:
        """Return a, b and c, where the exponent is a ((1 + b u (u + ic))^α - 1) / α."""
        left, right = self.left, self.right
        return self._clock(alpha) * (alpha - 1), 1 / (left * right), right - left

    def _clock(self, alpha: float) -> float:
        """Return t / k."""
        return self.activity / math.pow((1 - alpha) * (1 / self.left + 1 / self.right), alpha)


def _exponents(alpha: float, rows: Sequence[Sequence[tuple[float, float, float]]]) -> Exponent:
    """Return a function with one exponent for each row: its first marginal less any second one.

    All the marginals share one array, since NumPy's cost on short arrays is by the call.
    """

    def exponent(u: Complexes) -> Complexes:
        scale, curvature, skew = np.array(rows).T[..., None]
        flat = u.reshape(len(rows), -1)
        terms = scale * box_cox(alpha, log1p(curvature * flat * (flat + 1j * skew)))
        return np.asarray(terms[0] - terms[1] if len(terms) > 1 else terms[0]).reshape(u.shape)

    return exponent


class TemperedStable(BuiltInModel):
    """A model whose marginals are normal tempered stable with one index α."""

    alpha: float

    @abstractmethod
    def _shape(self, t: float) -> Shape:
        """Return the marginal at t > 0."""

    def _exponent(self, t: float) -> Exponent:
        return self._increment(0.0, t)

    def _increment(self, s: float, t: float) -> Exponent:
        return self._shape(t).exponent(self.alpha, self._shape(s) if s else None)

    def _increments(self, intervals: Sequence[Interval]) -> Exponent:
        times = {t for interval in intervals for t in interval if t}
        marginals = {t: self._shape(t)._coefficients(self.alpha) for t in times} | {0: (0, 0, 0)}
        return _exponents(self.alpha, [(marginals[t], marginals[s]) for s, t in intervals])

    def strip(self, t: float) -> tuple[float, float]:
        if real("t", t, least=0) == 0:
            return -math.inf, math.inf
        shape = self._shape(t)
        return -shape.left, shape.right


@dataclass(frozen=True)
class PowerLawATS(TemperedStable):
    """The ATS with constant σ, k_t = k t^β and η_t = η t^δ.

    Up to the drift,

        log φ_t(u) = (t/k_t) (1 - α)/α (1 - (1 + k_t σ² (iu (1/2 + η_t) + u²/2) / (1 - α))^α).

    Parameters
    ----------
    alpha : float
        Stability index in [0, 1). At each time 1/2 gives an NIG law and 0 a variance gamma law.
    sigma, k, eta : float
        Volatility, variance of the random clock, and skew, at one year.
    beta, delta : float
        The process exists for 0 ≤ β ≤ 1/(1 - α/2) and -min(β, (1 - β(1 - α))/α) < δ ≤ 0, and in
        the Lévy case β = δ = 0.

    Examples
    --------
    >>> PowerLawATS(alpha=0.5, sigma=0.2, k=1, eta=1, beta=1, delta=-0.5).strip(1)
    (-3.72015325..., 6.72015325...)
    """

    alpha: float
    sigma: float
    k: float
    eta: float
    beta: float
    delta: float

    def __post_init__(self) -> None:
        self._check("alpha", least=0, below=1)
        self._check("sigma", above=0)
        self._check("k", above=0)
        self._check("eta", least=0)
        self._check("beta", least=0)
        self._check("delta", most=0)
        alpha, beta = self.alpha, self.beta
        most = 1 / (1 - alpha / 2)
        if beta > most * (1 + 1e-15):
            raise AdditiveError(
                f"beta={beta:g} is above {most:g}, the most that alpha={alpha:.3g} allows"
            )
        floor = -min(beta, beta + (1 - beta) / alpha if alpha else beta)
        if self.delta <= floor and self.delta != 0:
            allowed = f"above {floor:g}" if beta else "0"
            raise AdditiveError(
                f"delta={self.delta:g} gives no process: with alpha={alpha:.3g} and beta={beta:g} "
                f"it must be {allowed}"
            )

    def _shape(self, t: float) -> Shape:
        return Shape.of(self.alpha, t, self.sigma, self.k * t**self.beta, self.eta * t**self.delta)


@dataclass(frozen=True)
class ATS(TemperedStable):
    """The ATS with its own (σ, k, η) at each of some pillar times.

    Up to the drift,

        log φ_t(u) = (t/k_t) (1 - α)/α (1 - (1 + k_t σ_t² (iu (1/2 + η_t) + u²/2) / (1 - α))^α).

    Between pillars log |g1|, log |g2| and log g3 are linear in log t. Before the first and after
    the last, (σ, k, η) stay as they are there. So the process exists at every time as soon as
    g1, g2 and g3 do not decrease from pillar to pillar, which is checked.

    Parameters
    ----------
    alpha : float
        Stability index in [0, 1).
    times : sequence of float
        Increasing pillar times, in years.
    sigma, k, eta : sequence of float
        One value per pillar.
    """

    alpha: float
    times: Sequence[float]
    sigma: Sequence[float]
    k: Sequence[float]
    eta: Sequence[float]

    def __post_init__(self) -> None:
        self._check("alpha", least=0, below=1)
        for name in ("times", "sigma", "k"):
            self._check_pillars(name, above=0)
        self._check_pillars("eta", least=0)
        if any(np.diff(self.times) <= 0):
            raise AdditiveError(f"times={self.times} do not increase; sort them and drop repeats")
        moves = np.diff(self._log_shapes[1:]) * [[-1], [-1], [1]]
        for pillar, g in np.argwhere(moves.T < -1e-12):
            remedy = ("raise k or eta", "raise k or lower eta", "raise sigma or lower k")[g]
            raise AdditiveError(
                f"no process has these pillars: g{g + 1} decreases from t={self.times[pillar]:g} "
                f"to t={self.times[pillar + 1]:g}; {remedy} at the later one, or use calibrate"
            )

    def _check_pillars(self, name: str, **bounds: float) -> None:
        given = getattr(self, name)
        if np.ndim(given) != 1 or not 0 < len(given) == len(self.times):
            raise AdditiveError(f"{name}={given!r} must be a sequence with one value per pillar")
        values = tuple(real(f"{name}[{i}]", value, **bounds) for i, value in enumerate(given))
        object.__setattr__(self, name, values)

    @cached_property
    def _log_shapes(self) -> Floats:
        """Rows of log t, log left, log right and log activity."""
        pillars = zip(self.times, self.sigma, self.k, self.eta, strict=True)
        return np.log([(pillar[0], *Shape.of(self.alpha, *pillar)) for pillar in pillars]).T.copy()

    def _shape(self, t: float) -> Shape:
        inside = min(max(t, self.times[0]), self.times[-1])
        pillar = bisect_left(self.times, inside)
        late, early = (self._log_shapes[:, i].tolist() for i in (pillar, max(pillar - 1, 0)))
        back = (late[0] - math.log(inside)) / (late[0] - early[0]) if pillar else 0.0
        left, right, activity = (math.exp(late[i] + back * (early[i] - late[i])) for i in (1, 2, 3))
        return Shape(left, right, activity * t / inside)

    def _is_smooth_in_time(self) -> bool:
        return False

    def _shift_sigma(self, shift: float) -> AdditiveModel:
        # A fit often has a constant g, which any shift makes decrease. The existence conditions
        # are only sufficient, so skip them: the sampler checks every increment that it builds.
        shifted = copy.copy(self)
        vars(shifted).pop("_log_shapes")
        object.__setattr__(shifted, "sigma", tuple(sigma + shift for sigma in self.sigma))
        return shifted
