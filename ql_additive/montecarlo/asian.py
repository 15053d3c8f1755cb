"""Asian options: average price and average strike, arithmetic and geometric."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Floats
from ..errors import AdditiveError
from ..fourier.european import Striked, Underlying
from ..models.law import weighted_sum
from ..sampling.steps import AVERAGE, LINEAR, Steps, Walked
from .european import AtExpiry, european
from .market import Market
from .problem import Problem, Sample, Tactics, paid_and_unpaid, prices, stake


@dataclass(frozen=True, eq=False)
class Average:
    """past + Σ weights S, or exp(past + Σ weights log S) if geometric, with a weight per node."""

    geometric: bool
    past: float
    weights: Floats

    def as_geometric(self, market: Market) -> Underlying:
        """Return a geometric average as a variable that Lewis's formula can price."""
        if market.arithmetic:
            raise AdditiveError(
                f"a geometric average is not defined under {type(market.model).__name__}, whose "
                "prices can be negative; use an arithmetic average or another model"
            )
        level = math.exp(self.past + float(self.weights @ np.log(market.forwards)))
        return market.geometric(level, self.weights)


@dataclass(frozen=True, eq=False)
class _Averaging:
    """How the kernel forms an average, and its geometric twin: level exp(Σ loads f)."""

    mode: int
    terms: Floats
    base: float
    level: float
    geometric: bool

    @classmethod
    def of(cls, average: Average, market: Market) -> "_Averaging":
        terms = np.zeros((market.times.size, 3))
        if average.geometric:
            terms[:, 0] = average.weights
            return cls(LINEAR, terms, 0.0, average.as_geometric(market).level, True)
        amounts = average.weights * market.forwards
        mean = average.past + float(amounts.sum())
        if market.arithmetic:
            terms[:, 0] = amounts
            return cls(LINEAR, terms, mean, mean, False)
        terms[:, 0], terms[:, 1] = amounts / (mean or 1), amounts
        return cls(AVERAGE, terms, average.past, mean, False)

    @property
    def has_twin(self) -> bool:
        return self.mode == AVERAGE and self.level > 0

    def twin(self, walked: Walked) -> Floats:
        return prices(self.level, walked.first, False)

    def __call__(self, walked: Walked) -> Floats:
        if self.geometric:
            return self.twin(walked)
        return (walked.second if self.mode == AVERAGE else walked.first) + self.base

    def mean(self, market: Market) -> float:
        return (
            market.geometric(self.level, self.terms[:, 0]).mean() if self.geometric else self.level
        )


def average_price(payoff: Striked, average: Average, market: Market, tactics: Tactics) -> Problem:
    """Return the problem of a payoff on the average.

    The controls are the average itself, its geometric twin, and the option on that twin.
    """
    averaging = _Averaging.of(average, market)
    mean, parity = averaging.mean(market), tactics.heavy and payoff.unbounded
    means, option = [mean] if tactics.forwards else [], None
    if tactics.controls and averaging.has_twin:
        option = payoff.bounded_side()
        twin = market.geometric(averaging.level, averaging.terms[:, 0])
        means += [twin.value(option), twin.mean()] if tactics.forwards else [twin.value(option)]
    fixings = np.flatnonzero(average.weights)
    return Problem(
        Steps.of(market.model, market.clock[: fixings[-1] + 1] if fixings.size else [0.0]),
        partial(_price_sample, payoff, averaging, option, parity, tactics.forwards),
        means,
        averaging.mode,
        averaging.terms,
        market.discount,
        known=payoff.linear(mean) if parity else 0.0,
        stake=stake(payoff, market),
    )


def _price_sample(
    payoff: Striked,
    averaging: _Averaging,
    option: Striked | None,
    parity: bool,
    forwards: bool,
    walked: Walked,
) -> Sample:
    average = averaging(walked)
    cash = payoff(average) - payoff.linear(average) if parity else payoff(average)
    controls = [average] if forwards else []
    if option is not None:
        twin = averaging.twin(walked)
        controls += [option(twin), twin] if forwards else [option(twin)]
    return Sample(cash, controls, paid_and_unpaid(cash))


def average_strike(sign: int, average: Average, market: Market, tactics: Tactics) -> Problem:
    """Return the problem of (sign (S_T - average))+.

    The controls are the forward, the average, its geometric twin and the option on that twin.
    """
    averaging, expiry = _Averaging.of(average, market), AtExpiry.of(market, tactics)
    if not average.weights[market.clock > 0].any():  # the average is known: a plain option
        return european(Striked.plain(sign, averaging.level), market, tactics)
    excess = Striked.plain(sign, 0.0)
    use_twin = tactics.forwards and averaging.has_twin
    means = [*expiry.means, averaging.mean(market)] if tactics.forwards else []
    if use_twin:
        means += _exchange(sign, averaging, market)
    return Problem(
        Steps.of(market.model, market.clock),
        partial(_strike_sample, excess, averaging, expiry, use_twin),
        means,
        averaging.mode,
        averaging.terms,
        market.discount,
        unbounded=True,
        stake=stake(excess, market),
    )


def _exchange(sign: int, averaging: _Averaging, market: Market) -> list[float]:
    """Return E G and E (sign (S_T - G))+ for the twin G, the second with G as numeraire."""
    loads = averaging.terms[:, 0]
    mean = market.geometric(averaging.level, loads).mean()
    spread = -loads
    spread[-1] += 1
    law = weighted_sum(market.model, market.clock, spread, numeraire=loads)
    ratio = Underlying(law, float(market.forwards[-1]) / averaging.level)
    return [mean, mean * ratio.value(Striked.plain(sign, 1.0))]


def _strike_sample(
    excess: Striked, averaging: _Averaging, expiry: AtExpiry, use_twin: bool, walked: Walked
) -> Sample:
    (price, controls), average = expiry(walked), averaging(walked)
    if expiry.use_forward:
        controls.append(average)
    if use_twin:
        twin = averaging.twin(walked)
        controls += [twin, excess(price - twin)]
    cash = excess(price - average)
    return Sample(cash, controls, paid_and_unpaid(cash))
