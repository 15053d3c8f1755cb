"""The paper's single FFT grid: its step, its shifts, and the CDF on its nodes."""

import math
from typing import Literal, NamedTuple

import numpy as np

from .._arrays import Complexes, Floats
from ..errors import AdditiveError, real, whole
from ..fourier.contour import cumulants
from ..models.ats import TemperedStable
from ..models.base import AdditiveModel
from ..models.law import Law, checked_interval, increment
from ..models.logistic import LogisticModel

StripSide = Literal["left", "right"]
"""The half of the strip that the contour runs in: a < 0 or a > 0."""

_LARGEST_M = 20
_DEEPEST = 25.0
"""The greatest -log(wrap-around error) worth aiming for, since tails are cut at 1e-10."""


class Decay(NamedTuple):
    """The constants of the paper's Assumption, |φ(u - ia)| ≤ B exp(-b |u|^ω), except B."""

    b: float
    omega: float


def known_decay(model: AdditiveModel, s: float, t: float) -> Decay | None:
    """Return b and ω from the paper's Proposition 4.1, for ATS with α > 0 and logistic models."""
    if not model._is_built_in():
        return None
    if isinstance(model, TemperedStable) and model.alpha > 0:
        alpha = model.alpha
        shapes = [model._shape(time) for time in (t, s) if time]
        rates = [shape._clock(alpha) / (shape.left * shape.right) ** alpha for shape in shapes]
        b = (1 - alpha) / alpha * (rates[0] - sum(rates[1:]))
        return Decay(b, 2 * alpha) if b > 0 else None
    if isinstance(model, LogisticModel):
        growth = model._shape(t)[0] - (model._shape(s)[0] if s else 0.0)
        return Decay(0.75 * math.pi * growth, 1.0) if growth > 0 else None
    return None


class TailBound:
    """Chernoff's bounds on one tail of a law: its mass beyond x is at most E exp(p (X - x))."""

    def __init__(self, law: Law, sign: int) -> None:
        self.sign, self.edge = sign, abs(law.strip[sign > 0])
        powers = np.geomspace(1e-3, 1e9, 241)
        if math.isfinite(self.edge):
            near_edge = self.edge * (1 - np.geomspace(0.5, 1e-9, 60))
            powers = np.append(powers[powers < self.edge / 2], near_edge)
        moments = cumulants(law, sign * powers) + sign * powers * law.drift
        finite = np.isfinite(moments)
        if not finite.any():
            raise law.refusal("it has no finite exponential moment inside its strip")
        self.powers: Floats = sign * powers[finite]
        self.log_moments: Floats = moments[finite]
        chords = self._distances(0.0)
        if not law.proven and (np.diff(chords) < -1e-6 * (1 + np.abs(chords[1:]))).any():
            raise law.refusal("log E exp(aX) is not convex in a")
        self.best = int(np.argmin(self._distances(_DEEPEST)))
        """The index of the power that bounds the far tail best."""
        self.reaches_edge = bool(abs(self.powers[self.best]) > 0.9 * self.edge)
        self.shift = float(sign * self.edge if self.reaches_edge else self.powers[self.best]) / 2

    def _distances(self, depth: float) -> Floats:
        return np.asarray((depth + self.log_moments) / np.abs(self.powers))

    def end(self, depth: float) -> float:
        """Return a point beyond which the mass is under exp(-depth)."""
        return self.sign * float(self._distances(depth).min())


class FourierGrid:
    """The paper's grid of N = 2^M frequencies (l + 1/2) h, and its nodes γ = 2π / (N h) apart.

    The shifts are the paper's, half way to each edge of the strip, and the step is its
    h(N) = (π p / (b N^ω))^(1 / (ω + 1)), where p is the farther edge. That step makes the
    wrap-around error exp(-π p / h) equal to the decay of φ at the last frequency.

    The paper's rule needs a finite edge and a known decay. Where the law's bulk matters more than
    an edge, as for a Brownian motion, the best Chernoff exponent stands in for it. Where b and ω
    are unknown, the same two errors are balanced on the computed φ. And the period 2π / h is never
    so short as to cut into the heavier tail.

    Parameters
    ----------
    model : AdditiveModel
    s, t : float
        The increment is f_t - f_s, for 0 ≤ s < t.
    M : int
        From 4 to 20.

    Attributes
    ----------
    size, h, gamma
        N and the two steps.
    side : {"left", "right"}
        The side with the larger shift, which the paper prefers.

    Examples
    --------
    >>> from ql_additive import PowerLawATS
    >>> grid = FourierGrid(PowerLawATS(2 / 3, 0.2, 1, 1, 1, -0.5), 0, 1 / 12, M=10)
    >>> round(grid.h, 3), round(grid.shift("right"), 3), round(grid.shift("left"), 3)
    (0.667, 9.326, -5.362)
    """

    def __init__(self, model: AdditiveModel, s: float, t: float, M: int) -> None:
        s, t = checked_interval(model, s, t)
        M = whole("M", M, least=4)
        if M > _LARGEST_M:
            raise AdditiveError(
                f"M={M} asks for a grid of 2^{M} points, which takes too much memory; pass at most "
                f"{_LARGEST_M}, or M=None to LewisFFTSampler, which then chooses its own grids"
            )
        self.model, self.s, self.t = model, s, t
        self.law = increment(model, s, t)
        self.decay = known_decay(model, s, t)
        self.size: int = 2**M
        self._tails = {"left": TailBound(self.law, -1), "right": TailBound(self.law, 1)}
        self.side: StripSide = "right" if self.shift("right") >= -self.shift("left") else "left"
        self.h = 2 * math.pi / self._period(least_depth=M + 1.0)
        self.gamma: float = 2 * math.pi / (self.size * self.h)

    def tail(self, side: StripSide | None = None) -> TailBound:
        """Return the Chernoff bounds on one side, by default the preferred one."""
        if side not in (None, "left", "right"):
            raise AdditiveError(f"side={side!r} is unknown; pass 'left' or 'right'")
        return self._tails[side or self.side]

    def shift(self, side: StripSide | None = None) -> float:
        """Return the optimal a on one side, by default the preferred one."""
        return self.tail(side).shift

    def span(self, mass: float = 1e-10) -> tuple[float, float]:
        """Return an interval that leaves out less than ``mass`` on each side."""
        depth = -math.log(real("mass", mass, above=0, below=1))
        return self.tail("left").end(depth), self.tail("right").end(depth)

    def _period(self, least_depth: float) -> float:
        centre = sum(self.span(0.9)) / 2

        def covering(depth: float) -> float:
            return 2 * max(abs(tail.end(depth) - centre) for tail in self._tails.values())

        # Look a little past each last frequency too, because φ may dip and come back.
        depths = np.linspace(least_depth, _DEEPEST, 64)
        periods = np.array([covering(depth) for depth in depths])
        u = np.outer(2 * math.pi * self.size / periods, [1.0, 1.2, 1.5, 2.0])
        with np.errstate(all="ignore"):
            decays = -self.law.exponent(u + 0j).real.max(axis=1)
        depth = float(depths[decays >= depths].max(initial=least_depth))
        if self.decay is None or not self.tail().reaches_edge:
            return covering(depth)
        b, omega = self.decay
        h = math.pow(math.pi * self.tail().edge / (b * self.size**omega), 1 / (omega + 1))
        return max(2 * math.pi / h, covering(max(depth / 2, least_depth)))

    def nodes(self, low: float, high: float) -> Floats:
        """Return the nodes from ``low`` to ``high``."""
        return self.law.drift + self.gamma * self._positions(low, high)

    def _positions(self, low: float, high: float) -> Floats:
        # A short step's law is a spike at the drift, about which a cut-off integral rings like
        # cos(N h x) / x. A quarter of a step away, that cosine is zero at every node.
        first, last = (
            (real(name, end) - self.law.drift) / self.gamma - 0.25
            for name, end in (("low", low), ("high", high))
        )
        if last - first > 16 * 2**_LARGEST_M:
            raise AdditiveError(f"({low:g}, {high:g}) holds too many nodes; narrow it")
        return np.asarray(np.arange(math.ceil(first), math.floor(last) + 1) + 0.25)

    def lewis_cdf(self, low: float, high: float, side: StripSide | None = None) -> Floats:
        """Return the paper's P̂ at ``nodes(low, high)``, by one FFT.

        P̂(x) = R - exp(-ax) h/π Σ Re[exp(-iux) φ(u - ia) / (iu + a)], where R is 1 on the right
        side and 0 on the left.
        """
        a = self.shift(side)
        return float(a > 0) - 2 * self._half_sum(low, high, a, 0.0).real

    def hilbert_cdf(self, low: float, high: float) -> Floats:
        """Return the same sum with a = 0 and R = 1/2: the Hilbert transform."""
        return 0.5 - 2 * self._half_sum(low, high, 0.0, 0.0).real

    def displaced_cdf(self, low: float, high: float, a: float, offset: float) -> Complexes:
        """Return the sum over both signs of u, with every frequency moved up by ``offset`` h.

        The terms no longer come in conjugate pairs, so the result is complex. Any a in the strip
        will do, 0 for the Hilbert transform included.
        """
        a = real("a", a, above=self.law.strip[0], below=self.law.strip[1])
        offset = real("offset", offset, above=-0.5, below=0.5)
        upper, lower = (self._half_sum(low, high, a, move) for move in (offset, -offset))
        values: Complexes = (1 + np.sign(a)) / 2 - upper - lower.conj()
        return values

    def _half_sum(self, low: float, high: float, a: float, offset: float) -> Complexes:
        """Return exp(-ax) h/2π Σ exp(-iux) φ(u - ia) / (iu + a) over u = (l + 1/2 + offset) h."""
        law, start = self.law, 0.5 + offset
        u = (np.arange(self.size) + start) * self.h
        peak = law.log_moment(a) - a * law.drift
        with np.errstate(all="ignore"):
            terms = np.exp(law.exponent(u - 1j * a) - peak - 0.25j * self.gamma * u)
        if not np.abs(terms).max() < 1 + 1e-6:
            raise law.refusal("|φ| is not a number, or is greater away from zero than at zero")
        sums = np.fft.fft(terms / (1j * u + a))
        positions = self._positions(low, high)
        j = np.floor(positions).astype(np.int64)
        log_scale = np.minimum(peak - a * self.gamma * positions, 600.0)
        factors = np.exp(log_scale - 2j * math.pi * start / self.size * j)
        values: Complexes = self.h / (2 * math.pi) * factors * sums[j % self.size]
        return values

    def wrap_error(self, x: Floats, side: StripSide | None = None) -> Floats:
        """Return a bound on the error that the step h causes: the discretisation error.

        By Poisson's formula the endless sum is the alternating series of exp(a j L) T(x + j L),
        where T is the tail on that side and L = 2π / h. Its terms are bounded by T ≤ 1 towards the
        bulk and by Chernoff's bound away from it.
        """
        tail, period = self.tail(side), 2 * math.pi / self.h
        power, log_moment = tail.powers[tail.best], tail.log_moments[tail.best]
        inward, outward = abs(tail.shift) * period, abs(power - tail.shift) * period
        far = np.exp(np.minimum(log_moment - power * x - outward, 600.0))
        near = math.exp(-inward) / -math.expm1(-2 * inward)
        bound: Floats = near - far / math.expm1(-2 * outward)
        return bound
