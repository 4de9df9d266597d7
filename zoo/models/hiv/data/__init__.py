"""From a table of counts to the arrays that the family's models share. Every check of the data is here."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from zoo.errors import InputError, counted, listing
from zoo.io.bundled import county_states
from zoo.io.formulas.design import Design, covariate_values, formula_columns
from zoo.io.tables.dataset import Dataset
from zoo.io.tables.table import Table
from zoo.models.hiv.data.calendar import check_season
from zoo.models.hiv.data.counts import NO_RANGE, Range, read_counts, read_ranges
from zoo.models.hiv.data.covariates import Covariates, constant_in_time, on_grid
from zoo.models.hiv.data.layout import Layout, lay_out
from zoo.models.hiv.data.strata import Standard
from zoo.models.spec import Options
from zoo.numerics.poisson import Counts

PER = 100_000
ZERO_COUNT = 0.5
FEWEST_PEOPLE = 100


@dataclass(frozen=True)
class Panel:
    """Grids are (area, period). The usable cells are listed by area, then period."""

    layout: Layout
    edges: np.ndarray
    exposure: np.ndarray  # grid
    covariates: Covariates
    design: Design
    x_grid: np.ndarray
    q_grid: np.ndarray  # the weight that a cell has, or would have
    mean_rate: np.ndarray  # each area's cases per head; the pooled rate where it has no usable cell
    unit: np.ndarray
    time: np.ndarray
    z: np.ndarray  # nan where suppressed
    q: np.ndarray
    x: np.ndarray
    per: int
    groups: list[str] | None  # each area's, for totals
    counts: Counts | None  # at the Poisson level
    rule: Range  # the counts that are suppressed, there
    given: np.ndarray  # the grid of counts, nan where there is none
    standard: Standard | None  # where the rows were split by strata
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def n_units(self) -> int:
        return len(self.layout.units)

    @property
    def cells_per_unit(self) -> np.ndarray:
        return np.bincount(self.unit, minlength=self.n_units)

    @property
    def binomial(self) -> bool:
        """What are called log rates are then log odds."""
        return self.counts is not None and len(self.counts.trials) > 0

    @property
    def scale_name(self) -> str:
        return "logit" if self.binomial else "log rate"

    def rate(self, z: np.ndarray) -> np.ndarray:
        return self.per * expit(z) if self.binomial else np.exp(z)

    def pooled(self, table: Table, columns: list[str]) -> Table:
        """Later rows as the fitted ones were added up, with those of the fitted `columns` that they have."""
        if self.standard is None:
            return table
        return self.standard.pooled(table.keep([*filter(None, map(table.find, columns))]), [])

    @property
    def rate_name(self) -> str:
        if self.binomial:
            return "prevalence" + f" per {self.per:,}" * (self.per > 1)
        return "relative risk" if self.per == 1 else f"rate per {self.per:,}"

    @cached_property
    def rough(self) -> np.ndarray:
        """A first guess at every cell's log rate."""
        return self.z if self.counts is None else _rough(self.counts, self.unit)

    @cached_property
    def seen_counts(self) -> np.ndarray:
        """Each cell's count, with nan where it is suppressed."""
        if self.counts is not None:
            return self.counts.value
        counts = np.exp(self.z) * self.exposure[self.unit, self.time] / self.per
        return np.where(np.isclose(counts, ZERO_COUNT), 0.0, counts.round(6))

    @property
    def published(self) -> np.ndarray:
        """The same, with the middle of its range where it is suppressed."""
        counts, c = self.seen_counts, self.counts
        return counts if c is None else np.where(np.isnan(counts), (c.low + c.high) / 2, counts)

    @cached_property
    def left_out_factor(self) -> np.ndarray:
        """What leaving each cell out would multiply its area's expected weights q by."""
        people = self.exposure[self.unit, self.time]
        cases, alone = np.exp(self.z) * people / self.per, self.cells_per_unit[self.unit] == 1

        def of_others(values: np.ndarray) -> np.ndarray:
            return np.where(alone, values.sum(), np.bincount(self.unit, values)[self.unit]) - values

        return self.mean_rate[self.unit] * of_others(people) / of_others(cases)

    @property
    def z_grid(self) -> np.ndarray:
        return on_grid(self.z, self.unit, self.time, self.layout.shape)


def prepare(dataset: Dataset, options: Options, any_times: bool = False) -> Panel:
    notes: list[str] = []
    warnings: list[str] = []
    _check_options(options, dataset)
    standard = (
        Standard.of(dataset.table, dataset.roles, options, notes, warnings) if "strata" in dataset.roles else None
    )
    if standard is not None:
        dataset, options = replace(dataset, table=standard.pooled(dataset.table, notes)), options | {"suppressed": ""}
    table, roles = dataset.table, dataset.roles
    poisson, binomial = options["likelihood"] != "gaussian", options["likelihood"] == "binomial"
    layout, unit, time = lay_out(dataset, any_times, notes)
    check_season(options["season"], layout.n_periods, warnings)
    by_row = read_counts(table, roles, options, notes)
    per = options["per"] or (1 if standard or binomial else _per(roles["exposure"], notes))
    if poisson and dataset.us_counties and per == PER and (tiny := by_row[2] & (by_row[1] < FEWEST_PEOPLE)).any():
        by_row[2][tiny], places = False, listing(np.array(layout.names)[np.unique(unit[tiny])])
        notes.append(
            f"US publishers suppress any count where fewer than {FEWEST_PEOPLE} people live, so it says nothing there. "
            f"Taken as missing: {counted(int(tiny.sum()), 'row')} of {places}."
        )
    counts, exposure, suppressed = (on_grid(1.0 * v, unit, time, layout.shape) for v in by_row)
    known = ~np.isnan(counts) | (poisson & (suppressed == 1))
    covariates = _covariates(dataset, layout, unit, time, options["lag"], notes)
    frame, complete = covariates.complete_rows()
    usable = _usable(layout, known, exposure, complete, max(covariates.lags.values(), default=0), notes)
    if per > 1 and (counts > exposure).any():
        warnings.append(
            "Some counts exceed their exposure. Check that --response and --exposure are not swapped. If the exposure "
            "is an expected count, add --per 1 for relative risks."
        )
    if not poisson and (zeros := int((counts[usable] == 0).sum())):
        notes.append(f"{counted(zeros, 'zero count')} entered as {ZERO_COUNT}, since zero has no logarithm.")

    cells = np.argwhere(complete)
    design = Design.learn(dataset.covariates, frame, lambda row: layout.place(*cells[row]), table=dataset.table)
    x_grid = covariates.matrix(design, layout.place)
    design.require_full_rank(x_grid[usable])

    z, level, rule = log_rate(counts[usable], exposure[usable], per), None, NO_RANGE
    if poisson:
        ranges, rule = read_ranges(table, roles, options["suppressed"], by_row[0], by_row[2], notes, warnings)
        low, high = (on_grid(1.0 * end, unit, time, layout.shape)[usable].astype(np.int64) for end in ranges.T)
        level = Counts(counts[usable], low, high, np.log(exposure[usable] / per))
        if binomial:
            table.refuse(roles["response"], by_row[2] & (ranges[:, 0] > by_row[1]), "is more than its trials.")
            level = level._replace(offset=np.zeros(len(z)), trials=exposure[usable])
        if not (level.value > 0).any() and not low[np.isnan(level.value)].any():
            raise InputError("No count is known to be above zero, so there is no rate to estimate.")
        mean_rate, q_grid = np.full(len(counts), np.nan), np.ones(layout.shape)
    else:
        mean_rate, q_grid = _weights(counts, exposure, usable, options["weights"], warnings)
    index = {name: i for i, name in enumerate(layout.units)}
    edges = sorted(sorted((index[a], index[b])) for a, b in dataset.edges if a in index and b in index)
    return Panel(
        layout,
        np.array(edges, dtype=np.int64).reshape(-1, 2),
        exposure,
        covariates,
        design,
        x_grid,
        q_grid,
        mean_rate,
        unit=np.flatnonzero(usable) // layout.n_periods,
        time=np.flatnonzero(usable) % layout.n_periods,
        z=z,
        q=q_grid[usable],
        x=x_grid[usable],
        per=per,
        groups=_groups(dataset, layout, unit, notes),
        counts=level,
        rule=rule,
        given=counts,
        standard=standard,
        notes=notes,
        warnings=warnings,
    )


def _weights(
    counts: np.ndarray, exposure: np.ndarray, usable: np.ndarray, weights: str, warnings: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Each area's mean rate, and the grid of q."""
    counts = np.where(usable, np.where(counts == 0, ZERO_COUNT, counts), np.nan)
    cases, people = np.nansum(counts, axis=1), np.where(usable, exposure, 0).sum(axis=1)
    mean_rate = np.divide(cases, people, out=np.full(len(cases), cases.sum() / people.sum()), where=people > 0)
    q_grid = 1 / (exposure * mean_rate[:, None])
    if weights == "observed":
        q_grid = np.where(usable, 1 / counts, q_grid)
        warnings.append(
            "--weights observed weights each count by itself, as the paper does. On real data its forecast "
            "intervals have been far too narrow: check them with `zoo backtest`, or use --weights expected."
        )
    return mean_rate, q_grid


def log_rate(counts: np.ndarray, exposure: np.ndarray, per: int) -> np.ndarray:
    return np.log(per * np.where(counts == 0, ZERO_COUNT, counts) / exposure)


def _check_options(options: Options, dataset: Dataset) -> None:
    if "strata" in dataset.roles:
        if options["likelihood"] == "binomial" or options["per"] > 1:
            other = "--per" if options["per"] > 1 else "--likelihood binomial"
            raise InputError(f"--strata gives expected counts and relative risks, so it cannot go with {other}.")
        strata = dataset.table.factors(dataset.roles["strata"])
        for name in (name for name in formula_columns(dataset.covariates) if dataset.table.find(name) in strata):
            raise InputError(f"--strata adjusts for {name} already, so remove it from --covariates.")
    if options["likelihood"] != "gaussian" and options["weights"] == "observed":
        raise InputError(f"--likelihood {options['likelihood']} has no weights, so remove --weights observed.")
    if options["likelihood"] == "gaussian" and options["suppressed"]:
        raise InputError("Only --likelihood poisson can use --suppressed. Add that, or remove the range.")


def _per(column: str, notes: list[str]) -> int:
    if "expected" in column.casefold():
        notes.append(f"{column} is taken for expected counts, so a rate is a relative risk. --per changes that.")
        return 1
    return PER


def _groups(dataset: Dataset, layout: Layout, unit: np.ndarray, notes: list[str]) -> list[str] | None:
    """Each area's group: from its column, or else a US county's state."""
    if (column := dataset.roles.get("group")) is None:
        return county_states(layout.units) if dataset.us_counties else None
    labels, groups = dataset.table.text(column), np.full(len(layout.units), "(none)", dtype=object)
    groups[unit[labels != ""]] = labels[labels != ""]
    for row in np.flatnonzero((groups[unit] != labels) & (labels != ""))[:1]:
        notes.append(f"There are no totals by {column}, because area {layout.units[unit[row]]} has two values of it.")
        return None
    return groups.tolist()


def _rough(counts: Counts, unit: np.ndarray) -> np.ndarray:
    """Each cell's log rate, shrunk to its area's, which is shrunk to the pooled one."""
    cases = np.where(np.isnan(counts.value), counts.low + 0.3 * (counts.high - counts.low), counts.value)
    people = (counts.trials - cases).clip(0.5) if len(counts.trials) else np.exp(counts.offset)
    pooled = (cases.sum() + 0.5) / people.sum()
    own = ((np.bincount(unit, cases) + 1) / (np.bincount(unit, people) + 1 / pooled))[unit]
    return np.log((cases + 10) / (people + 10 / own))


def time_covariate(layout: Layout, n_periods: int) -> np.ndarray:
    """The time column itself as a covariate, which is known for every period. Dates count periods from 0."""
    values = [t if layout.periods.kind else layout.periods.label(t) for t in range(n_periods)]
    return np.tile(np.array(values, dtype=float), (len(layout.units), 1))


def _covariates(
    dataset: Dataset, layout: Layout, unit: np.ndarray, time: np.ndarray, lag: int, notes: list[str]
) -> Covariates:
    grids, lags, fixed = {}, {}, []
    for name in formula_columns(dataset.covariates):
        column = dataset.table.require(name, "--covariates")
        lags[name] = 0
        if column == dataset.roles.get("time"):
            grids[name] = time_covariate(layout, layout.n_periods)
            continue
        grids[name] = on_grid(covariate_values(dataset.table, column, dataset.covariates), unit, time, layout.shape)
        if (filled := constant_in_time(grids[name])) is not None:
            grids[name] = filled
            fixed.append(name)
        else:
            lags[name] = lag
        if column == dataset.roles["response"] and not lags[name]:
            raise InputError(f"--covariates uses the response, {column}, to predict itself. Remove it, or set --lag.")
    if fixed and layout.n_periods > 1:
        notes.append(f"Constant in time, so used for every period of an area: {listing(fixed)}.")
    if lagged := [name for name in lags if lags[name]]:
        notes.append(f"Lagged by {counted(lag, 'period')}: {listing(lagged)}.")
    return Covariates(grids, lags, layout.shape)


def _usable(
    layout: Layout, usable: np.ndarray, exposure: np.ndarray, complete: np.ndarray, lag: int, notes: list[str]
) -> np.ndarray:
    """Of the cells with a count, those that enter the likelihood. Every other is counted in a note, with the reason."""
    asked = usable if layout.spacing == 1 else usable[:, usable.any(axis=0)]
    if unknown := int((~asked).sum()):
        notes.append(f"{unknown:,} of the {asked.size:,} cells have no count. They are gaps: nothing else is dropped.")
    reasons = {
        "its lagged covariates would come from before the data": np.arange(layout.n_periods) < lag,
        "the population is missing or zero": np.isnan(exposure),
        "a covariate is missing": ~complete,
    }
    for reason, lacking in reasons.items():
        if len(lost := np.argwhere(usable & lacking)):
            places = listing((layout.place(*cell) for cell in lost), 4)
            notes.append(f"Left out {counted(len(lost), 'cell')} with a count, because {reason}: {places}.")
        usable = usable & ~lacking
    if layout.n_periods == 1 and usable.sum() < 3:
        raise InputError(" ".join(["A map needs three or more areas with a count.", *notes]))
    if layout.n_periods > 1 and usable.sum(axis=1).max() < 2:
        raise InputError(" ".join(["No area has two usable periods, so there is nothing to fit.", *notes]))

    if len(empty := np.flatnonzero(~usable.any(axis=1))):
        notes.append(
            f"No usable cell in {counted(len(empty), 'area')}: {listing(layout.units[i] for i in empty)}. They stay "
            f"in the model, and their {'forecasts' if layout.n_periods > 1 else 'predictions'} are flagged."
        )
    if layout.n_periods == 1:
        notes.append(f"Fitted {counted(int(usable.sum()), 'area')}.")
        return usable
    periods = layout.n_periods if layout.spacing == 1 else usable.any(axis=0).sum()
    notes.append(
        f"Fitted {counted(int(usable.sum()), 'cell')} from {counted(len(layout.units), 'area')} and "
        f"{periods} periods, {layout.times[0]} to {layout.times[-1]}."
    )
    return usable
