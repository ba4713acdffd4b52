import importlib
import logging
import sys

import pytest

pytest.importorskip("numba")

OUTER = """
from cached_inner import STEP, inner
from tensorbell_numba._base.compile import kernel

@kernel
def outer(x):
    return inner(x) + STEP
"""
INNER = """
from tensorbell_numba._base.compile import inlined
STEP = {step}

@inlined
def inner(x):
    return {factor} * x
"""


@pytest.fixture
def run(tmp_path, monkeypatch, caplog):
    """Imports the kernel afresh, as a new process does; gives outer(1), and whether it compiled."""
    from tensorbell_numba._base import cache

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.core.config.CACHE_DIR", "")
    caplog.set_level(logging.INFO, "tensorbell.progress")
    (tmp_path / "cached_outer.py").write_text(OUTER)

    def run(factor=2, step=1):
        (tmp_path / "cached_inner.py").write_text(INNER.format(factor=factor, step=step))
        for name in ("cached_inner", "cached_outer"):
            sys.modules.pop(name, None)
        cache._digest.cache_clear()
        importlib.invalidate_caches()
        caplog.clear()
        return importlib.import_module("cached_outer").outer(1), "compiling" in caplog.text

    return run


def test_a_change_in_another_file_compiles_the_kernel_again(run):
    assert run() == (3, True)
    assert run() == (3, False)
    assert run(factor=5) == (6, True)
    assert run(factor=5, step=2) == (7, True)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_damaged_cache_is_written_again(run, tmp_path, suffix, share):
    run()
    (path,) = tmp_path.glob(f"__pycache__/*.{suffix}")
    data = path.read_bytes()
    path.write_bytes(data[: int(share * len(data))])
    assert run() == (3, True)
    assert run() == (3, False)


def test_a_cache_that_cannot_be_written_is_done_without(run, tmp_path):
    run()
    (index,) = tmp_path.glob("__pycache__/*.nbi")
    index.unlink()
    index.mkdir()
    assert run() == (3, True)
