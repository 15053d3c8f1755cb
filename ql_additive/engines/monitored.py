"""The arguments of QuantLib's ``MCBarrierEngine``, which barrier and lookback engines share."""

from dataclasses import replace
from typing import Any

from ..market.time_steps import steps_or_monitoring
from .calls import checked_call
from .montecarlo import MonteCarloEngine
from .settings import Settings, flag


class MonitoredEngine(MonteCarloEngine):
    """An engine for a contract whose instrument does not say when it is monitored."""

    @checked_call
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
        if keywords.pop("touched", None) is not None:
            raise TypeError(f"{type(self).__name__} has no barrier, so it takes no touched")
        size = requiredSamples, requiredTolerance, maxSamples
        settings = Settings(traits, brownianBridge, antitheticVariate, *size, seed, **keywords)
        super().__init__(process, settings)
        self._extra = replace(
            self._extra, monitoring=steps_or_monitoring(timeSteps, timeStepsPerYear, monitoring)
        )
        self._biased = flag("isBiased", isBiased)
