"""A characteristic function along a line u - ia, and the choice of that line."""

import math

import numpy as np

from .._arrays import Complexes, Floats
from ..models.law import Law

MAX_FREQUENCY = 2.0**41
"""The highest frequency in use. It resolves 1e-11 in x, beyond which a peak counts as an atom."""

_PER_OCTAVE = 48
_SCAN = np.exp2(np.arange(-14 * _PER_OCTAVE, 41 * _PER_OCTAVE + 1) / _PER_OCTAVE)
_TILTS = np.exp2(np.arange(-2 * 30, 2 * 30) / 2)
_FRACTIONS = np.concatenate([np.exp2(np.arange(-12, -2) / 2), [0.45, 0.55, 0.7, 0.8, 0.9, 0.95]])


class Contour:
    """The Esscher transform of a law by exp(aY), surveyed on a geometric grid of frequencies.

    Attributes
    ----------
    log_moment : float
        log E exp(aY).
    cutoff : float
        The frequency beyond which |φ| is negligible, or `MAX_FREQUENCY` if it never is.
    centre : float
        Where the law peaks: the slope of the phase at the cutoff.
    ripples : float
        The frequency up to which |φ| rises and falls, as when the law has several peaks, or 0.
    """

    def __init__(self, law: Law, tilt: float, negligible: float = 1e-14) -> None:
        self.law, self.tilt = law, tilt
        scan = _SCAN[:: _PER_OCTAVE // 2] if law.smooth else _SCAN
        with np.errstate(all="ignore"):
            values = law.exponent(np.append(0, scan) - 1j * tilt)
        self.log_moment = float(values[0].real)
        size, phase = values.real[1:] - self.log_moment, values.imag[1:]
        significant = np.flatnonzero(size > math.log(negligible))
        count = int(significant[-1]) + 1 if significant.size else 1
        size, phase = size[: count + 1], phase[:count]
        if not law.proven:
            _check_modulus(law, tilt, size)
            phase = _unwrap(phase)
        self.cutoff = float(scan[min(count, scan.size - 1)])
        self.centre = float(phase[-1] / scan[count - 1])
        self.ripples = 0.0
        if not law.smooth:
            rises = np.flatnonzero(size[1:] > size[:-1] + 1e-12 * law.magnification)
            self.ripples = float(scan[rises[-1] + 1]) if rises.size else 0.0
            self.cutoff = max(self.cutoff, min(1.3 * self.ripples, MAX_FREQUENCY))

    def phi(self, u: Floats) -> Complexes:
        """Return the tilted law's characteristic function, about its centre."""
        with np.errstate(all="ignore"):
            exponent = self.law.exponent(u - 1j * self.tilt)
            values: Complexes = np.exp(exponent - (self.log_moment + 1j * self.centre * u))
        if not self.law.proven:
            values[(u > self.cutoff) | (exponent.real == -np.inf)] = 0
            if not np.isfinite(values).all():
                raise self.law.refusal(f"φ is not finite at u={u[~np.isfinite(values)][0]:.3g}")
        return values

    def rounding(self, u: Floats) -> Floats:
        """Return the relative rounding error to expect of `phi`."""
        drift = abs(self.centre) * (1 if self.law.proven else self.law.magnification)
        return 1e-15 * (self.law.magnification * (4 + abs(self.log_moment)) + drift * u)


def _check_modulus(law: Law, tilt: float, size: Floats) -> None:
    if np.isnan(size).any():
        at = _SCAN[np.isnan(size).argmax()] - 1j * tilt
        raise law.refusal(f"φ is not a number at u={at:.3g}")
    if size.max() > 1e-9:
        at = _SCAN[(size > 1e-9).argmax()] - 1j * tilt
        raise law.refusal(f"|φ| at u={at:.3g} is above its value on the imaginary axis")


def _unwrap(phase: Floats) -> Floats:
    """Undo the jumps of 2π in a phase that was taken as the logarithm of φ."""
    unwrapped = np.nan_to_num(phase).tolist()
    for i in range(1, len(unwrapped)):
        expected = unwrapped[i - 1] * 2 ** (1 / _PER_OCTAVE)
        unwrapped[i] += math.tau * round((expected - unwrapped[i]) / math.tau)
    return np.array(unwrapped)


def tilts_towards(edge: float, other: float = math.inf) -> Floats:
    """Return candidate tilts, from near 0 to near one edge of the strip.

    They start nearer to 0 if the ``other`` edge is close to it.
    """
    distance = abs(edge)
    first, last = _TILTS.searchsorted([min(abs(other), 1) / 64, distance * _FRACTIONS[0]])
    tilts = _TILTS[first:last]
    if distance <= _TILTS[-1]:
        tilts = np.concatenate([tilts, distance * _FRACTIONS])
    return tilts if edge > 0 else -tilts


def cumulants(law: Law, tilts: Floats) -> Floats:
    """Return log E exp(aY) for each tilt a, as infinity where it overflows."""
    with np.errstate(all="ignore"):
        values = law.exponent(-1j * tilts)
    return np.where(np.isfinite(values), values.real, np.inf)
