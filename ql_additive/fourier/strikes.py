"""Many strikes of one expiry at once."""

import math

import numpy as np

from .._arrays import Floats
from ..models.law import Law
from . import lewis
from .contour import tilts_towards
from .european import Underlying

_FREQUENCIES = np.exp2(np.arange(0, 40) / 3)
_NEGLIGIBLE = np.log(1e-14 * _FREQUENCIES)
_BLOCK = 32
_MOST_TERMS = 8192


def strip_prices(underlying: Underlying, sign: Floats, strikes: Floats) -> Floats:
    """Return the expectations of plain options on the price at expiry, to 1e-13 of the forward."""
    law, forward = underlying.law, underlying.level
    intrinsic: Floats = np.maximum(sign * (forward - strikes), 0.0)
    if law is None or not intrinsic.size:
        return intrinsic
    moneyness = strikes / forward
    if law.smooth and not underlying.arithmetic and moneyness.min() > 0:
        time_value = _trapezoid(law, np.log(moneyness).ravel())
        if time_value is not None:
            return intrinsic + forward * time_value.reshape(strikes.shape)
    return forward * lewis.option_prices(law, sign, moneyness, underlying.arithmetic)


def _trapezoid(law: Law, x: Floats) -> Floats | None:
    """Return time values by the midpoint rule on the line a = 1/2, or None if φ decays slowly.

    With step 2π/L, the rule gives Σ (-1)^n exp(-(x + nL)/2) E min(exp(X), exp(x + nL)). For n ≠ 0
    those terms are geometric series, less options so far out that L makes them negligible.
    """
    left, right = tilts_towards(law.strip[0]), 1 + tilts_towards(law.strip[1] - 1)
    tilts = np.concatenate([left, right])
    with np.errstate(all="ignore"):
        values = law.exponent(np.concatenate([-1j * tilts, _FREQUENCIES - 0.5j])).real
    significant = np.flatnonzero(values[tilts.size :] + law.drift / 2 > _NEGLIGIBLE)
    top = int(significant[-1]) + 1 if significant.size else 0
    if top == _FREQUENCIES.size:
        return None
    # Chernoff: the option at y is below exp(K(a) - (a - 1) y), and enters with exp(-(y - x)/2).
    low, high = float(x.min()), float(x.max())
    reach = (values[: tilts.size] + tilts * law.drift + 31 + max(high, 0) / 2) / np.abs(tilts - 0.5)
    below, above = np.fmin.reduce(reach[: left.size]), np.fmin.reduce(reach[left.size :])
    period = float(max(below + high, above - low, high, -low))
    step = math.tau / period
    blocks = math.ceil(_FREQUENCIES[top] / step / _BLOCK)
    if blocks * _BLOCK > _MOST_TERMS or high > 6:
        return None
    u = (np.arange(blocks * _BLOCK) + 0.5) * step
    terms = np.exp(law.exponent(u - 0.5j) + law.drift / 2) / (u * u + 0.25)
    # The wave of term 32j + k is a product of two, which spares most of the exponentials.
    phases = np.outer(x - law.drift, np.concatenate([u[:_BLOCK], u[::_BLOCK] - u[0]]))
    waves = np.exp(-1j * phases)
    total = ((waves[:, :_BLOCK] @ terms.reshape(blocks, _BLOCK).T) * waves[:, _BLOCK:]).sum(axis=1)
    strike = np.exp(x)
    capped = np.sqrt(strike) * total.real * (step / math.pi)
    capped += (1 + strike) * (math.exp(-period / 2) / (1 + math.exp(-period / 2)))
    return np.asarray(np.maximum(np.minimum(strike, 1) - capped, 0))
