"""A model whose parameters follow QuantLib's quotes."""

import inspect
import operator
from collections.abc import Callable, Iterator
from typing import Any

import QuantLib as ql

from ..errors import AdditiveError
from ..models.base import AdditiveModel


class QuotedModel:
    """A model whose parameters follow quotes, for an `AdditiveProcess`.

    Setting a quote reprices the instruments on the process, as setting the quote of a
    ``ql.BlackConstantVol`` does. The values are checked at each pricing.

    Parameters
    ----------
    model : class, or any function that returns a model
    *parameters, **keywords
        The model's arguments. Each may be a ``ql.Quote``, a ``ql.QuoteHandle``, another
        `QuotedModel` (the base of a `Sato`), or a list with quotes in it (the pillars of an `ATS`).

    Examples
    --------
    >>> import QuantLib as ql
    >>> from ql_additive import QuotedModel, VarianceGamma
    >>> sigma = ql.SimpleQuote(0.12)
    >>> quoted = QuotedModel(VarianceGamma, sigma, 0.2, theta=-0.14)
    >>> _ = sigma.setValue(0.13)
    >>> quoted.model()
    VarianceGamma(sigma=0.13, nu=0.2, theta=-0.14)
    """

    def __init__(
        self, model: Callable[..., AdditiveModel], /, *parameters: Any, **keywords: Any
    ) -> None:
        if not callable(model):
            raise TypeError(
                f"model={model!r} is not a model's class; pass the class and then its parameters, "
                "as in QuotedModel(Brownian, quote)"
            )
        self._build, self._name = model, getattr(model, "__name__", "model")
        signature = inspect.signature(model)
        try:
            signature.bind(*parameters, **keywords)
        except TypeError as error:
            names = ", ".join(signature.parameters)
            raise TypeError(f"{self._name} takes ({names}): {error}") from None
        self._parameters = [_with_handles(value) for value in parameters]
        self._keywords = {name: _with_handles(value) for name, value in keywords.items()}

    def __repr__(self) -> str:
        return f"<QuotedModel of {self._name}>"

    def model(self) -> AdditiveModel:
        """Return the model at the quotes' present values."""
        keywords = {name: self._value(value) for name, value in self._keywords.items()}
        model = self._build(*map(self._value, self._parameters), **keywords)
        if not isinstance(model, AdditiveModel):
            raise TypeError(f"{self._name} returned {model!r}; it must return an AdditiveModel")
        return model

    def _value(self, parameter: Any) -> Any:
        if isinstance(parameter, QuotedModel):
            return parameter.model()
        if type(parameter) in (list, tuple):
            return type(parameter)(map(self._value, parameter))
        if not isinstance(parameter, ql.QuoteHandle):
            return parameter
        if not (parameter and parameter.isValid()):
            raise AdditiveError(
                f"a quote of {self._name} has no value; call its setValue, or link its handle"
            )
        return parameter.value()


def change_notifier(model: AdditiveModel | QuotedModel) -> ql.Quote:
    """Return a new quote that notifies its observers whenever a parameter of the model changes.

    It is made of QuantLib's own objects, so a notification runs no Python code.
    """
    notifier = ql.SimpleQuote(0.0)
    for handle in _handles(model):
        notifier = ql.CompositeQuote(ql.QuoteHandle(notifier), handle, operator.add)
    return notifier


def _with_handles(value: Any) -> Any:
    """Put each quote in a handle, and copy each list."""
    if getattr(value, "dtype", None) == "O":  # a NumPy array of quotes
        value = value.tolist()
    if type(value) in (list, tuple):
        return type(value)(map(_with_handles, value))
    return ql.QuoteHandle(value) if isinstance(value, ql.Quote) else value


def _handles(value: Any) -> Iterator[ql.QuoteHandle]:
    if isinstance(value, QuotedModel):
        value = [*value._parameters, *value._keywords.values()]
    if type(value) in (list, tuple):
        for each in value:
            yield from _handles(each)
    elif isinstance(value, ql.QuoteHandle):
        yield value
