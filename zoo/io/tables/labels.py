"""Columns of categories: give each label one spelling, and refuse measurements that would be taken for labels."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable

import numpy as np

from zoo.errors import InputError, listing
from zoo.io.tables.spelling import MISSING_LABEL, NO_NUMBER, NUMBER
from zoo.io.tables.table import Table

# The `label_key` of each usual name for the absence of a treatment.
ABSENT = frozenset({"0", "no", "none", "false", "off", "control", "placebo", "untreated"})

# So few different numbers may be doses or grades, and more are measurements.
FEW_NUMBERS = 5

# A factor with so few levels is never questioned, and one with so many may be refused.
FEW_LEVELS = 20
MANY_LEVELS = 100

# From the full-width letters of East Asian keyboards to ASCII.
_NARROW = {code + 0xFEE0: code for code in range(0x21, 0x7F)}

# AA, Aa and aa differ by their case alone.
_GENOTYPE = r"(([a-z])\2)+"

# What publishers write in place of a measurement.
_HIDDEN_VALUE = r"unreliable|suppress.*|withheld|not .*|no data|[*#\u2020]+"


def label_key(label: str) -> str:
    """Return a label without its case, width and spaces. A space between two digits is kept."""
    folded = " ".join(label.translate(_NARROW).casefold().split())
    return re.sub(r"(?<![0-9]) | (?![0-9])", "", folded)


def with_one_spelling(
    table: Table, column: str, named: Collection[str], notes: list[str], warnings: list[str]
) -> Table:
    """Merge the labels of a column that differ only in case or spaces.

    Parameters
    ----------
    table, column : Table, str
        The table, and its column of labels.
    named : collection of str
        Labels that the user wrote in a formula. Such a spelling is preferred to the commonest one, and two such
        spellings are kept apart.
    notes, warnings : list of str
        A note lists the changes. A warning names labels that are kept apart but may be one.
    """
    encoded = table.encoded(column)
    words = encoded.words
    tally = dict(zip(words, np.bincount(encoded.codes)[~encoded.is_number].tolist(), strict=True))
    new: dict[str, str] = {}
    for key, spellings in _spellings_by_key(sorted(tally)).items():
        in_formula = [label for label in spellings if label in named]
        if len(spellings) > 1 and re.fullmatch(_GENOTYPE, key):
            quoted = listing(f"'{label}'" for label in spellings)
            warnings.append(
                f"In {column}, {quoted} are kept apart, because they look like genotypes. If they are the same "
                "category, spell them alike."
            )
        elif len(in_formula) < 2:
            usual = max(in_formula or spellings, key=lambda label: tally[label])
            new |= {label: usual for label in spellings if label != usual}

    # A number may end in a point, and is then a whole number.
    may_be_punctuated = encoded.values[~encoded.is_fraction]
    punctuated = [label for label in may_be_punctuated if len(label) > 1 and label.endswith((".", ",", ";"))]
    all_labels = set(encoded.values) if punctuated else set()
    for label in punctuated:
        if label[:-1] in all_labels:
            warnings.append(
                f"In {column}, '{label[:-1]}' and '{label}' are two labels. If they are the same category, spell them "
                "alike."
            )
            break
    return _respell(table, column, new, notes)


def spelled_like(table: Table, column: str, fitted: Collection[str], notes: list[str]) -> Table:
    """Respell the labels of a column that differ only in case or spaces from one of the `fitted` labels."""
    fitted_spellings = _spellings_by_key(fitted)
    new: dict[str, str] = {}
    for key, spellings in _spellings_by_key(table.distinct(column)).items():
        if len(fitted_spellings[key]) == 1 and not re.fullmatch(_GENOTYPE, key):
            (usual,) = fitted_spellings[key]
            new |= {label: usual for label in spellings if label != usual}
    return _respell(table, column, new, notes)


def _spellings_by_key(labels: Iterable[str]) -> defaultdict[str, list[str]]:
    spellings = defaultdict(list)
    for label in labels:
        if label.casefold() not in MISSING_LABEL and not re.fullmatch(NUMBER, label):
            spellings[label_key(label)].append(label)
    return spellings


def _respell(table: Table, column: str, new: dict[str, str], notes: list[str]) -> Table:
    if not new:
        return table
    changes = listing(f"'{label}' as '{usual}'" for label, usual in new.items())
    notes.append(f"In {column}, labels that differ only in case or spaces are merged: read {changes}.")
    return table.with_respelling(column, new)


def as_numbers_or_labels(table: Table, column: str, name: str) -> Table:
    """Make sure that a covariate of measurements is not taken for categories.

    Parameters
    ----------
    table, column : Table, str
        The table, and a covariate that the formula uses outside ``C()``.
    name : str
        The formula's spelling of the column.

    Returns
    -------
    Table
        The table, with marks such as "-" emptied if they outnumber the measurements.

    Raises
    ------
    InputError
        If there are words among the measurements.
    """
    text = table.text(column)
    is_number = table.matches(column, NUMBER)
    is_missing = table.missing_as_number(column)
    encoded = table.encoded(column)
    numbers = encoded.values[encoded.is_number]
    words = encoded.values[~encoded.is_number & ~encoded.is_among(NO_NUMBER)].tolist()

    is_measurement = len(numbers) > len(words) and (encoded.is_fraction.sum() > 1 or len(numbers) > FEW_NUMBERS)
    if not words:
        if is_measurement and is_missing.mean() >= 0.5:
            return table.with_text({column: np.where(is_missing, "", text)})
        return table

    is_dose = all(label_key(word) in ABSENT for word in words) and len(numbers) <= FEW_NUMBERS
    has_hidden_values = len(numbers) > 1 and all(re.fullmatch(_HIDDEN_VALUE, word, re.IGNORECASE) for word in words)
    is_mostly_numbers = is_number.sum() > (~table.missing(column)).sum() / 2
    if is_mostly_numbers or has_hidden_values or (is_measurement and not is_dose):
        table.refuse(
            column,
            table.matches(column, r"[^0-9]*") & ~is_missing,
            f"is not a number, though others are ({listing(sorted(numbers), 3)}). If it means unknown, leave those "
            f"cells empty. If the values are categories, write C({in_formula(name)}).",
        )
    return table


def in_formula(column: str) -> str:
    """Return a column's name as a formula must spell it, in backticks if it needs them."""
    return column if column.isidentifier() else f"`{column}`"


def require_repeated_levels(table: Table, column: str, in_c: bool, warnings: list[str]) -> None:
    """Question a covariate in which nearly every row has its own category, and measurements inside ``C()``.

    Parameters
    ----------
    table, column : Table, str
        The table, and a covariate.
    in_c : bool
        Whether the formula puts the covariate in ``C()``.
    warnings : list of str
        A warning is added if the categories are doubtful but can be fitted.

    Raises
    ------
    InputError
        If there are over `MANY_LEVELS` categories, with fewer than two rows each.
    """
    present = ~table.missing(column)
    levels = table.distinct_present(column)
    all_numbers = table.matches(column, NUMBER)[present].all()
    if len(levels) <= FEW_LEVELS or (all_numbers and not in_c):
        return
    if not in_c and table.matches(column, r"[^a-z]*[0-9][^a-z]*|" + NUMBER)[present].mean() > 0.5:
        return  # The column will be read as numbers.

    problem = f"--covariates takes {column} as {len(levels):,} categories, in {present.sum():,} rows."
    remedy = (
        "If it is a measurement, use it without C(), or with bs()."
        if all_numbers
        else "Merge some categories, or remove the covariate."
    )
    too_few_rows = present.sum() < 2 * len(levels)
    if too_few_rows and len(levels) > MANY_LEVELS:
        raise InputError(f"{problem} That is too few rows to estimate an effect for each. {remedy}")

    fractions = [level for level in levels if all_numbers and float(level) % 1 > 0]
    if too_few_rows or len(fractions) > FEW_LEVELS:
        warnings.append(f"{problem} Each category gets its own coefficient. {remedy}")


def warn_if_na_is_a_code(table: Table, column: str, warnings: list[str]) -> None:
    """Warn if NA, which is read as missing, stands among two-letter codes such as EU and SA."""
    if "NA" not in table.encoded(column).words:
        return
    codes = table.distinct_present(column)
    if len(codes) > 1 and all(re.fullmatch("[A-Z]{2}", code) for code in codes):
        warnings.append(
            f"In {column}, 'NA' is read as missing, although the other values are codes like it "
            f"({listing(codes, 3)}). If 'NA' is a category, such as North America, give it another label."
        )
