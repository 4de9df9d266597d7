"""Which files in a folder a command wrote, so that the command replaces and removes no others.

The folder's record has a line for each file written: its name, the command and the SHA-256 of its content. A line is
added before its file takes its name and is never changed, so neither a kill nor a second command can spoil the record.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from zoo.errors import InputError
from zoo.io.write import begins, csv_text, replacing, require_writable, set_aside
from zoo.workflow.sampling.progress import tell

RECORD = ".zoo-written"


class Ownership(Enum):
    """What a command knows of the file that has one of its outputs' names."""

    ABSENT = auto()
    OURS = auto()  # the command's earlier output, unchanged
    LOOKS_OURS = auto()  # with no record to prove it, so a copy is kept when the file is replaced
    INPUT = auto()  # one of the command's inputs
    EDITED = auto()  # the command's earlier output, changed since
    FOREIGN = auto()


_REFUSALS = {
    Ownership.INPUT: "is an input of this command, and no flag replaces an input. Write somewhere else.",
    Ownership.EDITED: (
        "already exists, and was changed after zoo wrote it. No flag replaces it: move it, or write elsewhere."
    ),
    Ownership.FOREIGN: (
        "already exists, and zoo {command} did not write it. No flag replaces it: move it, or write elsewhere."
    ),
}

# How each command's files begin, for files that are older than the record or were copied without it.
_BEGINNINGS = {
    "report": [rb'<!doctype html>\s+<html lang="en">.*<style>:root \{ color-scheme: only light; --ink: '],
    "predict": [
        rb"(unit|time|group|prediction_for),[^\n]*lower,[^,\n]*upper",
        rb"(unit|group),[^\n]*,quantile,rate,count,",
    ],
    "backtest": [
        rb"(origin,)?method,(horizon,)?n,mse,crps,",
        rb"(?=[^\n]*\bmethod\b)(?=[^\n]*\bcrps\b)[^\n]*,origin\r?\n",
        rb"<!doctype html>.*?<title>(NOT CONVERGED: )?Backtest: ",
    ],
    "compare": [
        rb"run,rank,",
        rb"\x89PNG.{8}IHDR\0\0\x04\x51.*Matplotlib",
        rb"<\?xml.*Matplotlib v",
        rb"%PDF.*/Type /Catalog /Pages 2",
    ],
    "simulate": [rb"[^\n]*,simulated\r?\n", rb"quantity,value\r?\n"],
}

# These commands may be given an empty temporary file to fill.
_FILLING_EMPTY_FILES = ("predict", "report", "compare")


class _Entry(NamedTuple):
    file: str
    command: str
    sha256: str  # empty where the command gives the file up


def digest(path: Path) -> str:
    """Compute a file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Outputs:
    """The files of one command in one folder.

    Parameters
    ----------
    folder : Path
    command : str
        The command's name, such as "predict".
    inputs : iterable of Path
        The files that the command reads, which are never replaced.
    headers : mapping, optional
        The first line of any output, by name, that could not otherwise be recognised.
    """

    def __init__(
        self, folder: Path, command: str, inputs: Iterable[Path] = (), headers: Mapping[str, str] | None = None
    ) -> None:
        self.folder = folder
        self.command = command
        self.inputs = list(inputs)
        self._headers = headers or {}
        self._record = folder / RECORD

    def recorded(self) -> list[str]:
        """List the command's files that are still there. The names are the folder's own, so none leads out of it."""
        names = {entry.file for entry in self._read_record() if entry.command == self.command}
        if not names:
            return []
        return sorted(names.intersection(os.listdir(self.folder)))

    def ownership(self, name: str) -> Ownership:
        """Judge the file that has this name."""
        path = self.folder / name
        if not os.path.lexists(path):
            return Ownership.ABSENT
        if not path.is_file():
            return Ownership.FOREIGN
        if any(os.path.exists(source) and path.samefile(source) for source in self.inputs):
            return Ownership.INPUT

        entries = [entry for entry in self._read_record() if entry.file == name]
        if not entries:
            return self._judge_unrecorded(path)

        digests = self._digests_written(entries)
        if not digests:
            return Ownership.FOREIGN
        if path.stat().st_size == 0 or digest(path) in digests:
            return Ownership.OURS
        return self._judge_edited(path)

    def replaceable(self, name: str) -> bool:
        """Tell whether a file of this name is there, and may be replaced."""
        return self.ownership(name) in (Ownership.OURS, Ownership.LOOKS_OURS)

    def claim(self, names: Iterable[str], force: bool) -> None:
        """Check, before any work, that these files can be written without losing anything.

        Raises
        ------
        InputError
            If a file is not the command's own, or is the command's own and `force` is False.
        """
        taken = [name for name in names if self._require_replaceable(name) is not Ownership.ABSENT]
        if taken and not force:
            raise already_exists(self.folder / taken[0])
        self._refuse_linked_record()
        require_writable(self.folder)

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Yield a temporary path that becomes the file, unless another's file has appeared there since the claim."""

        def admit(temporary: Path) -> None:
            ownership = self._require_replaceable(name)
            sha256 = digest(temporary)
            if ownership is Ownership.LOOKS_OURS and digest(self.folder / name) != sha256:
                keep_copy(self.folder / name)
            self._add_to_record(name, sha256)

        with replacing(self.folder / name, admit) as temporary:
            yield temporary

    def write_text(self, name: str, text: str) -> None:
        """Write a text file in UTF-8."""
        with self.writing(name) as temporary:
            temporary.write_text(text, encoding="utf-8")

    def write_csv(self, name: str, frame: pd.DataFrame) -> None:
        """Write a table without its index."""
        self.write_text(name, csv_text(frame))

    def remove(self, names: Iterable[str]) -> None:
        """Remove whichever of these files are the command's own. A file that has become an input is given up."""
        for name in names:
            match self.ownership(name):
                case Ownership.OURS:
                    (self.folder / name).unlink()
                case Ownership.LOOKS_OURS:
                    keep_copy(self.folder / name)
                case Ownership.INPUT:
                    self._add_to_record(name, sha256="")

        names_in_record = {entry.file for entry in self._read_record()}
        if names_in_record and names_in_record.isdisjoint(os.listdir(self.folder)):
            self._record.unlink()

    def _judge_unrecorded(self, path: Path) -> Ownership:
        if self.command in _FILLING_EMPTY_FILES and path.stat().st_size == 0:
            return Ownership.OURS

        if path.name in self._headers:
            pattern = re.escape(self._headers[path.name].encode()) + rb"\r?\n"
        else:
            pattern = b"|".join(_BEGINNINGS[self.command])
        return Ownership.LOOKS_OURS if begins(path, pattern) else Ownership.FOREIGN

    def _judge_edited(self, path: Path) -> Ownership:
        return Ownership.EDITED

    def _digests_written(self, entries: list[_Entry]) -> set[str]:
        """Collect the digests that the command has written since it last gave the file up."""
        digests: set[str] = set()
        for entry in entries:
            if entry.command != self.command:
                continue
            if entry.sha256:
                digests.add(entry.sha256)
            else:
                digests.clear()
        return digests

    def _require_replaceable(self, name: str) -> Ownership:
        path = self.folder / name
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Choose another --out.")

        ownership = self.ownership(name)
        if ownership in _REFUSALS:
            raise InputError(f"{path} {_REFUSALS[ownership].format(command=self.command)}")
        return ownership

    def _read_record(self) -> list[_Entry]:
        if not self._record.is_file():
            return []

        entries = []
        for line in self._record.read_bytes().splitlines():
            with suppress(ValueError, TypeError):  # A kill may have cut a line short.
                entries.append(_Entry(**{key: str(value) for key, value in dict(json.loads(line)).items()}))
        return entries

    def _add_to_record(self, name: str, sha256: str) -> None:
        self._refuse_linked_record()
        line = json.dumps(_Entry(name, self.command, sha256)._asdict())
        with self._record.open("ab") as file:
            file.write(b"\n" + line.encode())
            file.flush()
            os.fsync(file.fileno())

    def _refuse_linked_record(self) -> None:
        if self._record.is_symlink():
            raise InputError(f"{self._record} is a link, and zoo keeps its record of the folder there. Remove it.")


def already_exists(path: Path) -> InputError:
    """Make the error for an earlier output that only --force replaces."""
    return InputError(f"{path} already exists. Choose another --out, or add --force to replace it.")


def keep_copy(path: Path) -> None:
    """Rename a file that may be the user's to a backup, and say so."""
    backup = set_aside(path)
    tell(f"{path} may contain your own changes, so it is kept as {backup.name}.")


def one_file(path: Path, command: str, inputs: Iterable[Path], force: bool) -> Outputs:
    """Claim the only file that a command writes."""
    outputs = Outputs(path.parent, command, inputs)
    outputs.claim([path.name], force)
    return outputs
