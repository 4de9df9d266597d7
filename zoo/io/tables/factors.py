"""Factors and value labels: when a column's codes are meant, and how files that code it differently are combined."""

import re
from collections.abc import Sequence
from dataclasses import replace

from zoo.errors import listing
from zoo.io.reading import Reading
from zoo.io.tables.coding import Coding, is_alphabetical
from zoo.io.tables.labels import in_formula
from zoo.io.tables.order import in_order
from zoo.io.tables.spelling import NUMBER, name_key
from zoo.io.tables.table import COUNTY_COLUMN, Table
from zoo.io.times import dates


def with_codes_where_meant(table: Table, reading: Reading) -> Table:
    """Replace labels by their codes in the columns that must be numbers.

    Those columns are the time, county codes, and whatever the formula computes with. Labels that are themselves
    numbers or dates are kept.
    """
    time_columns = [] if reading.visits else table.find_all(reading.with_fallbacks("time", reading.times))
    codings = dict(table.codings)
    recoded = {}
    for column, coding in table.codings.items():
        is_time = column in time_columns
        needs_numbers = is_time or name_key(column) in reading.computed or COUNTY_COLUMN.search(column)
        if not coding.labels or not needs_numbers:
            continue

        labels_are_numbers = all(re.fullmatch(NUMBER, label) for label in coding.labels)
        if labels_are_numbers or (is_time and coding.codes and dates.readings(coding.labels, None)):
            codings[column] = Coding()
        elif coding.codes and not (is_time and _coded_alphabetically(coding.labels)):
            recoded[column] = table.respelled(column, coding.code_of)
            codings[column] = Coding(note="the codes are used, and not their labels.")
    return replace(table.with_text(recoded), codings=codings)


def _coded_alphabetically(labels: list[str]) -> bool:
    """Return whether the codes only follow the alphabet, as when Stata's encode makes April 1 and August 2."""
    in_numeric_order = all(re.search("[0-9]", label) for label in labels) and in_order(labels) == labels
    return len(labels) > 2 and is_alphabetical(labels) and not in_numeric_order


def labelled_like(table: Table, column: str, coding: Coding | None, notes: list[str]) -> Table:
    """Replace a column of bare codes by the labels of another table's `coding`, if that has any."""
    if coding is None or table.order(column, binding=False):
        return table

    label_of = coding.label_of
    new = {code: label_of[code] for code in table.distinct(column) if code in label_of}
    if not new:
        return table
    notes.append(f"In {column} of {table.name}, read {listing(f'{code} as {new[code]}' for code in new)}.")
    return table.with_respelling(column, new)


def merged(codings: Sequence[Coding], column: str, notes: list[str]) -> Coding:
    """Combine the codings that stacked files give one column.

    Rows are matched by label, since each file may have its own codes. The codes are kept only if all files agree.
    """
    fullest = max(codings, key=lambda coding: (coding.binding and bool(coding.labels), len(coding.labels)))
    labels = list(dict.fromkeys(label for coding in (fullest, *codings) for label in coding.labels))

    pairs = {pair for coding in codings for pair in coding.code_of.items()}
    code_of = dict(pairs)
    codes_agree = len(pairs) == len(code_of) == len(set(code_of.values())) == len(labels)
    if codes_agree and all(re.fullmatch(NUMBER, code) for code in code_of.values()):
        labels.sort(key=lambda label: float(code_of[label]))
    elif any(coding.binding and not _in_same_order(coding.labels, labels) for coding in codings):
        notes.append(f"The files order the levels of {column} differently. The order used is {listing(labels)}.")

    return Coding(
        labels=labels,
        codes=[code_of[label] for label in labels] if codes_agree else [],
        binding=fullest.binding,
        note=next((coding.note for coding in codings if coding.note), ""),
        warning=next((coding.warning for coding in codings if coding.warning), ""),
    )


def _in_same_order(some_labels: list[str], all_labels: list[str]) -> bool:
    rank = {label: position for position, label in enumerate(all_labels)}
    return some_labels == sorted(some_labels, key=lambda label: rank[label])


def describe(table: Table, covariates: Sequence[str], notes: list[str], warnings: list[str]) -> None:
    """Tell the user what the files declared about the fitted columns, of which `covariates` are some."""
    for column in table.columns:
        coding = table.codings.get(column, Coding())
        levels = table.order(column, binding=False)
        if levels and coding.binding:
            code_of = coding.code_of
            shown = [f"{label} ({code_of[label]})" if label in code_of else label for label in levels]
            notes.append(f"The levels of {column} are, in the file's order: {listing(shown)}.")
        elif levels and column in covariates and levels[0] != min(levels) and not table.matches(column, NUMBER).any():
            notes.append(
                f"The order of {column}'s categories does not set its reference. For '{levels[0]}', write "
                f'C({in_formula(column)}, contr.treatment("{levels[0]}")).'
            )

        if coding.note:
            notes.append(f"In {column}, {coding.note}")
        if coding.warning:
            warnings.append(f"In {column}, {coding.warning}")
