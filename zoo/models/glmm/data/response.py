"""Reading the response, and inferring its likelihood."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zoo.errors import InputError
from zoo.io.formulas.mixed import Expression, parse_mixed
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.spelling import NUMBER, as_text
from zoo.io.times.periods import read_times
from zoo.models import suppression
from zoo.models.events import PLAIN_CODES, read_response
from zoo.models.glmm.data.rows import Rows, Variable
from zoo.models.spec import Options

# Above this a float no longer holds every whole number.
LARGEST_COUNT = 1e15


@dataclass(frozen=True)
class Outcome:
    """The response in each row.

    Attributes
    ----------
    likelihood : str
    label : str
        The response as the formula spells it, or for two labels the event, such as 'wheeze = 1'.
    value : (row,) array
        With nan where the value is missing or suppressed.
    trials : (row,) array
        Ones, unless a column gives the trials.
    is_suppressed : (row,) array of bool
    low, high : (row,) array of int
        The range in which a count was, or would have been, suppressed.
    """

    likelihood: str
    label: str
    value: np.ndarray
    trials: np.ndarray
    is_suppressed: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def exact(cls, likelihood: str, label: str, value: np.ndarray, trials: np.ndarray | None = None) -> "Outcome":
        """Make an outcome of which nothing is suppressed."""
        size = len(value)
        low, high = (np.full(size, end, dtype=np.int64) for end in suppression.NO_RANGE)
        trials = np.ones(size) if trials is None else trials
        return cls(likelihood, label, value, trials, np.zeros(size, dtype=bool), low, high)

    def take(self, rows: np.ndarray) -> "Outcome":
        """Return the outcome of some rows."""
        arrays: dict[str, Any] = {name: item[rows] for name, item in vars(self).items() if isinstance(item, np.ndarray)}
        return replace(self, **arrays)

    @property
    def is_binary(self) -> bool:
        """Whether each row is one trial."""
        return self.likelihood == "binomial" and bool(np.all(self.trials == 1))

    @property
    def rough(self) -> np.ndarray:
        """The values, with each suppressed count at the middle of its range."""
        high = np.minimum(self.high, self.trials) if self.likelihood == "binomial" else self.high
        return np.where(self.is_suppressed, (self.low + high) / 2, self.value)


def infer_likelihood(dataset: Dataset, options: Options, given: Options) -> tuple[Options, None]:
    """Give the likelihood that the response implies, unless --likelihood names one. This is the spec's `adapt`."""
    if options["likelihood"]:
        return {}, None
    likelihood, reason = _implied_likelihood(_with_computed_response(dataset, options), options)
    dataset.notes.append(f"The likelihood is {likelihood}, because {reason}. --likelihood chooses another.")
    return {"likelihood": likelihood}, None


def _implied_likelihood(dataset: Dataset, options: Options) -> tuple[str, str]:
    table = dataset.table
    column = dataset.roles["response"]
    if "trials" in dataset.roles:
        return "binomial", "there are --trials"

    suppressed, unreleased, _ = suppression.hidden_rows(table, dataset.roles, options)
    is_present = ~(table.missing_as_number(column) | suppressed | unreleased)
    n_numbers = np.count_nonzero(table.matches(column, NUMBER))
    if options["event"] or table.order(column) or n_numbers < np.count_nonzero(is_present) / 2:
        return "binomial", f"{column} holds labels"

    values = np.unique(table.numbers(column, also_missing=~is_present)[is_present])
    if len(values) == 0:
        raise InputError(f"The response '{column}' has no value in any row.")
    if len(values) == 2 and set(map(as_text, values.tolist())) in PLAIN_CODES and not suppressed.any():
        return "binomial", f"{column} has two values"
    if np.any(values % 1 > 0):
        return "gaussian", f"{column} has fractions"
    raise InputError(
        f"The response '{column}' holds whole numbers, which several likelihoods could describe. Give --likelihood "
        "gaussian for measurements or scores, poisson or negative-binomial for counts, or binomial for two codes. "
        "For events among trials, give --trials COLUMN."
    )


def _with_computed_response(dataset: Dataset, options: Options) -> Dataset:
    """Add a column for a response such as log(y), and make that column the response."""
    expression: Expression = parse_mixed(options["formula"]).response
    if expression.column is not None:
        return dataset

    rows = Rows.read(dataset.table, expression.formula)
    complete = np.flatnonzero(rows.covariates.notna().all(axis=1))
    text = np.full(len(rows), "", dtype=object)
    text[complete] = [as_text(value) for value in Variable(expression).values(rows.take(complete)).tolist()]
    table = dataset.table.with_text({expression.label: text})
    return replace(dataset, table=table, roles=dataset.roles | {"response": expression.label})


def read_outcome(dataset: Dataset, options: Options, notes: list[str], warnings: list[str]) -> Outcome:
    """Read the response of every row, and add any remarks to `notes` and `warnings`.

    Raises
    ------
    InputError
        If the response or an option does not suit the likelihood.
    """
    dataset = _with_computed_response(dataset, options)
    column = dataset.roles["response"]
    likelihood = options["likelihood"]
    has_trials = "trials" in dataset.roles
    has_labels = likelihood == "binomial" and not has_trials

    if has_trials and likelihood != "binomial":
        raise InputError("--trials needs --likelihood binomial. For a rate, add offset(log(COLUMN)) to the formula.")
    if options["event"] and not has_labels:
        raise InputError("--event chooses one of two labels, so it needs --likelihood binomial and no --trials.")
    if options["suppressed"] and (has_labels or likelihood == "gaussian"):
        raise InputError("--suppressed gives a range of counts, so it needs a likelihood of counts, or --trials.")

    if likelihood == "gaussian":
        return Outcome.exact(likelihood, column, dataset.table.numbers(column))
    if has_labels:
        events = read_response(dataset, options["event"])
        notes += events.notes
        warnings += events.warnings
        return Outcome.exact(likelihood, events.event, events.y)
    return _read_counts(dataset, options, notes, warnings)


def _read_counts(dataset: Dataset, options: Options, notes: list[str], warnings: list[str]) -> Outcome:
    table = dataset.table
    roles = dataset.roles
    column = roles["response"]
    suppressed, unreleased, _ = suppression.hidden_rows(table, roles, options)
    counts = table.numbers(column, also_missing=suppressed | unreleased)
    problem = f"is not a count, which --likelihood {options['likelihood']} needs: a whole number, 0 or more."
    table.refuse(column, (counts < 0) | (counts % 1 > 0) | (counts > LARGEST_COUNT), problem)

    row_counts = suppression.RowCounts(counts, exposure=np.ones(len(table)), suppressed=suppressed)
    ranges = suppression.read_ranges(table, roles, options["suppressed"], row_counts, notes, warnings)
    if suppressed.any() and _is_panel(dataset):
        series = table.ids(roles["unit"])
        _, period = np.unique(read_times(table, roles["time"]).values, return_inverse=True)
        suppressed = suppression.drop_implausible(table, roles, row_counts, ranges, series, period, warnings).suppressed

    trials = np.ones(len(table))
    if "trials" in roles:
        trials = table.numbers(roles["trials"])
        is_bad = (trials < 0) | (trials % 1 > 0) | (trials > LARGEST_COUNT)
        table.refuse(roles["trials"], is_bad, "is not a number of trials: a whole number, 0 or more.")
        problem = f"is more than the row's {roles['trials']}. Check that the two are not swapped."
        table.refuse(column, np.where(suppressed, ranges.low, counts) > trials, problem)
    return Outcome(options["likelihood"], column, counts, trials, suppressed, ranges.low, ranges.high)


def _is_panel(dataset: Dataset) -> bool:
    """Return whether each row is one area in one period."""
    keys = [dataset.roles.get("unit"), dataset.roles.get("time")]
    if not set(keys) <= set(dataset.table.columns):
        return False
    return not (dataset.table.frame.duplicated(keys).any() or (dataset.table.frame[keys] == "").any(axis=None))
