"""The arguments of QuantLib's ``MCBarrierEngine``, which barrier and lookback engines share."""

from typing import Any

from .grid import Grid
from .montecarlo import MonteCarloEngine
from .settings import Settings, flag


class MonitoredEngine(MonteCarloEngine):
    """An engine for a contract whose instrument does not say when it is monitored."""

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
        **keywords: Any,
    ) -> None:
        self._take(keywords)
        size = requiredSamples, requiredTolerance, maxSamples
        settings = Settings(traits, brownianBridge, antitheticVariate, *size, seed, **keywords)
        super().__init__(process, settings)
        self._grid = Grid(timeSteps, timeStepsPerYear, monitoring)
        self._biased = flag("isBiased", isBiased)

    def _take(self, keywords: dict[str, Any]) -> None:
        """Remove and keep the keywords that only this engine has."""
