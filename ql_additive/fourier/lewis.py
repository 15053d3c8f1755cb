"""Lewis's formulas: option prices, probabilities and densities as contour integrals.

With z = a + iu on a line inside the strip, each is

    exp(-ax) / π  Re ∫ exp(-iux) φ(u - ia) K(z) du,    u from 0 to infinity,

for a rational kernel K, plus the residues of any poles between that line and the payoff's own
side (Lewis, "A simple option formula for general jump-diffusion and other exponential Lévy
processes", 2001).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Complexes, Floats
from ..errors import AdditiveError
from ..models.law import Law
from .contour import MAX_FREQUENCY, Contour, cumulants, tilts_towards
from .quadrature import FourierIntegral


class _Kernel(NamedTuple):
    quantity: str
    function: Callable[[Any], Any]
    poles: tuple[float, ...]
    tolerance: float = 1e-10
    growth: float = 0.0
    """The result carries a factor exp(growth x)."""


_PROBABILITY = _Kernel("probability", lambda z: 1 / z, (0.0,))
_CALL = _Kernel("option price", lambda z: 1 / (z * (z - 1)), (0.0, 1.0), growth=1)
_ARITHMETIC_CALL = _Kernel("option price", lambda z: 1 / (z * z), (0.0,))
_DENSITY = _Kernel("density", np.ones_like, (), 1e-6)
_SLOPE = _Kernel("slope of the density", np.negative, (), 1e-4)


def cdf(law: Law, x: ArrayLike) -> Floats:
    """Return P(X ≤ x)."""
    return probability(law, -1, x)


def probability(law: Law, sign: ArrayLike, x: ArrayLike) -> Floats:
    """Return P(X > x) for sign 1, and P(X ≤ x) for sign -1."""
    value, tilt = _invert(law, _PROBABILITY, x)
    return _clip(np.where(np.greater(sign, 0), value + (tilt < 0), (tilt > 0) - value), 0, 1)


def density(law: Law, x: ArrayLike) -> Floats:
    """Return the density of X."""
    return _clip(_invert(law, _DENSITY, x)[0], 0, np.inf)


def density_slope(law: Law, x: ArrayLike) -> Floats:
    """Return the derivative of the density of X."""
    return _invert(law, _SLOPE, x)[0]


def option_prices(
    law: Law, sign: ArrayLike, moneyness: ArrayLike, arithmetic: bool = False
) -> Floats:
    """Return E (sign (exp(X) - moneyness))+, or with 1 + X for exp(X) if ``arithmetic``."""
    strike, call = np.asarray(moneyness, dtype=float), np.greater(sign, 0)
    if arithmetic:
        value, tilt = _invert(law, _ARITHMETIC_CALL, strike - 1)
        mean, most = 1.0, np.inf
        prices = value + (mean - strike) * (1.0 * call - (tilt > 0))
    else:
        value, tilt = _invert(law, _CALL, np.log(np.where(strike > 0, strike, 1)))
        mean = math.exp(law.log_moment(1))
        most = np.where(call, mean - np.minimum(strike, 0), np.maximum(strike, 0))
        prices = value + (mean * (1.0 * call - (tilt > 1)) - strike * (1.0 * call - (tilt > 0)))
        prices = np.where(strike > 0, prices, 0)
    return _clip(prices, np.maximum(np.where(call, mean - strike, strike - mean), 0), most)


def _clip(values: Any, low: Any, high: Any) -> Floats:
    return np.asarray(np.minimum(np.maximum(values, low), high))


def _invert(law: Law, kernel: _Kernel, x: ArrayLike) -> tuple[Floats, Floats]:
    """Return the contour integral at each x, and the tilt at which it was taken.

    Each x is taken near its saddle point, where the integrand is least, so that a price far in
    the wings keeps its leading digits. Points share a contour if none loses over three digits.
    """
    points = np.asarray(x, dtype=float).ravel()
    low, high = law.strip
    tilts = np.concatenate([tilts_towards(low), tilts_towards(high, low)])
    if kernel.growth:
        tilts = np.append(tilts[np.abs(tilts - 1) > 0.1], 1 + tilts_towards(high - 1)[-6:])
    clearance = np.min([np.abs(tilts - point) for point in (low, high, *kernel.poles)], axis=0)
    width = np.minimum(clearance, 1 + np.abs(tilts)) if kernel.poles else 1 / (1 + np.abs(tilts))
    size = cumulants(law, tilts) + np.log(np.abs(kernel.function(tilts)) * np.sqrt(width))
    size = size - np.outer(points - law.drift, tilts) + kernel.growth * points[:, None]
    size = np.maximum(size, -100) + 1e-3 * np.log1p(np.abs(tilts))
    loss = size - size.min(axis=1, keepdims=True)
    values, errors, chosen = np.zeros((3, points.size))
    waiting = np.arange(points.size)
    while waiting.size:
        suits = loss[waiting] < 7
        score = suits.sum(axis=0) - np.where(suits, loss[waiting], 0).mean(axis=0) / 8
        best = int(score.argmax())
        served, waiting = waiting[suits[:, best]], waiting[~suits[:, best]]
        if not served.size:
            raise law.refusal("none of its exponential moments is finite")
        chosen[served] = tilts[best]
        contour = Contour(law, tilts[best])
        values[served], errors[served] = _integrate(contour, kernel, points[served])
    missed = ~(errors <= kernel.tolerance * np.maximum(1, np.abs(values)))
    if missed.any():
        raise AdditiveError(
            f"the {kernel.quantity} at x={points[missed][0]:.6g} under {law.name} is known only to "
            f"{errors[missed][0]:.1e}: the law has an atom or a spike there, or is nearly a "
            "lattice; move the strike, or give the model some diffusion"
        )
    return values.reshape(np.shape(x)), chosen.reshape(np.shape(x))


def quantile_error(law: Law, x: Floats, u: Floats) -> float:
    """Return the greatest |P(X ≤ x) - u|, to about 1e-10.

    If the law has an atom, or a peak narrower than about 1e-8, each x is allowed to be 1e-9 off.
    """
    tilt = min(law.strip[1] / 3, 1 / max(float(np.ptp(x)), 1e-6))
    contour = Contour(law, tilt, 1e-12)
    if contour.cutoff < 1e8:
        above, errors = _integrate(contour, _PROBABILITY, x, 1e-11)
        return float((np.abs(1 - above - u) + errors).max())
    # Stay clear of the peak itself, where an atom leaves the integral undecided.
    offset = np.abs(x - law.drift - contour.centre)
    slack = np.where(np.abs(offset - 1e-9) < 1.5e-10, 7e-10, 1e-9)
    above, errors = _integrate(contour, _PROBABILITY, np.append(x - slack, x + slack), 1e-11)
    misses = (1 - above - np.tile(u, 2)) * np.repeat([1, -1], u.size)
    return max(0.0, float((misses + errors).max()))


def _integrate(
    contour: Contour, kernel: _Kernel, x: Floats, accuracy: float = 1e-14
) -> tuple[Floats, Floats]:
    """Return the integral along one contour at each x, and an estimate of its error."""
    law, tilt, top = contour.law, contour.tilt, contour.cutoff
    omega = x - law.drift - contour.centre
    if not kernel.poles:
        # Away from the law's peak, higher frequencies add nothing to a density but rounding.
        top = min(top, 8 * contour.ripples + 1000 / max(float(np.abs(omega).min()), 1e-300))
    tapered = top < contour.cutoff or top == MAX_FREQUENCY

    def g(u: Floats) -> Complexes:
        values: Complexes = contour.phi(u) * kernel.function(tilt + 1j * u)
        return values * np.exp(-((1.6 * u / top) ** 8)) if tapered else values

    first = min(top / 8, *(abs(tilt - point) for point in (*law.strip, *kernel.poles)))
    count = math.ceil(math.log2(top / first))
    edges = np.append(0, first * (top / first) ** (np.arange(count + 1) / count))
    if contour.ripples:  # short panels, so that no revival of φ falls between the nodes
        edges = np.union1d(edges, min(top, 2 * contour.ripples) * np.exp2(-np.arange(64) / 8))
    values, errors = FourierIntegral(g, edges, accuracy, contour.rounding)(omega)
    if top == MAX_FREQUENCY:  # the taper blurs what is very near the peak
        errors += (np.abs(omega) < 300 / top) * (top * abs(g(np.array([top / 4]))[0]) / 4)
    scale = np.exp(contour.log_moment - tilt * (x - law.drift) + kernel.growth * x) / math.pi
    return values * scale, errors * scale
