"""The arguments of QuantLib's ``MCBarrierEngine``, which barrier and lookback engines share."""

from typing import Any

from .grid import Grid
from .montecarlo import MonteCarloEngine
from .settings import Settings, flag


class MonitoredEngine(MonteCarloEngine):
    """An engine for a contract whose instrument does not say when it is monitored."""

    _takes_touched = False

    def __init__(
        self,
        process: Any,
        traits: str = "pr",
        timeSteps: int | None = None,
        timeStepsPerYear: int | None = None,
        brownianBridge: bool = False,
        antitheticVariate: bool = False,
        requiredSamples: float | None = None,
        requiredTolerance: float | None = None,
        maxSamples: float | None = None,
        isBiased: bool = False,
        seed: int = 0,
        *,
        monitoring: Any = None,
        touched: bool | None = None,
        **keywords: Any,
    ) -> None:
        if touched is not None and not self._takes_touched:
            raise TypeError(f"{type(self).__name__} has no barrier, so it takes no touched")
        self._touched = None if touched is None else flag("touched", touched)
        size = requiredSamples, requiredTolerance, maxSamples
        settings = Settings(traits, brownianBridge, antitheticVariate, *size, seed, **keywords)
        super().__init__(process, settings)
        self._grid = Grid(timeSteps, timeStepsPerYear, monitoring)
        self._biased = flag("isBiased", isBiased)
