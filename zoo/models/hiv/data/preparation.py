"""Checking a table of counts and arranging it as a `Panel`. This also runs whenever a saved run is opened."""

from dataclasses import replace

import numpy as np

from zoo.errors import InputError, counted, listing
from zoo.io.bundled import county_states
from zoo.io.formulas.design import Design, formula_columns
from zoo.io.tables.dataset import Dataset
from zoo.models.hiv.data.calendar import check_terms_of_time
from zoo.models.hiv.data.counts import read_counts
from zoo.models.hiv.data.covariates import read_covariates
from zoo.models.hiv.data.layout import Layout, lay_out, on_grid
from zoo.models.hiv.data.panel import DEFAULT_PER, ZERO_COUNT, Panel, log_rate
from zoo.models.hiv.data.strata import Standardisation
from zoo.models.spec import Options
from zoo.models.suppression import NO_RANGE, RowCounts, RowRanges, drop_implausible, read_ranges, screens_ranges
from zoo.numerics.poisson import Counts

# US publishers suppress every count of a county with fewer people than this.
FEWEST_PEOPLE = 100


def prepare(dataset: Dataset, options: Options, any_times: bool = False) -> Panel:
    """Check the data and arrange them by area and period.

    Parameters
    ----------
    dataset : Dataset
    options : dict
        The model's options.
    any_times : bool
        Whether to accept a single period, or uneven times.

    Returns
    -------
    Panel

    Raises
    ------
    InputError
        If the data or the options cannot be fitted.
    """
    notes: list[str] = []
    warnings: list[str] = []
    _check_options(options, dataset)
    is_gaussian = options["likelihood"] == "gaussian"

    standardisation = None
    if "strata" in dataset.roles:
        standardisation = Standardisation.learn(dataset, options, notes, warnings)
        dataset = replace(dataset, table=standardisation.pool(dataset.table, notes))
        options = options | {"suppressed": ""}  # The pooled table spells out each range.

    # The rows of the table.
    layout, row_unit, row_time = lay_out(dataset, any_times, notes)
    check_terms_of_time(options, layout.periods, row_time, warnings)
    rows = read_counts(dataset.table, dataset.roles, options, notes)
    per = _rate_denominator(dataset, options, notes)
    ranges = None
    if not is_gaussian:
        if dataset.us_counties and per == DEFAULT_PER:
            rows = _drop_tiny_counties(rows, layout, row_unit, notes)
        ranges = read_ranges(dataset.table, dataset.roles, options["suppressed"], rows, notes, warnings)
        if screens_ranges(dataset):
            rows = drop_implausible(dataset.table, dataset.roles, rows, ranges, row_unit, row_time, warnings)

    # The grid of areas and periods, and its usable cells.
    def to_grid(values: np.ndarray) -> np.ndarray:
        return on_grid(values.astype(float), row_unit, row_time, layout.shape)

    count_grid = to_grid(rows.counts)
    exposure = to_grid(rows.exposure)
    has_count = ~np.isnan(count_grid)
    if not is_gaussian:
        has_count |= to_grid(rows.suppressed) == 1

    covariates = read_covariates(dataset, layout, row_unit, row_time, options["lag"], notes)
    covariate_rows, has_covariates = covariates.complete_rows()
    usable = _usable_cells(layout, has_count, exposure, has_covariates, covariates.longest_lag, notes)
    _describe_usable_cells(layout, usable, notes)
    if per > 1 and (count_grid > exposure).any():
        warnings.append(
            "Some counts exceed their exposure. Check that --response and --exposure are not swapped. If the exposure "
            "is an expected count, add --per 1 for relative risks."
        )

    # The regression.
    complete_cells = np.argwhere(has_covariates)
    design = Design.learn(
        dataset.covariates, covariate_rows, lambda row: layout.place(*complete_cells[row]), table=dataset.table
    )
    x_grid = covariates.matrix(design, layout.place)
    design.require_full_rank(x_grid[usable])

    # The response.
    if ranges is None:
        counts = None
        mean_rate, q_grid = _variance_weights(count_grid, exposure, usable, options["weights"], notes, warnings)
    else:
        cell_rows = to_grid(np.arange(len(row_unit)))[usable].astype(np.int64)
        counts = _cell_counts(dataset, options, rows, ranges, cell_rows, per)
        mean_rate = np.full(len(layout.units), np.nan)
        q_grid = np.ones(layout.shape)

    unit, time = np.divmod(np.flatnonzero(usable), layout.n_periods)
    return Panel(
        layout=layout,
        edges=_numbered_edges(dataset, layout),
        groups=_groups(dataset, layout, row_unit, notes),
        per=per,
        count_grid=count_grid,
        exposure=exposure,
        covariates=covariates,
        design=design,
        x_grid=x_grid,
        q_grid=q_grid,
        mean_rate=mean_rate,
        unit=unit,
        time=time,
        z=log_rate(count_grid[usable], exposure[usable], per),
        q=q_grid[usable],
        x=x_grid[usable],
        counts=counts,
        suppression_range=NO_RANGE if ranges is None else ranges.commonest,
        standardisation=standardisation,
        notes=notes,
        warnings=warnings,
    )


def _check_options(options: Options, dataset: Dataset) -> None:
    likelihood = options["likelihood"]
    if "strata" in dataset.roles:
        if likelihood == "binomial" or options["per"] > 1:
            other = "--per" if options["per"] > 1 else "--likelihood binomial"
            raise InputError(f"--strata gives expected counts and relative risks, so it cannot go with {other}.")
        strata = dataset.table.factors(dataset.roles["strata"])
        for name in formula_columns(dataset.covariates):
            if dataset.table.find(name) in strata:
                raise InputError(f"--strata adjusts for {name} already, so remove it from --covariates.")

    if likelihood != "gaussian" and options["weights"] == "observed":
        raise InputError(f"--likelihood {likelihood} has no weights, so remove --weights observed.")
    if likelihood == "gaussian" and options["suppressed"]:
        raise InputError(
            "Only --likelihood poisson can use --suppressed. Add --likelihood poisson, or remove --suppressed."
        )


def guesses_expected_counts(dataset: Dataset, options: Options) -> bool:
    """Return whether the exposure is taken for an expected count because of its column's name alone."""
    is_settled = options["per"] or "strata" in dataset.roles or options["likelihood"] == "binomial"
    return not is_settled and "expected" in dataset.roles["exposure"].casefold()


def _rate_denominator(dataset: Dataset, options: Options, notes: list[str]) -> int:
    if options["per"]:
        return options["per"]
    if guesses_expected_counts(dataset, options):
        column = dataset.roles["exposure"]
        notes.append(
            f"{column} is read as expected counts, so each rate is a relative risk. If the column is a population, "
            "add --per 100000."
        )
        return 1
    if "strata" in dataset.roles or options["likelihood"] == "binomial":
        return 1
    return DEFAULT_PER


def _drop_tiny_counties(rows: RowCounts, layout: Layout, row_unit: np.ndarray, notes: list[str]) -> RowCounts:
    """Treat as missing the suppressed counts of counties that are too small for any count to be printed."""
    tiny = rows.suppressed & (rows.exposure < FEWEST_PEOPLE)
    if tiny.any():
        counties = listing(np.array(layout.names)[np.unique(row_unit[tiny])])
        notes.append(
            f"US publishers suppress every count in a county of fewer than {FEWEST_PEOPLE} people, so the count need "
            f"not be small. Treated as missing: {counted(int(tiny.sum()), 'row')} of {counties}."
        )
    return rows._replace(suppressed=rows.suppressed & ~tiny)


def _usable_cells(
    layout: Layout, has_count: np.ndarray, exposure: np.ndarray, has_covariates: np.ndarray, lag: int, notes: list[str]
) -> np.ndarray:
    """Return the grid of cells that enter the likelihood, and note why each other cell does not."""
    # Between uneven times the grid has periods in which nobody was counted, and those are not gaps.
    surveyed = has_count if layout.spacing == 1 else has_count[:, has_count.any(axis=0)]
    n_gaps = int((~surveyed).sum())
    if n_gaps:
        notes.append(
            f"{n_gaps:,} of the {surveyed.size:,} cells (one area in one period) have no count. They are treated as "
            "missing, and the other cells of those areas are still used."
        )

    reasons = {
        "its lagged covariates would come from before the data": np.arange(layout.n_periods) < lag,
        "the population is missing or zero": np.isnan(exposure),
        "a covariate is missing": ~has_covariates,
    }
    usable = has_count
    for reason, applies in reasons.items():
        left_out = np.argwhere(usable & applies)
        if len(left_out):
            places = listing((layout.place(*cell) for cell in left_out), 4)
            notes.append(f"Left out {counted(len(left_out), 'cell')} with a count, because {reason}: {places}.")
        usable = usable & ~applies

    if layout.n_periods == 1 and usable.sum() < 3:
        raise InputError(" ".join(["A map needs three or more areas with a count.", *notes]))
    if layout.n_periods > 1 and usable.sum(axis=1).max() < 2:
        raise InputError(" ".join(["No area has two usable periods, so there is nothing to fit.", *notes]))
    return usable


def _describe_usable_cells(layout: Layout, usable: np.ndarray, notes: list[str]) -> None:
    empty_areas = np.flatnonzero(~usable.any(axis=1))
    if len(empty_areas):
        names = listing(layout.units[area] for area in empty_areas)
        notes.append(
            f"No usable cell in {counted(len(empty_areas), 'area')}: {names}. They stay in the model, and their "
            f"{'forecasts' if layout.n_periods > 1 else 'predictions'} are flagged."
        )

    if layout.n_periods == 1:
        notes.append(f"Fitted {counted(int(usable.sum()), 'area')}.")
        return
    n_periods = layout.n_periods if layout.spacing == 1 else usable.any(axis=0).sum()
    notes.append(
        f"Fitted {counted(int(usable.sum()), 'cell')} from {counted(len(layout.units), 'area')} and "
        f"{n_periods} periods, {layout.times[0]} to {layout.times[-1]}."
    )


def _variance_weights(
    count_grid: np.ndarray, exposure: np.ndarray, usable: np.ndarray, kind: str, notes: list[str], warnings: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each area's mean rate, and the grid of q, which is one over the expected or the observed count."""
    n_zeros = int((count_grid[usable] == 0).sum())
    if n_zeros:
        notes.append(f"{counted(n_zeros, 'zero count')} entered as {ZERO_COUNT}, since zero has no logarithm.")

    counts = np.where(count_grid == 0, ZERO_COUNT, count_grid)
    area_cases = np.where(usable, counts, 0).sum(axis=1)
    area_exposure = np.where(usable, exposure, 0).sum(axis=1)
    pooled_rate = np.full(len(area_cases), area_cases.sum() / area_exposure.sum())
    mean_rate = np.divide(area_cases, area_exposure, out=pooled_rate, where=area_exposure > 0)

    q_grid = 1 / (exposure * mean_rate[:, None])
    if kind == "observed":
        q_grid = np.where(usable, 1 / counts, q_grid)
        warnings.append(
            "--weights observed weights each log rate by its observed count, as the paper does. On real data the "
            "forecast intervals have then been far too narrow. Check them with `zoo backtest`, or use --weights "
            "expected."
        )
    return mean_rate, q_grid


def _cell_counts(
    dataset: Dataset, options: Options, rows: RowCounts, ranges: RowRanges, cell_rows: np.ndarray, per: int
) -> Counts:
    """Return the counts of the usable cells, given the row of the table that each cell comes from."""
    exposure = rows.exposure[cell_rows]
    counts = Counts(
        value=rows.counts[cell_rows],
        low=ranges.low[cell_rows],
        high=ranges.high[cell_rows],
        offset=np.log(exposure / per),
    )
    if options["likelihood"] == "binomial":
        impossible = rows.suppressed & (ranges.low > rows.exposure)
        dataset.table.refuse(dataset.roles["response"], impossible, "is more than the number of trials.")
        counts = counts._replace(offset=np.zeros(len(exposure)), trials=exposure)

    least_possible = np.where(np.isnan(counts.value), counts.low, counts.value)
    if not least_possible.any():
        raise InputError("No count is known to be above zero, so there is no rate to estimate.")
    return counts


def _numbered_edges(dataset: Dataset, layout: Layout) -> np.ndarray:
    """Return the pairs of neighbours among the areas of the data, sorted."""
    index = {name: area for area, name in enumerate(layout.units)}
    pairs = [sorted((index[a], index[b])) for a, b in dataset.edges if a in index and b in index]
    return np.array(sorted(pairs), dtype=np.int64).reshape(-1, 2)


def _groups(dataset: Dataset, layout: Layout, row_unit: np.ndarray, notes: list[str]) -> list[str] | None:
    """Return each area's group, which comes from the group column or else is a US county's state."""
    column = dataset.roles.get("group")
    if column is None:
        return county_states(layout.units) if dataset.us_counties else None

    labels = dataset.table.text(column)
    labelled = labels != ""
    groups = np.full(len(layout.units), "(none)", dtype=object)
    groups[row_unit[labelled]] = labels[labelled]

    conflicts = np.flatnonzero(labelled & (groups[row_unit] != labels))
    if len(conflicts):
        area = layout.units[row_unit[conflicts[0]]]
        notes.append(f"There are no totals by {column}, because area {area} has two different values in that column.")
        return None
    return groups.tolist()
