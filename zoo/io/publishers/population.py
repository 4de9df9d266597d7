"""Populations for a table that has none: the Census Bureau's estimates, scaled to the base of any printed rates."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zoo.errors import InputError, counted, listing
from zoo.io import publishers
from zoo.io.bundled import ESTIMATED_YEARS, county_populations, county_states, doubt_of_counties, state_populations
from zoo.io.geography import states as us
from zoo.io.tables.dataset import Dataset, Derivation
from zoo.io.tables.table import NUMBER, Table, as_text
from zoo.io.times.periods import read_times

COLUMN = "population"
PER = 100_000
TREND_YEARS = 4  # a trend is measured over this many years, and goes on for as many at most
DRIFT = 0.01  # how far a county's log share strays from year to year, beyond the rounding of its rate
LEAST_SPREAD = 0.025  # of the counties' log shares: about that of people aged 13 and over
TIGHT = 0.1  # a subgroup whose log shares spread more is not guessed for a county with no rate
FEWEST_COUNTIES = 5  # to judge that from
TERRITORIES = {"AS", "GU", "MP", "PR", "VI"}


def derivation(table: Table, roles: dict[str, str], required: bool) -> Derivation | None:
    """How this table can get populations, if it can. With no printed rates it gets them only if they are `required`."""
    area, time = publishers.area_and_year(table) or (roles["unit"], roles.get("time", ""))
    rate = publishers.rate_column(table, roles["response"]) or ""
    if not rate and not (required and time and _is_by_area_and_year(table, area, time)):
        return None
    subgroup = bool(rate) and publishers.is_subgroup(table, roles["response"])
    return Derivation(area=area, time=time, rate=rate, subgroup=subgroup, notes=[], warnings=[])


def source_columns(dataset: Dataset) -> list[str]:
    """Those that `split` needs besides the response."""
    how = dataset.derivation
    return [column for column in (how["area"], how["time"], how["rate"]) if column] if how else []


def derived(dataset: Dataset) -> Dataset:
    """The dataset with populations, and remarks on them, from its own rows alone."""
    if (how := dataset.derivation) is None:
        return dataset
    base = _Base.learn(dataset.table, dataset.roles["response"], how)
    people = base.people(dataset.table, fitted=True)
    notes, warnings = base.remarks(dataset.table, people)
    return replace(
        dataset,
        table=_with_people(dataset.table, people),
        notes=[note for note in dataset.notes if note not in how["notes"]] + notes,
        warnings=[warning for warning in dataset.warnings if warning not in how["warnings"]] + warnings,
        derivation={**how, "notes": notes, "warnings": warnings},
    )


def split(dataset: Dataset, earlier: Table, later: Table) -> tuple[Dataset, Table]:
    """The dataset of the `earlier` rows, and the `later` rows. No population depends on a later count or rate."""
    training = derived(replace(dataset, table=earlier))
    if dataset.derivation is None:
        return training, later
    base = _Base.learn(earlier, dataset.roles["response"], dataset.derivation)
    return training, _with_people(later, base.people(later, fitted=False))


@dataclass(frozen=True)
class _Base:
    """What the printed rates say of the people behind them. Shares are logs of those people over the Census's."""

    how: Derivation
    counties: dict[str, float]  # the share of each that has a rate
    states: dict[str, float]  # the typical share in each that has one
    overall: float  # and in all, or nan
    guessed: bool  # whether a county with no rate takes the typical share
    implied: np.ndarray  # each row's people by its own count and rate
    means: dict[str, float]  # of those, by area, for the areas that the Census's estimates lack

    @classmethod
    def learn(cls, table: Table, response: str, how: Derivation) -> "_Base":
        areas, nothing = table.ids(how["area"]), np.full(len(table), np.nan)
        implied = _implied(table, response, how["rate"]) if how["rate"] else nothing
        means = pd.Series(implied).groupby(areas).mean().to_dict()
        share = np.log(implied / _census(table, how))
        if not (seen := ~np.isnan(share)).any():
            return cls(how, {}, {}, np.nan, not how["subgroup"], implied, means)
        weight = 1 / (_rounding(table, how["rate"], seen) + DRIFT**2)
        sums = pd.DataFrame({"weight": weight, "share": weight * share[seen]}).groupby(areas[seen]).sum()
        own, noise = (sums["share"] / sums["weight"]).to_numpy(), 1 / sums["weight"].to_numpy()
        spread = max(own.var(ddof=1) - noise.mean() if len(own) > 1 else 0, LEAST_SPREAD**2)
        guessed = not how["subgroup"] or (len(own) >= FEWEST_COUNTIES and spread <= TIGHT**2)
        states, state = np.unique(county_states(list(sums.index)), return_inverse=True)
        trust = 1 / (spread + noise)
        overall = float(np.average(own, weights=trust))
        # The whole table counts as one more county of each state.
        typical = (np.bincount(state, trust * own) + overall / spread) / (np.bincount(state, trust) + 1 / spread)
        shrunk = typical[state] + spread * trust * (own - typical[state])
        by_county, by_state = dict(zip(sums.index, shrunk, strict=True)), dict(zip(states, typical, strict=True))
        return cls(how, by_county, by_state, overall, guessed, implied, means)

    def people(self, table: Table, *, fitted: bool) -> np.ndarray:
        """Each row's population. Only a `fitted` table, the one learned from, may use a row's own count and rate."""
        area, areas = pd.factorize(table.ids(self.how["area"]))
        typical = [self.states.get(state, np.nan_to_num(self.overall)) for state in county_states(list(areas))]
        shares = [self.counties.get(a, t if self.guessed else np.nan) for a, t in zip(areas, typical, strict=True)]
        census, others = _census(table, self.how), np.array([self.means.get(own, np.nan) for own in areas])[area]
        if fitted:
            others = np.where(np.isnan(self.implied), others, self.implied)
        return np.where(np.isnan(census), others, census * np.exp(shares)[area])

    def remarks(self, table: Table, people: np.ndarray) -> tuple[list[str], list[str]]:
        """The notes and warnings about the fitted table's populations."""
        areas, rate, notes, warnings = table.ids(self.how["area"]), self.how["rate"], [], []
        listed, known = ~np.isnan(_census(table, self.how)), ~np.isnan(people)
        if (listed & known).any():
            first, last, years = ESTIMATED_YEARS[0], ESTIMATED_YEARS[-1], _years(table, self.how["time"])
            kind = "state" if _is_by_state(table, self.how["area"]) else "county"
            note = f"The data give no population, so it is the Census Bureau's {kind} estimate for {first} to {last}."
            if years.min() < first or years.max() > last:
                note += f" Outside those years, a {kind}'s trend goes on for up to {TREND_YEARS} years and then stops."
            if {*county_states(ids := sorted(set(areas[listed]))), *us.postal_codes(ids)} & TERRITORIES:
                note += " For Puerto Rico and the other territories it is the count of 2010 in every year."
            if self.counties:
                ages = "" if self.how["subgroup"] else " (for HIV, ages 13 and over)"
                note += (
                    f" It is scaled to the base of {rate}{ages}, typically by {np.exp(self.overall):.2f}, from each "
                    f"{kind}'s printed counts and rates."
                )
                if guessed := len(set(areas[listed & known]) - self.counties.keys()):
                    typical = "The typical" if kind == "state" else "The state's typical"
                    note += f" {typical} ratio serves for {counted(guessed, 'area')} with no rate."
            else:
                warnings.append(
                    "Rates are per resident of any age, by the Census Bureau's estimates, since the data have no "
                    "population. If other people are at risk, name their column with --exposure, or --join it."
                )
            notes.append(note)
        if unlisted := sorted(set(areas[~listed & known])):
            notes.append(
                f"No Census estimate is bundled for {listing(unlisted, 3)}. There the population is 100,000 times the "
                f"count over {rate}, which is rounded, or the area's mean of that in a year with no rate."
            )
        if lacking := sorted(set(areas[~known])):
            warnings.append(
                f"There is {'no rate in any year' if rate else 'no Census estimate'}, and so no population and no "
                f"forecast, for {counted(len(lacking), 'area')}: {listing(lacking, 3)}. To include them, --join a file "
                "of populations."
            )
        return notes, warnings


def _with_people(table: Table, people: np.ndarray) -> Table:
    return table.with_text({COLUMN: np.array([as_text(value) for value in people.round().tolist()], dtype=object)})


def _implied(table: Table, response: str, rate: str) -> np.ndarray:
    """The people behind each row that prints both a count and a rate above zero."""
    for column in (response, rate):
        table.refuse_doubt(column)
    cases, rates = (table.numbers(column, ~table.matches(column, NUMBER)) for column in (response, rate))
    return PER * np.where(cases > 0, cases, np.nan) / np.where(rates > 0, rates, np.nan)


def _rounding(table: Table, rate: str, rows: np.ndarray) -> np.ndarray:
    """The variance that rounding gives the log of these rows' rates."""
    rates = table.text(rate)[rows].astype(float)
    step = next((step for step in (1, 0.1) if np.allclose(rates / step, np.round(rates / step))), 0.01)
    return (step / rates) ** 2 / 12


def _years(table: Table, column: str) -> np.ndarray:
    times = read_times(table, column)
    values, inverse = np.unique(times.values, return_inverse=True)
    return np.array([int(times.label(v)[:4]) for v in values])[inverse] if times.kind else np.floor(times.values)


def _is_by_area_and_year(table: Table, area: str, time: str) -> bool:
    try:
        years = _years(table, time)
    except InputError:
        return False
    known = doubt_of_counties(sorted(set(table.ids(area))), area) is None or _is_by_state(table, area)
    return 1900 < np.median(years) < 2100 and known


def _is_by_state(table: Table, area: str) -> bool:
    return us.are_states(table.distinct(area), area)


def _census(table: Table, how: Derivation) -> np.ndarray:
    """Each row's residents, or nan where its area is not a known county or state."""
    area, areas = pd.factorize(table.ids(how["area"]))
    by_state = _is_by_state(table, how["area"])
    estimates = (state_populations(us.codes(areas)) if by_state else county_populations(list(areas)))[area]
    years = _years(table, how["time"])
    nearest = np.clip(years, ESTIMATED_YEARS[0], ESTIMATED_YEARS[-1])
    rows, end = np.arange(len(table)), (nearest - ESTIMATED_YEARS[0]).astype(int)
    growth = estimates[rows, end] / estimates[rows, end - TREND_YEARS * np.sign(years - nearest).astype(int)]
    return estimates[rows, end] * growth ** np.minimum(np.abs(years - nearest) / TREND_YEARS, 1)
