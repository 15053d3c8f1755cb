"""Regenerate the tables and the six figures of Azzone and Baviera's paper. Needs matplotlib."""

import argparse
import shutil
import sys
from pathlib import Path

import accuracy
import exotics
import timing
from report import Report


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", required=True, metavar="DIR", help="for results.md and the PNGs")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="fewer draws; biases do not change")
    mode.add_argument("--update", metavar="PAGE", help="refresh docs/validation.md and its images")
    arguments = parser.parse_args()
    if arguments.update and not Path(arguments.update).is_file():
        parser.error(f"{arguments.update} is not a file; pass the path of docs/validation.md")
    draws, runs = (200_000, 1) if arguments.quick else (10_000_000, 3)

    sys.stdout.reconfigure(errors="replace")  # for consoles with no Greek
    report = Report(arguments.out)
    accuracy.densities(report)
    accuracy.lewis_against_hilbert(report)
    accuracy.error_bounds(report)
    accuracy.spline_against_linear(report)
    accuracy.errors_by_grid(report)
    accuracy.errors_by_strike(report)
    timing.interpolation(report, runs)
    timing.by_grid(report, draws, runs)
    timing.against_jumps(report, draws, runs)
    exotics.prices(report, draws)
    if arguments.update:
        report.update(arguments.update)
        images = Path(arguments.update).parent / "images"
        shutil.copy(report.folder / "5-spline-linear-month.png", images / "spline-linear.png")
        shutil.copy(report.folder / "6-time.png", images / "time.png")


if __name__ == "__main__":
    main()
