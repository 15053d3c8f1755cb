"""A fitted model warns when a price needs it far past its last quoted expiry."""

import copy
import json
import pickle
from pathlib import Path

import pytest
import QuantLib as ql
from quotes.chains import MARKET, chain
from support import TODAY, additive, barrier, npv, plain, simulated, vanilla

import ql_additive as qla

MESSAGE = r"extrapolated to t=0\.499 years, far past the last quoted expiry .* t=0\.0575"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def short_fit(kind=qla.Brownian):
    return qla.calibrate(qla.readQuotes(chain(days=(7, 21)), **MARKET), kind)


def lewis(process, days):
    return npv(vanilla(plain(strike=process.x0()), TODAY + days), qla.AnalyticLewisEngine(process))


@pytest.mark.parametrize("kind", [qla.JumpMixture, qla.ATS, qla.CPDA])
def test_the_warning_begins_at_twice_the_last_expiry(kind):
    process = short_fit(kind).process
    lewis(process, 42)
    with pytest.warns(UserWarning, match="extrapolated"):
        lewis(process, 43)


@pytest.mark.parametrize(
    "use",
    [
        lambda p, day: qla.AnalyticLewisEngine(p).prices(1, [1300], day),
        lambda p, day: npv(
            barrier(ql.Barrier.DownOut, 1000, expiry=day),
            simulated(qla.MCBarrierEngine, p, 1000, timeSteps=2),
        ),
        lambda p, day: qla.PathGenerator(p, [day], seed=1).paths(2),
        lambda p, day: qla.blackVolSurface(p, day),
    ],
    ids=["strip", "barrier", "paths", "surface"],
)
def test_every_use_warns_at_the_users_line(use):
    process = short_fit().process
    with pytest.warns(UserWarning, match=MESSAGE) as caught:
        use(process, TODAY + 182)
    assert {Path(each.filename).name for each in caught} <= {"test_horizon.py", "support.py"}


def test_the_warning_follows_the_model_and_is_no_parameter(tmp_path):
    model = short_fit().model
    qla.saveModel(model, tmp_path / "model.json")
    copies = qla.loadModel(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))
    for each in (model, copy.deepcopy(model), *copies):
        with pytest.warns(UserWarning, match=MESSAGE):
            lewis(additive(each), 182)
    rebuilt = qla.Brownian(**vars(model))
    assert rebuilt == model
    lewis(additive(rebuilt), 182)


def test_the_last_expiry_is_an_optional_key_of_version_1(tmp_path):
    qla.saveModel(short_fit().model, path := tmp_path / "model.json")
    document = json.loads(path.read_text())
    assert (document["version"], document["lastExpiry"]) == (1, 21 / 365)
    path.write_text(json.dumps(document | {"lastExpiry": -1}))
    with pytest.raises(qla.AdditiveError, match="lastExpiry=-1"):
        qla.loadModel(path)
