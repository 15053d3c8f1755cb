"""Running sums of payoffs and controls, and the regression estimate that they give.

The samples fall into two folds, and each is corrected with coefficients fitted on the other. So
the estimate is unbiased, and its error is measured on residuals that were not fitted.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Floats

GROUPS = 16
"""Samples are kept in groups, whose spread gives the error of a Greek. Odd groups are one fold."""
_ENOUGH_EVENTS = 30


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


class Sums(NamedTuple):
    """All that is kept of a batch."""

    products: Floats
    """For each group of its paths, the sums of products of (1, payoff, controls less means)."""
    event_counts: Floats
    """How many paths had each event."""


class Tally:
    """The sums of batches, added up in a fixed order.

    Parameters
    ----------
    controls : int
    rare_event_payoff : float
        About how much a rare event would change one path's payoff.
    replicated : bool
        Whether only whole batches are independent, as Sobol scrambles are.
    """

    def __init__(self, controls: int, rare_event_payoff: float, replicated: bool) -> None:
        self._groups = np.zeros((GROUPS, controls + 2, controls + 2))
        self._event_counts: Floats | float = 0.0
        self._rare_event_payoff, self._replicated = rare_event_payoff, replicated
        self._replicates: list[Floats] = []

    @property
    def samples(self) -> int:
        return int(self._groups[:, 0, 0].sum())

    @property
    def has_error(self) -> bool:
        """Whether there is enough to estimate an error."""
        return (len(self._replicates) if self._replicated else self.samples) > 1

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self._groups).all())

    @property
    def has_rare_event(self) -> bool:
        """Whether so few paths had some event that their variance cannot be trusted."""
        return bool(np.min(self._event_counts, initial=np.inf) < _ENOUGH_EVENTS)

    def add(self, sums: Sums) -> None:
        """Add one batch."""
        self._event_counts = self._event_counts + sums.event_counts
        if self._replicated:
            whole = sums.products.sum(axis=0)
            self._groups[len(self._replicates) % GROUPS] += whole
            self._replicates.append(whole[0] / whole[0, 0])
        else:
            self._groups += sums.products

    def _weights(self) -> Floats:
        """Return each group's residual weights, fitted on the fold that it is not in."""
        folds = [_residual_weights(self._groups[other::2].sum(axis=0)) for other in (1, 0)]
        return np.tile(folds, (GROUPS // 2, 1))

    def means(self) -> Floats:
        """Return the mean of the corrected payoff, and then its mean in each group."""
        totals, counts = (self._weights() * self._groups[:, 0]).sum(axis=1), self._groups[:, 0, 0]
        return np.append(totals.sum() / counts.sum(), totals[counts > 0] / counts[counts > 0])

    def estimate(self) -> Estimate:
        """Return the mean of the corrected payoff, and its standard error."""
        count, groups, weights = self.samples, self._groups, self._weights()
        value = float((weights * groups[:, 0]).sum(axis=1).sum()) / count
        if self._replicated:
            rows = np.array(self._replicates)
            means = (rows * weights[np.arange(len(rows)) % GROUPS]).sum(axis=1)
            variance = float(means.var(ddof=1)) / len(rows)
        else:
            squares = float(np.einsum("gi,gij,gj", weights, groups, weights))
            variance = (squares / count - value**2) / (count - 1)
        variance = max(variance, 1e-15 * float(groups[:, 1, 1].sum()) / count**2)  # rounding
        if self.has_rare_event:  # as if two more paths had had the event: none in n means under 3/n
            variance += 2 * (self._rare_event_payoff / count) ** 2
        return Estimate(value, math.sqrt(variance), count)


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
