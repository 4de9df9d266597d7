"""Respell numbers, as they are written around the world, with a decimal point and no separators of thousands."""

import re
import unicodedata
from dataclasses import replace

from zoo.errors import listing
from zoo.io.reading import Reading
from zoo.io.tables.spelling import name_key
from zoo.io.tables.table import Table

POINT = "."
COMMA = ","

# For each decimal mark, the values that are numbers with that mark, each with its spelling in ASCII.
type Readings = dict[str, dict[str, str]]


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    """Compile the pattern of a number with these two marks."""
    western = rf"[1-9][0-9]{{0,2}}(?:[{thousands}][0-9]{{3}})+"  # 1,234,567
    indian = rf"[1-9][0-9]?(?:[{thousands}][0-9]{{2}})+[{thousands}][0-9]{{3}}"  # 12,34,567
    spaced = r"[1-9][0-9]{0,2}(?:[ '\u2019][0-9]{3})+"  # 1 234 567 or 1'234'567
    whole = f"(?:[0-9]+|{western}|{indian}|{spaced})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?")


_GRAMMARS = {POINT: _grammar(POINT, COMMA), COMMA: _grammar(COMMA, POINT)}
_TRANSLATIONS = {POINT: str.maketrans("", "", " '\u2019,"), COMMA: str.maketrans(",", ".", " '\u2019.")}

_RANGE = re.compile(r"[<>\u2264\u2265].*|[0-9]+ ?[-\u2013] ?[0-9]+")
_DIGIT = re.compile(r"\d")
_ANY_MARK = re.compile("[^0-9eE+-]")
_NEEDS_RESPELLING = re.compile(r"[^0-9eE+.\n-]|\.[0-9]*\.")

# Only full-width signs and digits are narrowed. NFKC would also make a digit of a superscript, which is a footnote.
_FULL_WIDTH = re.compile("[\uff0b-\uff19]")

# In a column that needs no respelling, this many values show the decimal mark as well as all of them do.
_ENOUGH_VALUES = 1000


def normalise_numbers(
    table: Table, reading: Reading, points_usual: bool, texts: set[str] | None, notes: list[str]
) -> Table:
    """Respell every column that is mostly numbers.

    The decimal mark is the user's, or else the one that the table's values show. If they show none, 1,234 is left in
    doubt, which is an error only if the column is used.

    Parameters
    ----------
    table : Table
        The table.
    reading : Reading
        The user's decimal mark, and the columns of labels, which are left alone.
    points_usual : bool
        Whether this kind of file usually has decimal points. If not, 1.234 is in doubt too.
    texts : set of str, or None
        For a source with types, the values that were text. No others are respelled.
    notes : list of str
        A sentence is added with an example from each respelled column.
    """
    expects_points = points_usual and reading.decimal != COMMA
    readings_by_column = {}
    for column in table.columns:
        if name_key(column) in reading.labels:
            continue
        encoded = table.encoded(column)
        values = encoded.values.tolist() if texts is None else [value for value in encoded.values if value in texts]
        with_digits = [word for word in encoded.words if (texts is None or word in texts) and _DIGIT.search(word)]
        if expects_points and not _NEEDS_RESPELLING.search("\n".join(with_digits)):
            values = values[:_ENOUGH_VALUES]
        readings = _readings(values)
        if readings:
            readings_by_column[column] = readings

    table_marks = set().union(*map(_marks_shown, readings_by_column.values()))
    respelled = {}
    doubts = dict(table.doubts)
    examples = []
    for column, readings in readings_by_column.items():
        mark = reading.decimal or _decimal_mark(readings, table_marks, points_usual)
        if mark is None:
            doubts[column] = _doubt(readings)
            continue
        plain = {value: _respell(ascii_value, mark) for value, ascii_value in readings[mark].items()}
        new = {value: number for value, number in plain.items() if number != value}
        if new:
            respelled[column] = table.respelled(column, new)
            longest = max(new, key=len)
            examples.append(f"{column} ({longest} as {new[longest]})")

    if respelled:
        notes.append(f"In {table.name}, converted the numbers of {listing(examples, 6)}.")
    return replace(table.with_text(respelled), doubts=doubts)


def _in_ascii(value: str) -> str:
    if value.isascii():
        return value
    narrow = _FULL_WIDTH.sub(lambda match: unicodedata.normalize("NFKC", match[0]), value)
    return re.sub("^[\u2212\u2013]", "-", narrow)


def _respell(value: str, mark: str) -> str:
    return value.translate(_TRANSLATIONS[mark])


def _readings(values: list[str]) -> Readings | None:
    """Read the values with each decimal mark. Return None if they have no marks, or are not mostly numbers."""
    with_digits = [value for value in values if _DIGIT.search(value) and not _RANGE.fullmatch(value)]
    if not _ANY_MARK.search("".join(with_digits)):
        return None

    in_ascii = {value: _in_ascii(value) for value in with_digits}
    if all(value.endswith("%") for value in with_digits):
        in_ascii = {value: text[:-1].rstrip() for value, text in in_ascii.items()}

    readings = {}
    for mark, grammar in _GRAMMARS.items():
        readings[mark] = {value: text for value, text in in_ascii.items() if grammar.fullmatch(text)}
    readable = readings[POINT] | readings[COMMA]
    return readings if len(readable) > len(with_digits) / 2 else None


def _marks_shown(readings: Readings) -> set[str]:
    """Return each decimal mark that some value needs."""
    readable = readings[POINT].keys() | readings[COMMA].keys()
    return {mark for mark, other in ((POINT, COMMA), (COMMA, POINT)) if readable - readings[other].keys()}


def _ambiguous_values(readings: Readings) -> list[str]:
    """Return the values, such as 1,234, that are different numbers with the two marks."""
    either = readings[POINT].keys() & readings[COMMA].keys()
    return sorted(value for value in either if POINT in value or COMMA in value)


def _decimal_mark(readings: Readings, table_marks: set[str], points_usual: bool) -> str | None:
    """Return a column's decimal mark, or None if it is in doubt."""
    column_marks = _marks_shown(readings)
    if column_marks == {POINT}:
        return POINT
    if column_marks:
        return COMMA if table_marks == {COMMA} else None

    ambiguous = _ambiguous_values(readings)
    if not ambiguous:
        return POINT
    if points_usual and COMMA not in "".join(ambiguous) and table_marks != {COMMA}:
        return POINT

    # Other columns may hold codes such as 1,2. So they count only if they show the mark that is usual.
    usual = POINT if points_usual else COMMA
    return usual if table_marks == {usual} else None


def _doubt(readings: Readings) -> tuple[str, str]:
    """Return a value that shows why the decimal mark is in doubt, and what to say about that value."""
    only_with_comma = readings[COMMA].keys() - readings[POINT].keys()
    if only_with_comma:
        value = min(only_with_comma)
        problem = "is not a number with a decimal point, as others in the file are"
    else:
        value = _ambiguous_values(readings)[0]
        problem = f"could be {_respell(value, POINT)} or {_respell(value, COMMA)}"
    return value, f"{problem}. Say which mark is the decimal one: --decimal point, or --decimal comma."
