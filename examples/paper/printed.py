"""The paper's model and its printed figures.

Source: M. Azzone and R. Baviera, "A fast Monte Carlo scheme for additive processes and option
pricing". Tables are numbered in the order in which they appear there.
"""

import numpy as np

import ql_additive as qla

BP = 1e-4
WEEK, MONTH = 1 / 52, 1 / 12
ALPHAS = {"1/3": 1 / 3, "2/3": 2 / 3}
MS = range(6, 14)


def model(alpha=2 / 3):
    """Return the power-law ATS of Table 2."""
    return qla.PowerLawATS(alpha=alpha, sigma=0.2, k=1, eta=1, beta=1, delta=-0.5)


def strikes(t):
    """Return the strikes of the 30 calls, over the forward, from the highest."""
    return np.exp(np.sqrt(t) * np.linspace(0.2, -0.2, 30))


# Table 1: milliseconds for 1e5 draws from 1e4 nodes.
INTERPOLATION_MS = {"search": 1.08, "search and linear": 1.13, "search and spline": 1.27}

# Table 3: errors of the 30 one-month calls from 1e7 draws, for M = 6 to 13. MAPE in %, the rest bp.
ERRORS = {
    "1/3": {
        "MAX": [1639.69, 0.17, 0.02, 0.02, 0.03, 0.03, 0.03, 0.03],
        "RMSE": [1593.78, 0.10, 0.01, 0.01, 0.02, 0.02, 0.02, 0.02],
        "MAPE": [1164.74, 0.07, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01],
        "SD": [0.97, 0.12, 0.12, 0.12, 0.12, 0.12, 0.12, 0.12],
    },
    "2/3": {
        "MAX": [1774.61, 0.74, 0.21, 0.04, 0.01, 0.02, 0.03, 0.03],
        "RMSE": [1728.65, 0.49, 0.17, 0.03, 0.01, 0.01, 0.02, 0.02],
        "MAPE": [1224.96, 0.34, 0.12, 0.02, 0.01, 0.01, 0.01, 0.01],
        "SD": [1.05, 0.11, 0.11, 0.11, 0.11, 0.11, 0.11, 0.11],
    },
}

# Table 4: seconds for 1e7 draws, for M = 6 to 13, and the text's figure for a Brownian motion.
SECONDS = {
    "1/3": [0.23, 0.23, 0.27, 0.28, 0.28, 0.28, 0.28, 0.29],
    "2/3": [0.24, 0.25, 0.27, 0.28, 0.28, 0.28, 0.28, 0.28],
}
BROWNIAN_SECONDS = 0.08

# Table 5: five-year options on 20 quarterly dates, in % of the spot, at strikes exp(moneyness).
MONEYNESS = [-0.5, -0.25, 0.0, 0.25, 0.5]
EXOTICS = {
    "Asian call": [39.79, 24.36, 10.04, 2.57, 0.55],
    "lookback put": [3.31, 8.72, 23.07, 50.53, 86.98],
    "down-and-in put": [2.31, 3.98, 6.15, 8.95, 12.55],
}

# Table 6: the 30 one-month calls at M = 10. Exact prices in % of the spot, and errors in bp.
# fmt: off
CALLS = [
    0.42, 0.48, 0.54, 0.61, 0.69, 0.77, 0.87, 0.98, 1.10, 1.22, 1.37, 1.52, 1.69, 1.87, 2.06,
    2.26, 2.48, 2.71, 2.95, 3.20, 3.46, 3.73, 4.01, 4.29, 4.59, 4.89, 5.20, 5.51, 5.83, 6.15,
]
SPLINE_ERRORS = [
    -0.01, -0.01, 0.00, 0.00, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01,
    0.01, 0.01, 0.01, 0.01, 0.00, 0.00, -0.01, -0.01, -0.01, -0.01, 0.00, 0.00, 0.00, 0.00, 0.00,
]
LINEAR_ERRORS = [
    0.54, 0.65, 0.70, 0.77, 0.90, 1.00, 1.03, 1.11, 1.21, 1.26, 1.29, 1.33, 1.37, 1.38, 1.37,
    1.34, 1.33, 1.31, 1.24, 1.16, 1.12, 1.06, 0.95, 0.87, 0.85, 0.77, 0.68, 0.63, 0.60, 0.52,
]
# fmt: on
