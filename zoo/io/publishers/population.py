"""Derive populations for a table of US counties or states that has none.

The populations are the Census Bureau's estimates for all ages. If the publisher prints rates, each count and rate
imply the publisher's own base, such as people aged 13 and over. The log ratio of that base to the Census estimate is
then estimated for each area by empirical Bayes, in a normal random-effects model with areas nested in states.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io.bundled import ESTIMATED_YEARS, county_populations, county_states, doubt_of_counties, state_populations
from zoo.io.geography import states
from zoo.io.publishers import aidsvu, atlasplus
from zoo.io.tables.dataset import Dataset, Derivation
from zoo.io.tables.spelling import NUMBER, as_text
from zoo.io.tables.table import Table
from zoo.io.times.periods import read_times

COLUMN = "population"
PER = 100_000  # The base of the printed rates.
TREND_YEARS = 4  # Beyond the estimates, a trend is measured over this many years and goes on for as many at most.
YEARLY_SD = 0.01  # How far an area's log ratio strays from year to year, beyond the rounding of its rate.
MIN_BETWEEN_SD = 0.025  # Of the areas' log ratios. It is about that of people aged 13 and over.
MAX_SUBGROUP_SD = 0.1  # If a subgroup's log ratios vary more, none is imputed for an area with no rate.
FEWEST_AREAS = 5  # The fewest areas from which to judge that variation.
PLAUSIBLE_YEARS = range(1901, 2100)  # Other numbers in a time column count periods, and are not years.
TERRITORIES = {"AS", "GU", "MP", "PR", "VI"}


def derivation(table: Table, roles: dict[str, str], required: bool) -> Derivation | None:
    """Return the columns from which populations can be derived, or None if they cannot.

    A table with no printed rates gets populations only if the model has `required` them.
    """
    area = roles["unit"]
    time = roles.get("time", "")
    rate = ""
    is_subgroup = False
    if aidsvu.is_aidsvu(table) or atlasplus.is_atlasplus(table):
        publisher = aidsvu if aidsvu.is_aidsvu(table) else atlasplus
        area = table.require(publisher.AREA, publisher.NAME)
        time = table.require(publisher.YEAR, publisher.NAME)
        rate = publisher.rate_column(table, roles["response"]) or ""
        is_subgroup = bool(rate) and publisher.is_subgroup(table, roles["response"])

    if not rate and not (required and time and _is_by_us_area_and_year(table, area, time)):
        return None
    return Derivation(area=area, time=time, rate=rate, subgroup=is_subgroup, notes=[], warnings=[])


def source_columns(dataset: Dataset) -> list[str]:
    """Return the columns besides the response that a run must keep, so that `split` can derive populations again."""
    source = dataset.derivation
    if source is None:
        return []
    return [column for column in (source["area"], source["time"], source["rate"]) if column]


def derived(dataset: Dataset) -> Dataset:
    """Return the dataset with populations from its own rows alone. The remarks on any earlier ones are replaced."""
    source = dataset.derivation
    if source is None:
        return dataset

    base = _RateBase.estimate(dataset.table, dataset.roles["response"], source)
    populations = base.populations(dataset.table, is_training=True)
    notes, warnings = _remarks(base, dataset.table, populations)
    return replace(
        dataset,
        table=_with_populations(dataset.table, populations),
        notes=[note for note in dataset.notes if note not in source["notes"]] + notes,
        warnings=[warning for warning in dataset.warnings if warning not in source["warnings"]] + warnings,
        derivation={**source, "notes": notes, "warnings": warnings},
    )


def split(dataset: Dataset, earlier: Table, later: Table) -> tuple[Dataset, Table]:
    """Split a dataset for a backtest, so that no population depends on a held-out count or rate.

    Returns
    -------
    training : Dataset
        The dataset of the `earlier` rows.
    held_out : Table
        The `later` rows, with populations from the ratios of the earlier ones.
    """
    training = derived(replace(dataset, table=earlier))
    if dataset.derivation is None:
        return training, later
    base = _RateBase.estimate(earlier, dataset.roles["response"], dataset.derivation)
    return training, _with_populations(later, base.populations(later, is_training=False))


@dataclass(frozen=True)
class _RateBase:
    """What the printed rates say of the people behind them, as log ratios to the Census estimates.

    Attributes
    ----------
    source : Derivation
        The columns that were used.
    implied : ndarray, shape (row,)
        The population that each training row's count and rate imply, or NaN.
    mean_implied : dict
        The mean of `implied` by area, which serves for the areas that the Census estimates lack.
    by_area, by_state : dict
        The shrunken log ratio of each area that has a rate, and the typical one in each state with such an area.
    overall : float
        The typical log ratio in the whole table.
    imputes : bool
        Whether an area with no rate takes the typical log ratio.
    """

    source: Derivation
    implied: np.ndarray
    mean_implied: dict[str, float]
    by_area: dict[str, float]
    by_state: dict[str, float]
    overall: float
    imputes: bool

    @classmethod
    def estimate(cls, table: Table, response: str, source: Derivation) -> "_RateBase":
        areas = table.ids(source["area"])
        implied = _implied_populations(table, response, source["rate"])
        without_rates = cls(
            source=source,
            implied=implied,
            mean_implied=pd.Series(implied).groupby(areas).mean().to_dict(),
            by_area={},
            by_state={},
            overall=0.0,
            imputes=not source["subgroup"],
        )
        log_ratio = np.log(implied / _census_populations(table, source))
        has_ratio = ~np.isnan(log_ratio)
        if not has_ratio.any():
            return without_rates

        # Each area's precision-weighted mean over its years, and the sampling variance of that mean.
        precision = 1 / (_rounding_variance(table.text(source["rate"])[has_ratio].astype(float)) + YEARLY_SD**2)
        weighted = pd.DataFrame({"precision": precision, "product": precision * log_ratio[has_ratio]})
        sums = weighted.groupby(areas[has_ratio]).sum()
        area_mean = (sums["product"] / sums["precision"]).to_numpy()
        within_variance = 1 / sums["precision"].to_numpy()

        # The method of moments gives the variance between areas.
        excess_variance = area_mean.var(ddof=1) - within_variance.mean() if len(area_mean) > 1 else 0
        between_variance = max(excess_variance, MIN_BETWEEN_SD**2)
        weight = 1 / (between_variance + within_variance)
        overall = float(np.average(area_mean, weights=weight))

        # The whole table counts as one more area in each state.
        state_names, state = np.unique(county_states(list(sums.index)), return_inverse=True)
        state_total = np.bincount(state, weight * area_mean) + overall / between_variance
        state_mean = state_total / (np.bincount(state, weight) + 1 / between_variance)
        shrunken = state_mean[state] + between_variance * weight * (area_mean - state_mean[state])

        is_alike_everywhere = len(area_mean) >= FEWEST_AREAS and between_variance <= MAX_SUBGROUP_SD**2
        return replace(
            without_rates,
            by_area=dict(zip(sums.index, shrunken, strict=True)),
            by_state=dict(zip(state_names, state_mean, strict=True)),
            overall=overall,
            imputes=not source["subgroup"] or is_alike_everywhere,
        )

    def populations(self, table: Table, *, is_training: bool) -> np.ndarray:
        """Return each row's population, or NaN. Only the training table may use a row's own count and rate."""
        area_index, areas = pd.factorize(table.ids(self.source["area"]))
        log_ratios = []
        for area, state in zip(areas, county_states(list(areas)), strict=True):
            typical = self.by_state.get(state, self.overall) if self.imputes else np.nan
            log_ratios.append(self.by_area.get(area, typical))

        without_census = np.array([self.mean_implied.get(area, np.nan) for area in areas])[area_index]
        if is_training:
            without_census = np.where(np.isnan(self.implied), without_census, self.implied)
        census = _census_populations(table, self.source)
        return np.where(np.isnan(census), without_census, census * np.exp(log_ratios)[area_index])


def _remarks(base: _RateBase, table: Table, populations: np.ndarray) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings on the populations of the training table."""
    areas = table.ids(base.source["area"])
    rate = base.source["rate"]
    has_census = ~np.isnan(_census_populations(table, base.source))
    has_population = ~np.isnan(populations)
    notes = []
    warnings = []

    if (has_census & has_population).any():
        notes.append(_describe_estimates(base, table, sorted(set(areas[has_census & has_population]))))
        if not base.by_area:
            warnings.append(
                "Rates are per resident of any age, by the Census Bureau's estimates, since the data have no "
                "population. If the population at risk is different, name its column with --exposure, or add that "
                "column with --join."
            )
    if unlisted := sorted(set(areas[~has_census & has_population])):
        notes.append(
            f"No Census estimate is bundled for {listing(unlisted, 3)}. For those areas the population is 100,000 "
            f"times the count divided by {rate}, which is rounded. A year with no rate takes the area's mean "
            "population."
        )
    if lacking := sorted(set(areas[~has_population])):
        cause = "no rate in any year" if rate else "no Census estimate"
        warnings.append(
            f"There is {cause}, and so no population and no forecast, for {counted(len(lacking), 'area')}: "
            f"{listing(lacking, 3)}. To include them, --join a file of populations."
        )
    return notes, warnings


def _describe_estimates(base: _RateBase, table: Table, areas: list[str]) -> str:
    """Say where the populations of these areas, which all have Census estimates, come from."""
    source = base.source
    level = "state" if _is_by_state(table, source["area"]) else "county"
    first = ESTIMATED_YEARS[0]
    last = ESTIMATED_YEARS[-1]
    sentences = [
        f"The data give no population, so the population is the Census Bureau's {level} estimate for {first} to {last}."
    ]

    years = _years(table, source["time"])
    if years.min() < first or years.max() > last:
        sentences.append(
            f"Outside those years, a {level}'s trend is extrapolated for up to {TREND_YEARS} years, and the "
            "population is then held constant."
        )
    if TERRITORIES.intersection(county_states(areas) + states.postal_codes(areas)):
        sentences.append(
            "For Puerto Rico and the other territories the population is the census count of 2010 in every year."
        )

    if base.by_area:
        ages = "" if source["subgroup"] else " (for HIV, ages 13 and over)"
        sentences.append(
            f"The population is scaled to the denominator of {source['rate']}{ages}, typically by "
            f"{np.exp(base.overall):.2f}. The factor comes from each {level}'s printed counts and rates."
        )
        if n_imputed := len(set(areas) - base.by_area.keys()):
            typical = "The typical" if level == "state" else "The state's typical"
            sentences.append(f"{typical} ratio is used for {counted(n_imputed, 'area')} with no rate.")
    return " ".join(sentences)


def _with_populations(table: Table, populations: np.ndarray) -> Table:
    text = [as_text(population) for population in populations.round().tolist()]
    return table.with_text({COLUMN: np.array(text, dtype=object)})


def _implied_populations(table: Table, response: str, rate: str) -> np.ndarray:
    """Return the population behind each row that prints a count and a rate above zero, and NaN for the others."""
    if not rate:
        return np.full(len(table), np.nan)

    def positive_values(column: str) -> np.ndarray:
        values = table.numbers(column, ~table.matches(column, NUMBER))
        return np.where(values > 0, values, np.nan)

    return PER * positive_values(response) / positive_values(rate)


def _rounding_variance(rates: np.ndarray) -> np.ndarray:
    """Return the variance that rounding adds to the log of each rate. The error is uniform over one step."""
    step = 0.01
    for coarser in (0.1, 1):
        if np.allclose(rates / coarser, np.round(rates / coarser)):
            step = coarser
    return (step / rates) ** 2 / 12


def _years(table: Table, column: str) -> np.ndarray:
    times = read_times(table, column)
    if not times.kind:
        return np.floor(times.values)
    distinct, index = np.unique(times.values, return_inverse=True)
    return np.array([int(times.label(time)[:4]) for time in distinct])[index]


def _is_by_state(table: Table, area: str) -> bool:
    return states.are_states(table.distinct(area), area)


def _is_by_us_area_and_year(table: Table, area: str, time: str) -> bool:
    try:
        years = _years(table, time)
    except InputError:
        return False
    if not PLAUSIBLE_YEARS.start <= np.median(years) < PLAUSIBLE_YEARS.stop:
        return False
    return doubt_of_counties(sorted(set(table.ids(area))), area) is None or _is_by_state(table, area)


def _census_populations(table: Table, source: Derivation) -> np.ndarray:
    """Return the residents of each row's area in its year, or NaN if the area is not a known county or state."""
    area_index, areas = pd.factorize(table.ids(source["area"]))
    if _is_by_state(table, source["area"]):
        estimates = state_populations(states.codes(areas))
    else:
        estimates = county_populations(list(areas))

    years = _years(table, source["time"])
    nearest_year = np.clip(years, ESTIMATED_YEARS[0], ESTIMATED_YEARS[-1])
    years_beyond = years - nearest_year
    nearest = (nearest_year - ESTIMATED_YEARS[0]).astype(int)
    trend_start = nearest - TREND_YEARS * np.sign(years_beyond).astype(int)

    growth = estimates[area_index, nearest] / estimates[area_index, trend_start]
    return estimates[area_index, nearest] * growth ** np.minimum(np.abs(years_beyond) / TREND_YEARS, 1)
