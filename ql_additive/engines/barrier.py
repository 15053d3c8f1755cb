"""The Monte Carlo engines for single and double barrier options."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import QuantLib as ql

from ..bridge.terms import Barrier, DoubleBarrier
from ..errors import AdditiveError, real
from ..fourier.european import Striked
from ..market.monitoring import observations
from ..models.levy import Brownian
from ..montecarlo.barrier import Corridor, barrier, knocked
from ..montecarlo.crossing import straighten
from ..montecarlo.market import Market
from .base import striked
from .grid import nothing_left, watch
from .monitored import MonitoredEngine
from .montecarlo import Setup
from .settings import flag

_REMEDY = (
    "pass touched=True to price it as a barrier touched, or touched=False if it is alive between "
    "two monitoring dates"
)


class _CorridorEngine(MonitoredEngine):
    def _take(self, keywords: dict[str, Any]) -> None:
        touched = keywords.pop("touched", None)
        self._touched = None if touched is None else flag("touched", touched)

    def _corridor(self, payoff: Striked, corridor: Corridor, expiry: ql.Date) -> Setup:
        """Set up an option whose spot has been checked against its barriers."""
        process, levels = self._process, (corridor.low, corridor.high)
        at_expiry, _ = watch(process, [], expiry)
        inside = corridor.low < at_expiry.spot < corridor.high
        done = Setup(partial(knocked, payoff, corridor), at_expiry)
        if self._touched:
            return done
        if self._grid.equal_steps and not self._biased:
            _check_brownian(at_expiry)
            if not inside and self._touched is False:
                raise AdditiveError(
                    f"touched=False cannot hold: monitoring is continuous and the spot "
                    f"{at_expiry.spot:g} has reached the barrier; pass touched=True"
                )
            days, _ = watch(process, observations(process, ql.Period("1D"), expiry), expiry)
            problem = partial(barrier, payoff, corridor)
            return Setup(problem, straighten(days), True, levels, walls=True) if inside else done
        seen = self._grid.observations(process, expiry)
        if not seen and self._touched is None:
            raise nothing_left(expiry)
        market, watched = watch(process, seen, expiry)
        if watched[market.times == 0].any() and not inside:
            return done
        # Today's observation is made, so a bump of the spot does not make it again.
        corridor = replace(corridor, watched=np.where(market.times > 0, watched, 0.0))
        return Setup(partial(barrier, payoff, corridor), market, self._grid.equal_steps, levels)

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
