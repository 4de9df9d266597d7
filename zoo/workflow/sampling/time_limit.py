"""Holding the set-up of a sampler to `--max-time`.

Sampling looks at the clock between blocks of draws. The set-up has no such pauses, so it is abandoned from outside.
"""

import time
from collections.abc import Callable

from numba.core import event

from zoo.errors import TimeLimitError
from zoo.workflow.sampling.interrupts import AbandonedError, run_unless

# A set-up may take this many CPU seconds whatever the limit is, so that a short limit still gives a small fit's draws.
LEAST_SET_UP_SECONDS = 5.0


class WorkClock(event.Listener):
    """Counts this process's CPU seconds, except those that Numba's compiler takes.

    Install the clock as a listener of "numba:compiler_lock". Nested compilations take that lock again.
    """

    def __init__(self) -> None:
        self._depth = 0
        self._counted = 0.0
        self._since = time.process_time()

    @property
    def is_compiling(self) -> bool:
        """Whether the compiler is at work now."""
        return self._depth > 0

    @property
    def seconds(self) -> float:
        """The seconds so far."""
        return self._counted if self.is_compiling else self._counted + time.process_time() - self._since

    def on_start(self, lock_taken: event.Event) -> None:
        self._counted = self.seconds
        self._depth += 1

    def on_end(self, lock_released: event.Event) -> None:
        self._since = time.process_time()
        self._depth = max(0, self._depth - 1)


def set_up_within[T](deadline: float, set_up: Callable[[], T]) -> tuple[T, float]:
    """Call a function that sets up a sampler, unless it overruns. A compilation that has begun is always finished.

    Parameters
    ----------
    deadline : float
        On the clock of `time.perf_counter`.
    set_up : callable

    Returns
    -------
    result : object
        What `set_up` returned.
    seconds : float
        The CPU time that it took, without compiling.

    Raises
    ------
    TimeLimitError
        If the deadline has passed, and the set-up has had `LEAST_SET_UP_SECONDS`.
    """
    clock = WorkClock()

    def is_overdue() -> bool:
        return time.perf_counter() >= deadline and clock.seconds >= LEAST_SET_UP_SECONDS and not clock.is_compiling

    try:
        with event.install_listener("numba:compiler_lock", clock):
            return run_unless(is_overdue, set_up), clock.seconds
    except AbandonedError:
        raise TimeLimitError(
            "The time limit was reached while the sampler was being set up, so there are no draws. Give a longer "
            "--max-time, or fit fewer rows with --where or --from."
        ) from None
