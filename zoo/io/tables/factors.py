"""Columns with levels or value labels: where their codes are meant, and how tables that code them differently meet."""

import re
from collections.abc import Sequence
from dataclasses import replace

from zoo.errors import listing
from zoo.io.reading import Reading
from zoo.io.tables.coding import Coding, is_alphabetical
from zoo.io.tables.order import in_order
from zoo.io.tables.table import COUNTY_COLUMN, NUMBER, Table, name_key
from zoo.io.times import dates


def with_codes_where_meant(table: Table, how: Reading) -> Table:
    """Times, county codes and what a formula computes with are numbers, whatever their labels."""
    times = set[str | None]() if how.visits else set(map(table.find, how.with_fallbacks("time", how.times)))
    codings, changed = dict(table.codings), {}
    for column, coding in table.codings.items():
        if not coding.labels or not (
            column in times or name_key(column) in how.computed or COUNTY_COLUMN.search(column)
        ):
            continue
        numeric = all(re.fullmatch(NUMBER, label) for label in coding.labels)
        if numeric or (coding.codes and column in times and dates.readings(coding.labels, None)):
            codings[column] = Coding()
        elif coding.codes and not (column in times and _numbered_by_spelling(coding.labels)):
            changed[column] = table.respelled(column, coding.code_of)
            codings[column] = Coding(note="the codes are used, and not their labels.")
    return replace(table.with_text(changed), codings=codings)


def _numbered_by_spelling(labels: list[str]) -> bool:
    """Stata's encode makes April 1 and August 2, and puts Week 10 before Week 2. Such codes are no times."""
    counted = all(re.search("[0-9]", label) for label in labels) and in_order(labels) == labels
    return len(labels) > 2 and is_alphabetical(labels) and not counted


def labelled_like(table: Table, column: str, coding: Coding | None, notes: list[str]) -> Table:
    """A column of bare codes, with the labels that another table gives them."""
    if coding is None or table.order(column, binding=False):
        return table
    label_of = coding.label_of
    if not (new := {value: label_of[value] for value in table.distinct(column) if value in label_of}):
        return table
    notes.append(f"In {column} of {table.name}, read {listing(f'{code} as {new[code]}' for code in new)}.")
    return table.with_text({column: table.respelled(column, new)})


def merged(codings: Sequence[Coding], column: str, notes: list[str]) -> Coding:
    """One coding for a column of stacked files. Rows are matched by label, since each file may have its own codes."""
    fullest = max(codings, key=lambda own: (own.binding and bool(own.labels), len(own.labels)))
    labels = list(dict.fromkeys(label for own in (fullest, *codings) for label in own.labels))
    pairs = {pair for own in codings for pair in own.code_of.items()}
    agreed = len(pairs) == len(dict(pairs)) == len({code for _, code in pairs}) == len(labels)
    code_of, rank = dict(pairs), {label: k for k, label in enumerate(labels)}
    if agreed and all(re.fullmatch(NUMBER, code) for code in code_of.values()):
        labels.sort(key=lambda label: float(code_of[label]))
    elif any(own.binding and own.labels != sorted(own.labels, key=rank.__getitem__) for own in codings):
        notes.append(f"The files order the levels of {column} differently. The order used is {listing(labels)}.")
    note, warning = (next(filter(None, (getattr(own, kind) for own in codings)), "") for kind in ("note", "warning"))
    return Coding(labels, [code_of[label] for label in labels] if agreed else [], fullest.binding, note, warning)


def describe(table: Table, covariates: Sequence[str], notes: list[str], warnings: list[str]) -> None:
    """What the files declared of the columns that are fitted."""
    for column in table.columns:
        coding = table.codings.get(column, Coding())
        order, code_of = table.order(column, binding=False), coding.code_of
        if order and coding.binding:
            levels = (f"{label} ({code_of[label]})" if code_of else label for label in order)
            notes.append(f"The levels of {column} are, in the file's order: {listing(levels)}.")
        elif order and column in covariates and order[0] != min(order) and not table.matches(column, NUMBER).any():
            notes.append(
                f"The order of {column}'s categories does not set its reference. For '{order[0]}', write "
                f'C({column if column.isidentifier() else f"`{column}`"}, contr.treatment("{order[0]}")).'
            )
        notes += [f"In {column}, {coding.note}"] * bool(coding.note)
        warnings += [f"In {column}, {coding.warning}"] * bool(coding.warning)
