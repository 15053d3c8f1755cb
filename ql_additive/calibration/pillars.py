"""The coordinates in which an ATS is fitted, with a pillar at each expiry."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats
from ..errors import real
from ..models.ats import ATS, Shape
from ..models.base import Exponent
from .families import ALPHA, Family, at_ends
from .solver import Constraints

_MIN_GROWTH = 0.02
"""The activity grows at least as this power of time, so that every day has some variance."""
_MIN_TAIL_RATE, _MAX_TAIL_RATE = 0.02, 1e4
_PRIOR_STDEV = 0.5
"""The expected departure of a coordinate from self-similarity while log t grows by one."""


class Pillars(Family):
    """The coordinates are log left, log (right - 1) and log activity at each pillar, and α if free.

    In these every condition for a process is linear: neither tail rate rises, the activity does
    not fall, and η ≥ 0 is left ≤ right - 1.
    """

    def __init__(self, fixed: Mapping[str, Any], times: Floats, deviations: Floats) -> None:
        if unknown := fixed.keys() - {"alpha"}:
            raise TypeError(f"{min(unknown)} cannot be fixed in a fit of ATS; only alpha can")
        alpha = fixed.get("alpha")
        self._alpha = None if alpha is None else real("alpha", alpha, least=0, below=1)
        self._times, n = times, times.size
        self.expiry_index = np.array([*range(n)] * 3 + [-1] * (alpha is None), dtype=np.intp)

        identity = np.eye(self.expiry_index.size)
        self._rows = left, right, activity = identity[: 3 * n].reshape(3, n, -1)
        free_alpha = identity[3 * n :]
        conditions: list[tuple[Floats, Any]] = [
            (-np.diff(left, axis=0), 0),
            (-np.diff(right, axis=0), 0),
            (np.diff(activity, axis=0), _MIN_GROWTH * np.diff(np.log(times))),
            (right - left, 0),
            (left[-1:], math.log(_MIN_TAIL_RATE)),
            (-right[:1], -math.log(_MAX_TAIL_RATE)),
            (activity[:1], -20),
            (-activity[-1:], -20),
            (free_alpha, ALPHA.low),
            (-free_alpha, -ALPHA.high),
        ]
        self.constraints = Constraints(
            np.vstack([rows for rows, _ in conditions]),
            np.concatenate([np.broadcast_to(floor, len(rows)) for rows, floor in conditions]),
        )
        self._guess = self._self_similar(deviations)

    def _self_similar(self, deviations: Floats) -> Floats:
        """Return one moderately skewed law, stretched to the variance of each expiry."""
        alpha = ALPHA.starts[0] if self._alpha is None else self._alpha
        left, right = 1 / deviations, 1 + 3 / deviations
        variance = (1 - alpha) * (2 / (left * right) + (1 - alpha) * (1 / left - 1 / right) ** 2)
        activity = 1.2 * deviations**2 / variance * ((1 - alpha) * (1 / left + 1 / right)) ** alpha
        logs = np.log([left, right - 1, activity]).ravel()
        return np.append(logs, [alpha] * (self._alpha is None))

    def starts(self) -> list[Floats]:
        return [self.constraints.nearest(self._guess)]

    def prior(self) -> tuple[Floats, Floats]:
        """Where narrow strikes leave a smile's shape open, let it follow its neighbours'."""
        spacing = _PRIOR_STDEV * np.sqrt(np.diff(np.log(self._times)))[:, None]
        moves = [np.diff(rows, axis=0) / spacing for rows in self._rows]
        return np.vstack([*moves, self._rows.mean(axis=1) / 3]), self._guess

    def _split(self, x: Floats) -> tuple[float, Floats]:
        alpha = max(float(x[-1]), 0.0) if self._alpha is None else self._alpha
        return alpha, x[: 3 * self._times.size].reshape(3, -1)

    def exponents(self, x: Floats) -> list[Exponent]:
        alpha, logs = self._split(x)
        return [shape.exponent(alpha) for shape in _shapes(logs)]

    def model(self, x: Floats) -> ATS:
        alpha, (left, right, activity) = self._split(x)
        # The solver meets the conditions to its own rounding, which is coarser than the model's.
        right = np.minimum.accumulate(right)
        left = np.minimum.accumulate(np.minimum(left, right))
        pillars = zip(_shapes(np.array([left, right, activity])), self._times, strict=True)
        sigma, k, eta = np.array([shape.parameters(alpha, t) for shape, t in pillars]).T
        return ATS(alpha, self._times.tolist(), sigma, k, np.maximum(eta, 0).tolist())

    def notes(self, x: Floats) -> list[str]:
        alpha, (left, right, _) = self._split(x)
        notes = []
        if count := int(np.sum(right - left < 1e-6)):
            notes.append(f"eta is 0 at {count} pillars: an ATS cannot skew a smile upwards.")
        pinned = {
            "alpha": self._alpha is None and alpha > ALPHA.high - 1e-6,
            "the left tail": left[-1] < math.log(_MIN_TAIL_RATE) + 1e-6,
            "the right tail": right[0] > math.log(_MAX_TAIL_RATE) - 1e-6,
        }
        return notes + at_ends([name for name, is_pinned in pinned.items() if is_pinned])


def _shapes(logs: Floats) -> list[Shape]:
    return [Shape(left, 1 + right, activity) for left, right, activity in np.exp(logs).T.tolist()]
