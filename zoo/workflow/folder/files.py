"""The files of a run's folder: claiming them before the sampling, and replacing an earlier run's files after it."""

import re
import tempfile
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from zoo.errors import InputError
from zoo.io.tables.dataset import Dataset
from zoo.io.write import begins, csv_text
from zoo.models.spec import ModelSpec
from zoo.workflow.folder import areas, storage
from zoo.workflow.folder.outputs import Outputs, Ownership, already_exists
from zoo.workflow.folder.storage import AREAS, CHECKS, FITS, POSTERIOR, REPORT, RESULTS, STRATA, SUMMARY
from zoo.workflow.process import one_thread_at_a_time
from zoo.workflow.sampling.progress import stage, tell

if TYPE_CHECKING:
    from zoo.models.base import Model
    from zoo.workflow.run import Run

# The name of a backtest's report in a folder that the backtest shares with a run.
BACKTEST_REPORT = "backtest.html"

# How a run's files begin, for a folder that has no record.
_SUMMARY_BEGINNING = rb"quantity,mean,sd,"
_LEDGER_BEGINNING = rb'\{\s*"model": "[^"]*",\s*"column": '
_OVERVIEW_BEGINNINGS = {
    FITS: rb"[^\n]*,folder,status,detail(,checks_passed)?\r?\n",
    SUMMARY: rb"[^\n]*,quantity,mean,sd,[^\n]*,converged",
}

# The last two columns of a summary, which an older summary lacks.
_LAST_TWO_COLUMNS = r"(,[^,\n]*){2}(?=\n)"

_POSTERIOR_OWNERSHIP = {"run": Ownership.OURS, "damaged": Ownership.LOOKS_OURS, "other": Ownership.FOREIGN}


class RunFolder(Outputs):
    """The outputs of `zoo fit`. The report is in `reports`, because `zoo report` writes it too."""

    def __init__(self, folder: Path, inputs: Iterable[Path] = ()) -> None:
        super().__init__(folder, "fit", inputs)
        self.reports = Outputs(folder, "report", self.inputs)

    def holds_strata(self) -> bool:
        """Tell whether the folder holds the fits of a --by command."""
        return self.replaceable(STRATA)

    def refuse_earlier(self, force: bool) -> None:
        """Refuse to replace an earlier run without `force`. This is the part of a claim that needs no model."""
        if force:
            return
        for name in (STRATA, POSTERIOR):
            if self.replaceable(name):
                raise already_exists(self.folder / name)

    @stage("Checking the output folder")
    def claim_run(
        self, spec: ModelSpec, dataset: Dataset, tables: Callable[[], Iterable[str]], report: bool, force: bool
    ) -> None:
        """Check, before the sampling, that a run can be saved here without losing anything.

        Parameters
        ----------
        spec : ModelSpec
        dataset : Dataset
        tables : callable
            Tells which of the spec's tables this run has. That is slow, so it is asked only if a name is taken.
        report : bool
            Whether a report will be written.
        force : bool
            Whether an earlier run may be replaced.
        """
        self.refuse_earlier(force)
        names = [POSTERIOR, SUMMARY, CHECKS]
        if areas.has_shapes(dataset):
            names.append(AREAS)
        self.claim(names, force)

        self._move_backtest_report()
        self.reports.claim([REPORT] if report else [], force)

        try:
            self.claim([f"{name}.csv" for name in spec.tables], force)
        except InputError:
            self.claim([f"{name}.csv" for name in tables()], force)

    def earlier_files(self) -> list[str]:
        """List what a run that is here wrote, or may have written. Ask before its posterior is replaced."""
        names = self.recorded()
        if POSTERIOR not in names and self.replaceable(POSTERIOR):
            names += [*self._earlier_tables, AREAS, POSTERIOR]
        if self.holds_strata():
            names += [SUMMARY, FITS, STRATA]

        # The posterior and the ledger vouch for the rest, so they must be removed last.
        return sorted(set(names), key=lambda name: (name in (POSTERIOR, STRATA), name))

    @stage("Saving the run")
    def save(self, run: "Run") -> None:
        """Write the posterior, then remove all that described an earlier run, and then write the tables."""
        earlier = self.earlier_files()
        with self.writing(POSTERIOR) as temporary:
            storage.write_posterior(run, temporary)

        self.remove(name for name in earlier if name != POSTERIOR)
        if POSTERIOR in earlier:
            self.reports.remove([REPORT])

        self.write_csv(SUMMARY, run.estimates.reset_index())
        self.write_csv(CHECKS, run.checks.frame())
        for name, table in run.tables().items():
            self.write_csv(f"{name}.csv", table)
        self._write_results(run)
        if areas.has_shapes(run.model.dataset) and not run.interrupted:
            self._write_areas(run)

    def save_or_rescue(self, run: "Run") -> None:
        """Save a run here, or else in a temporary folder that the `OSError` names."""
        try:
            self.save(run)
        except (OSError, InputError) as error:
            reason = str(getattr(error, "strerror", None) or error).rstrip(".")
            failure = f"Cannot save the run in {self.folder}: {reason}."
            try:
                spare = Path(tempfile.mkdtemp(prefix="zoo-run-"))
                RunFolder(spare).save(run)
            except (OSError, InputError):
                raise OSError(f"{failure} Free some disk space, then add --resume to finish the run.") from None
            raise OSError(f"{failure} It is saved in {spare} instead. Or free some space, and add --resume.") from None

    def _write_results(self, run: "Run") -> None:
        """Many people have a file of this name, which must neither be lost nor stand in the way of a fit."""
        if self.ownership(RESULTS) is Ownership.ABSENT or self.replaceable(RESULTS):
            self.write_csv(RESULTS, run.results())
        else:
            tell(f"{self.folder / RESULTS} is your own or was edited, so it is kept. It does not describe this fit.")

    def _write_areas(self, run: "Run") -> None:
        try:
            text = areas.areas_text(run)
        except Exception as error:  # The file may need the report's maps, and a fault there must lose nothing.
            tell(f"{AREAS} could not be made ({error!r}). The rest of the run is saved.")
        else:
            self.write_text(AREAS, text)

    def _move_backtest_report(self) -> None:
        backtest = Outputs(self.folder, "backtest")
        if REPORT in backtest.recorded() and backtest.ownership(REPORT) is Ownership.OURS:
            backtest.write_text(BACKTEST_REPORT, (self.folder / REPORT).read_text(encoding="utf-8"))
            backtest.remove([REPORT])

    @cached_property
    def _earlier_tables(self) -> dict[str, str]:
        """The text of each table that the run which is here would write today."""
        try:
            run = storage.load(self.folder / POSTERIOR)
        except InputError:
            return {}

        tables = {"summary": run.estimates.reset_index(), "results": run.results()} | run.tables()
        if run.saved_checks is not None:
            tables["checks"] = run.checks.frame()
        return {f"{name}.csv": csv_text(table) for name, table in tables.items()}

    def _judge_unrecorded(self, path: Path) -> Ownership:
        """A folder with no record is known by its posterior or its ledger, and its tables are known by those two."""
        if path.name == POSTERIOR:
            return _POSTERIOR_OWNERSHIP[storage.kind_of(path)]
        if path.name == STRATA:
            return Ownership.OURS if begins(path, _LEDGER_BEGINNING) else Ownership.FOREIGN
        if path.name == AREAS:
            return Ownership.LOOKS_OURS if begins(path, re.escape(areas.OPENING.encode())) else Ownership.FOREIGN
        if path.name in _OVERVIEW_BEGINNINGS and self.holds_strata() and begins(path, _OVERVIEW_BEGINNINGS[path.name]):
            return Ownership.LOOKS_OURS
        return self._judge_unrecorded_table(path)

    def _judge_unrecorded_table(self, path: Path) -> Ownership:
        is_summary = path.name == SUMMARY
        if is_summary and not begins(path, _SUMMARY_BEGINNING):
            return Ownership.FOREIGN

        expected = self._earlier_tables.get(path.name)
        if expected is None:
            return Ownership.LOOKS_OURS if is_summary and self.replaceable(POSTERIOR) else Ownership.FOREIGN

        text = path.read_text(encoding="utf-8", errors="replace")
        if text == expected or (is_summary and text == re.sub(_LAST_TWO_COLUMNS, "", expected)):
            return Ownership.OURS
        return Ownership.LOOKS_OURS if _has_similar_header(text, expected) else Ownership.FOREIGN

    def _judge_edited(self, path: Path) -> Ownership:
        """Fitting again is the remedy for damage to the files that only zoo reads."""
        is_damaged = path.name == STRATA or (path.name == POSTERIOR and storage.kind_of(path) == "damaged")
        return Ownership.LOOKS_OURS if is_damaged else Ownership.EDITED


def _has_similar_header(text: str, expected_text: str) -> bool:
    """Tell whether a CSV file has the expected first column, and most of the others."""
    columns = text.partition("\n")[0].split(",")
    expected = expected_text.partition("\n")[0].split(",")
    return columns[0] == expected[0] and len(set(columns) & set(expected)) > len(expected) / 2


@one_thread_at_a_time()
def tables_of(model: "Model") -> list[str]:
    """Find the names of the tables that a run of this model will have, by making them from a few draws."""
    from zoo.workflow.sampling.chains import throwaway_draws

    with np.errstate(all="ignore"):
        return list(model.tables(throwaway_draws(model, 10)))
