"""Whatever is wrong with Numba's cache, the result is right. Only a person is told of the wait."""

import errno
import io
import sys
from types import SimpleNamespace

import numba
import pytest
from numba.core import caching

from ql_additive.sampling import jit


def triple(x):
    return 3 * x + 0x1234567


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    jit._explain_the_wait.cache_clear()
    return tmp_path


def compiles():
    """Run the function as a new process would, and return whether it had to be compiled."""
    function = jit.compiled(triple)
    assert function(5) == triple(5)
    return not sum(function._cache_hits.values())


DAMAGE = {
    "an empty index": ("*.nbi", lambda data: b""),
    "a garbled index": ("*.nbi", lambda data: data[:40] + data[:40:-1]),
    "half of the code": ("*.nbc", lambda data: data[: len(data) // 2]),
    "no code": ("*.nbc", lambda data: b""),
    "a changed bit": ("*.nbc", lambda data: data[:900] + bytes([data[900] ^ 1]) + data[901:]),
}


def test_a_damaged_cache_costs_one_compilation(folder):
    assert [compiles(), compiles()] == [True, False]
    for name, (pattern, damage) in DAMAGE.items():
        (file,) = folder.rglob(pattern)
        file.write_bytes(damage(file.read_bytes()))
        assert [compiles(), compiles()] == [True, False], name


@pytest.mark.parametrize(
    "owner, method, error",
    [
        (caching.IndexDataCacheFile, "_open_for_write", errno.ENOSPC),
        (caching._CacheLocator, "ensure_cache_path", errno.EROFS),
    ],
)
def test_a_cache_that_cannot_be_written_is_done_without(folder, monkeypatch, owner, method, error):
    def refuse(*arguments):
        raise OSError(error, "refused")

    monkeypatch.setattr(owner, method, refuse)
    assert [compiles(), compiles()] == [True, True]


@pytest.mark.parametrize("place", ["terminal", "notebook", "pipe"])
def test_only_a_person_is_told_of_compiling_and_only_once(folder, monkeypatch, place):
    stream = io.StringIO()
    stream.isatty = lambda: place == "terminal"
    shell = SimpleNamespace(kernel=None) if place == "notebook" else None
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    assert compiles()
    assert jit.compiled(triple)(0.5) == triple(0.5)
    jit._explain_the_wait.cache_clear()
    assert not compiles()
    assert stream.getvalue().count("compiling") == (place != "pipe")
