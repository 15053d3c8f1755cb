import json
import os
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ql_additive as qla
from ql_additive import AdditiveError, loadModel, saveModel

VERSION_1 = Path(__file__).with_name("model-version-1.json")
PILLARS = qla.ATS(0.5, [0.25, 1], [0.17, 0.19], [0.2, 0.7], [6, 3])
MODELS = [
    PILLARS,
    qla.JumpMixture([0.1, 1], [0.01, 1 / 30], [-0.2, 0.05], [[0.5, 2], [0, 1 / 3]]),
    qla.PowerLawATS(2 / 3, 0.2, 1, 1, 1, -0.5),
    qla.Sato(qla.Sato(qla.VarianceGamma(0.1, 0.2, -1 / 7), 0.4), 0.6),
    qla.CPDA(0.1 + 0.2),
    qla.SLA(0.1, 1 / 3),
    qla.Brownian(1e-7),
    qla.NIG(15, -5, 0.5),
    qla.VarianceGamma(0.12, 0.2, -0.14),
    qla.CGMY(1, 5, 10, 0.5),
    qla.Merton(0.15, 0.4, -0.2, 0.12),
    qla.Kou(0.14, 1.5, 0.3, 15, 8),
]


def test_every_built_in_model_round_trips(tmp_path):
    public = [getattr(qla, name) for name in qla.__all__]
    kinds = {k for k in public if isinstance(k, type) and issubclass(k, qla.AdditiveModel)}
    assert {type(model) for model in MODELS} == kinds - {qla.AdditiveModel}
    for model in MODELS:
        saveModel(model, tmp_path / "model.json")
        assert loadModel(tmp_path / "model.json") == model
    assert os.listdir(tmp_path) == ["model.json"]


@given(st.floats(min_value=0, exclude_min=True, allow_infinity=False))
def test_every_bit_survives(tmp_path, sigma):
    saveModel(qla.Brownian(sigma), tmp_path / "model.json")
    assert loadModel(tmp_path / "model.json").sigma == sigma


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_version_1_file_loads(tmp_path, encoding):
    (tmp_path / "model.json").write_text(VERSION_1.read_text(), encoding)
    assert loadModel(tmp_path / "model.json") == qla.Sato(PILLARS, 0.6)


def test_a_users_model_is_refused_even_under_a_built_in_name(tmp_path):
    mine = type("NIG", (qla.NIG,), {})(15, -5, 0.5)
    for model in (mine, qla.Sato(mine, 0.5)):
        with pytest.raises(AdditiveError, match="not a built-in model"):
            saveModel(model, tmp_path / "model.json")
    with pytest.raises(TypeError, match=r"fit\.model"):
        saveModel("model.json", PILLARS)
    assert not os.listdir(tmp_path)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    saveModel(PILLARS, tmp_path / "model.json")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*model\.json"):
        saveModel(qla.Brownian(0.2), tmp_path / "model.json")
    assert loadModel(tmp_path / "model.json") == PILLARS
    assert os.listdir(tmp_path) == ["model.json"]


def document(model, version=1):
    return json.dumps({"format": "ql_additive model", "version": version, "model": model})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is not JSON"),
        ("[1]", "pass a file from saveModel"),
        ("[" * 10**5, "does not hold a model"),
        (document({}, 2), "version is 2.*upgrade"),
        (document({"type": "os.system"}), "'os.system' is not one of"),
        (document({"type": "CPDA", "sigma": 0.2}), r"takes exactly \['sigma', 'H'\]"),
        (document({"type": "Brownian", "sigma": "0.2"}), "not a number"),
        (document({"type": "Brownian", "sigma": -1}), "must be positive"),
        (document({"type": "Brownian", "sigma": float("nan")}), "not finite"),
        (document({"type": "Brownian", "sigma": 10**400}), "does not hold a model"),
        (document({"type": "Brownian", "sigma": 1, "x": 2}).replace("x", "sigma"), "two values"),
    ],
    ids=range(11),
)
def test_bad_files_are_refused(tmp_path, text, message):
    (tmp_path / "model.json").write_text(text)
    with pytest.raises(AdditiveError, match=message):
        loadModel(tmp_path / "model.json")
