"""A run in progress, on disk. docs/runs.md has the layout.

Draws go in files that are written once. `state.json` names them, and is replaced in one step after they are safe,
so a kill at any moment leaves the last whole checkpoint.
"""

import json
import re
import time
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from zoo.errors import InputError
from zoo.io.write import is_leftover, replacing
from zoo.workflow.progress import tell
from zoo.workflow.state import Progress

FOLDER, FORMAT = "checkpoint", 1
LEAST_SECONDS, SHARE = 2.0, 0.02  # the shortest wait between checkpoints, and the most of the time they may take


class Checkpoint:
    def __init__(self, run: Path) -> None:
        self.folder, self.spent = run / FOLDER, 0.0
        self._pieces: list[dict[str, Any]] = []
        self._due, self._failed = 0.0, False

    def _write(self, name: str, record: dict[str, Any]) -> None:
        with replacing(self.folder / name) as temporary:
            temporary.write_text(json.dumps({"format": FORMAT} | record), encoding="utf-8")

    def _read(self, name: str) -> dict[str, Any] | None:
        if not (self.folder / name).is_file():
            return None
        try:
            record = json.loads((self.folder / name).read_text(encoding="utf-8"))
            if record.pop("format") > FORMAT:
                raise InputError(f"{self.folder} has a newer format than this pymc-zoo reads. Upgrade to resume it.")
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, AttributeError) as error:
            raise self.damaged(error) from None
        return record

    def damaged(self, error: Exception) -> InputError:
        return InputError(f"{self.folder} is damaged ({error}). Restore it, or start again with --force.")

    def exists(self) -> bool:
        return (self.folder / "request.json").exists()

    def _files(self) -> list[Path]:
        """The folder may hold a user's own files too."""
        own = re.compile(r"(request|state)\.json|draws-[0-9]+-[0-9]+\.npz")
        return [path for path in self.folder.iterdir() if own.fullmatch(path.name) or is_leftover(path)]

    def request(self) -> dict[str, Any] | None:
        return self._read("request.json")

    def begin(self, request: dict[str, Any], afresh: bool) -> None:
        if afresh:
            self.remove()
        self._write("request.json", request)

    def remove(self) -> None:
        if self.folder.is_dir():
            (self.folder / "request.json").unlink(missing_ok=True)  # without it, the rest is never read
            for path in self._files():
                path.unlink()
            with suppress(OSError):
                self.folder.rmdir()

    def load(self) -> Progress | None:
        if (record := self._read("state.json")) is None:
            return None
        try:
            progress, self._pieces = Progress.of(record["progress"]), record["pieces"]
            for piece in self._pieces:
                with np.load(self.folder / Path(piece["file"]).name, allow_pickle=False) as arrays:
                    for key in arrays:
                        chain, _, name = key.partition("/")
                        progress.store(int(chain), piece["from"][int(chain)], {name: arrays[key]})
            if [chain.drawn for chain in progress.chains] != self._saved(progress):
                raise ValueError("some draws are missing")
        except (OSError, EOFError, ValueError, KeyError, TypeError, IndexError, zipfile.BadZipFile) as error:
            raise self.damaged(error) from None
        return progress

    def _saved(self, progress: Progress) -> list[int]:
        return self._pieces[-1]["to"] if self._pieces else [0] * len(progress.chains)

    def save(self, progress: Progress, urgent: bool) -> None:
        """A checkpoint that cannot be written is no reason to stop: the last one stands."""
        if not urgent and time.perf_counter() < self._due:
            return
        began = time.perf_counter()
        try:
            self._save(progress)
        except OSError as error:
            if not self._failed:
                tell(f"Warning: cannot write a checkpoint in {self.folder} ({error.strerror}). Sampling goes on.")
            self._failed = True
        cost = time.perf_counter() - began
        self.spent, self._due = self.spent + cost, time.perf_counter() + max(LEAST_SECONDS, cost / SHARE)

    def _save(self, progress: Progress) -> None:
        self._pieces = [piece for piece in self._pieces if piece["generation"] == progress.generation]
        first, last, pieces = self._saved(progress), [chain.drawn for chain in progress.chains], list(self._pieces)
        if first != last:
            file = f"draws-{progress.generation}-{len(pieces)}.npz"
            new = {
                f"{k}/{name}": v[k, first[k] : last[k]] for name, v in progress.columns.items() for k in range(len(v))
            }
            with replacing(self.folder / file) as temporary, temporary.open("wb") as opened:
                np.savez(opened, allow_pickle=False, **new)
            pieces.append({"file": file, "generation": progress.generation, "from": first, "to": last})
        self._write("state.json", {"progress": progress.record(), "pieces": pieces})
        self._pieces, wanted = pieces, {"request.json", "state.json", *(piece["file"] for piece in pieces)}
        for path in self._files():
            if path.name not in wanted:
                path.unlink()
