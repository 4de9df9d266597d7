"""The files of a run folder: claiming them before the sampling, and replacing an earlier run's after it."""

import re
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from zoo.errors import InputError
from zoo.io.tables.dataset import Dataset
from zoo.io.write import begins, csv_text
from zoo.models.spec import ModelSpec
from zoo.workflow.folder import areas, storage
from zoo.workflow.folder.outputs import Outputs, Standing, already_exists
from zoo.workflow.folder.storage import AREAS, CHECKS, FITS, POSTERIOR, REPORT, STRATA, SUMMARY
from zoo.workflow.sampling.progress import tell

if TYPE_CHECKING:
    from zoo.models.base import Model
    from zoo.workflow.run import Run

BESIDE_A_RUN = "backtest.html"  # the name of a backtest's report, in a folder that it shares
_LEDGER = rb'\{\s*"model": "[^"]*",\s*"column": '
_LAST_INTERVAL = r"(,[^,\n]*){2}(?=\n)"  # the columns that an older summary lacks
_BY_TABLES = {
    FITS: rb"[^\n]*,folder,status,detail(,checks_passed)?\r?\n",
    SUMMARY: rb"[^\n]*,quantity,mean,sd,[^\n]*,converged",
}


class RunFolder(Outputs):
    def __init__(self, folder: Path, inputs: Iterable[Path] = ()) -> None:
        super().__init__(folder, "fit", inputs)
        self.reports = Outputs(folder, "report", self.inputs)

    @cached_property
    def _earlier_tables(self) -> dict[str, str]:
        """What the run that is here would write today."""
        try:
            run = storage.load(self.folder / POSTERIOR)
        except InputError:
            return {}
        tables = {"summary": run.summary.reset_index()} | run.tables()
        tables |= {} if run.saved_checks is None else {"checks": run.checks.frame()}
        return {f"{name}.csv": csv_text(frame) for name, frame in tables.items()}

    def by_looks(self, path: Path) -> Standing:
        """A folder with no record is known by its posterior or its `by.json`, and the tables by those."""
        if path.name == POSTERIOR:
            return {"run": "own", "damaged": "alike"}.get(storage.kind_of(path), "foreign")  # type: ignore[return-value]
        if path.name == STRATA:
            return "own" if begins(path, _LEDGER) else "foreign"
        if path.name == AREAS:
            return "alike" if begins(path, re.escape(areas.OPENING.encode())) else "foreign"
        if path.name in _BY_TABLES and self.holds_strata() and begins(path, _BY_TABLES[path.name]):
            return "alike"
        if path.name == SUMMARY and not begins(path, rb"quantity,mean,sd,"):
            return "foreign"
        if (text := self._earlier_tables.get(path.name)) is None:
            return "alike" if path.name == SUMMARY and self.replaceable(POSTERIOR) else "foreign"
        found = path.read_text(encoding="utf-8", errors="replace")
        if found == text or (path.name == SUMMARY and found == re.sub(_LAST_INTERVAL, "", text)):
            return "own"
        columns, expected = (own.partition("\n")[0].split(",") for own in (found, text))
        return "alike" if columns[0] == expected[0] and 2 * len({*columns} & {*expected}) > len(expected) else "foreign"

    def when_changed(self, path: Path) -> Standing:
        """Fitting again is the remedy for damage to the files that only zoo reads."""
        damaged = path.name == STRATA or (path.name == POSTERIOR and storage.kind_of(path) == "damaged")
        return "alike" if damaged else "changed"

    def holds_strata(self) -> bool:
        return self.replaceable(STRATA)

    def refuse_earlier(self, force: bool) -> None:
        """The part of a claim that needs no model."""
        if not force and (self.replaceable(POSTERIOR) or self.holds_strata()):
            raise already_exists(self.folder / (STRATA if self.holds_strata() else POSTERIOR))

    def claim_run(
        self, spec: ModelSpec, dataset: Dataset, tables: Callable[[], Iterable[str]], report: bool, force: bool
    ) -> None:
        """`tables` tells which of the model's tables this run has. It is asked only if one's name is taken."""
        self.refuse_earlier(force)
        self.claim([POSTERIOR, SUMMARY, CHECKS, *[AREAS] * areas.has_shapes(dataset)], force)
        if REPORT in (backtest := Outputs(self.folder, "backtest")).recorded() and backtest.standing(REPORT) == "own":
            backtest.write_text(BESIDE_A_RUN, (self.folder / REPORT).read_text(encoding="utf-8"))
            backtest.remove([REPORT])
        self.reports.claim([REPORT] * report, force)
        try:
            self.claim([f"{name}.csv" for name in spec.tables], force)
        except InputError:
            self.claim([f"{name}.csv" for name in tables()], force)

    def earlier_files(self) -> list[str]:
        """What a run that is here wrote, or may have. Ask before its posterior is replaced."""
        names = self.recorded()
        if POSTERIOR not in names and self.replaceable(POSTERIOR):
            names += [*self._earlier_tables, AREAS, POSTERIOR]
        if self.holds_strata():
            names += [SUMMARY, FITS, STRATA]
        return sorted(set(names), key=lambda name: (name in (POSTERIOR, STRATA), name))  # those two vouch for the rest

    def save(self, run: "Run") -> None:
        """The posterior first, and then nothing that described an earlier run is left."""
        earlier = self.earlier_files()
        with self.writing(POSTERIOR) as temporary:
            storage.write_posterior(run, temporary)
        self.remove(name for name in earlier if name != POSTERIOR)
        self.reports.remove([REPORT] * (POSTERIOR in earlier))
        self.write_csv(SUMMARY, run.summary.reset_index())
        self.write_csv(CHECKS, run.checks.frame())
        for name, frame in run.tables().items():
            self.write_csv(f"{name}.csv", frame)
        if areas.has_shapes(run.model.dataset) and not run.interrupted:
            try:
                text = areas.areas_text(run)
            except Exception as error:  # it may need the report's maps, and a fault there must lose nothing
                tell(f"{AREAS} could not be made ({error!r}). The rest of the run is saved.")
            else:
                self.write_text(AREAS, text)


def tables_of(model: "Model") -> list[str]:
    """The names of the tables that a run of this model will have."""
    import numpy as np

    from zoo.workflow.sampling.chains import throwaway_draws

    with np.errstate(all="ignore"):
        return list(model.tables(throwaway_draws(model, 10)))
