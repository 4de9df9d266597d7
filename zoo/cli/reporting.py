"""A command's report, which another core may draw while the run is being saved."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from zoo.cli import display

if TYPE_CHECKING:
    from zoo.workflow.run import Run

MOST_BYTES_BESIDE = 200_000_000  # a larger run is saved and then reported, to spare memory


def render(run: "Run") -> str:
    from zoo import report

    return report.render(run)


class Report(ExitStack):
    """Leaving it ends any drawing that has begun."""

    _rendered: Callable[[], str] | None = None

    def begin(self, run: "Run") -> None:
        from zoo.workflow.sampling.executor import in_background

        if run.sampling.cores > 1 and run.idata.nbytes <= MOST_BYTES_BESIDE:
            with suppress(Exception):  # it will come up again, once the draws are safe
                _ = run.checks, run.answer  # once, for both processes
                self._rendered = self.enter_context(in_background(render, run, run.sampling.cores))

    def write(self, run: "Run", path: Path) -> int:
        """The exit status."""
        from zoo.report import write_report

        try:
            write_report(run, path, rendered=self._rendered or partial(render, run))
        except Exception as error:
            again = f"The run is safe in {path.parent}; `zoo report` tries again."
            display.error(f"The report failed ({error!r}). {again}")
            return 1
        display.say(f"Report: {path}")
        return 0
