"""Analysis datasets of clinical trials in CDISC's Analysis Data Model (ADaM).

ADaM's Basic Data Structure has a record for each subject (USUBJID), parameter (PARAMCD) and analysis visit (AVISIT,
which AVISITN orders). AVAL is the value, BASE the baseline's, and CHG their difference. ABLFL marks the baseline
record, and flags such as ANL01FL mark the records of one analysis. DTYPE is empty on an observed record. On a record
that was derived from others it names the method, such as LOCF (last observation carried forward).
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.tables.coding import Coding
from zoo.io.tables.spelling import name_key
from zoo.io.tables.table import Table

_STANDARD_VARIABLES = ("USUBJID", "AVAL", "AVISIT", "AVISITN", "PARAMCD", "CHG")

# The variables that may have each role, the preferred one first.
_ROLES = {
    "unit": ("USUBJID",),
    "time": ("AVISIT", "AVISITN"),
    "response": ("CHG", "AVAL"),
    "group": ("TRTP", "TRT01P", "TRTA", "TRT01A"),
}

_CHANGES = ("CHG", "PCHG")
_POPULATION_FLAGS = ("FASFL", "ITTFL", "MITTFL", "EFFFL", "PPROTFL", "SAFFL", "RANDFL")
_ANALYSIS_FLAG = re.compile(r"ANL[0-9]{2}FL", re.IGNORECASE)

# At the baseline visit, more than this share of the records have ABLFL. The other subjects' baselines are earlier.
_MOSTLY_FLAGGED = 0.5

# Without ABLFL, more than this share have the baseline's value. On a coarse scale, many do so at later visits too.
_MOSTLY_UNCHANGED = 0.95

# Visits that fall at different times for different subjects.
_UNSCHEDULED = r".*\b(unsch\w*|end ?point|last|early|termination|discontinuation|end of (treatment|study)|eo[ts])\b.*"


def visit_columns(table: Table) -> list[str]:
    """Return those of AVISIT and AVISITN that a table has."""
    return table.find_all(_ROLES["time"])


def is_adam(table: Table) -> bool:
    """Return whether a table has ADaM's subjects and analysis visits."""
    return table.has("USUBJID") and bool(visit_columns(table))


def standard_roles(table: Table) -> dict[str, str]:
    """Return the column of each role for which an ADaM table has a standard variable that is not empty."""
    if not is_adam(table):
        return {}

    roles = {}
    for role, names in _ROLES.items():
        columns = [column for column in table.find_all(names) if table.distinct_present(column)]
        if columns:
            roles[role] = columns[0]
    return roles


def with_ordered_visits(table: Table, time: str, notes: list[str]) -> Table:
    """If the `time` is AVISIT or AVISITN, leave out the records that are in no visit, and order AVISIT by AVISITN."""
    if not is_adam(table) or time not in visit_columns(table):
        return table

    in_no_visit = table.missing(time)
    if not in_no_visit.all():
        table = table.take(np.flatnonzero(table.usable(time, {f"no {time}": in_no_visit}, notes)))

    number = table.find("AVISITN")
    if number is None or number == time:
        return table
    numbers = pd.Series(table.numbers_or_nan(number)).groupby(table.text(time)).median()
    if numbers.isna().any() or not numbers.is_unique:
        return table
    coding = Coding(labels=numbers.sort_values().index.tolist(), binding=False, numbered=True)
    return replace(table, codings=table.codings | {time: coding})


def without_derived_records(table: Table, chosen: Collection[str], notes: list[str], warnings: list[str]) -> Table:
    """Leave out the records that have a DTYPE, unless no others are there or DTYPE is `chosen` in `--where`."""
    column = table.find("DTYPE")
    if column is None or not any(map(table.find, _STANDARD_VARIABLES)):
        return table

    is_derived = ~table.missing(column)
    if not is_derived.any():
        return table

    methods = listing(dict.fromkeys(table.text(column)[is_derived]))
    description = f"{counted(int(is_derived.sum()), 'row')} with a {column} ({methods})"
    if column in chosen or is_derived.all():
        warnings.append(
            f"The fit takes {description} as observed, although ADaM marks them as derived. If their values are "
            "imputed, the estimates are biased and the intervals too narrow."
        )
        return table

    notes.append(
        f"Left out {description}, which ADaM marks as derived and not observed. To fit them, list the values in "
        f'--where "{column}=...".'
    )
    return table.take(np.flatnonzero(~is_derived))


def describe_response(table: Table, response: str, covariates: Collection[str]) -> list[str]:
    """Return notes on a response that was not named. `covariates` holds the `name_key` of the formula's columns."""
    if not is_adam(table):
        return []

    notes = []
    if response == table.find("CHG") and table.has("AVAL"):
        notes.append(
            f"The response is {response}, the change from baseline. To analyse the measured value instead, give "
            "--response AVAL."
        )
    base = table.find("BASE")
    if base and table.distinct_present(base) and name_key(base) not in covariates:
        visit = table.find("AVISIT") or "C(AVISITN)"
        notes.append(
            "The contrasts are not adjusted for the baseline. To adjust for the baseline, add --covariates "
            f'"{base}*{visit}".'
        )
    return notes


def without_baseline(table: Table, time: str, response: str, covariates: Collection[str], notes: list[str]) -> Table:
    """Leave out the baseline visit and any before it, if the response is a change or is adjusted for BASE.

    Parameters
    ----------
    table : Table
    time, response : str
        The columns of those roles.
    covariates : collection of str
        The `name_key` of each column in the formula.
    notes : list of str
        A sentence is added that names the visits.
    """
    if not is_adam(table) or not (response in table.find_all(_CHANGES) or name_key("BASE") in covariates):
        return table

    visits = pd.Series(table.text(time))
    is_baseline = _is_baseline_visit(table, visits)
    number = table.find("AVISITN")
    if number:
        numbers = table.numbers_or_nan(number)
        is_baseline |= numbers < numbers[is_baseline].max(initial=-np.inf)
    if is_baseline.all() or not is_baseline.any():
        return table

    notes.append(
        f"Left out {time} {listing(visits[is_baseline].unique())}, because only later visits are outcomes in an "
        "analysis that conditions on the baseline."
    )
    return table.take(np.flatnonzero(~is_baseline))


def _is_baseline_visit(table: Table, visits: pd.Series) -> np.ndarray:
    """Return whether each row's visit is the baseline, by ABLFL or else by the values."""

    def share_at_visit(is_marked: np.ndarray) -> np.ndarray:
        return pd.Series(is_marked).groupby(visits).transform("mean").to_numpy()

    flag = table.find("ABLFL")
    if flag:
        return share_at_visit(table.matches(flag, "Y")) > _MOSTLY_FLAGGED

    change = np.full(len(table), np.nan)
    if table.has("AVAL", "BASE"):
        value, base = map(table.numbers_or_nan, table.find_all(["AVAL", "BASE"]))
        change = value - base
    elif column := table.find("CHG"):
        change = table.numbers_or_nan(column)
    return share_at_visit(change == 0) > _MOSTLY_UNCHANGED * share_at_visit(np.isfinite(change))


def review_choices(
    table: Table, roles: Mapping[str, str], chosen: Collection[str], notes: list[str], warnings: list[str]
) -> None:
    """Name each choice among an ADaM table's records that the user has yet to make.

    Parameters
    ----------
    table : Table
        The rows of one fit, with all their columns.
    roles : mapping
        The column of each role.
    chosen : collection of str
        The columns whose values `--where` lists.
    notes, warnings : list of str
        These receive the choices without which a fit can still be right.

    Raises
    ------
    InputError
        If there are several parameters, or an analysis flag chooses among a subject's records at one visit.
    """
    if not is_adam(table):
        return
    # The user has decided about the columns that are in --where or that have a role.
    settled = set(chosen)
    for column in roles.values():
        settled.update(table.factors(column))
    _require_one_parameter(table, settled)

    measured = table.take(np.flatnonzero(~table.missing_as_number(roles["response"])))
    populations = _varying_flags(measured, table.find_all(_POPULATION_FLAGS))
    population_advice = ""
    if populations and settled.isdisjoint(table.find_all(_POPULATION_FLAGS)):
        population_advice = f"To restrict the fit to one analysis population, add {_as_filters(populations)}."

    all_flags = [column for column in table.columns if _ANALYSIS_FLAG.fullmatch(column)]
    flags = _varying_flags(table, all_flags)
    cells = pd.DataFrame({role: table.text(roles[role]) for role in ("unit", "time")})
    if cells.duplicated().any():
        deciding = [flag for flag in flags if not cells[table.matches(flag, "Y")].duplicated().any()]
        if deciding:
            unit, time = cells[cells.duplicated()].iloc[0]
            raise InputError(
                f"Subject {unit} has several records at {time}, and ADaM's analysis flags say which to use. Choose "
                f"with {_as_filters(deciding)}. {population_advice}".rstrip()
            )
    elif settled.isdisjoint(all_flags):
        unused = _varying_flags(measured, flags)
        if unused:
            warnings.append(
                f"Records are fitted whatever their analysis flags. To filter on a flag, add {_as_filters(unused)}."
            )

    if population_advice:
        notes.append(f"Subjects are fitted whatever their population flags. {population_advice}")
    warnings += _unscheduled_visits(measured, roles["time"], chosen)


def _require_one_parameter(table: Table, settled: Collection[str]) -> None:
    columns = table.find_all(["PARAMCD", "PARAM", "PARAMN"])
    if not columns or any(column in settled for column in columns):
        return
    column = columns[0]
    parameters = table.distinct_present(column)
    if len(parameters) > 1:
        raise InputError(
            f"{table.name} has {len(parameters):,} parameters in {column}: {listing(parameters, 20)}. Choose one, as "
            f'with --where "{column}={parameters[0]}", or fit each with --by {column}.'
        )


def _varying_flags(table: Table, flags: list[str]) -> list[str]:
    return [flag for flag in flags if 0 < table.matches(flag, "Y").sum() < len(table)]


def _as_filters(flags: list[str]) -> str:
    return " or ".join(f"--where {flag}=Y" for flag in flags)


def _unscheduled_visits(table: Table, time: str, chosen: Collection[str]) -> list[str]:
    """Warn of a visit such as "End of Treatment", which often repeats each subject's last value."""
    visit = table.find("AVISIT")
    if visit is None or any(column in chosen for column in (time, *visit_columns(table))):
        return []
    labels = list(dict.fromkeys(table.text(visit)[table.matches(visit, _UNSCHEDULED)]))
    if not labels:
        return []
    return [
        f"'{labels[0]}' is fitted as a scheduled visit. If it holds each subject's last value, whenever that was "
        f'measured, fitting it hides the dropout. List the visits to fit in --where "{visit}=...".'
    ]
