"""From a table of counts to the arrays that the family's models share. Every check of the data is here."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.bundled import county_names
from zoo.io.dataset import Dataset
from zoo.io.formula import Design, covariate_values, formula_columns
from zoo.io.table import Table
from zoo.io.times import Periods, read_times
from zoo.models.hiv.covariates import Covariates, constant_in_time, on_grid
from zoo.models.spec import Options

PER = 100_000
ZERO_COUNT = 0.5
SUPPRESSED = r"<\s*[0-9]+|[0-9]+\s*-\s*[0-9]+|(data )?(suppressed|not available)|\*+"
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
    z: np.ndarray
    q: np.ndarray
    x: np.ndarray
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def n_units(self) -> int:
        return len(self.layout.units)

    @property
    def cells_per_unit(self) -> np.ndarray:
        return np.bincount(self.unit, minlength=self.n_units)

    @property
    def z_grid(self) -> np.ndarray:
        return on_grid(self.z, self.unit, self.time, self.layout.shape)


def prepare(dataset: Dataset, options: Options) -> Panel:
    table, roles = dataset.table, dataset.roles
    notes: list[str] = []
    warnings: list[str] = []
    layout, unit, time = _lay_out(dataset, notes)
    counts, exposure = (on_grid(v, unit, time, layout.shape) for v in read_counts(table, roles, notes))
    covariates = _covariates(dataset, layout, unit, time, options["lag"], notes)
    frame, complete = covariates.complete_rows()
    usable = _usable(layout, counts, exposure, complete, max(covariates.lags.values(), default=0), notes, warnings)

    cells = np.argwhere(complete)
    design = Design.learn(dataset.covariates, frame, lambda row: layout.place(*cells[row]))
    x_grid = covariates.matrix(design, layout.place)
    design.require_full_rank(x_grid[usable])

    counts = np.where(usable, np.where(counts == 0, ZERO_COUNT, counts), np.nan)
    cases, people = np.nansum(counts, axis=1), np.where(usable, exposure, 0).sum(axis=1)
    mean_rate = np.divide(cases, people, out=np.full(len(cases), cases.sum() / people.sum()), where=people > 0)
    q_grid = 1 / (exposure * mean_rate[:, None])
    if options["weights"] == "observed":
        q_grid = np.where(usable, 1 / counts, q_grid)
        warnings.append(
            "--weights observed weights each count by itself, as the paper does. On real data its forecast "
            "intervals have been far too narrow: check them with `zoo backtest`, or use --weights expected."
        )
    index = {name: i for i, name in enumerate(layout.units)}
    edges = [(index[a], index[b]) for a, b in dataset.edges if a in index and b in index]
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
        z=np.log(PER * counts[usable] / exposure[usable]),
        q=q_grid[usable],
        x=x_grid[usable],
        notes=notes,
        warnings=warnings,
    )


def _lay_out(dataset: Dataset, notes: list[str]) -> tuple[Layout, np.ndarray, np.ndarray]:
    """The layout, and each row's area and period in it."""
    table, unit_column, time_column = dataset.table, dataset.roles["unit"], dataset.roles["time"]
    units, unit = np.unique(table.ids(unit_column), return_inverse=True)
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
    names = county_names(list(units)) if dataset.us_counties else list(units)
    layout = Layout(list(units), names, periods, n_periods)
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


def read_exposure(table: Table, column: str) -> np.ndarray:
    exposure = table.numbers(column)
    table.refuse(column, exposure < 0, "is negative. Leave a population empty where it is unknown.")
    return np.where(exposure == 0, np.nan, exposure)


def read_counts(table: Table, roles: dict[str, str], notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's count and exposure, with nan for unknown ones and for zero exposure."""
    response = roles["response"]
    suppressed = table.matches(response, SUPPRESSED)
    counts = table.numbers(response, also_missing=suppressed)
    table.refuse(
        response, counts < 0, "is a negative count. If it is a code for a suppressed value, leave the cell empty."
    )
    nobody = table.numbers(roles["exposure"]) == 0
    table.refuse(roles["exposure"], nobody & (counts > 0), "cannot be the population of a row with cases.")
    if suppressed.any():
        marks = listing(sorted(set(table.text(response)[suppressed])), 3)
        notes.append(f"Read {counted(int(suppressed.sum()), 'suppressed count')} ({marks}) as missing.")
    if fractions := int((counts % 1 > 0).sum()):
        notes.append(
            f"{response} is not a whole number in {counted(fractions, 'row')}. It should be a count, not a rate."
        )
    return counts, read_exposure(table, roles["exposure"])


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
    layout: Layout,
    counts: np.ndarray,
    exposure: np.ndarray,
    complete: np.ndarray,
    lag: int,
    notes: list[str],
    warnings: list[str],
) -> np.ndarray:
    """The cells that enter the likelihood. Every other cell is counted in a note, with the reason."""
    usable = ~np.isnan(counts)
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

    zeros = int((counts[usable] == 0).sum())
    if zeros:
        notes.append(f"{counted(zeros, 'zero count')} entered as {ZERO_COUNT}, since zero has no logarithm.")
    if len(empty := np.flatnonzero(~usable.any(axis=1))):
        notes.append(
            f"No usable cell in {counted(len(empty), 'area')}: {listing(layout.units[i] for i in empty)}. They stay "
            "in the model and take the pooled rate for their weight, and their forecasts are flagged."
        )
    if (counts > exposure).any():
        warnings.append(
            "Some counts exceed their exposure. Check that --response and --exposure are not swapped. If the exposure "
            f"is an expected count, a rate of {PER:,} per {PER:,} means as many as expected."
        )
    if (hidden := np.isnan(counts[:, ~np.isnan(counts).all(axis=0)]).mean()) > 0.25:
        warnings.append(
            f"{hidden:.0%} of the cells have no count. If small counts were suppressed, the model "
            "sees only the larger ones, and overstates the rates of areas with few cases."
        )
    if zeros > 0.2 * usable.sum():
        warnings.append(f"{zeros / usable.sum():.0%} of the counts are zero, which a model of log rates fits poorly.")
    notes.append(
        f"Fitted {counted(int(usable.sum()), 'cell')} from {counted(len(layout.units), 'area')} and "
        f"{layout.n_periods} periods, {layout.times[0]} to {layout.times[-1]}."
    )
    return usable
