"""The disk cache of compiled kernels. Each `load` stands for a new process, since it imports the modules afresh."""

import errno
import importlib
import os
import sys

import pytest
from numba.core import event

from zoo.numerics import cache

IMPORTS = "from zoo.numerics.jit import kernel\n"


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A kernel that calls a kernel of another file, which reads a constant of a third."""
    (tmp_path / "outer.py").write_text(f"{IMPORTS}import callee\n@kernel\ndef f(x):\n    return callee.g() + x\n")
    (tmp_path / "callee.py").write_text(f"{IMPORTS}from limits import N\n@kernel\ndef g():\n    return N + 1\n")
    (tmp_path / "limits.py").write_text("N = 10")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path


def load(x=0):
    """Return the kernel's value, and whether it had to be compiled."""
    cache.file_digest.cache_clear()
    importlib.invalidate_caches()
    for name in ("outer", "callee", "limits"):
        sys.modules.pop(name, None)
    outer = importlib.import_module("outer")
    with event.install_recorder("numba:compile") as compilations:
        return outer.f(x), bool(compilations.buffer)


def test_a_change_to_anything_that_a_kernel_reaches_renews_it(project):
    assert load() == (11, True)
    assert load() == (11, False)

    (project / "callee.py").write_text(f"{IMPORTS}from limits import N\n@kernel\ndef g():\n    return N + 2\n")
    assert load() == (12, True)
    (project / "limits.py").write_text("N = 20")
    assert load() == (22, True)
    assert len(list(project.rglob("*.nbc"))) == 1


def test_each_list_of_argument_types_is_kept(project):
    assert load(1) == (12, True)
    assert load(0.5) == (11.5, True)
    assert load(1) == (12, False)
    assert load(0.5) == (11.5, False)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_truncated_file_is_replaced(project, pattern, share):
    load()
    (file,) = project.rglob(pattern)
    os.truncate(file, int(share * file.stat().st_size))
    assert load() == (11, True)
    load()
    assert load() == (11, False)


def test_a_full_disk_does_not_stop_a_kernel(project, monkeypatch):
    def no_space(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", no_space)
    assert load() == (11, True)
    assert not list(project.rglob("*.nb*"))


def test_a_kernel_runs_where_nothing_can_be_written(project, monkeypatch):
    def read_only(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(os, "makedirs", read_only)
    assert load() == (11, True)
    assert load() == (11, True)
