"""The cache of compiled kernels."""

import os
import shutil
import subprocess
import sys
import time

import pytest

from tests.helpers import ROOT
from zoo.numerics import cache

HEAD = "from zoo.numerics.jit import kernel\n"


def write(file, text):
    """With a fixed date, as an install may leave it."""
    file.write_text(text)
    os.utime(file, (1e9, 1e9))


@pytest.mark.slow
def test_the_key_is_the_content_of_all_that_a_kernel_uses(tmp_path):
    def run(folder):
        """The kernel's value, and whether it came from the cache."""
        command = [sys.executable, "-B", "-c", "from outer import f; print(f(), len(f.stats.cache_hits))"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}
        return subprocess.check_output(command, cwd=folder, env=environment, text=True).strip()

    (first := tmp_path / "first").mkdir()
    write(first / "outer.py", f"{HEAD}import callee\n@kernel\ndef f():\n    return callee.g()\n")
    write(first / "callee.py", f"{HEAD}from limits import N\n@kernel\ndef g():\n    return N + 1\n")
    write(first / "limits.py", "N = 10")
    assert run(first) == "11 0"
    assert run(shutil.copytree(first, tmp_path / "second", copy_function=shutil.copy)) == "11 1"
    write(first / "callee.py", f"{HEAD}from limits import N\n@kernel\ndef g():\n    return N + 2\n")
    assert run(first) == "12 0"
    write(first / "limits.py", "N = 20")
    assert run(first) == "22 0"
    assert not (first / "__pycache__").exists()


def test_a_place_that_cannot_be_written_is_passed_over(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setattr(cache, "user_cache_path", lambda *_, **__: tmp_path / "file")
    monkeypatch.setattr(cache, "_HERE", tmp_path)
    assert cache._open_folder("a") == tmp_path / "__pycache__" / "kernels" / "a"
    monkeypatch.setattr(cache, "_HERE", tmp_path / "file")
    assert cache._open_folder("a") is None


def test_stale_versions_are_removed(tmp_path):
    days = {f"busy-{k:020x}": k for k in range(12)} | {f"quiet-{0:020x}": 20, f"gone-{0:020x}": 40, "notes": 99}
    for name, age in days.items():
        (tmp_path / name).mkdir()
        os.utime(tmp_path / name, (time.time() - age * 86400,) * 2)
    cache.prune(tmp_path)
    assert {folder.name for folder in tmp_path.iterdir()} == {*list(days)[:8], f"quiet-{0:020x}", "notes"}
