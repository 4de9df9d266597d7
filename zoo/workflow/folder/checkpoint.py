"""A run in progress, on disk. docs/runs.md has the layout.

Draws go in files that are written once. `state.json` names those files, and is replaced in one step after they are
safe, so a kill at any moment leaves the last whole checkpoint.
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

FOLDER = "checkpoint"
REQUEST = "request.json"
STATE = "state.json"
FORMAT = 2

# The shortest wait between checkpoints.
LEAST_SECONDS = 2.0

# The largest share of the time that checkpoints may take.
SHARE = 0.02

_FILE_NAMES = re.compile(r"(request|state)\.json|draws-[0-9]+-[0-9]+\.npz")

# A checkpoint's files are known by how they begin: the JSON by its first keys, the draws by their first array's name.
_BEGINNING = rb'\{"format": [0-9]+, "(model": "|progress": \{"tune")|PK\x03\x04.{26}0/(posterior|sample_stats)/'


class Checkpoint:
    """The checkpoint within a run's folder.

    Attributes
    ----------
    folder : Path
    seconds_spent : float
        The time that `save` has taken.
    """

    def __init__(self, run_folder: Path) -> None:
        self.folder = run_folder / FOLDER
        self.seconds_spent = 0.0
        # For each file of draws: its name, its generation, and the range of each chain's draws that it holds.
        self._pieces: list[dict[str, Any]] = []
        self._next_save = 0.0
        self._has_warned = False

    def exists(self) -> bool:
        """Tell whether the folder holds an unfinished run."""
        return (self.folder / REQUEST).exists() and bool(self._own_files())

    def has_state(self) -> bool:
        """Tell whether the chains have been started."""
        return (self.folder / STATE).exists()

    def damaged(self, error: Exception) -> InputError:
        """Make the error for a checkpoint that cannot be read."""
        return InputError(f"{self.folder} is damaged ({error}). Restore it, or start again with --force.")

    def claim(self, force: bool) -> None:
        """Refuse to write over what no checkpoint wrote.

        Among a checkpoint's own files, an unrecognised file may be a damaged one, which `force` sets aside.
        """
        if os.path.lexists(self.folder) and not self.folder.is_dir():
            raise InputError(f"{self.folder} is a file, but a run needs a folder of that name. Choose another --out.")

        own_files = self._own_files()
        for path in sorted(set(self._files_with_own_names()) - set(own_files)):
            if not (force and own_files):
                raise InputError(
                    f"{path} already exists, and is not part of a checkpoint. Move it, or choose another --out."
                )
            keep_copy(path)
        require_writable(self.folder)

    def begin(self, request: dict[str, Any], afresh: bool) -> None:
        """Write the record of what is being fitted. With `afresh`, an earlier checkpoint is removed first."""
        if afresh:
            self.remove()
        self._write_json(REQUEST, request)

    def request(self) -> dict[str, Any] | None:
        """Read the record of what is being fitted, if there is a checkpoint."""
        return self._read_json(REQUEST) if self.exists() else None

    def remove(self) -> None:
        """Remove the checkpoint's own files, and its folder if nothing else is there."""
        # The request goes first, because without it the rest is never read.
        own_files = sorted(self._own_files(), key=lambda path: path.name != REQUEST)
        leftovers = [path for path in self.folder.glob(".*.tmp") if is_leftover(path)]
        for path in own_files + leftovers:
            path.unlink()

        if own_files:
            with suppress(OSError):
                self.folder.rmdir()

    def load(self) -> Progress | None:
        """Read the chains and their draws, or give None if the chains were never started.

        Raises
        ------
        InputError
            If the checkpoint is damaged.
        """
        record = self._read_json(STATE)
        if record is None:
            return None

        try:
            progress = Progress.from_record(record["progress"])
            self._pieces = record["pieces"]
            for piece in self._pieces:
                self._load_piece(piece, progress)
            if [chain.drawn for chain in progress.chains] != self._draws_saved(progress):
                raise ValueError("some draws are missing")
        except (OSError, EOFError, ValueError, KeyError, TypeError, IndexError, zipfile.BadZipFile) as error:
            raise self.damaged(error) from None
        return progress

    def save(self, progress: Progress, urgent: bool) -> None:
        """Write a checkpoint if one is due or `urgent`. If that fails, the last one stands and the run goes on."""
        began = time.perf_counter()
        if not urgent and began < self._next_save:
            return

        try:
            self._write_progress(progress)
        except OSError as error:
            if not self._has_warned:
                tell(f"Warning: cannot write a checkpoint in {self.folder} ({error.strerror}). Sampling continues.")
            self._has_warned = True

        ended = time.perf_counter()
        self.seconds_spent += ended - began
        self._next_save = ended + max(LEAST_SECONDS, (ended - began) / SHARE)

    def _load_piece(self, piece: dict[str, Any], progress: Progress) -> None:
        with np.load(self.folder / Path(piece["file"]).name, allow_pickle=False) as arrays:
            for key in arrays:
                chain, _, name = key.partition("/")
                progress.store(int(chain), piece["from"][int(chain)], {name: arrays[key]})

    def _draws_saved(self, progress: Progress) -> list[int]:
        if self._pieces:
            return self._pieces[-1]["to"]
        return [0] * len(progress.chains)

    def _write_progress(self, progress: Progress) -> None:
        # Thinning starts a new generation, whose draws are all written again.
        self._pieces = [piece for piece in self._pieces if piece["generation"] == progress.generation]
        pieces = list(self._pieces)

        first = self._draws_saved(progress)
        last = [chain.drawn for chain in progress.chains]
        if first != last:
            file = f"draws-{progress.generation}-{len(pieces)}.npz"
            self._write_draws(file, progress, first, last)
            pieces.append({"file": file, "generation": progress.generation, "from": first, "to": last})

        self._write_json(STATE, {"progress": progress.record(), "pieces": pieces})
        self._pieces = pieces

        in_use = {REQUEST, STATE, *(piece["file"] for piece in pieces)}
        for path in self._files_with_own_names():
            if path.name not in in_use and begins(path, _BEGINNING):
                path.unlink()

    def _write_draws(self, file: str, progress: Progress, first: list[int], last: list[int]) -> None:
        arrays = {}
        for name, values in progress.columns.items():
            for chain, chain_values in enumerate(values):
                arrays[f"{chain}/{name}"] = chain_values[first[chain] : last[chain]]

        with replacing(self.folder / file) as temporary, temporary.open("wb") as opened:
            np.savez(opened, allow_pickle=False, **arrays)

    def _write_json(self, name: str, record: dict[str, Any]) -> None:
        with replacing(self.folder / name) as temporary:
            temporary.write_text(json.dumps({"format": FORMAT} | record), encoding="utf-8")

    def _read_json(self, name: str) -> dict[str, Any] | None:
        path = self.folder / name
        if not path.is_file():
            return None

        try:
            record = json.loads(path.read_text(encoding="utf-8"))
            if record.pop("format") > FORMAT:
                raise InputError(f"{self.folder} has a newer format than this pymc-zoo reads. Upgrade to resume it.")
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError, AttributeError) as error:
            raise self.damaged(error) from None
        return record

    def _files_with_own_names(self) -> list[Path]:
        if not self.folder.is_dir():
            return []
        return [path for path in self.folder.iterdir() if _FILE_NAMES.fullmatch(path.name)]

    def _own_files(self) -> list[Path]:
        """The folder may hold a user's files too, even under the same names."""
        return [path for path in self._files_with_own_names() if begins(path, _BEGINNING)]
