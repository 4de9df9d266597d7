"""Compressed files and zip archives. They are unpacked in memory, and never beyond the limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from zoo.errors import InputError
from zoo.io import limits
from zoo.io.formats import kinds, parts, text, workbooks
from zoo.io.reading import Reading

FAULTS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError, RuntimeError)
MOST_LAYERS = 3
_STREAMS: dict[str, Callable[[IO[bytes]], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_TABLE = r".*\.(csv|tsv|xls[xmb]?|ods|dta|z?sav|por|sas7bdat|xpt|rds|rda|rdata|parquet|feather|arrow|jsonl?)(\.gz)?"
_ABOUT = r"read.?me|meta.?data|code.?book|dictionary|licen[cs]e"
_DOCUMENTS = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "Index/Document.iwa": "an Apple Numbers or Pages document",
    "content.xml": "an OpenDocument text or presentation",
}


class File(NamedTuple):
    name: str
    raw: bytes
    how: Reading  # without the `--sheet` that chose this file
    beside: Callable[[str], bytes | None]  # another file of its folder, by name


def opened(path: Path, how: Reading) -> File:
    def beside(name: str) -> bytes | None:
        return text.read_bytes(other) if (other := path.with_name(name)).is_file() else None

    return File(text.name_of(path), text.read_bytes(path), how, beside)


def unpacked(file: File, notes: list[str], layers: int = 0) -> list[File]:
    """The file itself, or what it holds."""
    kind = kinds.kind_of(file.raw)
    if kind != "zip" and kind not in _STREAMS:
        return [file]
    if layers == MOST_LAYERS:
        raise InputError(f"{file.name} is packed more than {MOST_LAYERS} times over. Unpack it first.")
    try:
        if kind in _STREAMS:
            inner = [file._replace(raw=_drained(_STREAMS[kind](io.BytesIO(file.raw)), file.name))]
        elif workbooks.is_workbook(archive := zipfile.ZipFile(io.BytesIO(file.raw))):
            return [file]
        else:
            inner = _members(archive, file, notes)
    except InputError:
        raise
    except FAULTS as error:
        raise kinds.damaged(file.name, _what(file, kind), error) from None
    found = list[File]()
    for own in inner:
        found += unpacked(own, notes, layers + 1)
        limits.require_unpacked(sum(len(each.raw) for each in found), file.name)
    return found


def _what(file: File, kind: str) -> str:
    """A workbook is a zip file, and R compresses its files, but their users need not know that."""
    if re.search(r"\.(xls[xmb]|ods)$", file.name, re.IGNORECASE):
        return "workbook"
    return "R file" if re.search(r"\.(rds|rda|rdata)$", file.name, re.IGNORECASE) else f"{kind} file"


def _drained(stream: IO[bytes], name: str) -> bytes:
    whole = io.BytesIO()
    while chunk := stream.read(4_000_000):
        whole.write(chunk)
        if whole.tell() > limits.MOST_UNPACKED_BYTES:
            raise InputError(
                f"{name} has too many bytes when unpacked; the limit is {limits.MOST_UNPACKED_BYTES:,}. "
                + limits.SMALLER
            )
    return whole.getvalue()


def _members(archive: zipfile.ZipFile, file: File, notes: list[str]) -> list[File]:
    names = [own for own in archive.namelist() if not re.search(r"/$|(^|/)(\.[^./]|__MACOSX/|~\$)", own)]
    for part in (part for part in _DOCUMENTS if part in names):
        raise kinds.not_read(file.name, _DOCUMENTS[part])
    if not names:
        raise InputError(f"{file.name} is a zip file with nothing in it.")

    def read(member: str) -> bytes:
        if archive.getinfo(member).flag_bits & 1:
            raise InputError(f"{file.name} has a password. Unpack it first.")
        try:
            return _drained(archive.open(member), file.name)
        except NotImplementedError:
            raise InputError(f"{file.name} is compressed by a method that zoo lacks. Unpack it first.") from None

    def score(member: str) -> int:
        base = PurePosixPath(member).name.casefold()
        return 0 if re.search(_ABOUT, base) else 2 if re.fullmatch(_TABLE, base) else base.endswith((".txt", ".dat"))

    wanted = set(map(str.casefold, file.how.sheets))
    spellings = {own: {own.casefold(), (path := PurePosixPath(own.casefold())).name, path.stem} for own in names}
    chosen = [own for own in names if spellings[own] & wanted]
    left = tuple(own for own in file.how.sheets if not any(own.casefold() in spellings[member] for member in chosen))
    if not chosen and any(own.casefold().endswith(".shp") for own in names) and max(map(score, names)) < 2:
        raise kinds.not_read(file.name, "a zipped shapefile", "It is for --adjacency or --outlines.")
    if len(names) > 1 and not any(
        re.search(r"\.(xls.?|ods|rda|rdata|xpt)$", own.casefold()) for own in chosen or names
    ):
        parts.asked_for(names, file.name, "file", replace(file.how, sheets=left))
    chosen = chosen or parts.likeliest(names, score, file.name, "file")
    limits.require_unpacked(sum(archive.getinfo(own).file_size for own in chosen), file.name)
    parts.titled(chosen, [own for own in names if not own.endswith(".sas7bcat")], file.name, "file", notes)

    def member(own: str) -> File:
        def beside(name: str) -> bytes | None:
            try:
                return read(other) if (other := str(PurePosixPath(own).with_name(name))) in names else None
            except InputError:
                raise
            except FAULTS as error:
                raise kinds.damaged(file.name, "zip file", error) from None

        return File(f"{file.name}/{own}", read(own), replace(file.how, sheets=left), beside)

    return [member(own) for own in chosen]
