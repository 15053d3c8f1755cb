"""The exponent of a user's model, continued past the frequency at which its formula overflows.

A short step needs φ at frequencies where a formula such as log(cosh(u)) overflows, although its
value is modest. Taking φ to be zero from there on would give wrong prices.
"""

import math

import numpy as np

from .._arrays import Complexes
from ..errors import AdditiveError
from .base import AdditiveModel, Exponent

_FREQUENCIES = np.exp2(np.arange(-14 * 8, 44 * 8) / 8)
_NEGLIGIBLE = math.log(1e-12)
_DEAD = -1e3
"""Stands for log φ where φ is negligible. Its exponential is zero, and it is safe in any sum."""


def user_exponent(model: AdditiveModel, s: float, t: float, name: str) -> Exponent:
    """Return log φ_t - log φ_s. It is finite on every line on which the moment is, or it raises."""

    def difference(u: Complexes) -> Complexes:
        with np.errstate(all="ignore"):
            late = raw_log_cf(model, t, u)
            return late - raw_log_cf(model, s, u) if s else late

    continuations: dict[float, tuple[float, complex, complex]] = {}

    def exponent(u: Complexes) -> Complexes:
        flat = u.ravel()
        values = difference(flat)
        broken = ~np.isfinite(values) & (flat.real != 0)
        for line in set(flat.imag[broken].tolist()):
            rows = broken & (flat.imag == line)
            frequencies = np.abs(flat.real[rows])
            if line not in continuations:
                continuations[line] = _continuation(difference, name, line)
            start, level, slope = continuations[line]
            if frequencies.min() < start:
                raise _overflow(name, complex(frequencies.min(), line))
            continued = level + slope * (frequencies - start)
            values[rows] = np.where(flat.real[rows] > 0, continued, continued.conj())
        return values.reshape(u.shape)

    return exponent


def raw_log_cf(model: AdditiveModel, t: float, u: Complexes) -> Complexes:
    """Return the model's own log φ_t on a flat array, which is not finite where it overflows."""
    try:
        values = np.array(model.log_cf(t, u.copy()), dtype=complex)
    except OverflowError:  # the math and cmath modules raise where NumPy returns infinity
        if u.size == 1:
            return np.full(1, math.nan, complex)
        return np.concatenate([raw_log_cf(model, t, each) for each in u[:, None]])
    if values.shape != u.shape:
        raise AdditiveError(
            f"log_cf of {type(model).__name__} returned shape {values.shape} for {u.size} "
            f"frequencies at t={t:.8g}; return one value for each"
        )
    return values


def _continuation(exponent: Exponent, name: str, line: float) -> tuple[float, complex, complex]:
    """Return the frequency from which to continue the exponent on Im u = line, its value and slope.

    That is possible if φ has died before the overflow, or if log φ has become linear in u, as it
    does when what overflows is a hyperbolic function or an exponential.
    """
    values = exponent(np.append(0, _FREQUENCIES) + 1j * line)
    log_moment, values = values[0].real, values[1:]
    if not math.isfinite(log_moment):  # no overflow at a high frequency: the caller must judge
        return 0.0, complex(math.nan), 0j
    count = int(np.append(np.isfinite(values), False).argmin())
    if count and values[count - 1].real - log_moment < _NEGLIGIBLE:
        return float(_FREQUENCIES[count - 1]), complex(log_moment + _DEAD), 0j
    if count > 18:
        # Take two octaves, short of the last frequency, where subnormal numbers may lose digits.
        u, known = _FREQUENCIES[count - 18 : count - 1], values[count - 18 : count - 1]
        slope = (known[-1] - known[0]) / (u[-1] - u[0])
        bend = np.abs(known[0] + slope * (u - u[0]) - known).max()
        if bend < 1e-9 * (known[0] - known[-1]).real:
            return float(u[-1]), complex(known[-1]), complex(slope)
    raise _overflow(name, complex(_FREQUENCIES[min(count, values.size - 1)], line))


def _overflow(name: str, u: complex) -> AdditiveError:
    return AdditiveError(
        f"{name} cannot be formed: log_cf overflows, or is not a number, at u={u:.3g}, where φ "
        "still matters; compute it in logarithms, with scipy.special.loggamma for a gamma "
        "function, kve for a Bessel function, and z + log1p(exp(-2z)) for log(2 cosh z) at Re z > 0"
    )
