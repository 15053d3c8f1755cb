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
        f"this price extrapolates: it needs the model to t={time:.3g} years, and the "
        f"{type(model).__name__} was fitted to quotes whose last expiry is t={last:.3g}. The "
        "volatility beyond is the model's guess; fit a chain with later expiries"
    )
