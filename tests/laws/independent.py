"""A distribution function that shares no numerical method with the library."""

import numpy as np

from ql_additive.models.law import increment


def ray_cdf(model, s, t, x):
    """Turn the Lewis contour into a ray on which the wave decays, and sum over log frequency.

    It needs φ to be analytic off the imaginary axis, as every built-in model's is.
    """
    law, step = increment(model, s, t), 0.025
    y = np.asarray(x)[:, None] - law.drift
    tilt = min(law.strip[1] / 2, 0.05)
    turns = np.exp(0.25j * np.array([[-1], [1]]))
    u = np.exp(np.arange(-32, 34, step)) * turns
    with np.errstate(all="ignore"):
        side = (y[:, 0] < 0).astype(int)
        z, exponent, u = (tilt + 1j * u)[side], law.exponent(u - 1j * tilt)[side], u[side]
        terms = np.exp(exponent - z * y) * u / z
    return 1 - np.nansum(terms.real, axis=1) * step / np.pi


def quantile_error(cdf, x, u):
    """The error in probability of the quantiles x, allowing them 1e-9."""
    return max(0, (cdf(x - 1e-9) - u).max(), (u - cdf(x + 1e-9)).max())
