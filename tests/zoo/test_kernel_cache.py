"""Whatever happens to the files of a compiled kernel, it gives the value of its present source."""

import gc
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core import caching

from itemzoo.zoo.runtime.compiled import kernel

SOURCE = """
from itemzoo.zoo.runtime.compiled import cached_kernel

@cached_kernel
def value():
    return {}
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import a kernel afresh, and return its value and whether it came from the cache."""
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")

    def value_of(number):
        (path := tmp_path / "own.py").write_text(SOURCE.format(number))
        spec = importlib.util.spec_from_file_location("own", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "own", module)
        spec.loader.exec_module(module)
        return module.value(), bool(module.value.dispatcher.stats.cache_hits)

    return value_of


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:900] + bytes(9) + b[909:]]
)
def test_a_damaged_file_is_compiled_again_and_mended(run, tmp_path, damage):
    assert [run(1), run(1)] == [(1, False), (1, True)]
    (file,) = tmp_path.glob("__pycache__/*.nb*")
    file.write_bytes(damage(file.read_bytes()))
    assert [run(1), run(1)] == [(1, False), (1, True)]


def test_a_failed_write_never_brings_back_old_code(run, tmp_path, monkeypatch):
    def full_disk(*arguments):
        raise OSError(28, "No space left on device")

    run(1)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", full_disk)
        assert run(2) == (2, False)
    assert [run(2), run(2)] == [(2, False), (2, True)]
    assert len(list(tmp_path.glob("__pycache__/*"))) == 1


def test_a_kernel_runs_where_no_folder_can_be_written(run, monkeypatch):
    def read_only(self):
        raise OSError(30, "Read-only file system")

    base = getattr(caching, "_CacheLocator", None) or caching.CacheLocator
    monkeypatch.setattr(base, "ensure_cache_path", read_only)
    assert [run(1), run(1)] == [(1, False), (1, False)]


GRAPH = """
import numpy as np, itemzoo.zoo.runtime.compiled as compiled, pytensor.tensor as pt
x = pt.dscalar()
print(compiled.compile_threadsafe([x], [x + 1])[0](np.array(1.0))[0])
"""


def printed(script, **environment):
    options = {"env": os.environ | environment, "capture_output": True, "text": True, "check": True}
    return subprocess.run([sys.executable, "-c", script], **options).stdout.strip()


@pytest.mark.slow
def test_a_graph_is_compiled_again_after_its_files_were_cut_short(tmp_path):
    folder = {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}", "NUMBA_CACHE_DIR": ""}
    assert printed(GRAPH, **folder) == "2.0"
    files = list(tmp_path.rglob("*.nb[ci]"))
    assert files
    for file in files:
        os.truncate(file, file.stat().st_size // 2)
    assert printed(GRAPH, **folder) == "2.0"


@pytest.mark.slow
def test_two_variables_stand_in_for_a_home_that_cannot_be_written(tmp_path):
    (home := tmp_path / "a file").touch()  # not even root can make a folder in it
    script = (
        "import itemzoo as iz; print(len(iz.summary(iz.fit(iz.Logistic(iz.datasets.lsat7())))))"
    )
    folders = {"XDG_CACHE_HOME": str(tmp_path), "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    assert printed(script, HOME=str(home), **folders) == "20"


def test_a_kernel_can_call_another_and_leaves_garbage_collection_on():
    def filled(n):
        return np.full(n, 3)[0] * n

    inner = kernel(filled)
    assert kernel(lambda n: inner(n) + 1)(2) == 7
    assert gc.isenabled()
