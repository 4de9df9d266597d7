"""A command's report, which another core may draw while the run is being saved."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from zoo.cli import display

if TYPE_CHECKING:
    from zoo.workflow.run import Run

# A larger run is saved first and reported afterwards, to spare memory.
_MOST_BYTES_IN_BACKGROUND = 200_000_000


def render(run: "Run") -> str:
    """Make a run's report, importing Matplotlib only then."""
    from zoo import report

    return report.render(run)


class ReportWriter(ExitStack):
    """Writes one report. Leaving the context ends any drawing that has begun."""

    _wait_for_page: Callable[[], str] | None = None

    def begin(self, run: "Run") -> None:
        """Start drawing in another process, if there is a core for that."""
        from zoo.workflow.sampling.executor import in_background

        if run.sampling.cores > 1 and run.idata.nbytes <= _MOST_BYTES_IN_BACKGROUND:
            with suppress(Exception):  # Any fault will come up again, once the draws are safe.
                _ = run.checks  # These are cached, so both processes get them for the price of one.
                _ = run.answer
                self._wait_for_page = self.enter_context(in_background(render, run, run.sampling.cores))

    def write(self, run: "Run", path: Path) -> int:
        """Write the report, and return the exit status."""
        from zoo.report import write_report

        try:
            write_report(run, path, rendered=self._wait_for_page or partial(render, run))
        except Exception as error:
            remedy = f"The run is saved in {path.parent}. Run `zoo report` to try again."
            display.error(f"The report failed ({error!r}). {remedy}")
            return 1
        display.say(f"Report: {path}")
        return 0
