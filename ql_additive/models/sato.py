"""Sato processes: one law, stretched by a power of time."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..errors import AdditiveError, real
from .base import AdditiveModel, BuiltInModel, Exponent
from .levy import CGMY, Kou, Merton


@dataclass(frozen=True)
class Sato(BuiltInModel):
    """The self-similar process with φ_t(u) = φ_1(u t^H), corrected to a martingale.

    The forward is finite only while t^H is below the unit law's right tail rate, so the model has
    a last time, and refuses later ones.

    Parameters
    ----------
    base : AdditiveModel
        Its law at one year is φ_1. That law must be self-decomposable, as NIG, variance gamma
        and CGMY with Y ≥ 0 are.
    H : float
        The positive self-similarity exponent.
    """

    base: AdditiveModel
    H: float

    def __post_init__(self) -> None:
        base = self.base
        if not isinstance(base, AdditiveModel):
            raise TypeError(f"base={base!r} is not a model; pass one such as NIG(15, -5, 0.5)")
        self._check("H", above=0)
        jumps_rarely = isinstance(base, Merton | Kou) and base.intensity > 0
        if jumps_rarely or (isinstance(base, CGMY) and base.Y < 0):
            raise AdditiveError(
                f"base={base} is not self-decomposable, so its Sato increments are not laws; "
                "use NIG, VarianceGamma or CGMY with Y >= 0"
            )
        if base._arithmetic:
            raise AdditiveError(
                f"base={base} is arithmetic, and self-similar already; use it alone"
            )

    def _stretch(self, t: float) -> float:
        stretch, rate = math.pow(t, self.H), self.base.strip(1.0)[1]
        if stretch >= rate:
            raise AdditiveError(
                f"t={t:g} is past {rate ** (1 / self.H):.6g}, the last time at which {self} has a "
                "finite forward; lower H or give the base a thinner right tail"
            )
        return stretch

    def _exponent(self, t: float) -> Exponent:
        stretch, base = self._stretch(t), self.base
        if isinstance(base, BuiltInModel) and base._is_built_in():
            unit = base._exponent(1.0)
            return lambda u: unit(stretch * u)
        return lambda u: np.asarray(base.log_cf(1.0, stretch * u), dtype=complex)

    def strip(self, t: float) -> tuple[float, float]:
        if real("t", t, least=0) == 0:
            return -math.inf, math.inf
        (low, high), stretch = self.base.strip(1.0), self._stretch(t)
        return low / stretch, high / stretch

    def _is_built_in(self) -> bool:
        return super()._is_built_in() and self.base._is_built_in()

    def _least_sigma(self) -> float | None:
        return self.base._least_sigma()

    def _shift_sigma(self, shift: float) -> AdditiveModel:
        return replace(self, base=self.base._shift_sigma(shift))
