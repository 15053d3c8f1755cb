"""Backward induction for a vanilla option on a uniform, periodic grid in the log-price."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.fft import irfft, rfft

from .._arrays import Complexes, Flags, Floats
from ..contracts.payoff import StrikedPayoff
from .dividends import before_dividend
from .timeline import Timeline


class UniformGrid:
    """``size`` log-prices from ``left`` toward ``right``, which hold a value over exp(tilt x).

    At a dividend, the value below the log-price ``floor`` is taken as linear in the price.
    """

    def __init__(self, size: int, left: float, right: float, floor: float, tilt: float) -> None:
        self.key = size, left, right, floor, tilt
        self.size, self.left, self.floor, self.tilt = size, left, floor, tilt
        self.width = right - left
        self._shares = np.arange(size // 2 + 1) / (size // 2)
        self.u = self._shares * (math.pi * size / self.width)
        self.z = tilt + 1j * self.u

    @cached_property
    def x(self) -> Floats:
        return self.left + np.arange(self.size) * (self.width / self.size)

    @cached_property
    def taper(self) -> Floats:
        """A filter for each step. Without it a kink would ring across the whole grid."""
        return np.exp(-36 * self._shares**16)

    def spectrum(self, sign: int, strike: float, terms: dict[float, float]) -> Complexes:
        """Return the exact Fourier series of Σ terms[p] exp(px), beyond a strike."""
        edge = min(max(math.log(strike) - self.left if strike > 0 else 0.0, 0.0), self.width)
        start, length = (edge, self.width - edge) if sign > 0 else (0.0, edge)
        total: Complexes = np.zeros(self.u.size, complex)
        for power, amount in terms.items():
            rate = power - 1j * self.u
            flat = rate == 0
            integral = np.where(flat, length, np.expm1(rate * length) / (rate + flat))
            total += amount * integral * np.exp(power * self.left + rate * start)
        return total * (self.size / self.width)

    def evaluate(self, spectrum: Complexes, x: float) -> Floats:
        """Return the value and its first two derivatives at a log-price."""
        waves = self.tilt * x + 1j * self.u * (x - self.left) - 30 * self._shares**10
        terms = spectrum * np.exp(waves) * (2 / self.size)
        terms[0] /= 2
        slopes = terms * self.z
        return np.array([terms.sum().real, slopes.sum().real, (slopes * self.z).sum().real])

    def pay_dividend(self, values: Floats, amount: float) -> Floats:
        """Return the values just before the price drops by ``amount``."""
        from scipy.ndimage import map_coordinates

        def after(x: Floats) -> Floats:
            places = (x - self.left) * (self.size / self.width)
            return np.asarray(
                map_coordinates(values, [places], order=5, mode="grid-wrap") * np.exp(self.tilt * x)
            )

        before = before_dividend(after, self.x, amount, self.floor)
        return np.asarray(before * np.exp(-self.tilt * self.x))


def walk_back(
    grid: UniformGrid, payoff: StrikedPayoff, timeline: Timeline, exercisable: Flags, premium: bool
) -> Complexes:
    """Return the spectrum of today's value if held, with ``premium`` less the European's."""
    terms = {1 - grid.tilt: payoff.asset, -grid.tilt: payoff.cash}
    spectrum = grid.spectrum(payoff.sign, payoff.strike, terms)
    european, exercise = spectrum.copy(), _Exercise(grid, payoff)
    points = zip(
        exercisable[:, :0:-1].T.tolist(),
        timeline.drops[:0:-1].tolist(),
        timeline.escrow[:0:-1].tolist(),
        (timeline.dividends - timeline.drops)[:0:-1].tolist(),
        _multipliers(grid, timeline),
        strict=True,
    )
    for (before_drop, after_drop), drop, escrow, released, multiplier in points:
        if before_drop or after_drop or drop:
            values: Floats = irfft(spectrum)
            if after_drop:
                exercise(values, escrow)
            if drop:
                values = grid.pay_dividend(values, drop)
            if before_drop:
                exercise(values, escrow + released)
            spectrum = rfft(values)
        spectrum *= multiplier
        if premium:
            european *= multiplier
    return spectrum - european if premium else spectrum


def _multipliers(grid: UniformGrid, timeline: Timeline) -> Iterator[Complexes]:
    for exponents, _, order in timeline.blocks(grid.z, range(len(timeline))):
        rows = list(np.exp(exponents) * grid.taper)
        yield from (rows[row] for row in order.tolist())


class _Exercise:
    """Takes the greater of the value and the payoff, in place."""

    def __init__(self, grid: UniformGrid, payoff: StrikedPayoff) -> None:
        self._grid, self._payoff = grid, payoff
        self._unit = np.exp(-grid.tilt * grid.x)
        self._paid = payoff.linear(np.exp(grid.x)) * self._unit

    def __call__(self, values: Floats, escrow: float) -> None:
        grid, payoff = self._grid, self._payoff
        gain = self._paid - values
        if escrow:
            gain += payoff.asset * escrow * self._unit
        if payoff.jump:  # a binary gains only beyond its strike, wherever that lies between nodes
            pays = grid.spectrum(payoff.sign, payoff.strike - escrow, {0.0: 1.0}) * grid.taper
            values += np.maximum(gain, 0) * irfft(pays)
            return
        positive = gain > 0
        values += gain * positive
        # By Euler-Maclaurin, a sum over nodes misses B₂(θ)/2 times the slope of a kink.
        crossings = np.flatnonzero(positive[1:] != positive[:-1]).tolist()
        for i in crossings if len(crossings) < 40 else []:
            first, second = gain[i : i + 2].tolist()
            place = first / (first - second)
            area = abs(first - second) * (place * (place - 1) + 1 / 6) / 2
            values[i] += area * (1 - place)
            values[i + 1] += area * place
