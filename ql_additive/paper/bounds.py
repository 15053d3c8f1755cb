"""The paper's error bounds for its single grid, as printed and as corrected."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exp1

from .._arrays import Floats
from ..errors import AdditiveError, real
from ..models.ats import TemperedStable
from .single_grid import Decay, FourierGrid, StripSide


class BiasBound(NamedTuple):
    """The three terms that bound the bias of a price, as fractions of the forward."""

    cdf: float
    truncation: float
    interpolation: float


def cdf_error_bound(
    grid: FourierGrid,
    x: ArrayLike,
    side: StripSide | None = None,
    *,
    decay: tuple[float, float] | None = None,
    as_printed: bool = False,
) -> Floats:
    """Bound the error of ``grid.lewis_cdf``, rounding aside: the paper's Proposition 2.2.

    With L = 2π / h, and a power p in the strip beyond the shift a, the bound is

        B exp(-ax) Γ(0, b (N h)^ω) / (ω π)
        + exp(-|a| L) / (1 - exp(-2 |a| L))
        + E exp(p (X - x)) exp(-|p - a| L) / (1 - exp(-2 |p - a| L)).

    Two constants are corrected. B is the greatest |φ(u - ia)| exp(b u^ω) from u = N h on, found on
    a fine grid of frequencies: the printed B leaves out the drift's factor exp(a drift), and is
    too small. And p stops short of the edge of the strip, where the logistic models' moment is
    infinite.

    Parameters
    ----------
    grid : FourierGrid
    x : array_like
    side : {"left", "right"}, optional
        By default the grid's preferred side.
    decay : (float, float), optional
        The b and ω of |φ(u)| ≤ B exp(-b |u|^ω). They are known for ATS and the logistic models.
    as_printed : bool
        Use the paper's own constants. It gives a B for ATS only.

    Examples
    --------
    >>> from ql_additive import PowerLawATS
    >>> grid = FourierGrid(PowerLawATS(2 / 3, 0.2, 1, 1, 1, -0.5), 0, 1 / 12, M=6)
    >>> print(f"{cdf_error_bound(grid, 0.0):.0e}")
    5e-08
    """
    x, tail = np.asarray(x, dtype=float), grid.tail(side)
    if not np.isfinite(x).all():
        raise AdditiveError("x holds a value that is not finite; pass finite log-returns")
    b, omega = constants = _decay(grid, decay)
    if as_printed:
        log_b = _printed_log_b(grid)
        power, depth = 2 * tail.shift, math.pi * tail.edge / grid.h
        log_moment = grid.law.log_moment(power * (1 - 1e-15))
        far = np.exp(np.minimum(log_moment - power * x - depth, 600.0))
        wrap = (math.exp(-depth) + far) / -math.expm1(-2 * depth)
    else:
        log_b, wrap = _measured_log_b(grid, tail.shift, constants), grid.wrap_error(x, side)
    z = b * (grid.size * grid.h) ** omega
    log_gamma = math.log(exp1(z)) if z < 600 else -z - math.log(z)
    cut_off = np.exp(np.minimum(log_b + log_gamma - tail.shift * x, 600.0)) / (omega * math.pi)
    return np.asarray(cut_off + wrap)


def bias_bound(
    grid: FourierGrid,
    low: float,
    high: float,
    sign: int,
    strike: float,
    *,
    decay: tuple[float, float] | None = None,
    as_printed: bool = False,
) -> BiasBound:
    """Bound the bias of a European price under the paper's method with linear interpolation.

    The payoff is V(x) = (sign (exp(x) - strike))+. The method interpolates ``grid.lewis_cdf`` on
    the nodes x_0 .. x_K from ``low`` to ``high``, and puts the mass beyond them at the two ends.
    With Φ(p) = ∫ |φ(u - ip)| du / 2π, the terms are

        cdf            (|V(x_0)| + |V(x_K)| + (2K + 1) sup |V| + 2 sup |V'|) times the CDF's bound
        truncation     Φ(p) (V(x_K) exp(-p x_K) / |p| + ∫ V(x) exp(-px) dx beyond x_K) for p > 0,
                       and likewise below x_0 for p < 0
        interpolation  γ² (x_K - x_0) sup |V'| ∫ |u φ(u)| du / 2π

    The printed truncation term gives each tail the other's rate, and the right tail the wrong
    sign. It is infinite for a call, and for a put it is less than the error.

    Parameters
    ----------
    grid : FourierGrid
    low, high : float
        The paper takes ±5 √(t - s).
    sign : {1, -1}
        A call or a put.
    strike : float
        As a fraction of the forward.
    decay, as_printed
        As for `cdf_error_bound`.
    """
    strike, x = real("strike", strike, above=0), grid.nodes(low, high)
    if sign not in (1, -1):
        raise AdditiveError(f"sign={sign!r} is unknown; pass 1 for a call or -1 for a put")
    if grid.model._arithmetic:
        raise AdditiveError(
            f"{grid.model} is arithmetic, and this bound is for a payoff on exp(x); use "
            "cdf_error_bound"
        )
    if x.size < 2:
        raise AdditiveError(f"({low:g}, {high:g}) holds fewer than two nodes; widen it or raise M")
    constants, ends = _decay(grid, decay), x[[0, -1]]
    values = np.maximum(sign * (np.exp(ends) - strike), 0)
    slope = math.exp(ends[1]) if sign > 0 else min(strike, math.exp(ends[1]))
    weight = values.sum() + (2 * x.size - 1) * values.max() + 2 * slope
    cdf = weight * cdf_error_bound(grid, ends, decay=decay, as_printed=as_printed).max()

    if as_printed:
        least, most = (edge * (1 - 1e-15) for edge in grid.law.strip)
        powers, rates = (most, least), (-most, least)
    else:
        left, right = grid.tail("left"), grid.tail("right")
        powers = rates = left.powers[left.best], right.powers[right.best]
    beyond = (-math.inf, ends[0]), (ends[1], math.inf)
    truncation = sum(
        _cf_norm(grid, constants, power, 0)
        * (
            value * math.exp(-rate * end) / abs(rate)
            + _damped_payoff(sign, strike, rate, *interval)
        )
        for power, rate, end, value, interval in zip(
            powers, rates, ends, values, beyond, strict=True
        )
    )
    interpolation = grid.gamma**2 * (ends[1] - ends[0]) * slope * _cf_norm(grid, constants, 0.0, 1)
    return BiasBound(float(cdf), float(truncation), float(interpolation))


def _decay(grid: FourierGrid, given: tuple[float, float] | None) -> Decay:
    if given is not None:
        return Decay(real("b", given[0], above=0), real("omega", given[1], above=0, most=2))
    if grid.decay is None:
        raise AdditiveError(
            f"the decay of φ is not known for {grid.law.name}; pass decay=(b, omega) such that "
            "|φ(u)| ≤ B exp(-b |u|^omega) for some B"
        )
    return grid.decay


def _frequencies(start: float, decay: Decay) -> Floats:
    """Return a geometric grid from ``start`` to where the bound on |φ| is exp(200) times less."""
    log_end = math.log(start**decay.omega + 200 / decay.b) / decay.omega
    return np.exp(np.linspace(math.log(start), min(log_end, 200.0), 4001))


def _log_modulus(grid: FourierGrid, u: Floats, a: float) -> Floats:
    return grid.law.exponent(np.asarray(u - 1j * a, dtype=np.complex128)).real + a * grid.law.drift


def _measured_log_b(grid: FourierGrid, a: float, decay: Decay) -> float:
    u = _frequencies(grid.size * grid.h, decay)
    return float(np.max(_log_modulus(grid, u, a) + decay.b * u**decay.omega))


def _printed_log_b(grid: FourierGrid) -> float:
    """Return (1 - α)/α (t/k_t - s/k_s), from the proof of the paper's Proposition 4.1."""
    model = grid.model
    if not isinstance(model, TemperedStable) or grid.decay is None:
        raise AdditiveError(
            f"the paper prints no constant B for {model}, only for ATS with alpha > 0; leave "
            "as_printed out"
        )
    if not grid.tail().reaches_edge:
        raise AdditiveError(
            f"{model} is so nearly Gaussian that its grid does not use the paper's shift; leave "
            "as_printed out"
        )
    clocks = [model._shape(time)._clock(model.alpha) for time in (grid.t, grid.s) if time]
    return (1 - model.alpha) / model.alpha * (clocks[0] - sum(clocks[1:]))


def _cf_norm(grid: FourierGrid, decay: Decay, power: float, order: int) -> float:
    """Return ∫ |u|^order |φ(u - i power)| du / 2π, by the trapezoidal rule in log u."""
    u = _frequencies(1e-9, decay)
    terms = np.exp(_log_modulus(grid, u, power) + (order + 1) * np.log(u))
    return float(terms.sum()) * math.log(u[1] / u[0]) / math.pi


def _damped_payoff(sign: int, strike: float, rate: float, low: float, high: float) -> float:
    """Return ∫ (sign (exp(x) - strike))+ exp(-rate x) dx from low to high."""
    kink = math.log(strike)
    low, high = (max(low, kink), high) if sign > 0 else (low, min(high, kink))
    if low >= high:
        return 0.0
    if high == math.inf and rate <= 1:
        return math.inf

    def integral(growth: float) -> float:
        return (math.exp(growth * high) - math.exp(growth * low)) / growth

    return sign * (integral(1 - rate) - strike * integral(-rate))
