"""The fast prices behind fits and surfaces, against the exact pricer."""

import numpy as np
import pytest
from support import MODELS

import ql_additive as qla
from ql_additive.calibration import price_tables
from ql_additive.calibration.price_tables import PriceTables, otm_prices
from ql_additive.calibration.pricer import SlicePricer

TIMES = [1 / 365, 3]
MONEYNESS = np.exp(0.005 * np.sinh(np.linspace(-6.3, 6.1, 14)))


def exact(model, moneyness):
    return np.array([otm_prices(model, t, moneyness) for t in TIMES])


@pytest.mark.parametrize("name", MODELS)
def test_the_tables_alone_give_every_models_prices(name, monkeypatch):
    monkeypatch.setattr(price_tables, "otm_prices", None)
    prices = PriceTables(MODELS[name], 0.01, 1e-12)(TIMES, np.array([MONEYNESS] * 2))
    monkeypatch.undo()
    assert prices == pytest.approx(exact(MODELS[name], MONEYNESS), rel=0, abs=1e-13)


@pytest.mark.parametrize(
    "model", [qla.Merton(0.02, 5, -0.1, 0.01), qla.Brownian(0.2), qla.SLA(0.9)], ids=repr
)
def test_what_the_tables_cannot_give_comes_from_the_exact_pricer(model):
    moneyness = np.append(MONEYNESS, [1, 1e-8])
    prices = PriceTables(model, 1e-6)(TIMES, np.array([moneyness] * 2))
    # The exact pricer keeps the leading digits of prices down to exp(-100).
    assert prices == pytest.approx(exact(model, moneyness), rel=1e-6, abs=1e-43)


def test_many_strikes_are_interpolated_from_a_few():
    moneyness, model = np.linspace(0.5, 1.4, 500), MODELS["NIG"]
    prices = SlicePricer(moneyness, 0.13, False, most=128)(model._exponent(0.5))
    assert prices == pytest.approx(otm_prices(model, 0.5, moneyness), abs=1e-9)
