"""Compressed files and zip archives, which are unpacked in memory and never beyond the limit on size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

from zoo.errors import InputError
from zoo.io import limits
from zoo.io.formats import parts, signatures, workbooks
from zoo.io.formats.files import CHUNK_BYTES, File

MAX_NESTING = 3  # An archive can contain itself.
ENCRYPTED_FLAG = 1  # The bit of a zip member's flags that marks a password.

_DECOMPRESSION_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError, RuntimeError)
_DECOMPRESSORS: dict[str, Callable[[IO[bytes]], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}

_TABLE_NAME = re.compile(
    r".*\.(csv|tsv|xls[xmb]?|ods|dta|z?sav|por|sas7bdat|xpt|rds|rda|rdata|parquet|feather|arrow|jsonl?)(\.gz)?"
)
_DOCUMENTATION_NAME = re.compile(r"read.?me|meta.?data|code.?book|dictionary|licen[cs]e")
_MULTI_TABLE_NAME = re.compile(r"\.(xls.?|ods|rda|rdata|xpt)$", re.IGNORECASE)
_FOLDER_OR_HIDDEN = re.compile(r"/$|(^|/)(\.[^./]|__MACOSX/|~\$)")
_ZIPPED_DOCUMENTS = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "Index/Document.iwa": "an Apple Numbers or Pages document",
    "content.xml": "an OpenDocument text or presentation",
}

# How likely a member is to be the table, judging by its name.
NOT_A_TABLE = 0
PLAIN_TEXT = 1
TABLE = 2


def unpack(file: File, notes: list[str], depth: int = 0) -> list[File]:
    """Return the chosen files within a compressed file or archive. Any other file is returned as it is.

    Raises
    ------
    InputError
        If the archive is damaged or too large, or if `--sheet` is needed to choose among its members.
    """
    file_format = signatures.binary_format(file.raw)
    if file_format != "zip" and file_format not in _DECOMPRESSORS:
        return [file]
    if depth == MAX_NESTING:
        raise InputError(f"{file.name} has more than {MAX_NESTING} layers of compression. Unpack it first.")

    try:
        if file_format in _DECOMPRESSORS:
            stream = _DECOMPRESSORS[file_format](io.BytesIO(file.raw))
            contents = [file._replace(raw=_decompress(stream, file.name))]
        else:
            archive = zipfile.ZipFile(io.BytesIO(file.raw))
            if workbooks.is_workbook(archive):
                return [file]
            contents = _chosen_members(archive, file, notes)
    except InputError:
        raise
    except _DECOMPRESSION_ERRORS as error:
        raise signatures.damaged(file.name, _describe_format(file.name, file_format), error) from None

    files: list[File] = []
    for content in contents:
        files += unpack(content, notes, depth + 1)
        limits.require_unpacked(sum(len(unpacked.raw) for unpacked in files), file.name)
    return files


def _describe_format(name: str, file_format: str) -> str:
    """Name the format as its user knows it, although a workbook is a zip file and R compresses its files."""
    if re.search(r"\.(xls[xmb]|ods)$", name, re.IGNORECASE):
        return "workbook"
    if re.search(r"\.(rds|rda|rdata)$", name, re.IGNORECASE):
        return "R file"
    return f"{file_format} file"


def _decompress(stream: IO[bytes], name: str) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(CHUNK_BYTES):
        content.write(chunk)
        if content.tell() > limits.MOST_UNPACKED_BYTES:
            raise InputError(
                f"{name} has too many bytes when unpacked; the limit is {limits.MOST_UNPACKED_BYTES:,}. "
                + limits.SMALLER
            )
    return content.getvalue()


def _read_member(archive: zipfile.ZipFile, member: str, archive_name: str) -> bytes:
    if archive.getinfo(member).flag_bits & ENCRYPTED_FLAG:
        raise InputError(f"{archive_name} has a password. Unpack it first.")
    try:
        return _decompress(archive.open(member), archive_name)
    except NotImplementedError:
        raise InputError(f"{archive_name} is compressed by a method that zoo cannot read. Unpack it first.") from None


def _read_sibling(archive: zipfile.ZipFile, member: str, archive_name: str, sibling_name: str) -> bytes | None:
    sibling = str(PurePosixPath(member).with_name(sibling_name))
    if sibling not in archive.namelist():
        return None
    try:
        return _read_member(archive, sibling, archive_name)
    except InputError:
        raise
    except _DECOMPRESSION_ERRORS as error:
        raise signatures.damaged(archive_name, "zip file", error) from None


def _table_score(member: str) -> int:
    base_name = PurePosixPath(member).name.casefold()
    if _DOCUMENTATION_NAME.search(base_name):
        return NOT_A_TABLE
    if _TABLE_NAME.fullmatch(base_name):
        return TABLE
    return PLAIN_TEXT if base_name.endswith((".txt", ".dat")) else NOT_A_TABLE


def _is_named(member: str, sheet: str) -> bool:
    """Return whether a value of `--sheet` names this member, with or without its folder and extension."""
    path = PurePosixPath(member.casefold())
    return sheet.casefold() in (member.casefold(), path.name, path.stem)


def _chosen_members(archive: zipfile.ZipFile, file: File, notes: list[str]) -> list[File]:
    """Read the members that `--sheet` names, or else the one whose name is most like a table's."""
    members = [member for member in archive.namelist() if not _FOLDER_OR_HIDDEN.search(member)]
    for member, description in _ZIPPED_DOCUMENTS.items():
        if member in members:
            raise signatures.unsupported(file.name, description)
    if not members:
        raise InputError(f"{file.name} is a zip file with nothing in it.")

    sheets = file.reading.sheets
    chosen = [member for member in members if any(_is_named(member, sheet) for sheet in sheets)]
    scores = {member: _table_score(member) for member in members}
    has_shapefile = any(member.casefold().endswith(".shp") for member in members)
    if not chosen and has_shapefile and TABLE not in scores.values():
        raise signatures.unsupported(file.name, "a zipped shapefile", "Give a shapefile to --adjacency or --outlines.")

    # A value of --sheet that names no member is passed on, if a member can have sheets. Otherwise it is refused.
    other_sheets = tuple(sheet for sheet in sheets if not any(_is_named(member, sheet) for member in chosen))
    reading = replace(file.reading, sheets=other_sheets)
    if len(members) > 1 and not any(_MULTI_TABLE_NAME.search(member) for member in chosen or members):
        parts.requested(members, file.name, "file", reading)

    chosen = chosen or [parts.highest_scoring(scores, file.name, "file")]
    limits.require_unpacked(sum(archive.getinfo(member).file_size for member in chosen), file.name)
    without_catalogs = [member for member in members if not member.endswith(".sas7bcat")]
    parts.note_choice(chosen, without_catalogs, "file", notes)
    return [
        File(
            name=f"{file.name}/{member}",
            raw=_read_member(archive, member, file.name),
            reading=reading,
            read_sibling=partial(_read_sibling, archive, member, file.name),
        )
        for member in chosen
    ]
