"""How far the quotes behind a fitted model reach, and what to say of a price beyond them."""

from .base import AdditiveModel

REACH = 2.0
"""A fitted model is used without a warning up to this many times its last quoted expiry."""


def last_expiry(model: AdditiveModel) -> float | None:
    """Return the last expiry that the model was fitted to, in years, or None if it was not."""
    return getattr(model, "_last_expiry", None)


def set_last_expiry(model: AdditiveModel, time: float) -> None:
    """Record the last quoted expiry on a built-in model that has just been fitted or loaded."""
    object.__setattr__(model, "_last_expiry", time)


def extrapolation(model: AdditiveModel, time: float) -> str:
    """Return the warning for a price that needs the model up to ``time``, or "" if none is due."""
    last = last_expiry(model)
    if last is None or time <= REACH * last * (1 + 1e-12):
        return ""
    return (
        f"the {type(model).__name__} is extrapolated to t={time:.3g} years, far past the last "
        f"quoted expiry that it was fitted to, t={last:.3g}. Its volatility there is a guess; fit "
        "a chain with later expiries"
    )
