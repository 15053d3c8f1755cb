"""The law of an increment, or of a weighted sum of them. The numerics see models only as laws."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np

from .._arrays import Complexes, Floats
from ..errors import AdditiveError, real
from .base import AdditiveModel, BuiltInModel, Exponent, Interval, by_rows
from .overflow import raw_log_cf, user_exponent

_PROBES = np.array([0.3, 1.7, 9.1, 47.0, 260.0, 3100.0, 5.3e4, -0.5j, 2.2 - 0.5j, -1j])
_BLOCK = 2**13
"""About how many values of a sum's exponents are held at once."""


@dataclass(frozen=True)
class Law:
    """The law of X = drift + Y, where ``exponent(u)`` is log E exp(iuY)."""

    exponent: Exponent
    drift: float
    strip: tuple[float, float]
    name: str
    """How error messages refer to it."""
    proven: bool
    """Whether the model's parameter checks prove it a law. If not, the numerics test it."""
    smooth: bool
    """Whether |φ| is sure to stay negligible once it has become so."""
    magnification: float = 1.0
    """The factor by which subtracting nearly equal exponents magnifies their rounding error."""

    def log_moment(self, power: float) -> float:
        """Return log E exp(power X), which is infinite outside the strip."""
        if not self.strip[0] < power < self.strip[1]:
            return math.inf
        with np.errstate(all="ignore"):
            value = float(self.exponent(np.array([-1j * power]))[0].real) + power * self.drift
        return math.inf if math.isnan(value) else value

    def refusal(self, reason: str) -> AdditiveError:
        """Return the error for a function that cannot be a characteristic function."""
        return AdditiveError(
            f"{self.name} is not a probability law: {reason}; check the model's log_cf and strip"
        )


def checked_interval(model: object, s: object, t: object) -> tuple[float, float]:
    """Check a user's arguments for an increment, and return s and t as floats."""
    if not isinstance(model, AdditiveModel):
        raise TypeError(f"model={model!r} is not a model; pass an AdditiveModel such as CPDA(0.2)")
    s = real("s", s, least=0)
    return s, real("t", t, above=s)


def increment(model: AdditiveModel, s: float, t: float) -> Law:
    """Return the law of f_t - f_s for 0 ≤ s < t, with the drift of a martingale."""
    strip = _strip(model, s, t, model.strip)
    built_in = _built_in(model)
    exponent = (
        built_in._increment(s, t) if built_in else user_exponent(model, s, t, _name(model, s, t))
    )
    return _law(model, s, t, strip, exponent, _drifts(model, exponent, (1,))[0])


class Increments:
    """The laws of several increments of one model, whose exponents can be evaluated together."""

    def __init__(self, model: AdditiveModel, intervals: Sequence[Interval]) -> None:
        self._built_in, self._intervals = _built_in(model), intervals
        if self._built_in is None:
            self.laws = [increment(model, s, t) for s, t in intervals]
            self._all = self.exponents(range(len(intervals)))
            return
        strip_at = cache(model.strip)
        strips = [_strip(model, s, t, strip_at) for s, t in intervals]
        self._all = self.exponents(range(len(intervals)))
        drifts = _drifts(model, self._all, (len(intervals), 1))
        self.laws = [
            _law(model, s, t, strip, partial(_on_demand, self._built_in, s, t), drift)
            for (s, t), strip, drift in zip(intervals, strips, drifts, strict=True)
        ]

    def exponents(self, rows: Sequence[int] | None = None) -> Exponent:
        """Return some of the exponents, by default all, as one function with a row for each."""
        if rows is None:
            return self._all
        if self._built_in is None:
            return by_rows([self.laws[i].exponent for i in rows])
        return self._built_in._increments([self._intervals[i] for i in rows])


def _on_demand(model: BuiltInModel, s: float, t: float, u: Complexes) -> Complexes:
    """Evaluate one step's own exponent, which is seldom needed beside the joint one."""
    return model._increment(s, t)(u)


def _built_in(model: AdditiveModel) -> BuiltInModel | None:
    return model if isinstance(model, BuiltInModel) and model._is_built_in() else None


def _name(model: AdditiveModel, s: float, t: float) -> str:
    return f"the increment of {type(model).__name__} from t={s:.8g} to t={t:.8g}"


def _strip(
    model: AdditiveModel, s: float, t: float, strip_at: Callable[[float], Interval]
) -> Interval:
    low, high = map(float, strip_at(t))
    if s > 0:
        earlier = strip_at(s)
        low, high = max(low, earlier[0]), min(high, earlier[1])
    if not (low < 0 and high > (0 if model._arithmetic else 1)):
        raise AdditiveError(
            f"{_name(model, s, t)} has the strip ({low:g}, {high:g}); it must reach below 0, and "
            "above 1 for the forward to be finite, so give the model thinner tails"
        )
    return low, high


def _drifts(model: AdditiveModel, exponent: Exponent, shape: tuple[int, ...]) -> list[float]:
    """Return the drift that makes a martingale of each row of the exponent."""
    if model._arithmetic:
        return [0.0] * shape[0]
    with np.errstate(all="ignore"):
        return [-growth for growth in exponent(np.full(shape, -1j)).real.ravel().tolist()]


def _law(
    model: AdditiveModel, s: float, t: float, strip: Interval, exponent: Exponent, drift: float
) -> Law:
    name, built_in = _name(model, s, t), _built_in(model)
    if built_in:
        s, t = built_in._canonical(s, t)
    smooth = built_in is not None and built_in._smooth
    law = Law(exponent, drift, strip, name, built_in is not None, smooth, t / (t - s))
    if not math.isfinite(drift):
        raise law.refusal(f"its forward comes out as exp({-drift})")
    return law


def cache_key(model: AdditiveModel, s: float, t: float) -> tuple[Hashable, float, float]:
    """Return a cache key for an increment, and the interval from which to build what is cached.

    A user's model may be mutable or unhashable, so it is known by the values of its exponent.
    """
    if built_in := _built_in(model):
        s, t = built_in._canonical(s, t)
        return (model, s, t), s, t
    return fingerprint(model, s, t), s, t


def fingerprint(model: AdditiveModel, s: float, t: float) -> Hashable:
    """Return the strips and some values of log φ at s and t, which change if the model does."""
    with np.errstate(all="ignore"):
        ends = [
            (*model.strip(end), raw_log_cf(model, end, _PROBES).tobytes()) for end in (s, t) if end
        ]
    return type(model), s, t, *ends


def weighted_sum(
    model: AdditiveModel, times: Floats, weights: Floats, numeraire: Floats | None = None
) -> Law | None:
    """Return the law of Σ weights[i] f(times[i]), or None if that sum is surely zero.

    With ``numeraire``, the law is under the measure tilted by exp(Σ numeraire[i] f(times[i])).
    """
    loads = _later_sums(weights)
    tilts = np.zeros_like(loads) if numeraire is None else _later_sums(numeraire)
    spans: list[list[float]] = []
    for (s, t), load, tilt in zip(pairwise([0.0, *times.tolist()]), loads, tilts, strict=True):
        if spans and spans[-1][1:] == [s, load, tilt]:
            spans[-1][1] = t
        elif s < t and abs(load) > 1e-14:
            spans.append([s, t, load, tilt])
    if not spans:
        return None
    if len(spans) == 1 and spans[0][2:] == [1, 0]:
        return increment(model, *spans[0][:2])
    steps = Increments(model, [(s, t) for s, t, _, _ in spans])
    parts = [(law, load, tilt) for law, (*_, load, tilt) in zip(steps.laws, spans, strict=True)]
    exponents, (loads, tilts) = steps.exponents(), np.array(spans).T[2:, :, None]
    width = max(_BLOCK // len(spans), 256)

    def tilted(u: Complexes) -> Complexes:
        flat, total = u.ravel(), np.empty(u.size, complex)
        for i in range(0, u.size, width):
            total[i : i + width] = exponents(loads * flat[i : i + width] - 1j * tilts).sum(axis=0)
        return total.reshape(u.shape)

    mass = 0.0 if numeraire is None else tilted(np.zeros(1, complex))[0].real
    strips = [sorted((edge - tilt) / load for edge in law.strip) for law, load, tilt in parts]
    return Law(
        lambda u: tilted(u) - mass,
        sum(load * law.drift for law, load, _ in parts),
        (max(low for low, _ in strips), min(high for _, high in strips)),
        f"a sum of increments of {type(model).__name__} up to t={times[-1]:.8g}",
        parts[0][0].proven,
        parts[0][0].smooth,
        len(parts),
    )


def _later_sums(weights: Floats) -> Floats:
    """Return the weight of each increment: the sum of the weights from its end on."""
    return np.cumsum(weights[::-1])[::-1]
