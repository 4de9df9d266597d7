"""Compiling on several cores. Helpers fill the cache with the kernels that this process is likely to call next."""

import pickle
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core import event

from zoo.numerics import cache, late
from zoo.workflow.sampling.executor import as_worker, process_context, works_alone

MOST_HELPERS = 3
_POLL_SECONDS = 0.02


class _Crew(event.Listener):
    """The calls that are foreseen wait as files, oldest first. Whoever renames one compiles it."""

    def __init__(self, folder: Path, size: int) -> None:
        self.folder, self.size, self.helpers = folder, size, list[Any]()

    def foreseen(self, call: late.Call) -> None:
        if cache.is_kept(call.kernel):
            with suppress(OSError):
                (draft := self.folder / f"{time.time_ns()}-{uuid.uuid4().hex}").write_bytes(pickle.dumps(call))
                draft.rename(draft.with_suffix(".call"))

    def on_start(self, compiling: event.Event) -> None:
        """Numba has missed the cache."""
        if self.size and cache.is_kept(compiling.data["dispatcher"]):
            size, self.size = self.size, 0  # so that a forked helper starts none
            for _ in range(size):
                (helper := process_context().Process(target=_help, args=(self.folder,), daemon=True)).start()
                self.helpers.append(helper)

    def on_end(self, compiling: event.Event) -> None:
        pass

    def needed(self, call: late.Call) -> None:
        while self.helpers and cache.is_busy(call.kernel) and self.compile_next():
            pass

    def compile_next(self) -> bool:
        for file in sorted(self.folder.glob("*.call")):
            with suppress(OSError):
                call = pickle.loads(file.rename(file.with_suffix(".taken")).read_bytes())
                if not cache.is_busy(call.kernel):
                    call.compiled()
                return True
        return False


def _help(folder: Path) -> None:
    as_worker()
    with late.watching(crew := _Crew(folder, 0)), suppress(Exception):  # the fit will meet the error, if it matters
        while True:
            if not crew.compile_next():
                time.sleep(_POLL_SECONDS)


@contextmanager
def with_helpers(cores: int) -> Iterator[None]:
    """No helper starts unless something has to be compiled."""
    if works_alone(cores):
        yield
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        crew = _Crew(Path(folder), min(cores - 1, MOST_HELPERS))
        try:
            with late.watching(crew), event.install_listener("numba:compile", crew):
                yield
        finally:
            for helper in crew.helpers:
                helper.kill()
                helper.join()
