"""Running sums of payoffs and controls, and the regression estimate that they give.

The samples fall into two folds, and each is corrected with coefficients fitted on the other. So
the estimate is unbiased, and its error is measured on residuals that were not fitted.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats


@dataclass(frozen=True)
class Estimate:
    """A Monte Carlo price.

    Attributes
    ----------
    value : float
    error : float
        One standard error.
    samples : int
        How many were used. An antithetic pair is one.
    """

    value: float
    error: float
    samples: int


class Tally:
    """Sums of products of (1, payoff, controls less their means), added up in a fixed order."""

    def __init__(self, controls: int, replicated: bool) -> None:
        self._folds = np.zeros((2, controls + 2, controls + 2))
        self._replicated = replicated
        self._replicates: list[Floats] = []

    @property
    def samples(self) -> int:
        return int(self._folds[:, 0, 0].sum())

    @property
    def has_error(self) -> bool:
        """Whether there is enough to estimate an error."""
        return (len(self._replicates) if self._replicated else self.samples) > 1

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self._folds).all())

    def add(self, halves: Floats) -> None:
        """Add one batch's sums, which come for each of its halves."""
        if self._replicated:  # Sobol points are independent only from one scramble to another
            sums = halves[0] + halves[1]
            self._folds[len(self._replicates) % 2] += sums
            self._replicates.append(sums[0] / sums[0, 0])
        else:
            self._folds += halves

    def estimate(self) -> Estimate:
        """Return the mean of the corrected payoff, and its standard error."""
        count, folds = self.samples, self._folds
        weights = np.array([_residual_weights(other) for other in folds[::-1]])
        value = float((weights * folds[:, 0]).sum()) / count
        if self._replicated:
            rows = np.array(self._replicates)
            means = (rows * weights[np.arange(len(rows)) % 2]).sum(axis=1)
            variance = float(means.var(ddof=1)) / len(rows)
        else:
            squares = float(np.einsum("fi,fij,fj", weights, folds, weights))
            variance = (squares / count - value**2) / (count - 1)
        rounding = 1e-15 * float(folds[:, 1, 1].sum()) / count**2
        return Estimate(value, math.sqrt(max(variance, rounding)), count)


def _residual_weights(sums: Floats) -> Floats:
    """Return the weights (0, 1, -β) that make the regression residual."""
    weights, count = np.zeros(len(sums)), sums[0, 0]
    weights[1] = 1
    if len(sums) == 2 or count < 32:
        return weights
    means = sums[0, 1:] / count
    covariance = sums[1:, 1:] / count - np.outer(means, means)
    variances = covariance.diagonal()[1:]
    varies = variances > 1e-10 * means[1:] ** 2
    scales = np.where(varies, 1 / np.sqrt(np.where(varies, variances, 1)), 0)
    spreads, directions = np.linalg.eigh(covariance[1:, 1:] * np.outer(scales, scales))
    directions *= scales[:, None]
    # A direction that the sample has barely explored, such as an option that paid once, misses its
    # known mean by many of its own standard errors. Its coefficient would be noise.
    usable = (spreads > 1e-10) & (count * (means[1:] @ directions) ** 2 < 36 * spreads)
    directions = directions[:, usable]
    weights[2:] = -directions @ (covariance[0, 1:] @ directions / spreads[usable])
    return weights
