"""Text files: their encoding, their delimiter and their rows."""

import codecs
import csv
import io
import itertools
import re
import sys
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import IO, TextIO

from zoo.errors import InputError
from zoo.io import limits
from zoo.io.bundled import example_files
from zoo.io.formats.kinds import require_text
from zoo.io.reading import Reading
from zoo.io.sources import is_standard_input
from zoo.io.tables.header import SAMPLE, Rows, find_header
from zoo.io.tables.table import plain_text

_DELIMITERS = "\t;|,"
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_INVISIBLE = re.compile("[\ufeff\u200b\u2060\x1a]|\x1b\\[[0-9;]*m")


def name_of(path: Path) -> str:
    return "standard input" if is_standard_input(path) else path.name


def _limited(file: IO[bytes], name: str) -> bytes:
    raw = b"".join(itertools.islice(iter(lambda: file.read(1_000_000), b""), limits.MOST_FILE_BYTES // 10**6 + 1))
    limits.require_file(len(raw), name)  # a pipe has no size until it is read
    return raw


@lru_cache(maxsize=1)  # it can be read only once, and a command may ask again
def _piped(stream: TextIO | None) -> bytes:
    if stream is None or stream.isatty():
        raise InputError("'-' stands for standard input, and nothing is piped to it. Pipe a table in, or name a file.")
    return _limited(stream.buffer, "standard input") if hasattr(stream, "buffer") else stream.read().encode()


def read_bytes(path: Path) -> bytes:
    try:
        if is_standard_input(path):
            return _piped(sys.stdin)
        with path.open("rb") as file:
            limits.require_file(path.stat().st_size, path.name)
            return _limited(file, path.name)
    except OSError as error:
        is_example = isinstance(error, FileNotFoundError) and path.name in (own.name for own in example_files())
        hint = " `zoo examples` writes the bundled file of that name in the folder data." * is_example
        raise InputError(f"Cannot read {path}: {error.strerror or error}.{hint}") from None


def decode(raw: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    require_text(raw, name)
    marked = next((own for own, marks in _MARKS.items() if raw.startswith(marks)), None)
    if not marked and 4 * raw[:400].count(0) > len(raw[:400]):
        marked = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(marked or encoding or "utf-8")
    except UnicodeError as error:
        lenient = raw[:1_000_000].decode("utf-8", "ignore")
        mostly_utf8 = len(lenient.encode()) - len(lenient) > 3 * (len(raw[:1_000_000]) - len(lenient.encode())) > 0
        if marked or encoding or mostly_utf8:
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{name}, line {line} is not {marked or encoding or 'utf-8'} text. Mend it, or give --encoding."
            ) from None
        text = _guessed(raw, name, notes)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name}, line {line} has a NUL byte, so it is damaged or is not text. Save it as UTF-8 CSV.")
    return plain_text(_INVISIBLE.sub("", text)).replace("\r\n", "\n").replace("\r", "\n")


def _guessed(raw: bytes, name: str, notes: list[str]) -> str:
    """Western text has its accents one or two at a time, among plain letters."""
    from charset_normalizer import from_bytes

    runs = re.findall(rb"[\x80-\xff]+", raw[:2_000_000])
    candidates = ["cp1252"] if 10 * sum(len(run) > 2 for run in runs) <= len(runs) else []
    if not candidates or re.search(rb"[\x81\x8d\x8f\x90\x9d]", raw):
        sample = b" ".join(re.findall(rb'[^\n,;\t"]{0,30}[\x80-\xff][^\n,;\t"]*', raw[:200_000]))
        pages = ["cp1251", "cp1250", "cp1252", "cp1253", "cp932", "gbk", "cp949", "cp950"]
        candidates = [guess.encoding for guess in from_bytes(sample, cp_isolation=pages)]
    for encoding in candidates:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        word = re.search(r"\w{0,20}[^\x00-\x7f]+\w*", text)
        notes.append(
            f"{name} is not UTF-8 and was read as {encoding}. If '{word[0][:30] if word else ''}' is misspelt, "
            "give --encoding."
        )
        return text
    raise InputError(f"{name} is not text in a known encoding. Give --encoding, or save it as UTF-8 CSV.")


def _rows(text: str, delimiter: str, skip: int = 0, strict: bool = False) -> Iterator[tuple[int, int, list[str]]]:
    """The first and last line of each row that has any value, and its stripped fields."""
    lines = itertools.islice(io.StringIO(text), skip, None)
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)  # type: ignore[assignment]
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict), skip + 1
    try:
        for row in reader:
            if any(fields := [field.strip() for field in row]):
                yield line, skip + reader.line_num, fields
            line = skip + reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"line {line}: {error}. Look for a stray or unclosed quote.") from None


def _sample(text: str, delimiter: str) -> Rows:
    return {line: row for line, _, row in itertools.islice(_rows(text[:2_000_000], delimiter), SAMPLE)}


def delimiter_of(text: str, how: Reading | None = None) -> str:
    """The one that splits the most rows into the same number of fields; a space if the others split few. Those that
    split a row into several of the expected names come first."""
    samples = {delimiter: _sample(text, delimiter).values() for delimiter in f"{_DELIMITERS} "}

    def agreement(delimiter: str) -> int:
        widths = Counter(len(row) for row in samples[delimiter] if len(row) > 1)
        return max(widths.values(), default=0)

    def shows_names(delimiter: str) -> bool:
        return how is not None and any(how.matches(row) > 1 for row in itertools.islice(samples[delimiter], 20))

    named = [] if shows_names(" ") else list(filter(shows_names, _DELIMITERS))
    scores = {delimiter: agreement(delimiter) for delimiter in named or _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    return best if named or 4 * scores[best] > agreement(" ") else " "


def split(text: str, name: str, delimiter: str, how: Reading | None, notes: list[str]) -> Rows:
    """Rows by line number. With `how` there is a header, and what comes before it may be quoted in any way."""
    lines = text.count("\n")
    limits.require_table(lines, 1, name, values=lines + text.count(delimiter))
    sample = _sample(text, delimiter)
    first = find_header(sample, how) if how is not None and sample else 1
    rows, spanning = {line: row for line, row in sample.items() if line < first}, []
    try:
        for line, last, row in _rows(text, delimiter, first - 1, strict=True):
            rows[line] = row
            spanning += [f"{line} to {last}"] * (last > line > first)
    except InputError as error:
        raise InputError(f"{name}, {error}") from None
    if spanning:
        others = f", as are {len(spanning) - 1:,} other runs of lines" * (len(spanning) > 1)
        notes.append(f"{name}, lines {spanning[0]} are one row{others}: a quoted value spans them.")
    if not rows:
        raise InputError(f"{name} is empty.")
    return rows
