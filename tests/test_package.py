"""What the package offers, and what importing it costs and leaves alone."""

import inspect
import re
import subprocess
import sys
import textwrap
import time
from importlib import metadata, resources

import pytest

import ql_additive as qla
import ql_additive.paper


def output(script):
    """Return the words that a script prints in a new interpreter. It must not warn."""
    command = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.split()


@pytest.mark.parametrize("module", [qla, ql_additive.paper])
def test_all_lists_the_public_names_and_each_is_documented(module):
    public = {
        name: value
        for name, value in vars(module).items()
        if not name.startswith("_") and not inspect.ismodule(value)
    }
    assert sorted(module.__all__) == sorted(public)
    assert [name for name, value in public.items() if not value.__doc__] == []


def test_the_version_is_that_of_the_distribution():
    assert re.match(r"\d+\.\d+\.\d+", qla.__version__)
    assert qla.__version__ == metadata.version("ql_additive")


def test_the_package_is_marked_as_typed():
    assert (resources.files(qla) / "py.typed").is_file()


def test_the_import_loads_nothing_slow():
    loaded = set(output("import sys, ql_additive; print(*sys.modules)"))
    slow = {"numba", "matplotlib", "pandas", "tqdm", "dask"}
    slow |= {"scipy.stats", "scipy.optimize", "scipy.interpolate"}
    assert "ql_additive.engines.barrier" in loaded
    assert loaded & slow == set()


def test_the_import_keeps_the_evaluation_date():
    assert output("""
        import QuantLib as ql
        ql.Settings.instance().evaluationDate = ql.Date(3, 2, 2001)
        import ql_additive
        print(ql.Settings.instance().evaluationDate.ISO())
    """) == ["2001-02-03"]


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="needs to change the time zone")
def test_the_import_leaves_an_unset_evaluation_date_following_the_clock():
    west, east = output("""
        import os, time
        import QuantLib as ql
        import ql_additive

        for zone in ("WEST+12", "EAST-14"):  # more than a day apart
            os.environ["TZ"] = zone
            time.tzset()
            print(ql.Settings.instance().evaluationDate.ISO())
    """)
    assert west < east
