"""A backtest's folder. Each origin's fit keeps a checkpoint there until all the scores are written."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from zoo.errors import InputError
from zoo.workflow.folder import storage
from zoo.workflow.folder.checkpoint import Checkpoint
from zoo.workflow.folder.files import BESIDE_A_RUN
from zoo.workflow.folder.outputs import Outputs
from zoo.workflow.folder.resume import READ_DIFFERENTLY, differences, refuse_both, refuse_changes, resumed_settings
from zoo.workflow.inputs.keywords import Settings
from zoo.workflow.inputs.request import Request
from zoo.workflow.sampling.settings import Sampling

if TYPE_CHECKING:
    from zoo.models.base import Model


class BacktestFolder(Outputs):
    """The caller holds its lock."""

    def __init__(self, folder: Path, settings: Settings, resume: bool, force: bool) -> None:
        refuse_both(resume, force)
        super().__init__(folder, "backtest", settings.source.files)
        self._settings, self._force = settings, force
        self._unfinished = [own for own in self._found() if own.exists()]
        self.resumed = resume and bool(self._unfinished)
        if self._unfinished and not (resume or force):
            raise InputError(
                f"{folder} holds an unfinished backtest. Add --resume to go on with it, or --force to start again."
            )

    def _found(self) -> list[Checkpoint]:
        return [Checkpoint(path) for path in sorted(self.folder.glob("origin-*")) if path.is_dir()]

    def checkpoint(self, place: int) -> Checkpoint:
        return Checkpoint(self.folder.absolute() / f"origin-{place + 1}")

    @property
    def report(self) -> str:
        """A run in the same folder keeps the usual name."""
        taken = (self.folder / storage.POSTERIOR).exists() or Checkpoint(self.folder).exists()
        return BESIDE_A_RUN if taken or self.standing(storage.REPORT) not in ("absent", "own") else storage.REPORT

    def reserve(self, names: list[str]) -> None:
        self.claim(names, self._force or self.resumed)

    def continued(self, requests: list[Request], holdout: int, how: Sampling) -> tuple[list[Request], Sampling]:
        """These, or those of the backtest that is resumed. It must be of the same requests."""
        if not self.resumed:
            return requests, how
        begun = list(requests)
        for checkpoint in self._unfinished:
            try:
                record = checkpoint.request() or {}
                (saved, was), (place, origins, held) = storage.request_of(record, "the checkpoint"), record["fold"]
            except (KeyError, TypeError, ValueError) as error:
                raise checkpoint.damaged(error) from None
            pairs: dict[str, tuple[object, object]] = {
                "--origins": (origins, len(requests)),
                "--holdout": (held, holdout),
            }
            pairs["the model"] = saved.spec.name, requests[0].spec.name
            changes = [f"{name} ({a}, not {b})" for name, (a, b) in pairs.items() if a != b]
            refuse_changes(self.folder, changes)
            refuse_changes(self.folder, differences(saved, requests[place]), READ_DIFFERENTLY)
            begun[place] = saved
        asked = self._settings.sampling
        refuse_changes(self.folder, [f"--draws ({was.draws}, not {how.draws})"] * (how.draws not in (None, was.draws)))
        return begun, resumed_settings(self.folder, saved.spec, was.record(), asked)

    def begin(self, models: list["Model"], holdout: int, how: Sampling) -> list[Checkpoint]:
        checkpoints = [self.checkpoint(place) for place in range(len(models))]
        for checkpoint in checkpoints:
            checkpoint.claim(self._force)
        if not self.resumed:
            self.tidy()
        for place, (checkpoint, model) in enumerate(zip(checkpoints, models, strict=True)):
            checkpoint.begin(storage.record(model, how) | {"fold": [place, len(models), int(holdout)]}, afresh=False)
        return checkpoints

    def tidy(self) -> None:
        for checkpoint in self._found():
            ours = checkpoint.exists()
            checkpoint.remove()
            if ours:
                with suppress(OSError):
                    checkpoint.folder.parent.rmdir()
