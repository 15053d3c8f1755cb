"""The coordinates in which each model with a few parameters is fitted."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from ..errors import AdditiveError, real
from ..models.ats import PowerLawATS
from ..models.base import BuiltInModel, Exponent
from ..models.horizon import REACH
from ..models.levy import CGMY, NIG, Brownian, Kou, Merton, VarianceGamma
from ..models.logistic import CPDA, SLA
from ..models.sato import Sato
from .solver import Constraints


class Family(ABC):
    """A kind of model, in coordinates of order one that obey linear constraints."""

    constraints: Constraints
    expiry_index: NDArray[np.intp]
    """The one expiry that each coordinate moves, or -1 if it moves them all."""
    arithmetic = False

    @abstractmethod
    def starts(self) -> list[Floats]:
        """Return points to start from."""

    @abstractmethod
    def exponents(self, x: Floats) -> list[Exponent]:
        """Return the exponent at each expiry."""

    @abstractmethod
    def model(self, x: Floats) -> BuiltInModel:
        """Return the model."""

    @abstractmethod
    def notes(self, x: Floats) -> list[str]:
        """Return notes for the report on the constraints that are active at x."""

    def prior(self) -> tuple[Floats, Floats]:
        """Return P and c, where P (x - c) is expected to be of order one."""
        return np.empty((0, self.expiry_index.size)), np.zeros(self.expiry_index.size)


Values = dict[str, float]


class Range(NamedTuple):
    """One parameter. Its coordinate is a function of it, and of the parameters before it."""

    name: str
    low: float
    high: float
    starts: tuple[float, ...]
    value: Callable[[float, Values], float] = lambda x, _: x


def _log_range(name: str, low: float, high: float, *starts: float, above: float = 0) -> Range:
    """Return a positive parameter, or its excess over some level, in logarithms."""
    logs = tuple(math.log(start) for start in starts)
    return Range(name, math.log(low), math.log(high), logs, lambda x, _: above + math.exp(x))


def _nig_beta(x: float, known: Values) -> float:
    """The coordinate is log(left / (right - 1)), for the two tail rates."""
    return (2 * known["alpha"] - 1) / (1 + math.exp(-x)) - known["alpha"]


def _ats_beta(x: float, known: Values) -> float:
    return x / (1 - known["alpha"] / 2)


def _ats_delta(x: float, known: Values) -> float:
    alpha, beta = known["alpha"], known["beta"]
    return -x * min(beta, (1 - beta * (1 - alpha)) / alpha if alpha else beta)


ALPHA = Range("alpha", 0, 0.95, (0.5,))
_H = Range("H", 0.05, 1.5, (0.5,))


def _ranges(vol: float) -> dict[type, list[Range]]:
    """Return the parameters of each model, with starts that suit a typical volatility."""
    sigma = _log_range("sigma", vol / 100, 20 * vol, vol)
    diffusion = _log_range("sigma", vol / 20, 20 * vol, 0.7 * vol)
    intensity = _log_range("intensity", 1e-3, 200, 0.3, 3)
    logistic = [_log_range("sigma", 1e-4, 10, 0.55 * vol), _H]
    return {
        Brownian: [sigma],
        NIG: [
            _log_range("alpha", 0.5, 2e3, 1 / vol, 4 / vol, above=0.5),
            Range("beta", -7, 7, (-1, 0), _nig_beta),
            _log_range("delta", 1e-4, 200, vol, 4 * vol),
        ],
        VarianceGamma: [
            sigma,
            _log_range("nu", 1e-3, 20, 0.1, 0.6),
            Range("theta", -30, 30, (-1, 0), lambda x, _: vol * x),
        ],
        CGMY: [
            _log_range("C", 1e-5, 1e4, vol**2, 10 * vol**2),
            _log_range("G", 0.02, 500, 0.5 / vol, 2 / vol),
            _log_range("M", 0.2, 500, 3 / vol, above=1),
            Range("Y", 0, 1.9, (0.5, 1.2)),
        ],
        Merton: [
            diffusion,
            intensity,
            Range("mean", -15, 15, (-0.5, 0.2), lambda x, _: vol * x),
            _log_range("stdev", vol / 50, 15 * vol, vol / 2),
        ],
        Kou: [
            diffusion,
            intensity,
            Range("p", 0, 1, (0.3,)),
            _log_range("eta_up", 0.2, 500, 4 / vol, above=1),
            _log_range("eta_down", 0.2, 500, 1 / vol, 3 / vol),
        ],
        CPDA: logistic,
        SLA: logistic,
        PowerLawATS: [
            ALPHA,
            sigma,
            _log_range("k", 1e-3, 1e3, 0.3, 1.5),
            _log_range("eta", 1e-4, 1e4, 1, 1 / vol),
            Range("beta", 0, 0.999, (0.65,), _ats_beta),
            Range("delta", 0, 0.999, (0.5,), _ats_delta),
        ],
    }


def is_parametric(kind: type) -> bool:
    """Whether `Parametric` can fit this class."""
    return kind is Sato or kind in _ranges(1)


class Parametric(Family):
    """A model with a few parameters for all expiries, any of which the user may fix."""

    def __init__(
        self, kind: type, fixed: Mapping[str, Any], times: Floats, deviations: Floats
    ) -> None:
        fixed = dict(fixed)
        self._is_sato = kind is Sato
        if self._is_sato:
            kind = base = fixed.pop("base", NIG)
            if isinstance(base, NIG | VarianceGamma | CGMY | Brownian):
                kind, fixed = type(base), vars(base) | fixed
            if kind not in (NIG, VarianceGamma, CGMY, Brownian):
                raise AdditiveError(
                    f"base={kind!r} cannot be fitted; pass NIG, VarianceGamma or CGMY"
                )
        vol = float(np.median(deviations / np.sqrt(times)))
        ranges = _ranges(vol)[kind] + [_H] * self._is_sato
        names = [r.name for r in ranges]
        if unknown := fixed.keys() - set(names):
            raise TypeError(f"{kind.__name__} has no parameter {min(unknown)}; it has {names}")
        # One expiry says nothing of how the law grows with time, unless other parameters are held.
        self._assumed: Values = {}
        if times.size == 1 and fixed.keys() <= ({"alpha"} if kind is PowerLawATS else set()):
            usual: Values = {"beta": 1, "delta": -0.5} if kind is PowerLawATS else {"H": 0.5}
            self._assumed = {name: value for name, value in usual.items() if name in names}
            fixed |= self._assumed
        self._kind, self._times = kind, times
        self._fixed = {name: real(name, value) for name, value in fixed.items()}
        if kind is PowerLawATS and "alpha" in fixed:  # the ranges of beta and delta depend on it
            real("alpha", fixed["alpha"], least=0, below=1)
        self._free = [r for r in ranges if r.name not in fixed]
        self.arithmetic = kind is SLA
        self.expiry_index = np.full(len(self._free), -1)
        identity = np.eye(len(self._free))
        floor = [r.low for r in self._free] + [-r.high for r in self._free]
        self.constraints = Constraints(np.vstack([identity, -identity]), np.array(floor))

    def starts(self) -> list[Floats]:
        choices = (np.clip(r.starts, r.low, r.high) for r in self._free)
        usual = [np.array(point) for point in itertools.product(*choices)]
        # A fixed parameter may rule those out, so fall back on a coarse grid of the whole range.
        grid = itertools.product(*(np.linspace(r.low, r.high, 7)[1:-1] for r in self._free))
        valid = [x for x in usual if self._is_valid(x)]
        return valid or [x for x in map(np.array, grid) if self._is_valid(x)][::3] or usual

    def _is_valid(self, x: Floats) -> bool:
        try:
            self.model(x)
        except (AdditiveError, ArithmeticError):
            return False
        return True

    def exponents(self, x: Floats) -> list[Exponent]:
        model = self.model(x)
        return [model._increment(0, t) for t in self._times]

    def model(self, x: Floats) -> BuiltInModel:
        values = dict(self._fixed)
        for free, coordinate in zip(self._free, x.tolist(), strict=True):
            values[free.name] = free.value(min(max(coordinate, free.low), free.high), values)
        hurst = values.pop("H") if self._is_sato else None
        model: BuiltInModel = self._kind(**values)
        model = model if hurst is None else Sato(model, hurst)
        model.strip(REACH * self._times[-1])  # it must exist wherever it gives no warning
        return model

    def notes(self, x: Floats) -> list[str]:
        ends = zip(self._free, x, strict=True)
        notes = at_ends([r.name for r, at in ends if min(at - r.low, r.high - at) < 1e-6])
        if held := " and ".join(f"{name}={value:g}" for name, value in self._assumed.items()):
            notes.append(f"One expiry cannot settle the term structure, so the fit holds {held}.")
        return notes


def at_ends(names: list[str]) -> list[str]:
    """Return a note that names the parameters at an end of their range, if there are any."""
    return [f"At an end of the range searched: {', '.join(names)}."] if names else []
