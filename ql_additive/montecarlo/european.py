"""The European option, and the European controls that other products borrow."""

from dataclasses import dataclass
from functools import partial

from .._arrays import Floats
from ..contracts.market import Market
from ..contracts.payoff import StrikedPayoff
from ..contracts.products import Vanilla
from ..fourier.european import Underlying
from ..sampling.steps import PathState, Steps
from .problem import EstimatorOptions, PathPayoffs, Problem, pay, prices, tail_payoff


@dataclass(frozen=True)
class ExpiryControls:
    """The price at expiry, and the controls on it: its forward and one European option."""

    forward: float
    arithmetic: bool
    use_forward: bool
    option: StrikedPayoff | None
    means: tuple[float, ...]

    @classmethod
    def of(
        cls, market: Market, options: EstimatorOptions, like: StrikedPayoff | None = None
    ) -> "ExpiryControls":
        """Choose the controls. The option is the bounded side of ``like``."""
        forward = float(market.forwards[-1])
        means, option = [forward] if options.forward_controls else [], None
        if options.controls and like is not None:
            option = like.bounded_side()
            means.append(Underlying.at_expiry(market).value(option))
        return cls(forward, market.arithmetic, options.forward_controls, option, tuple(means))

    def __call__(self, state: PathState) -> tuple[Floats, list[Floats]]:
        price = prices(self.forward, state.end, self.arithmetic)
        controls = [price] if self.use_forward else []
        return price, controls if self.option is None else [*controls, pay(self.option, price)[0]]


def european(contract: Vanilla, market: Market, options: EstimatorOptions) -> Problem:
    """Return the problem of a European option. Its only control is the forward."""
    payoff, expiry = contract.payoff, ExpiryControls.of(market, options)
    parity = options.heavy_tail and payoff.unbounded
    return Problem(
        Steps.of(market.model, market.clock),
        partial(_payoffs, payoff, expiry, parity),
        expiry.means,
        discount=market.discount,
        known_part=payoff.linear(expiry.forward) if parity else 0.0,
        rare_event_payoff=tail_payoff(payoff, market),
        discontinuous=payoff.jump != 0,
    )


def _payoffs(
    payoff: StrikedPayoff, expiry: ExpiryControls, parity: bool, state: PathState
) -> PathPayoffs:
    price, controls = expiry(state)
    cash, event_counts = pay(payoff, price, parity)
    return PathPayoffs(cash, controls, event_counts)
