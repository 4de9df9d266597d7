"""A backtest's folder. Each origin's fit keeps a checkpoint there until all the scores are written."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from zoo.errors import InputError
from zoo.workflow.folder import storage
from zoo.workflow.folder.changes import (
    START_AGAIN,
    describe_changes,
    differences,
    refuse_changes,
    refuse_resume_with_force,
    resumed_sampling,
)
from zoo.workflow.folder.checkpoint import Checkpoint
from zoo.workflow.folder.files import BACKTEST_REPORT
from zoo.workflow.folder.outputs import Outputs, Ownership
from zoo.workflow.inputs.keywords import Settings
from zoo.workflow.inputs.request import Request
from zoo.workflow.sampling.settings import Sampling

if TYPE_CHECKING:
    from zoo.models.base import Model


class BacktestFolder(Outputs):
    """The outputs of `zoo backtest`. The caller holds the folder's lock.

    Raises
    ------
    InputError
        If the folder holds an unfinished backtest, and neither `resume` nor `force` says what to do with it.
    """

    def __init__(self, folder: Path, settings: Settings, resume: bool, force: bool) -> None:
        refuse_resume_with_force(resume, force)
        super().__init__(folder, "backtest", settings.source.files)
        self._settings = settings
        self._force = force
        self._unfinished = [checkpoint for checkpoint in self._checkpoints() if checkpoint.exists()]
        self.is_resumed = resume and bool(self._unfinished)

        if self._unfinished and not (resume or force):
            raise InputError(
                f"{folder} holds an unfinished backtest. Add --resume to continue it, or --force to start again."
            )

    @property
    def report_name(self) -> str:
        """The name of the backtest's report. A run in the same folder keeps the usual name."""
        has_run = (self.folder / storage.POSTERIOR).exists() or Checkpoint(self.folder).exists()
        if has_run or self.ownership(storage.REPORT) not in (Ownership.ABSENT, Ownership.OURS):
            return BACKTEST_REPORT
        return storage.REPORT

    def reserve(self, names: list[str]) -> None:
        """Claim files, of which a resumed backtest may replace its own."""
        self.claim(names, force=self._force or self.is_resumed)

    def continued(self, requests: list[Request], holdout: int, sampling: Sampling) -> tuple[list[Request], Sampling]:
        """Put the saved requests and settings of a resumed backtest in place of these, which must agree with them."""
        if not self.is_resumed:
            return requests, sampling

        saved_requests = list(requests)
        for checkpoint in self._unfinished:
            try:
                record = checkpoint.request() or {}
                saved, saved_sampling = storage.request_of(record, "the checkpoint")
                index, saved_origins, saved_holdout = record["fold"]
            except (KeyError, TypeError, ValueError) as error:
                raise checkpoint.damaged(error) from None

            pairs = {
                "--origins": (saved_origins, len(requests)),
                "--holdout": (saved_holdout, holdout),
                "the model": (saved.spec.name, self._settings.spec.name),
            }
            if sampling.draws is not None:
                pairs["--draws"] = saved_sampling.draws, sampling.draws
            refuse_changes(self.folder, describe_changes(pairs))
            refuse_changes(self.folder, differences(saved, requests[index]), START_AGAIN)
            saved_requests[index] = saved

        sampling = resumed_sampling(self.folder, saved.spec, saved_sampling.record(), self._settings.sampling)
        return saved_requests, sampling

    def begin(self, models: list["Model"], holdout: int, sampling: Sampling) -> list[Checkpoint]:
        """Start a checkpoint for each origin's model."""
        n_origins = len(models)
        checkpoints = [Checkpoint(self.folder.absolute() / f"origin-{index + 1}") for index in range(n_origins)]
        for checkpoint in checkpoints:
            checkpoint.claim(self._force)
        if not self.is_resumed:
            self.remove_checkpoints()

        for index, (checkpoint, model) in enumerate(zip(checkpoints, models, strict=True)):
            record = storage.record(model, sampling) | {"fold": [index, n_origins, int(holdout)]}
            checkpoint.begin(record, afresh=False)
        return checkpoints

    def remove_checkpoints(self) -> None:
        """Remove every origin's checkpoint, and the origin's folder if nothing else is there."""
        for checkpoint in self._checkpoints():
            existed = checkpoint.exists()
            checkpoint.remove()
            if existed:
                with suppress(OSError):
                    checkpoint.folder.parent.rmdir()

    def _checkpoints(self) -> list[Checkpoint]:
        return [Checkpoint(path) for path in sorted(self.folder.glob("origin-*")) if path.is_dir()]
