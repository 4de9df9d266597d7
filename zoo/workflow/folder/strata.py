"""The folder of a --by command: a run for each value, an overview of them all, and a ledger from which to resume."""

import json
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from zoo.errors import InputError
from zoo.workflow.folder import storage
from zoo.workflow.folder.changes import START_AGAIN, describe_changes, differences, refuse_changes, resumed_sampling
from zoo.workflow.folder.checkpoint import Checkpoint
from zoo.workflow.folder.files import RunFolder, tables_of
from zoo.workflow.folder.naming import NAMING, folder_names
from zoo.workflow.folder.resume import refuse_unfinished
from zoo.workflow.inputs.keywords import Settings
from zoo.workflow.inputs.request import Request
from zoo.workflow.sampling.progress import tell
from zoo.workflow.sampling.settings import Sampling, recordable

if TYPE_CHECKING:
    from zoo.workflow.run import Run

type Requests = dict[str, Request | InputError]

_OVERVIEW = (storage.STRATA, storage.FITS, storage.SUMMARY)


class StrataFolder:
    """The outputs of `zoo fit --by`. The caller holds the folder's lock.

    The ledger, `by.json`, has the settings that all the fits share, and the values whose folders are whole.

    Attributes
    ----------
    sampling : Sampling
        The given settings, over those of a resumed run.
    naming : int
        The rule that names the values' folders. An earlier run's rule is kept, so that its folders are replaced.
    """

    def __init__(self, folder: Path, settings: Settings, resume: bool, force: bool) -> None:
        self.sampling = Sampling.checked(settings.spec, **settings.sampling)
        self.naming = NAMING
        self._files = RunFolder(folder, settings.source.files)
        self._settings = settings
        self._force = force
        self._is_resumed = False
        self._column = ""
        self._names: dict[str, str] = {}
        self._saved: list[str] = []  # the values that had whole folders when this command began
        self._finished: list[str] = []  # the values that have whole folders, at the length that is now asked for

        if self._files.holds_strata():
            self._read_ledger(resume)

    def claim(self, column: str, requests: Requests) -> Requests:
        """Check that the overview can be written. Return the requests, with the priors of a resumed run."""
        folder = self._files.folder
        self._names = folder_names(sorted(requests), self.naming)
        if self._is_resumed:
            refuse_changes(folder, describe_changes({"the column": (self._column, column)}))
            requests = self._with_saved_priors(requests)
        else:
            refuse_unfinished(folder, self._force)
            self._files.refuse_earlier(self._force)

        self._files.claim(_OVERVIEW, self._force or self._is_resumed)
        self._column = column
        return requests

    def finished_run(self, value: str, request: Request) -> "Run | None":
        """Load a value's finished run, which must be of this request. Give None if it must be fitted."""
        if value not in self._finished:
            return None

        folder = self._folder_of(value).folder
        try:
            run = storage.load(folder)
        except InputError as error:
            tell(f"{error} It is being fitted again.")
            return None
        refuse_changes(folder, differences(Request.of(run.model), request), START_AGAIN)
        return run

    def begin(self, requests: dict[str, Request], with_reports: bool) -> None:
        """Claim the folders of the values that are to be fitted, and write the ledger."""
        may_replace = self._force or self._is_resumed
        for value, request in requests.items():
            tables = partial(_tables_if_buildable, request)
            self._folder_of(value).claim_run(request.spec, request.dataset, tables, with_reports, may_replace)
        self._write_ledger()

    def save(self, value: str, run: "Run", report: str | None) -> None:
        """Save one value's run and report."""
        files = self._folder_of(value)
        files.save_or_rescue(run)
        if report is not None:
            files.reports.write_text(storage.REPORT, report)

        if run.progress is not None:  # A run that the time limit ended is not finished.
            self._finished.append(value)
        self._write_ledger()

    def abandon(self) -> None:
        """Remove the ledger of a new command none of whose fits succeeded."""
        if not self._is_resumed:
            self._files.remove([storage.STRATA])

    def write_overview(self, status: pd.DataFrame, summary: pd.DataFrame) -> None:
        """Write the tables of all the fits, and remove the files of any single run that --force replaces."""
        files = self._files
        Checkpoint(files.folder).remove()
        earlier = files.earlier_files()
        if storage.POSTERIOR in earlier:
            files.reports.remove([storage.REPORT])

        files.write_csv(storage.FITS, status)
        files.write_csv(storage.SUMMARY, summary)
        files.remove(name for name in earlier if name not in _OVERVIEW)

    def _folder_of(self, value: str) -> RunFolder:
        return RunFolder(self._files.folder / self._names[value], self._files.inputs)

    def _read_ledger(self, resume: bool) -> None:
        path = self._files.folder / storage.STRATA
        try:
            ledger = dict(json.loads(path.read_text(encoding="utf-8")))
            self.naming = ledger.get("naming", 1)
            if resume:
                self._resume_from(ledger)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError) as error:
            if resume:
                raise InputError(f"{path} is damaged ({error}). Restore it, or start again with --force.") from None

    def _resume_from(self, ledger: dict[str, Any]) -> None:
        folder = self._files.folder
        spec = self._settings.spec
        refuse_changes(folder, describe_changes({"the model": (ledger["model"], spec.name)}))

        saved_sampling = recordable(ledger["sampling"])
        self.sampling = resumed_sampling(folder, spec, saved_sampling, self._settings.sampling)
        self._is_resumed = True
        self._column = ledger["column"]
        self._saved = list(ledger["finished"])
        if self.sampling.record() == saved_sampling:  # At another length, every fit is made again.
            self._finished = list(self._saved)

    def _write_ledger(self) -> None:
        ledger = {
            "model": self._settings.spec.name,
            "column": self._column,
            "sampling": self.sampling.record(),
            "finished": self._finished,
            "naming": self.naming,
        }
        self._files.write_text(storage.STRATA, json.dumps(ledger))

    def _with_saved_priors(self, requests: Requests) -> Requests:
        """In place of today's default priors, give each request those of the first saved fit that has its options."""
        requests = dict(requests)
        waiting = {value: request for value, request in requests.items() if isinstance(request, Request)}

        for saved_value in self._saved:
            if not waiting or saved_value not in self._names:
                continue
            try:
                model = storage.load(self._folder_of(saved_value).folder).model
            except InputError:
                continue

            priors = model.spec.check_priors(self._settings.with_default_priors(model.priors).prior, model.options)
            for value, request in list(waiting.items()):
                if request.options == model.options:
                    requests[value] = replace(waiting.pop(value), priors=priors)
        return requests


def _tables_if_buildable(request: Request) -> list[str]:
    with suppress(InputError):  # The fit will fail too, and say why.
        return tables_of(request.build())
    return []
