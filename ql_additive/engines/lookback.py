"""The Monte Carlo engine for lookback options."""

import math
from dataclasses import replace
from functools import partial

import QuantLib as ql

from ..bridge.terms import Lookback
from ..errors import AdditiveError, real
from ..market.monitoring import Observation
from ..market.process import reference_date, time_to
from ..montecarlo.lookback import Extreme, fixed_lookback, floating_lookback
from .base import require, striked
from .grid import watch
from .monitored import MonitoredEngine
from .montecarlo import Setup


class MCLookbackEngine(MonitoredEngine):
    """Simulates a fixed, floating or partial lookback option, monitored on dates.

    The extreme is over ``minmax`` and the monitoring dates, which are ``monitoring`` or the ends
    of the time steps, and for a partial lookback only those within its period. It takes the
    arguments of `MCBarrierEngine`, and needs no ``isBiased``. The controls are a European option
    and the forward.
    """

    _prices = (Lookback,)

    def _set_up(self, terms: Lookback) -> Setup:
        side = -require(terms.payoff, "floating") if terms.floating else striked(terms.payoff).sign
        so_far = -side * math.inf if terms.minmax is None else real("minmax", terms.minmax, least=0)
        market, watched = watch(self._process, self._observations(terms), terms.expiry)
        extreme = Extreme(side, so_far, watched & ~market.today)
        if watched[market.today].any():  # made here, so that a bump of the spot does not remake it
            extreme = replace(extreme, so_far=extreme.beyond(market.spot))
        if terms.floating:
            problem = partial(floating_lookback, real("lambda", terms.multiplier, above=0), extreme)
        else:
            problem = partial(fixed_lookback, striked(terms.payoff), extreme)
        squeeze = self._grid.equal_steps and terms.start is None and terms.end is None
        return Setup(problem, market, squeeze=squeeze, levels=(extreme.so_far,))

    def _observations(self, terms: Lookback) -> list[Observation]:
        process, today = self._process, reference_date(self._process)
        for edge in (terms.start, terms.end):
            if edge is not None and edge > terms.expiry:
                raise AdditiveError(
                    f"the lookback period reaches {edge}, after expiry on {terms.expiry}"
                )
        if terms.start is not None and terms.start < today:
            raise AdditiveError(
                f"the lookback period began on {terms.start}, and this instrument cannot hold the "
                "extreme since; use ContinuousFixedLookbackOption with its minmax"
            )

        def lag(observation: Observation, edge: ql.Date) -> float:
            t, date = observation
            return round(t - time_to(process, edge), 12) if date is None else float(date - edge)

        seen = [
            each
            for each in self._grid.observations(process, terms.expiry)
            if (terms.start is None or lag(each, terms.start) >= 0)
            and (terms.end is None or lag(each, terms.end) <= 0)
        ]
        if not seen and (terms.end is None or terms.end > today):
            raise AdditiveError(
                "no monitoring date is left in the lookback period; pass dates or time steps that "
                "fall in it, or if minmax is final, price the payoff as a vanilla option"
            )
        return seen
