"""Find the table among the rows of a text file or a sheet: its header, and the titles, totals and notes around it."""

import itertools
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io import limits
from zoo.io.reading import Reading
from zoo.io.tables.footer import cut_footer
from zoo.io.tables.origins import NumberedOrigins
from zoo.io.tables.spelling import NO_NUMBER, NUMBER, TOTAL
from zoo.io.tables.table import Table, require_distinct
from zoo.io.tables.units_row import is_row_of_units, with_unit_of_time

type Rows = dict[int, list[str]]  # The cells by line or row number. Blank rows are left out.

# The layout is judged from this many rows.
SAMPLE = 200

# How many rows past the first full one may be the header, if they have the expected names.
_HEADER_SEARCH = 10

# A total that is printed may fall short of the sum of its parts by rounding.
_LEAST_SHARE_OF_SUM = 0.98

# The first of a text file's characters, which are enough to show how its first two lines are quoted.
_OPENING_CHARACTERS = 1_000_000

# CDC WONDER marks its subtotals in a first column of this name.
_WONDER_NOTES = "Notes"

_TOTAL = re.compile(TOTAL, re.IGNORECASE)
_FRACTION = re.compile(r"[+-]?[0-9]*[.,][0-9]+%?")
_EVERYTHING = re.compile(r"\b(all|both|overall|totals?|sum)\b", re.IGNORECASE)
_NOTE = re.compile(
    r"(sources?|notes?|footnotes?|footnote\(s\)|data source|citation)\s*[:.]|[*#\u2020\u2021\u00a9]", re.IGNORECASE
)


def table_of(rows: Rows, name: str, row_word: str, reading: Reading, notes: list[str]) -> Table:
    """Make a table of a file's rows, leaving out what is not data.

    Parameters
    ----------
    rows : Rows
        The file's rows.
    name : str
        What to call the file in messages.
    row_word : {"line", "row"}
        What a row is called in this kind of file.
    reading : Reading
        The column names to expect.
    notes : list of str
        A sentence is added that lists what was left out.

    Raises
    ------
    InputError
        If there are no data, a row does not fit under the header, or two columns have one name.
    """
    rows, footer = cut_footer(rows, name, row_word, notes)
    header_line = find_header(rows, reading)
    header = [" ".join(cell.split()) for cell in rows[header_line]]
    limits.require_table(len(rows), len(header), name)

    left_out = []
    titles = [row for line, row in rows.items() if line < header_line]
    if titles:
        left_out.append(f"{counted(len(titles), row_word)} above the header ({_quote(titles)})")

    body = {line: row for line, row in rows.items() if line > header_line}
    _drop_footnotes(body, header, row_word, left_out)
    _drop_totals(body, header, row_word, left_out)
    _drop_repeated_headers(body, rows[header_line], row_word, left_out)
    units = _drop_units(body, row_word, left_out)
    header = with_unit_of_time(header, units, reading)
    if not body:
        raise InputError(f"{name} has a header ({listing(header, 4)[:200]}) but no rows.")
    if left_out:
        notes.append(f"In {name}, left out {'; '.join(left_out)}.")

    header = _align_header(header, list(body.values()))
    named_width = max(position for position, column in enumerate(header) if column) + 1
    for line, row in body.items():
        if len(row) < named_width or any(row[len(header) :]):
            raise InputError(
                f"{name}, {row_word} {line}: there are {len(row)} values under the {len(header)} column names of "
                f"{row_word} {header_line}. Complete or remove that {row_word}, and quote any value that has the "
                "delimiter in it."
            )

    columns = [
        np.array([row[position] if position < len(row) else "" for row in body.values()], dtype=object)
        for position in range(len(header))
    ]
    return replace(_table(name, header, columns, row_word, np.array(list(body))), footer=footer)


def plain_table(name: str, header: list[str], columns: list[np.ndarray], lines: np.ndarray) -> Table | None:
    """Make the table of a text file from its columns, unless `table_of` might leave out some of its rows.

    Parameters
    ----------
    name : str
        What to call the file in messages.
    header : list of str
        The file's first row.
    columns : list of ndarray of str, each of shape (rows,)
        The cells under each heading.
    lines : ndarray of int, of shape (rows,)
        The line number of each row.

    Returns
    -------
    Table or None
        None if the file may have blank rows, units, totals, footnotes or a repeated header.
    """
    first_row, *next_rows = np.column_stack([column[:SAMPLE] for column in columns]).tolist()
    last_row = [column[-1] for column in columns]
    may_have_subtotals = header[0] == _WONDER_NOTES
    if is_row_of_units(first_row, next_rows) or may_have_subtotals:
        return None
    if _has_row(columns, header) or _has_row(columns, [""] * len(header)):
        return None
    if _starts_with_total(last_row) or _is_footnote(last_row, count_filled(header), Counter(last_row[:1])):
        return None

    limits.require_table(len(lines) + 1, len(header), name)
    header = [" ".join(cell.split()) for cell in header]
    header[0] = header[0].removeprefix("# ")
    return _table(name, header, columns, "line", lines)


def _has_row(columns: list[np.ndarray], row: list[str]) -> bool:
    matching = np.arange(len(columns[0]))
    for column, cell in zip(columns, row, strict=True):
        matching = matching[column[matching] == cell]
    return len(matching) > 0


def find_header(rows: Rows, reading: Reading) -> int:
    """Return the line number of the header.

    The header is the first row that is as full as most rows are, unless a row near it has more of the expected names.
    """
    lines = list(itertools.islice(rows, SAMPLE))
    sample = [rows[line] for line in lines]
    fill_counts = Counter(count for count in map(count_filled, sample) if count > 1)
    if not fill_counts:
        return lines[0]

    usual_fill = max(fill_counts, key=lambda count: (fill_counts[count], count))
    width = max(len(row) for row in sample if count_filled(row) == usual_fill)
    index = _first_full_row(sample, usual_fill, width)

    if index > 0 and _has_number(sample[index]) and not _has_number(sample[index - 1]):
        # The first full row is data, so the header may be the row above, with some names left blank.
        above = sample[index - 1]
        if count_filled(above) > max(usual_fill / 2, 2) and not _repeats_a_name(above) and len(above) == width:
            index -= 1
    elif index + 1 < len(sample) and _repeats_a_name(sample[index]) and not _has_number(sample[index + 1]):
        # The first full row only groups the names in the next one.
        index += 1

    matches = [reading.matches(row) for row in sample[: index + _HEADER_SEARCH]]
    if max(matches) > max(1, matches[index]):
        index = matches.index(max(matches))
    return lines[index]


def with_row_names(rows: Rows, content: str, delimiter: str, reading: Reading) -> Rows:
    """Add a blank heading for the row names that R's ``write.table`` puts before each row.

    A stray comma at the end of every row would look the same. So in a file with commas, the row names must be quoted
    or be numbers.

    Parameters
    ----------
    rows : Rows
        The file's rows.
    content : str
        The file's text, which shows what was quoted.
    delimiter : str
        The character between cells.
    reading : Reading
        The column names to expect.
    """
    header_line = next(iter(rows))
    header, *body = rows.values()
    one_longer = [len(row) == len(header) + 1 for row in body]
    if len(header) < 2 or len(body) < 2 or header[0] == "" or not all(one_longer[:2]):
        return rows

    row_names = {row[0] for row in body}
    if len(row_names) < len(body) or not any(row[-1] for row in body):
        return rows

    first_line, _, rest = content[:_OPENING_CHARACTERS].lstrip().partition("\n")
    is_quoted = first_line == delimiter.join(f'"{column}"' for column in header) and rest.startswith('"')
    could_be_unquoted = all(one_longer) and (delimiter in " \t" or all(map(str.isdecimal, row_names)))
    # A title has fewer of the expected names than the row below it.
    extra_names = reading.matches(header) - reading.matches(body[0])
    if (is_quoted and extra_names >= 0) or (could_be_unquoted and extra_names > 0):
        return rows | {header_line: ["", *header]}
    return rows


def count_filled(row: list[str]) -> int:
    """Return the number of cells that are not empty."""
    return len(row) - row.count("")


def filled_cells(row: list[str]) -> list[str]:
    """Return the cells that are not empty."""
    return [cell for cell in row if cell]


def _has_number(row: list[str]) -> bool:
    return any(re.fullmatch(f"<? ?{NUMBER}(-[0-9]+)?", cell) for cell in row)


def _repeats_a_name(row: list[str]) -> bool:
    return len(set(filled_cells(row))) < count_filled(row)


def _quote(rows: list[list[str]]) -> str:
    return listing((f"'{' '.join(filled_cells(row))[:50]}'" for row in rows), 2)


def _first_full_row(sample: list[list[str]], usual_fill: int, width: int) -> int:
    for index, row in enumerate(sample):
        # The heading above row names is usually blank.
        needed = usual_fill - 1 if row[0] == "" else usual_fill
        overflows = index > 0 and any(row[width:])
        if count_filled(row) >= needed and not overflows and not _NOTE.match(row[0]):
            return index
    return 0


def _drop_footnotes(body: Rows, header: list[str], row_word: str, left_out: list[str]) -> None:
    first_cells = Counter(row[0] for row in body.values())
    footnotes = []
    for line in reversed(list(body)):
        if not _is_footnote(body[line], count_filled(header), first_cells):
            break
        footnotes.append(body.pop(line))
    if footnotes:
        left_out.append(f"{counted(len(footnotes), row_word)} of notes at the end ({_quote(footnotes[::-1])})")


def _is_footnote(row: list[str], column_count: int, first_cells: Counter[str]) -> bool:
    """Return whether a last row is marked as a note, or is too short for data and does not start as data do."""
    first, *rest = row
    filled = count_filled(row)
    # A symbol such as # may also start an id, so a word such as "Source:" counts for more.
    if _NOTE.match(first) and (first[0].isalpha() or (filled < column_count and not _has_number(rest))):
        return True

    is_short = len(row) < column_count or (filled == 1 and column_count > 1)
    is_prose = first != "" and not re.fullmatch(NUMBER, first) and (first_cells[first] == 1 or filled == 1)
    return is_short and is_prose and not _has_number(rest)


def _starts_with_total(row: list[str]) -> bool:
    return _TOTAL.fullmatch(row[0] or filled_cells(row)[0]) is not None


def _drop_totals(body: Rows, header: list[str], row_word: str, left_out: list[str]) -> None:
    lines = [line for line, row in body.items() if _starts_with_total(row)]
    if not lines:
        return

    if lines == [max(body)]:
        *above, last = body.values()
        if not _is_ordinary_row(last, above):
            del body[lines[0]]
            left_out.append(f"the total on {row_word} {lines[0]}")
    elif header[0] == _WONDER_NOTES:
        left_out.append(f"{counted(len(lines), 'subtotal')}, the first on {row_word} {lines[0]}")
        for line in lines:
            if body[line][0] == "Total":
                del body[line]


def _is_ordinary_row(row: list[str], above: list[list[str]]) -> bool:
    """Return whether a last row that starts with "Total" is data, as a total gastrectomy among partial ones is.

    Such a row has a value like those above it in every other column.
    """
    columns = [(value, column) for value, *column in itertools.zip_longest(row, *above, fillvalue="")]
    _, labels = columns.pop(row.index(filled_cells(row)[0]))
    labels = filled_cells(labels)
    if len(labels) < 2 or not all(_is_ordinary_value(value, column) for value, column in columns):
        return False
    if len(set(labels)) < len(labels):
        return True

    # Labels that do not recur may be ids. The row may then hold their means, or the total of rows with subtotals.
    may_be_means = any(map(_FRACTION.fullmatch, row))
    is_largest = all(_is_largest(value, column) for value, column in columns if _rough_number(value) is not None)
    return not (may_be_means or is_largest)


def _is_ordinary_value(value: str, column: list[str]) -> bool:
    """Return whether a value is like the `column` above it: not its only gap, a word for everything, or its sum."""
    present = [cell for cell in column if cell.casefold() not in NO_NUMBER]
    if value.casefold() in NO_NUMBER:
        return len(present) < len(column)
    if value in present:
        return True

    numbers = _rough_numbers(present)
    number = _rough_number(value)
    if number is None:
        is_word_among_codes = not re.search("[0-9]", value) and all(re.search("[0-9]", cell) for cell in present)
        return not (numbers or is_word_among_codes or _EVERYTHING.search(value))
    return not (_is_largest(value, present) and number >= _LEAST_SHARE_OF_SUM * sum(numbers))


def _is_largest(value: str, column: list[str]) -> bool:
    number = _rough_number(value)
    return number is not None and all(number > other for other in _rough_numbers(column))


def _rough_numbers(cells: list[str]) -> list[float]:
    return [number for number in map(_rough_number, cells) if number is not None]


def _rough_number(cell: str) -> float | None:
    """Read a number before the file's decimal mark is known. A mark before three digits separates thousands."""
    plain = re.sub(r"[.,' ](?=[0-9]{3}(?![0-9]))", "", cell).replace(",", ".")
    return float(plain) if re.fullmatch(NUMBER, plain) else None


def _drop_repeated_headers(body: Rows, header: list[str], row_word: str, left_out: list[str]) -> None:
    lines = [line for line, row in body.items() if row == header]
    for line in lines:
        del body[line]
    if lines:
        left_out.append(f"the repeated header on {row_word} {listing(lines, 3)}")


def _drop_units(body: Rows, row_word: str, left_out: list[str]) -> list[str]:
    """Remove the first row if it holds units of measurement, and return it."""
    if len(body) <= 2:
        return []
    first, *below = itertools.islice(body.values(), SAMPLE)
    if not is_row_of_units(first, below):
        return []
    line = next(iter(body))
    left_out.append(f"the units on {row_word} {line} ({listing(filled_cells(first))})")
    return body.pop(line)


def _align_header(header: list[str], body: list[list[str]]) -> list[str]:
    """Remove the comment mark that NumPy puts before a header, or add the heading that R omits above row numbers."""
    if header[0] == "#" and all(len(row) == len(header) - 1 for row in body):
        header = header[1:]
    else:
        row_names = {row[0] for row in body if len(row) == len(header) + 1 and row[-1]}
        if len(row_names) == len(body) > 1 and all(map(str.isdecimal, row_names)):
            header = ["", *header]
    return [header[0].removeprefix("# "), *header[1:]]


def _table(name: str, header: list[str], columns: list[np.ndarray], row_word: str, lines: np.ndarray) -> Table:
    """Put the columns in a table. A column with no heading is called "column 3", or is left out if it is empty."""
    named = []
    for position, (heading, values) in enumerate(zip(header, columns, strict=True)):
        if heading or any(values):
            named.append((heading or f"column {position + 1}", values))
    require_distinct([heading for heading, _ in named], name)

    frame = pd.DataFrame(dict(named), dtype=object, copy=False)
    return Table(name, frame, dict.fromkeys(frame.columns, NumberedOrigins(f"{name}, {row_word}", lines)))
