"""Complex functions that keep their digits near zero."""

import numpy as np

from .._arrays import Complexes


def log1p(z: Complexes) -> Complexes:
    """Return log(1 + z). NumPy's loses digits for small complex z, and SciPy's is slower."""
    x, y = z.real, z.imag
    result = np.empty_like(z)
    excess = x * (2 + x) + y * y
    if excess.size and excess.min() < -0.75:
        near = np.log(np.abs(1 + z))
        result.real = np.where(excess < -0.75, near, 0.5 * np.log1p(np.maximum(excess, -0.75)))
    else:
        result.real = 0.5 * np.log1p(excess)
    result.imag = np.arctan2(y, 1 + x)
    return result


def box_cox(power: float, log_z: Complexes) -> Complexes:
    """Return (z^power - 1) / power from log z, and its limit log z at power 0."""
    if abs(power) < 1e-100:
        return log_z
    # Two real functions, which NumPy vectorises, in place of the complex expm1, which it does not.
    growth, tangent = np.expm1(power * log_z.real), np.tan(power / 2 * log_z.imag)
    result: Complexes = np.empty_like(log_z)
    result.imag = (growth + 1) * tangent / (power / 2 * (1 + tangent * tangent))
    result.real = growth / power - tangent * result.imag
    return result
