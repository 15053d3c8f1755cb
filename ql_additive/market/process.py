"""The market that an engine prices in: a spot, two curves and a model."""

from typing import Any

import QuantLib as ql

from ..errors import AdditiveError
from ..models.base import AdditiveModel

# QuantLib processes that have a counterpart among the models, and how to write it.
_COUNTERPARTS = (
    (ql.Merton76Process, "Merton(sigma, intensity, mean, stdev)"),
    (ql.VarianceGammaProcess, "VarianceGamma(sigma, nu, theta)"),
    (ql.GeometricBrownianMotionProcess, "Brownian(sigma)"),
)


class AdditiveProcess:
    """An asset S_t = F(0, t) exp(f_t), where f follows an additive model.

    It stands where a script has ``ql.BlackScholesMertonProcess``, with a model in place of the
    volatility. Only this package's engines accept it.

    Parameters
    ----------
    spot : ql.QuoteHandle
    dividendTS, riskFreeTS : ql.YieldTermStructureHandle
        The model's clock starts at the reference date of ``riskFreeTS`` and runs on its day
        counter. A relinkable handle may stay empty until the first pricing.
    model : AdditiveModel

    Examples
    --------
    >>> import QuantLib as ql
    >>> from ql_additive import AdditiveProcess, Brownian
    >>> today = ql.Date(15, 1, 2025)
    >>> curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
    >>> process = AdditiveProcess(ql.QuoteHandle(ql.SimpleQuote(100)), curve, curve, Brownian(0.2))
    >>> process.x0(), process.time(today + 73)
    (100.0, 0.2)
    """

    def __init__(
        self,
        spot: ql.QuoteHandle,
        dividendTS: ql.YieldTermStructureHandle,
        riskFreeTS: ql.YieldTermStructureHandle,
        model: AdditiveModel,
    ) -> None:
        if not isinstance(spot, ql.QuoteHandle):
            quote = "spot" if isinstance(spot, ql.Quote) else "ql.SimpleQuote(value)"
            raise TypeError(f"spot has type {_name(spot)}; pass ql.QuoteHandle({quote})")
        _check_curve("dividendTS", dividendTS)
        _check_curve("riskFreeTS", riskFreeTS)
        _check_model(model)
        self._spot = spot
        self._dividend = dividendTS
        self._risk_free = riskFreeTS
        self._model = model
        self._revision = ql.SimpleQuote(0.0)  # a new value tells observers of a new model

    def __repr__(self) -> str:
        return f"<AdditiveProcess of {self._model!r}>"

    def model(self) -> AdditiveModel:
        """Return the model."""
        return self._model

    def setModel(self, model: AdditiveModel) -> None:
        """Replace the model. Instruments priced on this process are priced again when asked."""
        _check_model(model)
        self._model = model
        self._revision.setValue(self._revision.value() + 1)

    def x0(self) -> float:
        """Return the spot."""
        return float(linked("spot", self._spot).value())

    def stateVariable(self) -> ql.QuoteHandle:
        """Return the handle of the spot."""
        return self._spot

    def riskFreeRate(self) -> ql.YieldTermStructureHandle:
        """Return the handle of the risk-free curve."""
        return self._risk_free

    def dividendYield(self) -> ql.YieldTermStructureHandle:
        """Return the handle of the dividend curve."""
        return self._dividend

    def time(self, date: ql.Date) -> float:
        """Return the model's time at ``date``, in years."""
        if not isinstance(date, ql.Date):
            raise TypeError(f"date has type {_name(date)}; pass a ql.Date")
        return time_to(self, date)

    def _check_date(self) -> None:
        """Refuse to price on the evaluation date. Only a process tied to one day ever does."""


def check_date(process: Any) -> None:
    """Refuse a process that must not be priced on QuantLib's evaluation date."""
    if isinstance(process, AdditiveProcess):
        process._check_date()


def check_process(process: object) -> None:
    """Refuse anything but an `AdditiveProcess` or a Black-Scholes process."""
    if isinstance(process, (AdditiveProcess, ql.GeneralizedBlackScholesProcess)):
        return
    counterpart = next((text for kind, text in _COUNTERPARTS if isinstance(process, kind)), None)
    remedy = f"AdditiveProcess(spot, dividendTS, riskFreeTS, {counterpart or 'model'})"
    if counterpart:
        reason = "does not give back its curves and parameters"
    elif isinstance(process, ql.StochasticProcess):
        reason = "is not an additive process for an asset price"
        remedy += " or a Black-Scholes process"
    else:
        reason = "is not a process"
    raise TypeError(f"{_name(process)} {reason}; pass {remedy}")


def observables(process: Any) -> list[Any]:
    """Return what to register with, to hear of every change to the process."""
    if not isinstance(process, AdditiveProcess):
        return [process]
    handles = (process._spot, process._dividend, process._risk_free)
    return [*(handle.asObservable() for handle in handles), process._revision]


def risk_free_curve(process: Any) -> ql.YieldTermStructureHandle:
    """Return the handle of the curve that sets the clock, which must not be empty."""
    return linked("riskFreeTS", process.riskFreeRate())


def reference_date(process: Any) -> ql.Date:
    """Return the date on which the model's clock starts."""
    return risk_free_curve(process).referenceDate()


def time_to(process: Any, date: ql.Date) -> float:
    """Return the model's time at ``date``, which is negative before the reference date."""
    return float(risk_free_curve(process).timeFromReference(date))


def linked(name: str, handle: Any) -> Any:
    """Return a handle that must not be empty."""
    if not handle:
        raise AdditiveError(f"the {name} handle is empty; link it with linkTo")
    return handle


def _check_curve(name: str, curve: object) -> None:
    if not isinstance(curve, ql.YieldTermStructureHandle):
        is_curve = isinstance(curve, ql.YieldTermStructure)
        inner = name if is_curve else "ql.FlatForward(today, rate, dayCounter)"
        raise TypeError(
            f"{name} has type {_name(curve)}; pass ql.YieldTermStructureHandle({inner})"
        )


def _check_model(model: object) -> None:
    if isinstance(model, type):
        raise TypeError(f"model is the class {model.__name__}; call it with its parameters")
    if not isinstance(model, AdditiveModel):
        raise TypeError(
            f"model has type {_name(model)}; pass an AdditiveModel such as Brownian(sigma)"
        )


def _name(value: object) -> str:
    return type(value).__name__
