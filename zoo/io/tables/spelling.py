"""How values are spelled as text, and which spellings of a name or an id count as the same."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np
import pandas as pd

# Regular expressions for a plain number, and for the label of a row of totals.
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
TOTAL = r"(grand |sub)?totals?:?"

# Spellings of a missing value, in lower case.
MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "#n/a", ".", "n.a.", "<na>", "\\n"})

# Among labels, "None" is an ordinary category.
MISSING_LABEL = MISSING - {"none"}

# Among numbers, marks that could mean something as labels are missing too.
_PLACEHOLDERS = {"-", "--", "\u2013", "\u2014", "..", "...", "\u2026", "?", ":", "missing", "unknown", "nd"}
_SPREADSHEET_ERRORS = {"#div/0!", "#value!", "#null!", "#num!", "#ref!", "#name?"}
NO_NUMBER = MISSING | _PLACEHOLDERS | _SPREADSHEET_ERRORS

# The text that stands for a cell with several values.
NESTED = "<list or record>"

_LARGEST_EXACT_INTEGER = 1e15  # A float holds every whole number below this.


def name_key(column: str) -> str:
    """Return the key by which a column is found, so that "GEO ID", "geo_id" and "GeoId" are one name."""
    return re.sub(r"[\s_]", "", column.casefold())


@lru_cache(maxsize=2**16)  # A graph names each area many times.
def id_key(value: str) -> str:
    """Return the key by which an id is matched across files, so that 01001, 1001 and 1001.0 are one area."""
    match = re.fullmatch(r"0*([0-9]+)(\.0)?", value)
    return match[1] if match else value


def id_key_for(units: Iterable[str]) -> Callable[[str], str]:
    """Return the key by which to match other ids to `units`.

    The key is `id_key`, unless that would confuse two of the units, such as 01 and 001. Then ids must match exactly.
    """
    distinct = set(units)
    return id_key if len(set(map(id_key, distinct))) == len(distinct) else str


def plain_text(text: str) -> str:
    """Return the text with one spelling of each accented letter and of the space."""
    return unicodedata.normalize("NFC", re.sub("[\u00a0\u2009\u202f]", " ", text))


def as_text(value: object) -> str:
    """Spell a Python value as a file would. Floats keep every digit, and missing values are empty."""
    if isinstance(value, str):
        return (value if value.isascii() else plain_text(value)).strip()
    if isinstance(value, bytes):
        # Some writers of Parquet store text as bytes. Bytes that are not text may still be an id.
        text = value.decode(errors="replace")
        is_text = text.isprintable() and "\ufffd" not in text
        return as_text(text) if is_text else f"0x{value.hex()}"
    if isinstance(value, list | dict | set | np.ndarray):
        return NESTED
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < _LARGEST_EXACT_INTEGER:
        return str(int(value))
    return str(value).removesuffix(" 00:00:00")
