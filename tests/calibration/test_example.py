import runpy
import sys
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "calibrate_chain.py"


def test_the_example_prices_the_barrier_of_the_model_behind_its_quotes(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [EXAMPLE.name])
    names = runpy.run_path(str(EXAMPLE), run_name="__main__")
    output = capsys.readouterr().out
    assert "100.0% inside the spread" in output
    truth = names["knock_in_put"](names["generating_process"]())
    assert float(output.split()[-3]) == pytest.approx(truth.NPV(), abs=4 * truth.errorEstimate())
