"""Turn bytes into text, with the encoding that the user states or else the one that charset-normalizer finds."""

import math
import re

from zoo.errors import InputError
from zoo.io.formats.signatures import require_text
from zoo.io.tables.spelling import plain_text

# With every code page as a candidate, or with cp1250 among these, Western names such as Doña Ana are garbled.
# The library gives UTF-8 its due priority only if ASCII is a candidate too.
UNICODE_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
CODE_PAGES = ["cp1252", "cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]
# The few labels within a binary file are too little text to tell more encodings apart.
LABEL_ENCODINGS = ["ascii", "utf_8", "cp1252"]

# Byte-order marks, zero-width spaces, the end-of-file mark of DOS, and a terminal's colour codes.
_INVISIBLE = re.compile("[\ufeff\u200b\u2060\x1a]|\x1b\\[[0-9;]*m")
_NON_ASCII_WORD = re.compile(r"\w{0,20}[^\x00-\x7f]{1,20}\w{0,20}")


def detect_encoding(raw: bytes, name: str, candidates: list[str], notes: list[str]) -> str:
    """Return the likeliest of some encodings. If that is a code page, a note shows a word to check.

    Raises
    ------
    InputError
        If the bytes are not plausible text in any of the candidate encodings.
    """
    from charset_normalizer import from_bytes

    # A table of symbols and accents looks like a mess to the library, which would then overrule a byte-order mark.
    match = from_bytes(raw, cp_isolation=candidates, threshold=math.inf, preemptive_behaviour=False).best()
    if match is None:
        raise InputError(f"{name} is not text in a known encoding. Give --encoding, or save it in UTF-8.")

    if match.encoding in CODE_PAGES:
        word = _NON_ASCII_WORD.search(str(match))
        if word:
            notes.append(f"{name} was read as {match.encoding}. If '{word[0]}' is misspelt, give --encoding.")
    return match.encoding


def decode(raw: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    """Return the text of a file, with Unix line ends and without invisible characters.

    Parameters
    ----------
    raw : bytes
        The content of the file.
    name : str
        What messages call the file.
    encoding : str or None
        The value of `--encoding`. With None, the encoding is detected.
    notes : list of str
        Receives a note if a code page is detected.

    Raises
    ------
    InputError
        If the file is binary, or is not text in that encoding.
    """
    require_text(raw, name)
    encoding = encoding or detect_encoding(raw, name, UNICODE_ENCODINGS + CODE_PAGES, notes)
    try:
        text = raw.decode(encoding)
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{name}, line {line} is not {encoding} text. Correct that line, or give another --encoding."
        ) from None

    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{name}, line {line} has a NUL byte, so the file is damaged or is not text. Save it as UTF-8 CSV."
        )
    if not text.isascii() or "\x1a" in text or "\x1b" in text:  # Searching a large file takes seconds.
        text = plain_text(_INVISIBLE.sub("", text))
    return text.replace("\r\n", "\n").replace("\r", "\n")
