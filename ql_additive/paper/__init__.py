"""The rest of Azzone and Baviera's paper, for checking its claims.

Nothing here is needed to price. It is the paper's single grid, its error bounds, and the jump
simulation that it takes as a benchmark. ``examples/paper/reproduce.py`` runs its experiments.
"""

from ..fourier.lewis import cdf, density, option_prices
from ..models.law import Law, increment
from .bias import integrated_calls
from .bounds import BiasBound, bias_bound, cdf_error_bound
from .fixed_grid import FixedGrid
from .jumps import JumpSampler, jump_density
from .single_grid import FourierGrid, TailBound

__all__ = [
    "BiasBound",
    "FixedGrid",
    "FourierGrid",
    "JumpSampler",
    "Law",
    "TailBound",
    "bias_bound",
    "cdf",
    "cdf_error_bound",
    "density",
    "increment",
    "integrated_calls",
    "jump_density",
    "option_prices",
]
