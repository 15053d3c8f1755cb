"""The European option, and the European controls that other products borrow."""

from dataclasses import dataclass
from functools import partial

from .._arrays import Floats
from ..fourier.european import Striked
from ..sampling.steps import Steps, Walked
from .market import Market
from .problem import Problem, Sample, Tactics, paid_and_unpaid, prices, stake


@dataclass(frozen=True)
class AtExpiry:
    """The price at expiry, and the controls on it: its forward and one European option."""

    forward: float
    arithmetic: bool
    use_forward: bool
    option: Striked | None
    means: tuple[float, ...]

    @classmethod
    def of(cls, market: Market, tactics: Tactics, like: Striked | None = None) -> "AtExpiry":
        """Choose the controls. The option is the bounded side of ``like``."""
        forward = float(market.forwards[-1])
        means, option = [forward] if tactics.forwards else [], None
        if tactics.controls and like is not None:
            option = like.bounded_side()
            means.append(market.terminal().value(option))
        return cls(forward, market.arithmetic, tactics.forwards, option, tuple(means))

    def __call__(self, walked: Walked) -> tuple[Floats, list[Floats]]:
        price = prices(self.forward, walked.end, self.arithmetic)
        controls = [price] if self.use_forward else []
        return price, controls if self.option is None else [*controls, self.option(price)]


def european(payoff: Striked, market: Market, tactics: Tactics) -> Problem:
    """Return the problem of a European option. It really simulates: the forward is its control."""
    expiry = AtExpiry.of(market, tactics)
    parity = tactics.heavy and payoff.unbounded
    return Problem(
        Steps.of(market.model, market.clock),
        partial(_sample, payoff, expiry, parity),
        expiry.means,
        discount=market.discount,
        known=payoff.linear(expiry.forward) if parity else 0.0,
        stake=stake(payoff, market),
    )


def _sample(payoff: Striked, expiry: AtExpiry, parity: bool, walked: Walked) -> Sample:
    price, controls = expiry(walked)
    cash = payoff(price) - payoff.linear(price) if parity else payoff(price)
    return Sample(cash, controls, paid_and_unpaid(cash))
