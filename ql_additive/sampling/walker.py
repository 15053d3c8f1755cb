"""Calling the kernel: tables packed once, arguments checked, and memory for the results."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._arrays import Floats
from . import frame, kernel, rows
from .constants import AVERAGE, END, LANES, PATH
from .native import aligned
from .table import QuantileTable
from .uniforms import SEED_WORDS

_MOST_PREPARED = 8


class _Packed(NamedTuple):
    """The tables in one precision. Each array but the rows has an entry for each step."""

    rows: NDArray[Any]
    layout: NDArray[np.int64]
    medians: Floats
    """What the rows leave out, which in double precision is nothing."""
    centres: Floats
    """What to add back: the median, and the mean of the rows' rounding errors."""
    largest_move: float


class _Prepared(NamedTuple):
    """The kernel, given the arguments that every batch shares, and its precision."""

    walk: Callable[..., None]
    dtype: DTypeLike


class Walker:
    """Walks paths through one sequence of tables. Threads may share it."""

    def __init__(self, tables: Sequence[QuantileTable]) -> None:
        self._tables = tuple(tables)
        self._prepared: dict[Hashable, _Prepared] = {}

    def __call__(
        self,
        source: np.random.SeedSequence | Floats,
        count: int,
        mode: int,
        coefficients: Floats | None,
        mirror: bool,
        single: bool,
    ) -> list[Floats]:
        """Return x, and then what the mode keeps, as rows by paths. See `Steps.walk`."""
        steps, padded = len(self._tables), -(-count // LANES) * LANES
        numbers: NDArray[Any]
        if isinstance(source, np.random.SeedSequence):
            numbers = source.generate_state(SEED_WORDS, np.uint64)
        else:
            numbers, single = _by_step(source, count, padded, steps), False
        prepared = self._prepare(mode, coefficients, single and mode != PATH)
        work = aligned(kernel.WORK, prepared.dtype)
        height, stride = 1 + {END: 0, AVERAGE: 2, PATH: steps}.get(mode, 1), padded + 8
        results = []
        for sign in (1.0, -1.0)[: 1 + mirror]:
            out = aligned(height * stride).reshape(height, stride)
            prepared.walk(numbers, sign, work, out, padded, stride)
            results.append(out[:, :count])
        return results

    def _prepare(self, mode: int, coefficients: Floats | None, single: bool) -> _Prepared:
        """Return the kernel for a mode: in single precision, if that is allowed and accurate."""
        steps = len(self._tables)
        coefficients = np.zeros((steps, 3)) if coefficients is None else coefficients[:steps]
        key = mode, single, coefficients.tobytes()
        if known := self._prepared.get(key):
            return known
        if coefficients.shape != (steps, 3):
            raise ValueError(f"{steps} steps cannot take coefficients of {coefficients.shape}")
        centred = None
        if single:
            centred = frame.centred(
                mode, coefficients, self._single.centres, self._single.largest_move
            )
        packed = self._single if centred else self._double
        arrays = *packed[:3], *(centred or frame.plain(mode, coefficients))
        if len(self._prepared) >= _MOST_PREPARED:
            self._prepared.clear()
        prepared = _Prepared(kernel.walk.partial(*arrays, steps, mode=mode), packed.rows.dtype)
        return self._prepared.setdefault(key, prepared)

    @cached_property
    def _single(self) -> _Packed:
        return _pack(self._tables, np.float32)

    @cached_property
    def _double(self) -> _Packed:
        return _pack(self._tables, np.float64)


def _pack(tables: Sequence[QuantileTable], dtype: DTypeLike) -> _Packed:
    numbers = {table: number for number, table in enumerate(dict.fromkeys(tables))}
    layout, order = rows.lay_out(list(numbers)), [numbers[table] for table in tables]
    medians, lost, largest = np.zeros((3, len(numbers)))
    if dtype == np.float32:
        medians[:] = [table.cells[-1, -1] for table in numbers]
    filled = aligned(layout[-1, 2], dtype)
    rows.fill(filled, layout, medians, len(numbers), lost, largest)
    return _Packed(filled, layout[order], medians[order], (medians + lost)[order], largest.max())


def _by_step(given: Floats, count: int, padded: int, steps: int) -> Floats:
    """Return uniforms as steps by paths, with a whole number of `LANES` in each row."""
    if given.shape != (count, steps):
        raise ValueError(f"{count} paths of {steps} steps cannot take uniforms of {given.shape}")
    if count == padded:
        return np.ascontiguousarray(given.T, dtype=float)
    by_step = np.full((steps, padded), 0.25)
    by_step[:, :count] = given.T
    return by_step
