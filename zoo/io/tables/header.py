"""Finding the table among a sheet's rows: its header, and the titles, totals and footnotes around it."""

import itertools
import re
from collections import Counter
from dataclasses import replace

import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io import limits
from zoo.io.reading import Reading
from zoo.io.tables.footer import cut_footer
from zoo.io.tables.table import NUMBER, TOTAL, Table, require_distinct
from zoo.io.tables.units import is_row_of_units, with_unit_of_time

type Rows = dict[int, list[str]]  # by line or row number; none is blank

SAMPLE = 200
_NOTE = re.compile(
    r"(sources?|notes?|footnotes?|footnote\(s\)|data source|citation)\s*[:.]|[*#\u2020\u2021\u00a9]", re.I
)


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _has_number(row: list[str]) -> bool:
    return any(re.fullmatch(f"<? ?{NUMBER}(-[0-9]+)?", value) for value in row)


def find_header(rows: Rows, how: Reading) -> int:
    """The number of the first row that is as full as most are, unless one near it has more of the expected names."""
    sample = dict(itertools.islice(rows.items(), SAMPLE))
    lines, sizes = list(sample), Counter(size for row in sample.values() if (size := _filled(row)) > 1)
    if not sizes:
        return lines[0]
    usual = max(sizes, key=lambda size: (sizes[size], size))
    widest = max(len(row) for row in sample.values() if _filled(row) == usual)
    full = (
        k
        for k, row in enumerate(sample.values())
        if _filled(row) + (row[0] == "") >= usual and (k == 0 or not any(row[widest:])) and not _NOTE.match(row[0])
    )
    k = next(full, 0)
    if k and _has_number(sample[lines[k]]) and not _has_number(above := sample[lines[k - 1]]):
        k -= _filled(above) > max(usual / 2, 2) and len(set(above) - {""}) == _filled(above) and len(above) == widest
    elif k + 1 < len(lines) and len(set(sample[lines[k]]) - {""}) < _filled(sample[lines[k]]):
        k += not _has_number(sample[lines[k + 1]])  # the first of two rows of names
    best = max(lines[: k + 10], key=lambda line: how.matches(sample[line]))
    return best if how.matches(sample[best]) > max(1, how.matches(sample[lines[k]])) else lines[k]


def with_row_names(rows: Rows, content: str, delimiter: str, how: Reading) -> Rows:
    """R's write.table gives no heading to the rows' names. A stray comma in every row would look the same, so with
    commas the names must be quoted, or be numbers."""
    (first, header), *body = rows.items()
    longer = [len(row) == len(header) + 1 for _, row in body]
    if len(header) < 2 or len(body) < 2 or header[0] == "" or not all(longer[:2]):
        return rows
    names, (top, _, rest) = {row[0] for _, row in body}, content[:1_000_000].lstrip().partition("\n")
    quoted = top == delimiter.join(f'"{column}"' for column in header) and rest.startswith('"')
    lead = how.matches(header) - how.matches(body[0][1])  # a title has fewer of the expected names than the next row
    plain = lead > 0 and all(longer) and (delimiter in " \t" or all(map(str.isdecimal, names)))
    if len(names) == len(body) and any(row[-1] for _, row in body) and ((quoted and lead >= 0) or plain):
        return rows | {first: ["", *header]}
    return rows


def _count_footnotes(header: list[str], body: list[tuple[int, list[str]]]) -> int:
    """Rows at the end that are marked as notes, or are too short for data and do not start as data do."""
    starts = Counter(row[0] for _, row in body)
    for count, (_, row) in enumerate(reversed(body)):
        short = _filled(row) == 1 < _filled(header) or len(row) < _filled(header)
        prose = row[0] != "" and not re.fullmatch(NUMBER, row[0]) and (starts[row[0]] == 1 or _filled(row) == 1)
        marked = _NOTE.match(row[0]) and (
            row[0][0].isalpha() or (_filled(row) < _filled(header) and not _has_number(row[1:]))
        )
        if not (marked or (short and prose and not _has_number(row[1:]))):
            return count
    return len(body)


def _quoted(rows: list[tuple[int, list[str]]]) -> str:
    return listing((f"'{' '.join(filter(None, row))[:50]}'" for _, row in rows), 2)


def table_of(rows: Rows, name: str, word: str, how: Reading, notes: list[str]) -> Table:
    """`word` is what a row is called in this kind of file."""
    rows, footer = cut_footer(rows, name, word, notes)
    first = find_header(rows, how)
    header, skipped = [" ".join(value.split()) for value in rows[first]], []
    limits.require_table(len(rows), len(header), name)
    body = [(line, row) for line, row in rows.items() if line > first]
    if titles := [(line, row) for line, row in rows.items() if line < first]:
        skipped.append(f"{counted(len(titles), word)} above the header ({_quoted(titles)})")
    if count := _count_footnotes(header, body):
        skipped.append(f"{counted(count, word)} of notes at the end ({_quoted(body[-count:])})")
        del body[-count:]
    totals = [line for line, row in body if re.fullmatch(TOTAL, row[0] or next(filter(None, row)), re.IGNORECASE)]
    if len(totals) == 1 and totals[0] == body[-1][0]:
        skipped.append(f"the total on {word} {body.pop()[0]}")
    elif totals and header[0] == "Notes":  # CDC WONDER marks its subtotals there
        skipped.append(f"{counted(len(totals), 'subtotal')}, the first on {word} {totals[0]}")
        body = [(line, row) for line, row in body if row[0] != "Total"]
    if again := [line for line, row in body if row == rows[first]]:
        skipped.append(f"the repeated header on {word} {listing(again, 3)}")
        body = [(line, row) for line, row in body if row != rows[first]]
    if len(body) > 2 and is_row_of_units(body[0][1], [row for _, row in body[1:SAMPLE]]):
        skipped.append(f"the units on {word} {body[0][0]} ({listing(filter(None, body[0][1]))})")
        header = with_unit_of_time(header, body.pop(0)[1], how)
    if not body:
        raise InputError(f"{name} has a header ({listing(header, 4)[:200]}) but no rows.")
    if skipped:
        notes.append(f"In {name}, left out {'; '.join(skipped)}.")
    if header[0] == "#" and all(len(row) == len(header) - 1 for _, row in body):  # as NumPy writes
        header = header[1:]
    elif len(numbered := {row[0] for _, row in body if len(row) == len(header) + 1 and row[-1]}) == len(body) > 1:
        header = [*[""] * all(map(str.isdecimal, numbered)), *header]  # R's row numbers
    header[0] = header[0].removeprefix("# ")
    width = max(j for j, column in enumerate(header) if column) + 1
    for line, row in body:
        if len(row) < width or any(row[len(header) :]):
            raise InputError(
                f"{name}, {word} {line}: there are {len(row)} values under the {len(header)} column names of {word} "
                f"{first}. Complete or remove that {word}, and quote any value that has the delimiter in it."
            )
    values = {j: [row[j] if j < len(row) else "" for _, row in body] for j in range(len(header))}
    columns = {j: column or f"column {j + 1}" for j, column in enumerate(header) if column or any(values[j])}
    require_distinct(list(columns.values()), name)
    frame = pd.DataFrame({column: values[j] for j, column in columns.items()}, dtype=object)
    return replace(Table.of_text(name, frame, [f"{word} {line}" for line, _ in body]), footer=footer)
