"""The tables of a path's steps, packed for the kernel, and what the kernel keeps of a path."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from ..models.base import AdditiveModel
from .constants import END, INDEXED_OCTAVES, LANES, MAXIMUM, PATH
from .table import STILL, QuantileTable, cache


class PathState(NamedTuple):
    """What the kernel keeps of a batch of paths, one column for each. The mode says which apply."""

    end: Floats
    linear_sum: Floats
    running_maximum: Floats
    hit_value: Floats
    exponential_sum: Floats
    path: Floats


@dataclass(frozen=True, eq=False)
class Steps:
    """The increments between consecutive times, as plain data that any worker can walk."""

    tables: Sequence[QuantileTable]

    @classmethod
    def of(cls, model: AdditiveModel, times: Iterable[float]) -> "Steps":
        """Return the steps from 0 through times that do not decrease."""
        return cls([cache.get(model, s, t) for s, t in pairwise([0.0, *map(float, times)])])

    def __len__(self) -> int:
        return len(self.tables)

    @property
    def deterministic(self) -> bool:
        """Whether every step has zero length, so that nothing is random."""
        return all(table is STILL for table in self.tables)

    def __getstate__(self) -> dict[str, Any]:
        return {"tables": self.tables}  # the packed form is larger, and quick to make again

    @cached_property
    def _packed(self) -> tuple[Floats, Floats, NDArray[np.int64]]:
        """Every distinct table's rows and cells, and for each step where to find them."""
        from . import kernel

        places, row, cell = {}, 0, 0
        for table in dict.fromkeys(self.tables):
            places[table] = table.bits, row, cell, cell + len(table.cells)
            row, cell = row + _row_words(table.bits), cell + len(table.cells)
        rows = aligned(row)
        for table, (bits, start, _, _) in places.items():
            kernel.fill_rows(table.cells, bits, rows[start : start + _row_words(bits)])
        cells = np.concatenate([table.cells for table in places])
        return rows, cells, np.array([places[table] for table in self.tables], dtype=np.int64)

    def walk(
        self,
        source: np.random.SeedSequence | Floats,
        count: int,
        mode: int = END,
        coefficients: Floats | None = None,
        mirror: bool = False,
    ) -> list[PathState]:
        """Walk ``count`` paths, and with ``mirror`` their antithetic paths as a second result.

        ``source`` seeds the generators, or holds folded uniforms as paths by steps.
        """
        from . import kernel

        padded, copies = -(-count // LANES) * LANES, 1 + mirror
        height = 3 + len(self) * (mode == PATH)
        out = aligned(height * copies * padded).reshape(height, -1)
        out[0], out[1], out[2] = 0, -np.inf if mode == MAXIMUM else 0, 0
        seed, given = None, np.empty((0, 0))
        if isinstance(source, np.random.SeedSequence):
            seed = source
        else:
            given = np.ascontiguousarray(source)
        coefficients = np.zeros((len(self), 3)) if coefficients is None else coefficients
        kernel.walk(*self._packed, mode, coefficients, given, mirror, *_workspace(seed), out)
        parts = (out[:, copy * padded : copy * padded + count] for copy in range(copies))
        # No mode keeps two of the statistics that share row 1.
        return [PathState(p[0], p[1], p[1], p[1], p[2], p[3:]) for p in parts]

    def draw(self, seed: np.random.SeedSequence, count: int) -> Floats:
        """Return draws of the first step alone."""
        from . import kernel

        (rows, cells, layout), out = self._packed, aligned(-(-count // LANES) * LANES)
        kernel.draw(rows, layout[0, 0], cells[: layout[0, 3]], *_workspace(seed), out)
        return out[:count]


def _workspace(
    seed: np.random.SeedSequence | None,
) -> tuple[NDArray[np.uint64], Floats, NDArray[np.int64]]:
    """Return the generators' state, and room for the kernel's passes."""
    room = aligned(8 * LANES)
    state = room[: 4 * LANES].view(np.uint64)
    if seed is not None:
        state[:] = np.random.PCG64(seed).random_raw(state.size)
    return state, room[5 * LANES :], room[4 * LANES : 5 * LANES].view(np.int64)


def _row_words(bits: int) -> int:
    return 8 * ((INDEXED_OCTAVES << bits) + 1)


def aligned(size: int) -> Floats:
    """Return an empty array that starts on a cache line, so that no vector load straddles two."""
    buffer = np.empty(size + 8)
    return buffer[-buffer.ctypes.data // 8 % 8 :][:size]
