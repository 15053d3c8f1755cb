"""One quick run of the paper's experiments, whose results docs/validation.md must match."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("matplotlib")

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples" / "paper"


def rows(text, heading):
    """Return the cells of the first table after a heading."""
    table = re.search(r"(?:^\|.*\n)+", text[text.index(heading) :], re.MULTILINE)[0]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()[2:]]


def test_a_quick_run_reproduces_the_paper_and_the_manual(tmp_path):
    command = [sys.executable, EXAMPLES / "reproduce.py", "--out", tmp_path, "--quick"]
    subprocess.run(command, check=True, cwd=tmp_path, stdout=subprocess.DEVNULL)
    figures = sorted(tmp_path.glob("*.png"))
    assert [figure.name[0] for figure in figures] == list("123456")
    assert all(figure.stat().st_size > 10_000 for figure in figures)
    results = (tmp_path / "results.md").read_text(encoding="utf-8")

    calls = rows(results, "Table 6: one-month calls")
    assert len(calls) == 30
    for _, printed, exact, _, spline, _, _, default in calls:
        assert abs(float(exact) - float(printed)) < 0.00505
        assert abs(float(spline)) < 0.03 and abs(float(default)) < 0.001

    exotics = rows(results, "Table 5")
    assert len(exotics) == 20
    for _, _, printed, here, lattice in exotics:
        price, error = map(float, here.split("±"))
        assert abs(price - float(lattice)) < 4 * error + 1e-4  # both are rounded
        assert not printed or abs(float(printed) - float(lattice)) < 0.025

    page = (ROOT / "docs" / "validation.md").read_text(encoding="utf-8")
    for name, heading in [("greatest", "greatest errors alone"), ("orders", "Order of the")]:
        shown, found = (
            [float(cell) for row in table for cell in row[2:]]
            for table in (rows(page, f"<!-- table: {name} -->"), rows(results, heading))
        )
        assert shown == pytest.approx(found, rel=0.05)  # a last digit may round either way


def test_update_replaces_only_the_marked_tables(tmp_path):
    report = runpy.run_path(EXAMPLES / "report.py")["Report"](tmp_path)
    report.table("speed", "Speed", ["a"], [[2]])
    page = tmp_path / "page.md"
    page.write_text("| kept |\n\n<!-- table: speed -->\n| old |\n| 1 |\n\nAfter.\n")
    report.update(page)
    assert (
        page.read_text() == "| kept |\n\n<!-- table: speed -->\n| a |\n| --- |\n| 2 |\n\nAfter.\n"
    )
