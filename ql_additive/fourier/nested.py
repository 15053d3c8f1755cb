"""Lewis-FFT on nested grids: the survival function of any increment, as one spline.

A short step's density is a very narrow peak with wide tails, which no single grid can hold. So
smooth windows split the Lewis integrand into frequency bands, each four times higher than the
last. A band above the frequency U contributes only within 50/U of the peak, so each is one small
FFT, on a grid four times finer and narrower than the last. A smooth law needs one band, which is
the paper's method.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.special import erfc

from .._arrays import Complexes, Floats
from ..errors import AdditiveError
from ..models.law import Law
from .contour import Contour, cumulants, tilts_towards
from .spline import HERMITE, MOST_DEFECT, SurvivalSpline, Tails, outward_splines

_CELLS = 1024
"""Cells in a band's grid. The next band refines the middle quarter."""
_MODES = _CELLS // 8
"""Frequencies in a band, which reach twice its nominal frequency U."""
_PHASE = math.pi / 8
"""U times the width of a cell."""
_FINEST = 2e-10 / (_CELLS // 8)
"""The cell width at which what is still unresolved counts as an atom."""
_MOST_CELLS = 2**20

_SPLIT_IN_FOUR = np.array(
    [
        [math.comb(n, k) * j ** max(n - k, 0) / 4**n for j in range(4) for k in range(8)]
        for n in range(8)
    ]
)


def _low_pass(ratio: Floats) -> Floats:
    window: Floats = erfc(5 * (ratio - 1)) / 2
    return window


# A band's frequencies, and the same at an irrational offset; its windows; and the phases that
# turn a plain FFT into a sum over those frequencies.
_BOTH_GRIDS = np.arange(_MODES) + np.array([[0.5], [math.sqrt(5) / 4 + 0.25]])
_LAST_BAND = 1 - _low_pass(_BOTH_GRIDS * (8 / _MODES))
_BAND = _LAST_BAND + _low_pass(_BOTH_GRIDS * (2 / _MODES)) - 1
_TWIDDLES = np.exp(-1j * math.tau * _BOTH_GRIDS[:, :1] * fft.fftfreq(2 * _MODES))


def tails(law: Law) -> Tails:
    """Return the upper tails of -X and of X.

    The factor exp(-ay) magnifies rounding on one side and damps it on the other, so each tail
    comes from its own side of the strip.
    """
    low, high = law.strip
    if not law.proven:
        _check_symmetries(law)
    mirrored = replace(
        law, exponent=lambda u: law.exponent(-u), drift=-law.drift, strip=(-high, -low)
    )
    step = 1e-4 * min(1, -low, high)
    mean = float(law.exponent(np.array([step + 0j]))[0].imag) / step
    return _upper_tail(mirrored, -mean), _upper_tail(law, mean)


def _check_symmetries(law: Law) -> None:
    u = np.array([0, 0.37, 2.9, 17.0], dtype=complex)
    tilts = np.concatenate([tilts_towards(law.strip[0])[::-1], tilts_towards(law.strip[1])])
    with np.errstate(all="ignore"):
        positive, negative = np.exp(law.exponent(u)), np.exp(law.exponent(-u))
        moments = law.exponent(-1j * tilts)
    if not abs(positive[0] - 1) < 1e-10:
        raise law.refusal(f"φ(0) is {positive[0]:.6g}, not 1")
    if not np.abs(positive - negative.conj()).max() < 1e-9:
        raise law.refusal("φ(-u) is not the conjugate of φ(u)")
    moderate = np.abs(moments) < 500
    not_real = np.abs(np.exp(1j * moments.imag[moderate]) - 1) > 1e-6
    if not_real.any():
        tilt = tilts[moderate][not_real][0]
        raise law.refusal(f"E exp({tilt:.3g} X) is not positive, inside the strip")


def _choose_tilt(law: Law, mean: float) -> tuple[float, float, float]:
    """Return a tilt, and the ends of the shortest period whose aliasing is negligible.

    An FFT of period L adds exp(-aL) to P(Y > y), and exp(aL) P(Y > y + L), which Chernoff's
    inequality bounds. A tilt with E exp(a (Y - mean)) ≤ exp(1.5) keeps the digits at the median,
    and puts the median above mean - 4/a.
    """
    tilts = tilts_towards(law.strip[1], law.strip[0])
    excess = cumulants(law, tilts) - tilts * mean
    if excess.min() < -1e-6 * max(1, 1e-3 * tilts[excess.argmin()]) and not law.proven:
        raise law.refusal("its exponential moments are not convex")
    gaps = np.maximum(tilts - tilts[:, None], 1e-100)
    periods = np.maximum(36 / tilts, (np.minimum(excess + 34, 1e100) / gaps).min(axis=1))
    periods += 4 / tilts
    best = np.where(excess <= 1.5, periods, 1e200 * np.arange(1, tilts.size + 1)).argmin()
    tilt = float(tilts[best])
    if excess[best] > 1.5:
        raise AdditiveError(f"{law.name} is too wide to tabulate; check the scale of the model")
    return tilt, mean - 4 / tilt, mean - 4 / tilt + float(periods[best])


def _upper_tail(law: Law, mean: float) -> SurvivalSpline:
    tilt, start, stop = _choose_tilt(law, mean)
    contour = Contour(law, tilt, negligible=1e-13)
    start, stop = start - contour.centre, stop - contour.centre
    width = _PHASE / (contour.cutoff / 2)
    if (stop - start) / width <= 2 * _CELLS:
        width, bands = min(width, 2 * (stop - start) / _CELLS), np.empty((0, _MODES), complex)
    else:
        width, bands = _local_bands(contour, (stop - start) / (0.75 * _CELLS - 2))
    first, last = math.floor(start / width), math.ceil(stop / width)
    cells = 2 ** math.ceil(math.log2(last - first + (_CELLS // 4 if bands.size else 0)))
    if cells > _MOST_CELLS:
        raise AdditiveError(
            f"{law.name} has several narrow peaks, which would take {cells} grid points to "
            f"resolve, over the limit of {_MOST_CELLS}; add diffusion or widen the jump sizes"
        )
    modes = np.arange(cells // 8) + 0.5
    spectrum = contour.phi(modes * (math.tau / (cells * width)))
    if bands.size:
        spectrum *= _low_pass(modes * (16 / cells))
    series = _synthesise(contour, spectrum[None], np.array([width]), first, last)[0]
    knots = np.arange(first, last + 1) * width
    knots, series = _add_bands(contour, knots, series, width, first, bands)
    origin, cutoff = np.array([[law.drift + contour.centre], [contour.cutoff]])
    (spline,), (defect,) = outward_splines(origin, knots[None], series[None], cutoff)
    if defect == math.inf:
        raise law.refusal("its distribution function never reaches one half")
    if not defect < MOST_DEFECT:
        raise law.refusal(f"it gives some interval the probability {-defect:.2g}")
    return spline


def _local_bands(contour: Contour, width: float) -> tuple[float, Complexes]:
    """Return the cell width of the lowest band, and the windowed spectra of those above it.

    A band that reaches beyond its grid, as it does when the law has a second peak, is aliased
    differently when its frequencies are offset. Such bands are left to the lowest one.
    """
    finest = max(_PHASE / (contour.cutoff / 2), _FINEST)
    count = max(math.ceil(math.log(width / finest, 4)), 0)
    steps = (math.tau / (_CELLS * width) * 4.0 ** np.arange(1, count + 1))[:, None, None]
    phi = contour.phi(steps * _BOTH_GRIDS)
    spectra = phi * _BAND
    if count and width / 4**count > _FINEST:
        spectra[-1] = phi[-1] * _LAST_BAND
    terms = spectra / (contour.tilt / steps + 1j * _BOTH_GRIDS)
    waves = (fft.fft(terms, 2 * _MODES) * _TWIDDLES).real
    aliasing = np.abs(waves[:, 0] - waves[:, 1]).max(axis=1, initial=0)
    # What the band adds to a probability: far from the median, the tilt may have inflated it.
    aliasing *= math.exp(min(contour.log_moment - contour.tilt * contour.centre, 0)) / math.pi
    aliased = np.flatnonzero(aliasing > 1e-10 + contour.rounding(steps[:, 0, 0] * _MODES))
    merged = int(aliased[-1]) + 1 if aliased.size else 0
    return width / 4**merged, spectra[merged:, 0]


def _synthesise(
    contour: Contour, spectra: Complexes, widths: Floats, first: int, last: int
) -> Floats:
    """Return each band's share of P(Y > y) as a polynomial on each cell from first to last."""
    modes = spectra.shape[1]
    cells, tilted = 8 * modes, contour.tilt * widths[:, None]
    z = tilted + 1j * (math.tau / cells) * (np.arange(modes) + 0.5)
    # Frequencies at half steps are the odd ones of a real transform of twice the length.
    padded = np.zeros((widths.size, 4, cells + 1), complex)
    terms = padded[..., 1 : 2 * modes : 2]
    terms[:, 0] = (spectra / z).conj()
    for order in range(1, 4):
        terms[:, order] = terms[:, order - 1] * -z.conj()
    index = np.arange(first, last + 1)
    nodes = fft.irfft(padded, norm="forward").take(index % (2 * cells), axis=2)
    log_scale = contour.log_moment - contour.tilt * contour.centre - math.log(cells)
    nodes *= np.exp(np.minimum(log_scale - tilted * index, 300))[:, None]
    ends = np.concatenate([nodes[..., :-1], nodes[..., 1:]], axis=1)
    series: Floats = ends.transpose(0, 2, 1) @ HERMITE
    return series


def _add_bands(
    contour: Contour, knots: Floats, series: Floats, width: float, first: int, bands: Complexes
) -> tuple[Floats, Floats]:
    """Add each band to the middle of the grid before it, and return one spline."""
    if not bands.size:
        return knots, series
    widths = width / 4.0 ** np.arange(1, len(bands) + 1)
    outer_left, outer_right = [], []
    reach = _CELLS // 8
    for width, band in zip(widths, _synthesise(contour, bands, widths, -4 * reach, 4 * reach)):  # noqa: B905
        low, high = (min(max(edge - first, 0), len(series)) for edge in (-reach, reach))
        outer_left.append((knots[:low], series[:low]))
        outer_right.append((knots[high + 1 :], series[high:]))
        if low == high:
            knots, series = knots[low : low + 1], series[:0]
            break
        first, count = 4 * (first + low), 4 * (high - low)
        series = (series[low:high] @ _SPLIT_IN_FOUR).reshape(-1, 8)
        series += band[first + 4 * reach :][:count]
        knots = np.arange(first, first + count + 1) * width
    low, high = (min(max(edge - first, 0), len(series)) for edge in (-reach, reach))
    if width <= _FINEST and low < high:  # a line replaces the Gibbs ripples around an atom
        series[low] = [series[low, 0], series[high - 1].sum() - series[low, 0], 0, 0, 0, 0, 0, 0]
        knots, series = (np.delete(a, np.s_[low + 1 : high], axis=0) for a in (knots, series))
    pieces = [*outer_left, (knots, series), *outer_right[::-1]]
    return np.concatenate([k for k, _ in pieces]), np.concatenate([s for _, s in pieces])
