"""When an engine looks at the price: on ``monitoring``, or on QuantLib's equal time steps."""

from typing import Any

import numpy as np
import QuantLib as ql

from .._arrays import Flags
from ..errors import AdditiveError, whole
from ..market.monitoring import MAX_DATES, Observation, freeze, observations
from ..market.snapshot import observe, snapshot
from ..montecarlo.market import Market


class Grid:
    """Exactly one of ``monitoring``, ``timeSteps`` and ``timeStepsPerYear``."""

    def __init__(self, steps: float | None, per_year: float | None, monitoring: Any = None) -> None:
        if steps is not None and per_year is not None:
            raise AdditiveError("both time steps and time steps per year were provided; pass one")
        if steps is None and per_year is None and monitoring is None:
            raise AdditiveError("number of steps not specified; pass monitoring or timeSteps")
        self.equal_steps = monitoring is None
        if not self.equal_steps and (steps, per_year) != (None, None):
            raise AdditiveError("both monitoring and time steps were provided; pass one")
        self._steps = _positive("timeSteps", steps)
        self._per_year = _positive("timeStepsPerYear", per_year)
        self._monitoring = None if self.equal_steps else freeze(monitoring)
        _check_count(self._steps)

    def observations(self, process: Any, expiry: ql.Date) -> list[Observation]:
        """Return the observations from today to expiry."""
        if not self.equal_steps:
            return observations(process, self._monitoring, expiry)
        horizon, _ = last = observe(process, expiry)[0]
        count = self._steps or max(1, int(self._per_year * horizon))
        _check_count(count)
        return [*((horizon * i / count, None) for i in range(1, count) if horizon), last]


def watch(process: Any, seen: list[Observation], expiry: ql.Date) -> tuple[Market, Flags]:
    """Return the market at the observations and at expiry, and which nodes are observations."""
    (last,) = observe(process, expiry)
    nodes = seen if seen and seen[-1][1] is not None and seen[-1] == last else [*seen, last]
    return snapshot(process, nodes), np.arange(len(nodes)) < len(seen)


def _positive(name: str, value: float | None) -> int:
    if value is None:
        return 0
    count = whole(name, value, least=-np.inf)
    if count <= 0:
        raise AdditiveError(f"{name} must be positive, {count} not allowed")
    return count


def _check_count(count: int) -> None:
    if count > MAX_DATES:
        raise AdditiveError(f"{count} time steps are over the limit of {MAX_DATES:,}; use fewer")
