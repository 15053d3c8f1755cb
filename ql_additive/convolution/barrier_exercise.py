"""Early exercise of a barrier option, whose value is a `ValueFunction`."""

import numpy as np
from scipy.special import erfc

from .laguerre import LaguerreGrid
from .value_function import ValueFunction


class ExerciseGain:
    """Adds what exercise gains over holding on, at the nodes where the payoff is positive."""

    def __init__(
        self, grid: LaguerreGrid, centres: dict[int, float], cash: float, asset: float
    ) -> None:
        x, weights = grid.quadrature(*centres.values())
        self._grid, paid = grid, cash + asset * np.exp(x)
        x, weights, self._payoff = x[paid > 0], weights[paid > 0], paid[paid > 0]
        self._prices = np.exp(x)
        self._distances = {side: x - centre for side, centre in centres.items()}
        self._bases = {
            side: [np.concatenate(list(grid.basis(distances)))]
            for side, distances in self._distances.items()
        }
        self._weights = dict.fromkeys(centres, weights)
        if len(centres) == 2:  # each barrier's transform takes the gain that lies near it
            place = 12 * (self._distances[-1] / (centres[1] - centres[-1]) - 0.5)
            self._weights = {side: weights * erfc(-side * place) / 2 for side in centres}

    def exercise(self, value: ValueFunction, free: ValueFunction, after_hit: bool) -> None:
        """Exercise a knock-out, or with ``after_hit`` the option that a knock-in turns into.

        A knock-in is ``free`` less ``value``, which exercise does not change before the hit.
        """
        held = free if after_hit else value
        gain = self._payoff - held.cash - held.asset * self._prices
        for side, distances in self._distances.items():
            gain -= self._grid.values(held.parts[side], distances, self._bases[side])
        np.maximum(gain, 0.0, out=gain)
        for side, distances in self._distances.items():
            added = self._grid.transform(gain * self._weights[side], distances, self._bases[side])
            for function in (value, free) if after_hit else (value,):
                function.parts[side] = function.parts[side] + added
