"""The Monte Carlo engines for single and double barrier options."""

import math
from dataclasses import replace
from functools import partial

import QuantLib as ql

from ..bridge.terms import Barrier, DoubleBarrier
from ..errors import AdditiveError, real
from ..fourier.european import Striked
from ..market.monitoring import MAX_DATES, observations
from ..market.process import reference_date
from ..models.levy import Brownian
from ..montecarlo.barrier import Corridor, barrier, knocked
from ..montecarlo.crossing import straighten
from ..montecarlo.market import Market
from .base import striked
from .grid import watch
from .monitored import MonitoredEngine
from .montecarlo import Setup

_REMEDY = (
    "pass touched=True to price it as a barrier touched, or touched=False if it is alive between "
    "two monitoring dates"
)


class _CorridorEngine(MonitoredEngine):
    _takes_touched = True

    def _corridor(self, payoff: Striked, corridor: Corridor, expiry: ql.Date) -> Setup:
        """Set up an option whose spot has been checked against its barriers."""
        at_expiry, _ = watch(self._process, [], expiry)
        done = Setup(partial(knocked, payoff, corridor), at_expiry)
        if self._touched:
            return done
        continuous = self._grid.equal_steps and not self._biased
        if continuous:
            _check_brownian(at_expiry)
            days = 1 + (expiry - reference_date(self._process)) // MAX_DATES
            seen = observations(self._process, ql.Period(days, ql.Days), expiry)
            market, observed_now = straighten(watch(self._process, seen, expiry)[0]), True
        else:
            seen = self._grid.observations(self._process, expiry)
            if not seen and self._touched is None:
                raise AdditiveError(
                    f"no monitoring date is left from today to the expiry on {expiry}; check the "
                    "dates, or pass touched= to say how the monitoring ended"
                )
            market, watched = watch(self._process, seen, expiry)
            # Today's observation is made here, so that a bump of the spot does not make it again.
            observed_now = bool(watched[market.today].any())
            corridor = replace(corridor, watched=watched & ~market.today)
        if observed_now and not corridor.low < market.spot < corridor.high:
            if self._touched is False:
                raise AdditiveError(
                    f"touched=False cannot hold: the barrier is monitored now, and the spot "
                    f"{market.spot:g} has reached it; pass touched=True, or leave today out"
                )
            return done
        return Setup(
            partial(barrier, payoff, corridor),
            market,
            squeeze=self._grid.equal_steps,
            levels=(corridor.low, corridor.high),
            walls=continuous,
        )

    def _spot(self, expiry: ql.Date) -> float:
        return watch(self._process, [], expiry)[0].spot


def _check_brownian(market: Market) -> None:
    if type(market.model) is not Brownian:
        raise AdditiveError(
            "time steps without isBiased=True mean continuous monitoring, which has no exact "
            f"scheme under {type(market.model).__name__}; pass monitoring= with the contract's "
            "dates, or isBiased=True to check the barrier at the time steps only"
        )


class MCBarrierEngine(_CorridorEngine):
    """Simulates a barrier option. `MCEuropeanEngine` describes the common arguments.

    A knock-out's rebate is paid at the hit, and a knock-in's at expiry. Touching is a hit. The
    controls are the European option and the forward.

    Parameters
    ----------
    monitoring : keyword only
        The dates on which the barrier is checked, in any form that `monitoringTimes` takes.
    timeSteps, timeStepsPerYear, isBiased
        Instead of ``monitoring``, as in QuantLib. With ``isBiased=True`` the barrier is checked
        at the end of each step. Without it monitoring is continuous, which is exact under a
        Brownian model, whatever the steps, and refused under any other.
    touched : bool, keyword only
        True prices the option as knocked, with a knock-out's rebate due now. False says that it
        is alive, although the spot may be beyond the barrier. Without it, such a spot is an error.
    """

    _prices = (Barrier,)

    def _set_up(self, terms: Barrier) -> Setup:
        kinds = ql.Barrier.DownIn, ql.Barrier.DownOut, ql.Barrier.UpIn, ql.Barrier.UpOut
        if terms.kind not in kinds:
            raise AdditiveError(f"unknown barrier type {terms.kind}; use a ql.Barrier constant")
        level, spot = real("barrier", terms.level, least=0), self._spot(terms.expiry)
        low, high = (level, math.inf) if terms.kind in kinds[:2] else (-math.inf, level)
        if self._touched is None and not low <= spot <= high:
            raise AdditiveError(
                f"barrier touched: the spot {spot:g} is beyond {level:g}; {_REMEDY}"
            )
        corridor = Corridor(low, high, terms.kind in kinds[::2], real("rebate", terms.rebate))
        return self._corridor(striked(terms.payoff), corridor, terms.expiry)


class MCDoubleBarrierEngine(_CorridorEngine):
    """Simulates a double knock-in or knock-out. It takes the arguments of `MCBarrierEngine`."""

    _prices = (DoubleBarrier,)

    def _set_up(self, terms: DoubleBarrier) -> Setup:
        if terms.kind not in (ql.DoubleBarrier.KnockIn, ql.DoubleBarrier.KnockOut):
            raise AdditiveError(
                "KIKO and KOKI double barriers are not supported; use KnockIn or KnockOut, or "
                "write the payoff for priceOnPaths"
            )
        low = real("low barrier", terms.low, least=0)
        high, spot = real("high barrier", terms.high, above=low), self._spot(terms.expiry)
        if self._touched is None and not low < spot < high:
            raise AdditiveError(
                f"barrier(s) already touched: the spot {spot:g} is not between {low:g} and "
                f"{high:g}; {_REMEDY}"
            )
        knock_in = terms.kind == ql.DoubleBarrier.KnockIn
        corridor = Corridor(low, high, knock_in, real("rebate", terms.rebate))
        return self._corridor(striked(terms.payoff), corridor, terms.expiry)
