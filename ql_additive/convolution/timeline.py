"""The steps of a backward induction, and the exponent of each."""

import hashlib
from collections.abc import Hashable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._arrays import Complexes, Flags, Floats
from ..contracts.exercise import American, EarlyExercise
from ..contracts.market import Market
from ..models.base import BuiltInModel
from ..models.law import Increments, cache_key, increment
from ..models.levy import LevyModel
from .mesh import Mesh, node_times

Indices = NDArray[np.intp]

_VALUES_AT_ONCE = 2**14
_LONGEST_BLOCK = 512


class Timeline:
    """The market at the points of a mesh. Point 0 is today, and step i ends at point i + 1.

    Attributes
    ----------
    clock, growth, log_discount : numpy.ndarray
        The model's time, and the logarithms of the forward over the spot and of the discount.
    dividends : numpy.ndarray
        The cash that goes ex at each point.
    drops : numpy.ndarray
        The same under the spot model, and zero under the escrowed one.
    escrow : numpy.ndarray
        The part of the price that is not at risk, just after each point's dividend.
    """

    def __init__(self, market: Market, mesh: Mesh) -> None:
        self.model, self.mesh = market.model, mesh
        nodes, times = node_times(market), mesh.times(market)

        def at_points(values: Floats) -> Floats:
            return np.asarray(np.interp(times, nodes, np.append(0.0, values)))

        self._is_today = mesh.pick(market.is_today)
        self.clock = np.maximum.accumulate(at_points(market.clock))
        self.growth = at_points(np.log(market.forwards / market.spot))
        self.log_discount = at_points(np.log(market.discounts))
        self.dividends = self.drops = self.escrow = np.zeros_like(times)
        if market.cash_dividends is not None:
            self.dividends = mesh.pick(market.cash_dividends)
            if market.escrowed:
                to_come = np.cumsum((self.dividends * np.exp(-self.growth))[:0:-1])[::-1]
                self.escrow = np.append(to_come, 0.0) * np.exp(self.growth)
            else:
                self.drops = self.dividends

    def __len__(self) -> int:
        return self.clock.size - 1

    def exercisable(self, exercise: EarlyExercise | None) -> Flags:
        """Return whether each point allows exercise before its dividend, and after it, in two rows.

        Where no dividend falls, only the second row counts. At expiry the payoff stands for it.
        Exercise at the spot itself is left to the caller, who needs no grid for it.
        """
        if exercise is None:
            return np.zeros((2, self.clock.size), bool)
        american, paying = isinstance(exercise, American), self.dividends > 0
        allowed = self.mesh.select(
            exercise.window if isinstance(exercise, American) else exercise.exercisable
        )
        before = allowed & paying & ~self._is_today
        after = allowed & ((american & paying) | ~(paying | self._is_today))
        after[-1] = False
        return np.array([before, after])

    @cached_property
    def is_levy(self) -> bool:
        return isinstance(self.model, LevyModel) and self.model._is_built_in()

    @cached_property
    def key(self) -> Hashable:
        """What identifies these steps in a cache. It does not depend on the spot."""
        # A forward over the spot is rounded differently for each spot.
        curves = np.round([self.growth, self.log_discount], 12) + 0.0
        data = hashlib.blake2b(self.clock.tobytes() + curves.tobytes() + self.drops.tobytes())
        data.update(self.mesh.continuous.tobytes())
        if self.model._is_built_in():
            return self.model, data.digest()
        for t in np.unique(self.clock)[1:].tolist():  # a user's model may have been changed
            data.update(repr(cache_key(self.model, 0.0, t)[0]).encode())
        return type(self.model), data.digest()

    @cached_property
    def escrow_key(self) -> bytes:
        """What identifies the escrow in a cache."""
        return np.round(self.escrow, 11).tobytes() + self.dividends.tobytes()

    def blocks(self, z: Complexes, steps: range) -> Iterator[tuple[Complexes, Indices, Indices]]:
        """Yield the steps from the last to the first, a few at a time so that memory is bounded.

        A block is the exponents of its distinct steps in rows, one step that each row stands for,
        and the row of each of the block's steps. Only a Lévy model has equal steps.
        """
        alike = self._first_alike[steps.start : steps.stop][::-1]
        length = max(_VALUES_AT_ONCE // z.size, 4)
        if np.count_nonzero(self._first_alike == np.arange(len(self))) <= length:
            length = _LONGEST_BLOCK
        for start in range(0, alike.size, length):
            distinct, order = np.unique(alike[start : start + length], return_inverse=True)
            yield self.exponents(distinct, z), distinct, order

    def exponents(self, steps: Indices, z: Complexes) -> Complexes:
        """Return log E[discount exp(zX)] for the log-returns X of some steps, in rows."""
        length, growth, log_discount = self.changes[:, steps, None]
        exponents: Complexes = growth * z + log_discount
        moving = np.flatnonzero(length[:, 0] > 0)
        if not moving.size:
            return exponents
        intervals = [(0.0, float(self.clock[-1]))]
        if not self.is_levy:
            starts, ends = (self.clock[steps[moving] + i].tolist() for i in (0, 1))
            intervals = list(zip(starts, ends, strict=True))
        if isinstance(self.model, BuiltInModel) and self.model._is_built_in():
            by_row = self.model._increments(intervals)
        else:
            by_row = Increments(self.model, intervals).exponents()
        with np.errstate(all="ignore"):
            own = by_row(np.tile(-1j * np.append(z, 1), (len(intervals), 1)))
            own = own[:, :-1] - own[:, -1:].real * z  # the drift of a martingale
            exponents[moving] += own * (length[moving] / self.clock[-1]) if self.is_levy else own
        if not self.model._is_built_in():
            self._check_sizes(exponents, steps, z)
        return exponents

    @cached_property
    def linear_exponents(self) -> Floats:
        """Each step's exponent at z = 0 and z = 1, which is what it does to cash and the asset."""
        _, growth, log_discount = self.changes
        return np.array([log_discount, log_discount + growth]).T

    @cached_property
    def changes(self) -> Floats:
        """Rows of each step's change in the clock, the growth and the log discount."""
        return np.diff([self.clock, self.growth, self.log_discount])

    @cached_property
    def _first_alike(self) -> Indices:
        """For each step, the first step with the same law, rates and kind of monitoring."""
        if not self.is_levy:
            return np.arange(len(self))
        # Equal steps differ by rounding, which any fixed number of digits would sometimes split.
        kinds = np.vstack([self.changes, self.mesh.continuous])
        changed = np.append(True, np.abs(np.diff(kinds)).max(axis=0) > 1e-14)
        starts = np.flatnonzero(changed)
        first: dict[tuple[float, ...], int] = {}
        rounded = map(tuple, np.round(kinds[:, starts], 13).T.tolist())
        alike = [
            first.setdefault(kind, i) for kind, i in zip(rounded, starts.tolist(), strict=True)
        ]
        return np.asarray(np.array(alike)[np.cumsum(changed) - 1])

    def _check_sizes(self, exponents: Complexes, steps: Indices, z: Complexes) -> None:
        """Refuse a user's model if |φ| passes its value at the first point, which is real."""
        rounding = 1e-9 + 1e-14 * np.abs(z) ** 2 * (1 + self.clock[-1])
        for row, column in np.argwhere(~(exponents.real - exponents.real[:, :1] <= rounding))[:1]:
            s, t = self.clock[steps[row] : steps[row] + 2].tolist()
            raise increment(self.model, s, t).refusal(
                f"|φ| at u={-1j * z[column]:.3g} is above its value on the imaginary axis"
            )
