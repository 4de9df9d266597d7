"""A run in progress, on disk. docs/runs.md has the layout.

Draws go in files that are written once. `state.json` names them, and is replaced in one step after they are safe,
so a kill at any moment leaves the last whole checkpoint.
"""

import json
import os
import re
import time
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from zoo.errors import InputError
from zoo.io.write import begins, is_leftover, replacing, require_writable
from zoo.workflow.folder.outputs import keep_copy
from zoo.workflow.sampling.progress import tell
from zoo.workflow.sampling.state import Progress

FOLDER, FORMAT = "checkpoint", 2
LEAST_SECONDS, SHARE = 2.0, 0.02  # the shortest wait between checkpoints, and the most of the time they may take
_NAMES = re.compile(r"(request|state)\.json|draws-[0-9]+-[0-9]+\.npz")
# A checkpoint's files are known by how they begin: the JSON by its first keys, the draws by their first array's name.
_CONTENT = rb'\{"format": [0-9]+, "(model": "|progress": \{"tune")|PK\x03\x04.{26}0/(posterior|sample_stats)/'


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
        return (self.folder / "request.json").exists() and bool(self._files())

    def _named(self) -> list[Path]:
        return [path for path in self.folder.iterdir() if _NAMES.fullmatch(path.name)] if self.folder.is_dir() else []

    def _files(self) -> list[Path]:
        """The folder may hold a user's own files too, even of the same names."""
        return [path for path in self._named() if begins(path, _CONTENT)]

    def claim(self, force: bool) -> None:
        """Refuse to write over what no checkpoint wrote. Among a checkpoint's files that may be damage, which
        `force` sets aside."""
        if os.path.lexists(self.folder) and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file, and a run keeps a folder there. Choose another --out.")
        own = self._files()
        for path in sorted(set(self._named()) - set(own)):
            if not (force and own):
                raise InputError(
                    f"{path} already exists, and is no part of a checkpoint. Move it, or choose another --out."
                )
            keep_copy(path)
        require_writable(self.folder)

    def request(self) -> dict[str, Any] | None:
        return self._read("request.json") if self.exists() else None

    def begin(self, request: dict[str, Any], afresh: bool) -> None:
        if afresh:
            self.remove()
        self._write("request.json", request)

    def remove(self) -> None:
        own = sorted(self._files(), key=lambda path: path.name != "request.json")  # without it, the rest is never read
        for path in [*own, *filter(is_leftover, self.folder.glob(".*.tmp"))]:
            path.unlink()
        if own:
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
        for path in self._named():
            if path.name not in wanted and begins(path, _CONTENT):
                path.unlink()
