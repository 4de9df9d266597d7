"""Which files in a folder a command wrote, so that it replaces and removes no others.

The record has a line for each file written: its name, the command and the SHA-256 of its content. A line is added
before its file takes its name, and none is ever changed, so neither a kill nor a second command can spoil it.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal, NamedTuple

import pandas as pd

from zoo.errors import InputError
from zoo.io.write import begins, csv_text, replacing, require_writable, set_aside
from zoo.workflow.sampling.progress import tell

RECORD = ".zoo-written"
# `alike` looks like the command's output, with no record to prove it. It is replaced, and a copy is kept.
type Standing = Literal["absent", "own", "alike", "input", "changed", "foreign"]

_REFUSALS = {
    "input": "is an input of this command, and no flag replaces one. Write somewhere else.",
    "changed": "already exists, and was changed after zoo wrote it. No flag replaces it: move it, or write elsewhere.",
    "foreign": "already exists, and zoo {} did not write it. No flag replaces it: move it, or write elsewhere.",
}
# How each command's files begin, for those from before there was a record or that were copied without it.
_LOOKS = {
    "report": rb'<!doctype html>\s+<html lang="en">.*<style>:root \{ color-scheme: only light; --ink: ',
    "predict": rb"(unit|time|group|prediction_for),[^\n]*lower,[^,\n]*upper",
    "backtest": rb"(origin,)?method,(horizon,)?n,mse,crps,|<!doctype html>.*?<title>(NOT CONVERGED: )?Backtest: |"
    rb"(?=[^\n]*\bmethod\b)(?=[^\n]*\bcrps\b)[^\n]*,origin\r?\n",
    "compare": rb"run,rank,|\x89PNG.{8}IHDR\0\0\x04\x51.*Matplotlib|<\?xml.*Matplotlib v|%PDF.*/Type /Catalog /Pages 2",
    "simulate": rb"[^\n]*,simulated\r?\n|quantity,value\r?\n",
}


class _Entry(NamedTuple):
    file: str
    command: str
    sha256: str  # empty where the command gives the file up


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Outputs:
    """The files of one command in one folder. `headers` has the first lines of any that `_LOOKS` would not know."""

    def __init__(
        self, folder: Path, command: str, inputs: Iterable[Path] = (), headers: Mapping[str, str] | None = None
    ) -> None:
        self.folder, self.command, self.inputs, self._headers = folder, command, list(inputs), headers or {}
        self._record = folder / RECORD

    def _entries(self) -> list[_Entry]:
        entries = []
        for line in self._record.read_bytes().splitlines() if self._record.is_file() else ():
            with suppress(ValueError, TypeError):  # a line that a kill cut short
                entries.append(_Entry(**{key: str(value) for key, value in dict(json.loads(line)).items()}))
        return entries

    def _note(self, name: str, sha256: str) -> None:
        self._refuse_linked_record()
        with self._record.open("ab") as file:
            file.write(b"\n" + json.dumps(_Entry(name, self.command, sha256)._asdict()).encode())
            file.flush()
            os.fsync(file.fileno())

    def _refuse_linked_record(self) -> None:
        if self._record.is_symlink():
            raise InputError(f"{self._record} is a link, and zoo keeps its record of the folder there. Remove it.")

    def recorded(self) -> list[str]:
        """The command's files that are still there. The names are the folder's own, so none can lead out of it."""
        named = {entry.file for entry in self._entries() if entry.command == self.command}
        return sorted(named.intersection(os.listdir(self.folder))) if named else []

    def standing(self, name: str) -> Standing:
        path = self.folder / name
        if not os.path.lexists(path):
            return "absent"
        if not path.is_file():
            return "foreign"
        if any(os.path.exists(source) and path.samefile(source) for source in self.inputs):
            return "input"
        if not (entries := [entry for entry in self._entries() if entry.file == name]):
            return self.by_looks(path)
        digests = set[str]()
        for entry in (entry for entry in entries if entry.command == self.command):
            digests = digests | {entry.sha256} if entry.sha256 else set()
        if not digests:
            return "foreign"
        return "own" if path.stat().st_size == 0 or digest(path) in digests else self.when_changed(path)

    def by_looks(self, path: Path) -> Standing:
        if self.command in ("predict", "report", "compare") and path.stat().st_size == 0:
            return "own"  # a temporary file, made for the command to fill
        header = self._headers.get(path.name)
        pattern = _LOOKS[self.command] if header is None else re.escape(header.encode()) + rb"\r?\n"
        return "alike" if begins(path, pattern) else "foreign"

    def when_changed(self, path: Path) -> Standing:
        return "changed"

    def replaceable(self, name: str) -> bool:
        return self.standing(name) in ("own", "alike")

    def _permitted(self, name: str) -> Standing:
        if (self.folder / name).is_dir():
            raise InputError(f"Cannot write {self.folder / name}: it is a folder. Choose another --out.")
        if (standing := self.standing(name)) in _REFUSALS:
            raise InputError(f"{self.folder / name} {_REFUSALS[standing].format(self.command)}")
        return standing

    def claim(self, names: Iterable[str], force: bool) -> None:
        """Check, before any work, that `names` can be written without losing anything."""
        taken = [name for name in names if self._permitted(name) != "absent"]
        if taken and not force:
            raise already_exists(self.folder / taken[0])
        self._refuse_linked_record()
        require_writable(self.folder)

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """A temporary path that becomes the file, unless another's has appeared there since the claim."""

        def admit(temporary: Path) -> None:
            standing, sha256 = self._permitted(name), digest(temporary)
            if standing == "alike" and digest(self.folder / name) != sha256:
                keep_copy(self.folder / name)
            self._note(name, sha256)

        with replacing(self.folder / name, admit) as temporary:
            yield temporary

    def write_text(self, name: str, text: str) -> None:
        with self.writing(name) as temporary:
            temporary.write_text(text, encoding="utf-8")

    def write_csv(self, name: str, frame: pd.DataFrame) -> None:
        self.write_text(name, csv_text(frame))

    def remove(self, names: Iterable[str]) -> None:
        """Those of `names` that are the command's own. One that is now an input is the user's from here on."""
        for name in names:
            if (standing := self.standing(name)) == "own":
                (self.folder / name).unlink()
            elif standing == "alike":
                keep_copy(self.folder / name)
            elif standing == "input":
                self._note(name, "")
        if (entries := self._entries()) and not {entry.file for entry in entries} & set(os.listdir(self.folder)):
            self._record.unlink()


def already_exists(path: Path) -> InputError:
    return InputError(f"{path} already exists. Choose another --out, or add --force to replace it.")


def keep_copy(path: Path) -> None:
    tell(f"Nothing shows that {path} is as zoo wrote it, so it is kept as {set_aside(path).name}.")


def one_file(path: Path, command: str, inputs: Iterable[Path], force: bool) -> Outputs:
    """The claim of a command that writes the file `path` alone."""
    outputs = Outputs(path.parent, command, inputs)
    outputs.claim([path.name], force)
    return outputs
