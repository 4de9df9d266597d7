"""From a dataset and a formula to the fitted rows, their response and design, and the layout of each term."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zoo.errors import InputError, listing, suggestion
from zoo.io.formulas.design import Design
from zoo.io.formulas.mixed import MixedFormula, parse_mixed
from zoo.io.tables.dataset import Dataset
from zoo.models.glmm.data.columns import key_columns
from zoo.models.glmm.data.identification import refuse_unidentified
from zoo.models.glmm.data.layouts import GroupedLayout, Layout, SpatialLayout, TemporalLayout, lay_out
from zoo.models.glmm.data.response import Outcome, read_outcome
from zoo.models.glmm.data.rows import Rows, Variable
from zoo.models.glmm.priors import term_key
from zoo.models.separation import separating_directions
from zoo.models.spec import Options, Priors

# With fewer groups than this, the prior decides much of their SD.
FEW_GROUPS = 5

# No exposure has a larger logarithm than this.
LARGEST_OFFSET = 40


@dataclass(frozen=True, eq=False)
class MixedData:
    """The fitted rows, and how the formula reads any rows.

    Attributes
    ----------
    formula : MixedFormula
    covariates : str
        Every column that is read as numbers or labels, as a formula.
    rows : Rows
        The rows that are fitted.
    predictable : Rows
        Those rows, and the rows that lack only a response.
    outcome : Outcome
    design : Design
    x : (row, covariate) array
        The standardised design of the fixed effects.
    offsets : list of Variable
    layouts : list
        The layout of each other term.
    area_column : str, optional
        The column of the areas, if there is one.
    notes, warnings : list of str
    """

    formula: MixedFormula
    covariates: str
    rows: Rows
    predictable: Rows
    outcome: Outcome
    design: Design
    x: np.ndarray
    offsets: list[Variable]
    layouts: list[Layout]
    area_column: str | None
    notes: list[str]
    warnings: list[str]

    def offset_of(self, rows: Rows) -> np.ndarray:
        """Return the sum of the offsets in each row."""
        return sum((offset.values(rows) for offset in self.offsets), np.zeros(len(rows)))

    @cached_property
    def offset(self) -> np.ndarray:
        """The sum of the offsets in each fitted row."""
        return self.offset_of(self.rows)

    @property
    def intercepts(self) -> list[GroupedLayout]:
        """The grouped terms that have an intercept."""
        return [layout for layout in self.layouts if isinstance(layout, GroupedLayout) and layout.term.has_intercept]

    @property
    def labels(self) -> dict[str, list[str]]:
        """The labels of each parameter that has one value for each covariate or term."""
        labels: dict[str, list[str]] = {"beta": self.design.names[1:], "sd": [], "rho": [], "lam": []}
        for layout in self.layouts:
            labels["sd"] += layout.sd_labels
            if isinstance(layout, TemporalLayout) and layout.is_autoregression:
                labels["rho"].append(layout.term.label)
            if isinstance(layout, SpatialLayout) and layout.calendar is not None:
                labels["rho"].append(layout.term.label)
            if isinstance(layout, SpatialLayout) and layout.term.kind == "leroux":
                labels["lam"].append(layout.term.label)
        return labels


def prepare(dataset: Dataset, options: Options) -> MixedData:
    """Read the columns that the formula names, and leave out the rows that lack one.

    Raises
    ------
    InputError
        If the response does not suit the likelihood, or the data cannot identify a term.
    """
    notes: list[str] = []
    warnings: list[str] = []
    formula = parse_mixed(options["formula"])
    covariates = f"{dataset.covariates} + {formula.other_covariates}"
    every_row = Rows.read(dataset.table, covariates)
    outcome = read_outcome(dataset, options, notes, warnings)

    reasons = {f"no {name}": is_missing for name, is_missing in missing_values(every_row, formula).items()}
    if "trials" in dataset.roles:
        reasons["no trials"] = ~(outcome.trials > 0)
    is_complete = dataset.table.usable(dataset.roles["response"], reasons, notes)
    reasons = {"no response": is_complete & np.isnan(outcome.rough)}
    is_fitted = is_complete & dataset.table.usable(dataset.roles["response"], reasons, notes)
    if not is_fitted.any():
        raise InputError(" ".join(["No row has all the values that the formula needs.", *notes]))

    rows = every_row.take(np.flatnonzero(is_fitted))
    outcome = outcome.take(np.flatnonzero(is_fitted))
    design = Design.learn(dataset.covariates, rows.covariates, rows.place, table=rows.table)
    x = design.matrix(rows.covariates, rows.place)
    design.require_full_rank(x)

    data = MixedData(
        formula=formula,
        covariates=covariates,
        rows=rows,
        predictable=rows if np.array_equal(is_complete, is_fitted) else every_row.take(np.flatnonzero(is_complete)),
        outcome=outcome,
        design=design,
        x=x,
        offsets=[Variable(offset) for offset in formula.offsets],
        layouts=[lay_out(term, rows, dataset) for term in formula.terms],
        area_column=dataset.roles.get("unit"),
        notes=notes,
        warnings=warnings,
    )
    _refuse_constant_response(data)
    refuse_unidentified(data.layouts, rows, x, outcome)
    _refuse_exposure_as_offset(data)
    notes += _notes_on_terms(data)
    warnings += _separation(data)
    return data


def missing_values(rows: Rows, formula: MixedFormula) -> dict[str, np.ndarray]:
    """Return, for each column on the right of the formula, whether each row lacks a value."""
    missing = {name: rows.covariates[name].isna().to_numpy() for name in rows.covariates}
    for name in key_columns(formula):
        missing[name] = missing.get(name, False) | rows.lacks_id(name)
    return missing


def _refuse_constant_response(data: MixedData) -> None:
    outcome = data.outcome
    values = outcome.rough
    if outcome.likelihood == "gaussian":
        values = values - data.offset
        residuals = values - data.x @ np.linalg.lstsq(data.x, values)[0]
        if np.abs(residuals).max() <= 1e-12 * np.abs(values).max():
            raise InputError(f"The response '{outcome.label}' is constant, or the fixed effects give it exactly.")
    elif not values.any():
        raise InputError(f"The response '{outcome.label}' has no event in any usable row.")
    elif outcome.likelihood == "binomial" and np.array_equal(values, outcome.trials):
        raise InputError(f"Every trial of '{outcome.label}' is an event in the usable rows.")


def _notes_on_terms(data: MixedData) -> list[str]:
    notes = []
    with_intercept = [layout.factor.name for layout in data.intercepts] + [data.formula.area]
    for layout in data.layouts:
        label = layout.term.label
        if isinstance(layout, GroupedLayout) and len(layout.factor) < FEW_GROUPS:
            notes.append(f"{label} has only {len(layout.factor)} groups, so its SD will depend on the prior.")
        if isinstance(layout, TemporalLayout) and layout.by is not None and not layout.is_autoregression:
            name = layout.by.name
            if name not in with_intercept:
                notes.append(f"Each series of {label} averages zero. To let the averages differ too, add (1|{name}).")
    return notes


def _refuse_exposure_as_offset(data: MixedData) -> None:
    if data.outcome.likelihood == "gaussian":
        return
    for offset in data.offsets:
        label = offset.expression.label
        largest = np.abs(offset.values(data.rows)).max()
        if largest > LARGEST_OFFSET:
            raise InputError(
                f"--formula: 'offset({label})' is as large as {largest:,.0f}, but an offset is on the scale of the "
                f"link. For an exposure, write offset(log({label}))."
            )


def _separation(data: MixedData) -> list[str]:
    """Warn of coefficients that the likelihood would send to infinity."""
    outcome = data.outcome
    if outcome.likelihood == "gaussian":
        return []

    if outcome.likelihood == "binomial":
        events = outcome.rough
        trials = outcome.trials
    else:
        # A positive count bounds its rate from both sides, as a row with an event and a non-event does.
        events = np.sign(outcome.rough)
        trials = np.full(len(events), 2.0)
    directions = separating_directions(data.x, events, trials)
    names = [label.text for label, used in zip(data.design.labels, directions.any(axis=0), strict=True) if used]
    names = [name for name in names if name != data.design.labels[0].text]
    if not names:
        return []
    return [
        f"The outcomes are separated by {listing(names)}: on one side of a threshold there are no events, or only "
        "events. The data show the direction of the effect, but its size comes from the prior."
    ]


def check_term_priors(data: MixedData, priors: Priors) -> None:
    """Refuse ``--prior NAME[TERM]`` for a term that the formula does not have."""
    for key in priors:
        name, bracket, _ = key.partition("[")
        if not bracket:
            continue
        known = [f"{name}[{label}]" for label in data.labels[name]]
        if term_key(key) not in map(term_key, known):
            advice = suggestion(key, known) if known else f"This formula has no {name}."
            if term_key(key) == "beta[Intercept]":
                advice = "The intercept's prior is --prior intercept."
            raise InputError(f"--prior {key} names nothing in this model. {advice}")
