import runpy
import sys
from pathlib import Path

import pytest
from quotes.chains import SPOT, TODAY, as_csv, chain

EXAMPLE = Path(__file__).parents[2] / "examples" / "calibrate_chain.py"


def test_the_example_prices_the_barrier_of_the_model_behind_its_quotes(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [EXAMPLE.name])
    names = runpy.run_path(str(EXAMPLE), run_name="__main__")
    output = capsys.readouterr().out
    assert "100.0% inside the spread" in output
    truth = names["knock_in_put"](names["generating_process"]())
    assert float(output.split()[-3]) == pytest.approx(truth.NPV(), abs=4 * truth.errorEstimate())


def test_every_row_of_the_model_risk_table_is_black_scholes_on_flat_smiles(
    monkeypatch, capsys, tmp_path
):
    rows = chain(days=[10], half_spread=0.02, deviations=[z / 3 for z in range(-6, 7)])
    table = as_csv([row | {"spot": SPOT, "date": TODAY} for row in rows])
    (tmp_path / "chain.csv").write_text(table)
    monkeypatch.setattr(sys, "argv", ["model_risk.py", str(tmp_path / "chain.csv")])
    runpy.run_path(str(EXAMPLE.parent / "benchmarks" / "model_risk.py"), run_name="__main__")
    lines = capsys.readouterr().out.splitlines()[4:]
    assert len(lines) == 8
    # Spitzer's identity gives 2.144 for the call on the maximum, at 20% on ten daily dates.
    for line in lines:
        assert float(line.split("|")[-2]) == pytest.approx(2.144, rel=0.01), line
