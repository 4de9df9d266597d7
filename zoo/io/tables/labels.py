"""Columns of categories: one spelling for each label, and no measurements among them."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable

import numpy as np

from zoo.errors import InputError, listing
from zoo.io.formulas.design import is_categorical
from zoo.io.tables.table import MISSING, NO_NUMBER, NUMBER, Table

ABSENT = frozenset({"0", "no", "none", "false", "off", "control", "placebo", "untreated"})  # `label_key`s
FEW_NUMBERS, FEW_LEVELS, MANY_LEVELS = 5, 20, 100
_NARROW = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # from the full-width letters of East Asian keyboards
_GENOTYPE = r"(([a-z])\2)+"  # AA, Aa and aa differ by their case alone
_FLAG = r"unreliable|suppress.*|withheld|not .*|no data|[*#\u2020]+"


def label_key(label: str) -> str:
    """What is left of a label without its case, width and spaces. A space between digits is kept."""
    return re.sub(r"(?<![0-9]) | (?![0-9])", "", " ".join(label.translate(_NARROW).casefold().split()))


def _spellings(labels: Iterable[str]) -> dict[str, list[str]]:
    found = defaultdict(list)
    for label in labels:
        if label.casefold() not in MISSING - {"none"} and not re.fullmatch(NUMBER, label):
            found[label_key(label)].append(label)
    return found


def with_one_spelling(
    table: Table, column: str, named: Collection[str], notes: list[str], warnings: list[str]
) -> Table:
    """Labels that differ only in case or spaces take the spelling that the user `named`, or else the commonest."""
    tally, new = Counter(table.text(column)), dict[str, str]()
    for key, spellings in _spellings(sorted(tally)).items():
        meant = [label for label in spellings if label in named]
        if len(spellings) > 1 and re.fullmatch(_GENOTYPE, key):
            quoted = listing(f"'{label}'" for label in spellings)
            warnings.append(f"In {column}, {quoted} are kept apart, as genotypes. If they are one, respell them.")
        elif len(meant) < 2:
            usual = max(meant or spellings, key=tally.__getitem__)
            new |= {label: usual for label in spellings if label != usual}
    for label in [label for label in tally if label[:-1] in tally and label[1:].endswith((".", ",", ";"))][:1]:
        warnings.append(f"In {column}, '{label[:-1]}' and '{label}' are two labels. If they are one, respell it.")
    return _respelled(table, column, new, notes)


def spelled_like(table: Table, column: str, fitted: Collection[str], notes: list[str]) -> Table:
    """Labels that differ only in case or spaces from one of the `fitted` ones take its spelling."""
    known, new = _spellings(fitted), dict[str, str]()
    for key, spellings in _spellings(table.distinct(column)).items():
        if len(known[key]) == 1 and not re.fullmatch(_GENOTYPE, key):
            new |= {label: known[key][0] for label in spellings if label != known[key][0]}
    return _respelled(table, column, new, notes)


def _respelled(table: Table, column: str, new: dict[str, str], notes: list[str]) -> Table:
    if not new:
        return table
    changes = listing(f"'{label}' as '{usual}'" for label, usual in new.items())
    notes.append(f"In {column}, labels that differ only in case or spaces are one: read {changes}.")
    return table.with_text({column: table.respelled(column, new)})


def as_numbers_or_labels(table: Table, column: str, name: str) -> Table:
    """Refuse a covariate, outside C(), that has words among its measurements. `name` is the formula's for it."""
    numeric, marks = (
        table.matches(column, NUMBER),
        np.isin([text.casefold() for text in table.text(column)], [*NO_NUMBER]),
    )
    numbers, words = set(table.text(column)[numeric]), set(table.text(column)[~numeric & ~marks])
    fractions = sum(float(number) % 1 > 0 for number in numbers)
    measured = len(numbers) > len(words) and (fractions > 1 or len(numbers) > FEW_NUMBERS)
    if not words:  # were most of it '-' or '?', it would be taken for labels
        return (
            table.with_text({column: np.where(marks, "", table.text(column))})
            if measured and marks.mean() >= 0.5
            else table
        )
    wordy = table.matches(column, r"[^0-9]*") & ~marks
    doses = all(label_key(word) in ABSENT for word in words) and len(numbers) <= FEW_NUMBERS
    flagged = len(numbers) > 1 and all(re.fullmatch(_FLAG, word, re.IGNORECASE) for word in words)
    if numeric.sum() > (~table.missing(column)).sum() / 2 or flagged or (measured and not doses):
        quoted = name if name.isidentifier() else f"`{name}`"
        remedy = f"If it means unknown, leave those cells empty. If the values are categories, write C({quoted})."
        table.refuse(column, wordy, f"is not a number, though others are ({listing(sorted(numbers), 3)}). {remedy}")
    return table


def require_repeated_levels(table: Table, column: str, formula: str, warnings: list[str]) -> None:
    """Refuse categories of which nearly every row has its own, and measurements that were put in C()."""
    present = ~table.missing(column)
    levels, numeric = set(table.text(column)[present]), table.matches(column, NUMBER)[present]
    in_c = is_categorical(column, formula)
    if len(levels) <= FEW_LEVELS or (
        not in_c and table.matches(column, r"[^a-z]*[0-9][^a-z]*|" + NUMBER)[present].mean() > 0.5
    ):
        return
    problem = f"--covariates takes {column} as {len(levels):,} categories, in {present.sum():,} rows."
    remedy = (
        "If it is a measurement, use it without C(), or with bs()." if numeric.all() else "Merge them, or remove it."
    )
    if len(levels) > MANY_LEVELS and 2 * len(levels) > present.sum():
        raise InputError(f"{problem} That is too few rows to estimate an effect for each. {remedy}")
    if 2 * len(levels) > present.sum() or (
        numeric.all() and sum(float(level) % 1 > 0 for level in levels) > FEW_LEVELS
    ):
        warnings.append(f"{problem} Each gets an effect of its own. {remedy}")
