"""From a table of counts to the arrays that the family's models share. Every check of the data is here."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.bundled import county_names, county_states
from zoo.io.dataset import Dataset
from zoo.io.formula import Design, covariate_values, formula_columns
from zoo.io.order import numbered
from zoo.io.table import Table
from zoo.io.times import Periods, read_times
from zoo.models.hiv.data.calendar import check_season, periods_in_year
from zoo.models.hiv.data.counts import NO_RANGE, Range, read_counts, read_ranges
from zoo.models.hiv.data.covariates import Covariates, constant_in_time, on_grid
from zoo.models.spec import Options
from zoo.numerics.poisson import Counts

PER = 100_000
ZERO_COUNT = 0.5
FEWEST_PEOPLE = 100
MOST_CELLS = 5_000_000


@dataclass(frozen=True)
class Layout:
    """The areas, sorted by id, and the periods."""

    units: list[str]
    names: list[str]
    periods: Periods
    n_periods: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.units), self.n_periods

    @property
    def times(self) -> list[object]:
        return [self.periods.label(t) for t in range(self.n_periods)]

    def cycle(self, periods: int) -> float:
        """The length of a cycle of about so many periods. 52 weeks fall short of a year."""
        year = periods_in_year(self.periods)
        return year if round(year) == periods else float(periods)

    def place(self, unit: int, time: int) -> str:
        return f"{self.units[unit]} in {self.periods.label(time)}"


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
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def n_units(self) -> int:
        return len(self.layout.units)

    @property
    def cells_per_unit(self) -> np.ndarray:
        return np.bincount(self.unit, minlength=self.n_units)

    @property
    def rate_name(self) -> str:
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


def prepare(dataset: Dataset, options: Options) -> Panel:
    table, roles, poisson = dataset.table, dataset.roles, options["likelihood"] == "poisson"
    notes: list[str] = []
    warnings: list[str] = []
    _check_options(options)
    layout, unit, time = _lay_out(dataset, notes)
    check_season(options["season"], layout.n_periods, warnings)
    by_row, per = read_counts(table, roles, options, notes), _per(options["per"], roles["exposure"], notes)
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
    design = Design.learn(dataset.covariates, frame, lambda row: layout.place(*cells[row]))
    x_grid = covariates.matrix(design, layout.place)
    design.require_full_rank(x_grid[usable])

    z, level, rule = log_rate(counts[usable], exposure[usable], per), None, NO_RANGE
    if poisson:
        ranges, rule = read_ranges(table, roles, options["suppressed"], by_row[0], by_row[2], notes, warnings)
        low, high = (on_grid(1.0 * end, unit, time, layout.shape)[usable].astype(np.int64) for end in ranges.T)
        level = Counts(counts[usable], low, high, np.log(exposure[usable] / per))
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


def _lay_out(dataset: Dataset, notes: list[str]) -> tuple[Layout, np.ndarray, np.ndarray]:
    """The layout, and each row's area and period in it."""
    table, unit_column, time_column = dataset.table, dataset.roles["unit"], dataset.roles["time"]
    units, unit = numbered(table.ids(unit_column), dataset.edition)
    times = read_times(table, time_column)
    times.require_even_scale(time_column)
    periods = Periods.behind(times)
    time = periods.index(table, time_column)
    n_periods, n_seen = int(time.max()) + 1, len(np.unique(time))
    if n_periods < 2:
        raise InputError(f"The data have one period, {periods.label(0)}. This model needs at least two.")
    if n_periods > 3 * n_seen:
        raise InputError(
            f"The times in column '{time_column}' are not evenly spaced: {n_seen} of them lie on a grid of "
            f"{n_periods:,} from {periods.label(0)} to {periods.label(n_periods - 1)}. Look for a mistyped "
            "time, write months as 2015-03, or number the periods 1, 2, 3."
        )
    if n_periods * len(units) > MOST_CELLS:
        raise InputError(
            f"{len(units):,} areas by {n_periods:,} periods is more than {MOST_CELLS:,} cells. "
            "Check --unit and --time, or fit a part with --where."
        )
    if n_periods > n_seen:
        absent = [periods.label(t) for t in np.setdiff1d(np.arange(n_periods), time)]
        notes.append(f"No row has {time_column} {listing(absent)}; these are treated as gaps.")
    names = county_names(units) if dataset.us_counties else units
    layout = Layout(units, names, periods, n_periods)
    require_one_row_each(table, dataset.roles, layout, unit, time)
    return layout, unit, time


def require_one_row_each(
    table: Table, roles: dict[str, str], layout: Layout, unit: np.ndarray, time: np.ndarray
) -> None:
    repeats = np.flatnonzero(pd.MultiIndex.from_arrays([unit, time]).duplicated())
    if len(repeats):
        i, t = unit[repeats[0]], time[repeats[0]]
        first, second = table.origins[roles["unit"]][(unit == i) & (time == t)][:2]
        raise InputError(
            f"Area {layout.place(i, t)} is duplicated: {first} and {second} "
            f"({counted(len(repeats), 'repeated row')} in all). Keep one row for each {roles['unit']} and "
            f"{roles['time']}: add them up, or pick one stratum with --where."
        )


def log_rate(counts: np.ndarray, exposure: np.ndarray, per: int) -> np.ndarray:
    return np.log(per * np.where(counts == 0, ZERO_COUNT, counts) / exposure)


def _check_options(options: Options) -> None:
    if options["likelihood"] == "poisson" and options["weights"] == "observed":
        raise InputError("--likelihood poisson has no weights, so remove --weights observed.")
    if options["likelihood"] != "poisson" and options["suppressed"]:
        raise InputError("Only --likelihood poisson can use --suppressed. Add that, or remove the range.")


def _per(asked: int, column: str, notes: list[str]) -> int:
    if not asked and "expected" in column.casefold():
        notes.append(f"{column} is taken for expected counts, so a rate is a relative risk. --per changes that.")
        return 1
    return asked or PER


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
    people = np.exp(counts.offset)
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
        if column == dataset.roles["time"]:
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
    if fixed:
        notes.append(f"Constant in time, so used for every period of an area: {listing(fixed)}.")
    if lagged := [name for name in lags if lags[name]]:
        notes.append(f"Lagged by {counted(lag, 'period')}: {listing(lagged)}.")
    return Covariates(grids, lags, layout.shape)


def _usable(
    layout: Layout, usable: np.ndarray, exposure: np.ndarray, complete: np.ndarray, lag: int, notes: list[str]
) -> np.ndarray:
    """Of the cells with a count, those that enter the likelihood. Every other is counted in a note, with the reason."""
    if unknown := int((~usable).sum()):
        notes.append(f"{unknown:,} of the {usable.size:,} cells have no count. They are gaps: nothing else is dropped.")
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
    if usable.sum(axis=1).max() < 2:
        raise InputError(" ".join(["No area has two usable periods, so there is nothing to fit.", *notes]))

    if len(empty := np.flatnonzero(~usable.any(axis=1))):
        notes.append(
            f"No usable cell in {counted(len(empty), 'area')}: {listing(layout.units[i] for i in empty)}. They stay "
            "in the model, and their forecasts are flagged."
        )
    notes.append(
        f"Fitted {counted(int(usable.sum()), 'cell')} from {counted(len(layout.units), 'area')} and "
        f"{layout.n_periods} periods, {layout.times[0]} to {layout.times[-1]}."
    )
    return usable
