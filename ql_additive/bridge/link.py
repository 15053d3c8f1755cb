"""The Python side of an instrument: its engine, its cached results and its composites."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar
from weakref import WeakSet

import QuantLib as ql
from QuantLib import _QuantLib as native

from .arguments import Construction, built_too_early, quantlib_name
from .attachments import Attachment
from .engine import PythonEngine
from .notifications import always_forward, notify, relay_notifications
from .results import EXPIRED, CachedResults, guarded
from .terms import Terms


class Link(Attachment):
    """What ``LazyObject`` and ``Instrument`` do in C++, for an instrument priced in Python.

    It holds the C++ instrument and never the Python object that owns the link, so an option is
    collected as usual, and lives on in a composite with its engine.

    There are no locks, which a fork could leave held. Results are cached under the stamp that was
    current when their calculation began, and a notification discards the stamp. So results that
    a notification overtook are not served again, and threads that race return the first to finish.
    """

    ever_used: ClassVar[bool] = False
    """Whether any instrument has had a Python engine."""
    implied_volatility: ClassVar[Callable[..., float | None]] = staticmethod(lambda *_: None)
    """The engines set this solver. It returns None where QuantLib's own method should answer."""

    in_python = False
    """Whether this instrument, or one inside it, has ever had a Python engine."""
    frozen = False
    engine: PythonEngine | None = None
    construction: Construction | None = None
    components: "list[tuple[Link, float]] | None" = None
    """All that a composite holds. None for other instruments, or if some of it is unknown."""

    _composites: "WeakSet[Link] | None" = None
    _observer: Any = None
    _accepted: tuple[PythonEngine, Terms] | None = None
    _last: CachedResults | None = None  # what freezing keeps; None if C++ calculated last

    def __init__(self, instrument: ql.Instrument) -> None:
        super().__init__(instrument)
        self.kind: type = ql.Instrument
        """The instrument's class, once it has been seen other than through a wrapper."""
        self._period_origins: dict[str, int] = {}
        # C++ holds this dict where the collector cannot see it, so it has no results in it.
        self._current: dict[str, object] = {}
        self._cache: dict[object, CachedResults] = {}

    def set_engine(self, engine: PythonEngine | None) -> None:
        """Start or stop pricing in Python. The caller then sets the native engine."""
        self._observer = (
            None
            if engine is None
            else relay_notifications(self._this, engine._observables(), self._current.clear)
        )
        self.engine, self._accepted = engine, None
        self._current.clear()
        self._cache.clear()
        self._move_to_python()

    def add(self, component: "Link", multiplier: float) -> None:
        """Note a component of this composite."""
        if self.components is not None:
            self.components.append((component, multiplier))
        if component._composites is None:
            component._composites = WeakSet()
        component._composites.add(self)
        if component.in_python:
            self._move_to_python()

    def results(self) -> CachedResults | None:
        """Return the results, calculating if need be, or None if C++ has them."""
        results = self._results(self.frozen)
        if results is None and self.engine is not None:
            # Frozen before Python calculated. If C++ has no price either, its Greeks are garbage.
            native.Instrument_NPV(self._this)
        return results

    def recalculate(self) -> None:
        """Calculate now, even if frozen, and tell the observers."""
        self._current.clear()
        if self.engine is None and not self._is_composite():
            self._last = None
            native.LazyObject_recalculate(self._this)
            return
        try:
            self._results(frozen=False)
        finally:
            notify(self._this, self.frozen)

    def with_history(self, terms: Terms) -> Terms:
        """Return the instrument's terms with what its earlier pricings have fixed."""
        return replace(terms, period_origins=self._period_origins)

    def outdate(self) -> None:
        """Drop the results of this instrument and of all inside it."""
        self._current.clear()
        for component, _ in self.components or ():
            component.outdate()

    def _move_to_python(self) -> None:
        if not self.in_python:
            self.in_python = Link.ever_used = True
            always_forward(self._this)
            for composite in list(self._composites or ()):
                composite._move_to_python()

    def _is_composite(self) -> bool:
        return issubclass(self.kind, ql.CompositeInstrument)

    def _results(self, frozen: bool) -> CachedResults | None:
        stamp = self._current.setdefault("stamp", object())
        engine = self.engine  # read after the stamp, which a change of engine discards
        if engine is None and not self._is_composite():
            self._last = self._last if frozen else None
            return self._last
        results = self._cache.get(stamp)
        if results is None:
            for old in self._cache.keys() - {stamp}:
                self._cache.pop(old, None)
            if native.Instrument_isExpired(self._this):
                self._check_date()
                results = EXPIRED
            elif frozen:
                return self._last
            elif engine is None:
                results = self._add_up()
            else:
                results = self._calculate(engine)
            if engine is not None:  # a composite relies on the caches of its components
                results = self._cache.setdefault(stamp, results)
        self._last = results
        return results

    def _check_date(self) -> None:
        """Let each engine in this instrument object to the date on which it counts as expired."""
        if self.engine is not None:
            self.engine._check_date()
        for component, _ in self.components or ():
            component._check_date()

    def _calculate(self, engine: PythonEngine) -> CachedResults:
        engine._check_date()
        accepted = self._accepted
        if accepted is None or accepted[0] is not engine:
            terms = engine._terms_of(quantlib_name(self.kind), self._this, self.construction)
            accepted = self._accepted = engine, self.with_history(terms)
        return CachedResults(guarded(lambda: engine._calculate(accepted[1])))

    def _add_up(self) -> CachedResults:
        if self.components is None:
            raise built_too_early("CompositeInstrument")
        total = 0.0
        for component, multiplier in self.components:
            total += multiplier * component._npv()
        return CachedResults({"NPV": lambda: total})

    def _npv(self) -> float:
        results = self.results() if self.in_python else None
        return float(native.Instrument_NPV(self._this)) if results is None else results.get("NPV")
