"""The rest of Azzone and Baviera's paper, for checking its claims.

Nothing here is needed to price. It is the paper's single grid, its error bounds, and the jump
simulation that it takes as a benchmark. ``examples/paper/reproduce.py`` runs its experiments.
"""

from .fourier.bounds import BiasBound, bias_bound, cdf_error_bound
from .fourier.lewis import cdf, density, option_prices
from .fourier.single_grid import FourierGrid
from .models.jump_measures import jump_density
from .models.law import increment
from .sampling.bias import integrated_calls
from .sampling.fixed_grid import FixedGrid
from .sampling.jumps import JumpSampler

__all__ = [
    "BiasBound",
    "FixedGrid",
    "FourierGrid",
    "JumpSampler",
    "bias_bound",
    "cdf",
    "cdf_error_bound",
    "density",
    "increment",
    "integrated_calls",
    "jump_density",
    "option_prices",
]
